"""Split a CPLEX LP file into sections of tokens."""

import re
import sys
from typing import NamedTuple

from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.formats.source import Source, numbered_lines

_KEYWORD = re.compile(
    r"""\s*(?:
      (?P<minimize>minimi[sz]e|minimum|min) | (?P<maximize>maximi[sz]e|maximum|max)
    | (?P<rows>subject\s+to|such\s+that|s\.t\.|st\.?) | (?P<bounds>bounds?)
    | (?P<refused>sos[12]?|lazy\s+constraints|user\s+cuts|general\s+constraints|pwlobj|pwl)
    | (?P<general>generals?|gen|integers?) | (?P<binary>binary|binaries|bin)
    | (?P<semi>semi-continuous|semis?) | (?P<end>end)
    )(?=\s|:|$)""",
    re.IGNORECASE | re.VERBOSE,
)
_LETTER = r"[^\s\d.+\-*^<>=:\[\]()/,]"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<name>{_LETTER}(?:[^\s+\-*^<>=:\[\]()]|\([^\s()<>=:]*\)|\[[^\s\[\]*^<>=:]*\])*+)
    | (?P<arrow><?->) | (?P<compare><=|=<|>=|=>|==|<|>|=) | (?P<sign>[+-]) | (?P<symbol>\S)""",
    re.VERBOSE,
)
_COMMENT = re.compile(r"\\\*.*?\*\\|\\.*")
_USED_AS_NAME = re.compile(r"\s*(?:[:<>=*^]|free\s*$)", re.IGNORECASE)


class Token(NamedTuple):
    """A token, whose `kind` is the name of a group in `_TOKEN`, or "end"."""

    kind: str
    text: str
    line: int


class LpSection(NamedTuple):
    """A section, whose `kind` is the name of a group in `_KEYWORD`."""

    kind: str
    line: int
    tokens: list[Token]


def sections(source: Source) -> list[LpSection]:
    """Return the sections before End, of which the first is the objective."""
    check_nonzeros(sum(map(source.text.count, "+-=")), "the model")
    found: list[LpSection] = []
    names: set[str] = set()
    for line, text in numbered_lines(source.text.rstrip()):
        text = _COMMENT.sub(" ", text)
        if not text.strip():
            continue
        if found and found[-1].kind == "end":
            raise source.error("there is text after End; move it into the model or remove it", line)
        keyword = _KEYWORD.match(text)
        if keyword and (not found or _starts_section(keyword, text, names)):
            if keyword.lastgroup == "refused":
                raise source.error(f"the section {keyword.group().strip()!r} is not supported", line)
            found.append(LpSection(str(keyword.lastgroup), line, []))
            text = text[keyword.end() :].lstrip().removeprefix(":")
        if not found or found[0].kind not in ("minimize", "maximize"):
            raise source.error("an LP file starts with Minimize or Maximize", line)
        tokens = [Token(str(match.lastgroup), sys.intern(match.group()), line) for match in _TOKEN.finditer(text)]
        names.update(token.text for token in tokens if token.kind == "name")
        found[-1].tokens.extend(tokens)
    if not found or found[-1].kind != "end":
        raise source.error("the file ends without End; it may be cut short", line)
    if found[-1].tokens:
        raise source.error("there is text after End; move it into the model or remove it", found[-1].line)
    return found[:-1]


def _starts_section(keyword: re.Match[str], text: str, names: set[str]) -> bool:
    """Whether a keyword opens a section. Context decides, since variables are often called `gen`, `bin` or `max`."""
    word, rest = keyword.group().strip(), text[keyword.end() :]
    if " " in word or (rest.strip() == ":" and not text[0].isspace()):
        return True
    if _USED_AS_NAME.match(rest) or (keyword.lastgroup != "rows" and rest.lstrip().startswith(("+", "-"))):
        return False
    return not (word in names and (text[0].isspace() or rest.strip()))
