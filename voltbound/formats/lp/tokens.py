"""Split the lines of a CPLEX LP file into tokens."""

import re
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from voltbound.formats.lp.plain import Bounds, Sums
from voltbound.formats.source import Source, numbered_lines

# The kinds of section that hold expressions, and those that list variables of one type.
EXPRESSIONS = ("minimize", "maximize", "rows")
LISTS = ("general", "binary", "semi")
INFINITE = ("inf", "infinity")
# Modelling tools write an index such as ((1,2),0) into a name. A pattern cannot count, so its depth is limited.
_NESTING_IN_NAME = 8


def _balanced(opening: str, closing: str, excluded: str) -> str:
    """A pattern for a pair of brackets, which may nest, around anything but blanks and the excluded characters."""
    plain = rf"[^\s{opening}{closing}{excluded}]"
    pattern = f"{opening}{plain}*+{closing}"
    for _ in range(_NESTING_IN_NAME - 1):
        pattern = f"{opening}(?:{plain}|{pattern})*+{closing}"
    return pattern


_OPERATORS = r"+\-*^<>=:\[\]()"
# A name may start with a parenthesis, as (1,2) does, unless that looks like arithmetic: 2(x), or (x+y).
_NAME_START = rf"[^\s\d./,{_OPERATORS}]|(?<![\d.)])" + _balanced(r"\(", r"\)", r"+\-*/^<>=")
_NAME_PART = "|".join([rf"[^\s{_OPERATORS}]", _balanced(r"\(", r"\)", "<>="), _balanced(r"\[", r"\]", "*^<>=")])
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<name>(?:{_NAME_START})(?:{_NAME_PART})*+)
    | (?P<arrow><?->) | (?P<compare><=|=<|>=|=>|==|<|>|=) | (?P<sign>[+-]) | (?P<symbol>\S)""",
    re.VERBOSE,
)


class Token(NamedTuple):
    """A token, whose `kind` is the name of a group in `_TOKEN`, or "end"."""

    kind: str
    text: str
    line: int
    glued: bool  # no blank or line end parts it from the token before


class LpSection(NamedTuple):
    """A section, whose `kind` is that of its keyword."""

    kind: str
    line: int
    tokens: list[Token]
    plain: Sums | Bounds | None = None  # the whole of it, in place of the tokens
    lines: Sequence[int] = ()  # those that `plain` was read from


class LpLine(NamedTuple):
    number: int
    text: str

    def tokens(self, start: int = 0) -> list[Token]:
        """The tokens from a position on."""
        text, number = " " + self.text[start:], self.number
        return [
            Token(str(match.lastgroup), sys.intern(match.group()), number, not text[match.start() - 1].isspace())
            for match in _TOKEN.finditer(text)
        ]


def lines(source: Source) -> Iterator[LpLine]:
    """Yield the lines that are not blank, without their comments."""
    for number, line in numbered_lines(source.text):
        text, _, comment = line.partition("\\")
        if comment and comment.startswith("*") and comment.partition("*\\")[2].partition("\\")[0].strip():
            note = "a comment runs to the end of its line, so the text after *\\ is ignored"
            source.note(note, number, kind="such comments")
        if text.strip():
            yield LpLine(number, text)
