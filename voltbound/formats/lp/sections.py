"""Split a CPLEX LP file into sections of tokens."""

from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.formats.lp.keywords import Keywords
from voltbound.formats.lp.tokens import LpSection, lines
from voltbound.formats.source import Source

_AFTER_END = "there is text after End; move it into the model or remove it"


def sections(source: Source) -> list[LpSection]:
    """Return the sections before End, of which the first is the objective."""
    check_nonzeros(sum(map(source.text.count, "+-=")), "the model")
    found: list[LpSection] = []
    names: set[str] = set()
    written, heading = list(lines(source)), ""
    keywords = Keywords(source, written, found, names)
    for index, line in enumerate(written):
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
    if not found or found[-1].kind != "end":
        raise source.error("the file ends without End; it may be cut short", source.text.rstrip().count("\n") + 1)
    if found[-1].tokens:
        raise source.error(_AFTER_END, found[-1].line)
    return found[:-1]
