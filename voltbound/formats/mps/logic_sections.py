"""The sections of an MPS file that hold special ordered sets, indicators and cones."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.polynomial import Polynomial
from voltbound.formats.declarations import Declaration
from voltbound.formats.logic import IndicatorDeclaration, Logic, SetDeclaration
from voltbound.parsing.words import is_number, number, shortened, unknown, unused

LOGIC_SECTIONS = ("SOS", "SETS", "INDICATORS", "CSECTION")
_HEADS = {"QUAD": 1, "RQUAD": 2}  # how many of a cone's first members bound the others


class _Cone(NamedTuple):
    name: str
    heads: int
    line: int
    members: list[int]


class LogicSections:
    """Parses their lines, given the reader's columns and the numbers of its rows."""

    def __init__(self, columns: Mapping[str, Declaration], rows: Mapping[str, int]) -> None:
        self._columns, self._rows, self._logic, self._cones = columns, rows, Logic(), list[_Cone]()

    def _column(self, name: str) -> int:
        if name not in self._columns:
            raise InputError(unknown("column", name, self._columns))
        return self._columns[name].number

    def open_cone(self, words: list[str], line: int) -> None:
        if len(words) < 3 or words[-1].upper() not in _HEADS:
            raise InputError(f"expected CSECTION, a name, 0 and QUAD or RQUAD, found {shortened(' '.join(words))!r}")
        self._cones.append(_Cone(words[1], _HEADS[words[-1].upper()], line, []))

    def take(self, section: str, words: list[str], line: int) -> None:
        if section == "CSECTION":
            self._cones[-1].members.extend(map(self._column, words))
        elif section == "INDICATORS":
            self._indicator(words, line)
        else:
            self._set_line(words, line)

    def _indicator(self, words: list[str], line: int) -> None:
        if len(words) != 4 or words[0].upper() != "IF":
            raise InputError(f"expected IF, a row, a column and 0 or 1, found {shortened(' '.join(words))!r}")
        if words[1] not in self._rows:
            raise InputError(unknown("constraint", words[1], self._rows))
        if self._rows[words[1]] in self._logic.indicators:
            raise InputError(f"row {words[1]!r} has a second indicator")
        self._logic.indicators[self._rows[words[1]]] = IndicatorDeclaration(
            self._column(words[2]), number(words[3]), line
        )

    def _set_line(self, words: list[str], line: int) -> None:
        """A set begins with S1 or S2, perhaps the word SOS, a name and a priority. Its members may repeat its name."""
        sets = self._logic.sets
        is_member = bool(sets) and words[0] in self._columns and len(words) == 2 and is_number(words[1])
        is_member |= bool(sets) and words[0] == sets[-1].name and len(words) > 2 and words[1] in self._columns
        if words[0].upper() in ("S1", "S2") and not is_member:
            label = words[2:3] if len(words) > 2 and words[1].upper() == "SOS" else words[1:2]
            sets.append(SetDeclaration(label[0] if label else None, int(words[0][1]), line, []))
            return
        if not sets:
            raise InputError(f"expected S1 or S2 to begin a set, found {shortened(' '.join(words))!r}")
        if ":" in words[-1] and words[-1] not in self._columns:
            words = [*words[:-1], *words[-1].rsplit(":", 1)]
        if len(words) == 1:  # with no weights, the order of the lines counts
            sets[-1].members.append((self._column(words[0]), len(sets[-1].members)))
            return
        named = len(words) % 2
        owner = next((found for found in reversed(sets) if found.name == words[0]), sets[-1]) if named else sets[-1]
        for name, weight in zip(words[named::2], words[named + 1 :: 2], strict=True):
            owner.members.append((self._column(name), number(weight)))

    def add_to(self, builder: Builder) -> None:
        """Complete a builder that has all its variables and rows. A cone becomes a quadratic row."""
        self._logic.add_to(builder)
        for name, heads, line, members in self._cones:
            if len(members) < heads:
                raise InputError(f"the cone {name!r} has too few members", line=line)
            terms: Polynomial = defaultdict(float, {(min(members[:heads]), max(members[:heads])): -float(heads)})
            for j in members[heads:]:
                terms[j, j] += 1.0
            for j in members[:heads]:
                domain = builder.domains[j]
                builder.domains[j] = Domain.of(0, math.inf, domain.integer, domain.pieces)
            builder.add_row(unused(name, builder.rows), terms, -math.inf, 0.0)
