"""Tell a keyword that opens a section from a variable or a label such as `gen`, `bin`, `max` or `end`.

The format reserves these words, but modelling tools write them as names all the same. Within the objective, the rows
and the bounds, the grammar decides. In a list of integer variables both readings parse, so the file's layout decides.
"""

import re
from functools import cached_property

from voltbound.formats.lp.tokens import INFINITE, LISTS, LpLine, LpSection, Token
from voltbound.formats.source import Source

KEYWORD = re.compile(
    r"""\s*+(?:
      (?P<minimize>minimi[sz]e|minimum|min) | (?P<maximize>maximi[sz]e|maximum|max)
    | (?P<rows>subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints(?:\s+[123]\s*$)?|user\s+cuts)
    | (?P<bounds>bounds?) | (?P<sets>sos[12]?) | (?P<refused>general\s+constraints|pwlobj|pwl)
    | (?P<general>generals?|gen|integers?) | (?P<binary>binary|binaries|bin)
    | (?P<semi>semi-continuous|semis?) | (?P<end>end)
    )(?=\s|:|$)""",
    re.IGNORECASE | re.VERBOSE,
)
# What a row, a bound or a special ordered set has, and a list of names has not.
_STATEMENT = re.compile(r"[<>=]|::|:(?:\s|$)|\s[+-]")
_OBJECTIVES = ("minimize", "maximize")
_ABBREVIATIONS = ("gen", "bin", "semi")
# The longest look ahead is for the start of a bound: a sign, a value and a comparison.
_LOOKAHEAD = 3


class Keywords:
    """Decides for one line after another. `found` and `names` hold the sections and the names before that line."""

    def __init__(self, source: Source, lines: list[LpLine], found: list[LpSection], names: set[str]) -> None:
        self._source, self._lines, self._found, self._names = source, lines, found, names
        self._heading = ""  # the keyword of the open section, as it is written

    def opening(self, index: int) -> re.Match[str] | None:
        """Return the keyword with which a line opens a section, if it does."""
        keyword = KEYWORD.match(self._lines[index].text)
        if not keyword or (self._found and self._is_name(keyword, index)):
            return None
        self._heading = keyword.group().strip()
        return keyword

    def _is_name(self, keyword: re.Match[str], index: int) -> bool:
        words, line, section = keyword.group().split(), self._lines[index], self._found[-1]
        rest = line.text[keyword.end() :].strip()
        if section.plain:  # it was read up to this heading
            return False
        if len(words) > 1:
            return section.kind in LISTS and self._names.issuperset(words)
        if keyword.lastgroup == "end" and index == len(self._lines) - 1 and rest in ("", ":"):
            return False
        if rest == ":" and not line.text[0].isspace():  # a heading with a colon, or a label on a line of its own
            return self._is_label(keyword, index)
        if rest.startswith(":"):
            return True
        if section.kind in LISTS:
            return words[0] in self._names and self._is_listed(keyword, index)
        return self._is_operand(keyword, index)

    def _ahead(self, index: int, start: int) -> list[Token]:
        """The first few tokens from a position in a line on."""
        tokens = self._lines[index].tokens(start)
        for line in self._lines[index + 1 : index + 1 + _LOOKAHEAD]:
            if len(tokens) < _LOOKAHEAD:
                tokens += line.tokens()
        return tokens[:_LOOKAHEAD] + [Token("end", "", 0, False)] * _LOOKAHEAD

    def _is_label(self, keyword: re.Match[str], index: int) -> bool:
        """Whether a keyword and a colon, alone on their line, label the objective or a row."""
        section = self._found[-1]
        if section.kind in _OBJECTIVES:
            return not section.tokens and index < self._rows_heading
        if section.kind != "rows":
            return False
        if keyword.lastgroup in (*_OBJECTIVES, "rows", "end"):
            return True
        first, second, *_ = ahead = self._ahead(index, len(self._lines[index].text))
        if keyword.lastgroup == "bounds":
            return first.kind in ("sign", "number") and not _starts_bound(ahead)
        return first.kind in ("sign", "number") or second.kind in ("sign", "compare")

    def _is_operand(self, keyword: re.Match[str], index: int) -> bool:
        """Whether a keyword is a variable in the objective, a row or a bound."""
        section, kind, line = self._found[-1], keyword.lastgroup, self._lines[index]
        last = section.tokens[-1] if section.tokens else None
        if (
            last
            and section.kind not in ("sets", "refused")
            and (last.kind in ("sign", "compare") or last.text in ("*", "["))
        ):
            return True
        following, *_ = ahead = self._ahead(index, keyword.end())
        same_line = following.line == line.number
        is_known = keyword.group().strip() in self._names
        if following.kind == "compare" or following.text in ("*", "^"):
            return same_line or is_known or line.text[0].isspace()
        if section.kind == "bounds":
            return same_line and following.text.lower() == "free"
        if section.kind in _OBJECTIVES and index < self._rows_heading:
            if last is None or last.kind == "number" or last.text == ":":
                return kind != "bounds" or not _starts_bound(ahead)
        elif kind == "rows" and section.kind != "rows":
            return False
        if following.kind != "sign":
            return False
        return kind != "bounds" or (same_line and section.kind == "rows") or (is_known and not _starts_bound(ahead))

    @cached_property
    def _rows_heading(self) -> int:
        """The index of the line that spells out Subject To, or -1. The objective runs up to it."""
        keywords = (KEYWORD.match(line.text) for line in self._lines)
        spelt_out = (found and found.lastgroup == "rows" and len(found.group().split()) > 1 for found in keywords)
        return next((index for index, is_heading in enumerate(spelt_out) if is_heading), -1)

    def _is_listed(self, keyword: re.Match[str], index: int) -> bool:
        """Whether a keyword that is also a variable's name is a member of the open list."""
        word, kind, line = keyword.group().strip(), keyword.lastgroup, self._lines[index]
        if line.text[0].isspace() or line.text[keyword.end() :].strip():
            return True
        if kind not in LISTS:  # any other section has more than names in it
            following = self._lines[index + 1].text if index + 1 < len(self._lines) else ""
            is_free = kind == "bounds" and following.lower().split()[1:] == ["free"]
            return not is_free and not _STATEMENT.search(following)
        if self._indents_members:
            return False
        if any(section.kind == kind for section in self._found):
            return True
        is_name = _style(word) != _style(self._heading)
        taken, other = ("a variable", "a heading") if is_name else ("a heading", "a variable")
        note = f"{word!r} is taken as {taken} and not as {other}; indent the variables of the list to make that plain"
        self._source.note(note, line.number, kind="doubtful keywords")
        return is_name

    @cached_property
    def _indents_members(self) -> bool:
        """Whether the lists indent their variables, so that a keyword at the margin is a heading."""
        start = next(section.line for section in self._found if section.kind in LISTS)
        members = (
            line.text
            for line in self._lines
            if line.number > start and (line.text[0].isspace() or not KEYWORD.match(line.text))
        )
        return next(members, "").startswith((" ", "\t"))


def _starts_bound(tokens: list[Token]) -> bool:
    """Whether the tokens start as `-5 <=` does, or as `x <=` or `x free`."""
    first, second, *_ = tokens[tokens[0].kind == "sign" :]
    is_value = first.kind == "number" or first.text.lower() in INFINITE
    return (is_value or tokens[0].kind == "name") and (second.kind == "compare" or second.text.lower() == "free")


def _style(heading: str) -> tuple[bool, ...]:
    """A writer spells its headings alike, as `Generals` and `Binaries`, or as `gen` and `bin`."""
    return heading.islower(), heading.isupper(), heading.lower() in _ABBREVIATIONS, heading.lower().endswith("s")
