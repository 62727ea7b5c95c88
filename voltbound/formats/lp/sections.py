"""Split a CPLEX LP file into sections of tokens."""

from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.formats.lp.keywords import KEYWORD, Keywords
from voltbound.formats.lp.plain import parse_bounds, parse_sums
from voltbound.formats.lp.tokens import EXPRESSIONS, LpLine, LpSection, lines
from voltbound.formats.source import Source

_AFTER_END = "there is text after End; move it into the model or remove it"
_SHORTEST_PLAIN = 2000  # characters; a shorter section is as quick token by token


def sections(source: Source) -> list[LpSection]:
    """Return the sections before End, of which the first is the objective."""
    check_nonzeros(sum(map(source.text.count, "+-=")), "the model")
    found: list[LpSection] = []
    names: set[str] = set()
    written, heading = list(lines(source)), ""
    keywords = Keywords(source, written, found, names)
    skipped = 0
    for index, line in enumerate(written):
        if index < skipped:
            continue
        if found and found[-1].kind == "end":
            raise source.error(_AFTER_END, line.number)
        if keyword := keywords.opening(index):
            heading = keyword.group().strip()
            found.append(LpSection(str(keyword.lastgroup), line.number, []))
            tokens = line.tokens(keyword.end())
            tokens = tokens[1:] if tokens and tokens[0].text == ":" else tokens
        else:
            tokens = line.tokens()
        if not found or found[0].kind not in ("minimize", "maximize"):
            raise source.error("an LP file starts with Minimize or Maximize", line.number)
        if tokens and found[-1].kind == "refused":  # some writers head every section, even an empty one
            raise source.error(f"the section {heading!r} is not supported", found[-1].line)
        names.update(token.text for token in tokens if token.kind == "name")
        found[-1].tokens.extend(tokens)
        if keyword and not tokens and (section := _plain(found[-1], written, index + 1)).plain:
            found[-1], skipped = section, index + 1 + len(section.lines)
            names.update(section.plain.names, getattr(section.plain, "labels", ()))
    if not found or found[-1].kind != "end":
        raise source.error("the file ends without End; it may be cut short", source.text.rstrip().count("\n") + 1)
    if found[-1].tokens:
        raise source.error(_AFTER_END, found[-1].line)
    return found[:-1]


def _plain(section: LpSection, written: list[LpLine], start: int) -> LpSection:
    """Parse the section whose lines begin at `start` at once, if it is plain and an unmistakable heading follows it."""
    if section.kind not in (*EXPRESSIONS, "bounds"):
        return section
    end = next((k for k in range(start, len(written)) if KEYWORD.match(written[k].text)), start)
    text = "\n".join([line.text for line in written[start:end]] + [""])
    if len(text) < _SHORTEST_PLAIN or not _is_heading(written[end].text, section.kind):
        return section
    plain = parse_bounds(text) if section.kind == "bounds" else parse_sums(text, section.kind == "rows")
    return section._replace(plain=plain, lines=[line.number for line in written[start:end]])


def _is_heading(text: str, after: str) -> bool:
    keyword = KEYWORD.fullmatch(text.rstrip())
    return bool(
        keyword and not text[0].isspace() and (keyword.lastgroup == "rows") == (after not in ("rows", "bounds"))
    )
