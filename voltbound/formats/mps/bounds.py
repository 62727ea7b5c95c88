"""The BOUNDS section of an MPS file."""

import math
from collections.abc import Collection, Container
from typing import NamedTuple

from voltbound.digital.errors import InputError
from voltbound.formats.declarations import Declaration
from voltbound.formats.mps.fields import without_comment
from voltbound.formats.source import Source
from voltbound.parsing.words import is_number, number, shortened, suggestion, unknown

_VALUED = ("UP", "LO", "FX", "LI", "UI")
_SEMICONTINUOUS = ("SC", "SI")  # their value, the upper bound, may be left out
_PLAIN = {"FR": (-math.inf, math.inf), "MI": (-math.inf, None), "PL": (None, math.inf), "BV": (0.0, 1.0)}
_TYPES = (*_VALUED, *_SEMICONTINUOUS, *_PLAIN)


class Bound(NamedTuple):
    """One line of the section. `set` is empty if the line names none."""

    kind: str
    set: str
    column: str
    value: float | None

    def apply(self, column: Declaration, source: Source, line: int) -> None:
        kind, value = self.kind, self.value
        if value is None and column.upper is None:
            value = math.inf
        lower, upper = _PLAIN.get(kind) or (
            value if kind in ("LO", "LI", "FX") else None,
            None if kind in ("LO", "LI") else value,
        )
        column.bound(self.column, lower, upper, source, line)
        column.integer |= kind in ("BV", "LI", "UI", "SI")
        column.semicontinuous |= kind in _SEMICONTINUOUS


def parse_bound(words: list[str], columns: Container[str], sets: Container[str]) -> Bound:
    """Parse a line, given the columns and the sets of bounds that are known so far."""
    kind, rest = words[0].upper(), without_comment(words[1:], 3)
    if kind not in _TYPES:
        raise InputError(unknown("bound type", words[0], _TYPES))
    if _leaves_out_set(kind, rest, columns, sets):
        rest = ["", *rest]
    if len(rest) != 3 and (len(rest) != 2 or kind in _VALUED):
        raise InputError(f"expected a bound type, a set, a column and a value, found {shortened(' '.join(words))!r}")
    return Bound(kind, rest[0], rest[1], number(rest[2], finite=False) if rest[2:] else None)


def _leaves_out_set(kind: str, fields: list[str], columns: Container[str], sets: Container[str]) -> bool:
    if len(fields) not in (1, 2) or (fields[0] in sets and fields[0] not in columns):
        return False
    if len(fields) == 1:
        return True
    if kind in _VALUED:
        return fields[0] in columns or is_number(fields[1])
    return is_number(fields[1]) and fields[1] not in columns and (fields[0] in columns or "" in sets)


def note_unused(unused: dict[str, Declaration], columns: Collection[str], source: Source) -> None:
    """Warn of columns that only BOUNDS names. Writers leave empty columns out of COLUMNS, but so does a misspelling."""
    for count, (name, column) in enumerate(unused.items()):
        hint = "" if count else suggestion(name, (other for other in columns if other not in unused))  # it is slow
        text = f"column {name!r} appears only under BOUNDS, and is kept as a variable{hint}"
        source.note(text, column.line, kind="unused variables")


def assume_binaries(columns: dict[str, Declaration], source: Source) -> None:
    """Make integer columns with no bounds binary, as the original MPS format does."""
    unbounded = {name: c for name, c in columns.items() if c.integer and c.lower is None and c.upper is None}
    for column in unbounded.values():
        column.upper = 1.0
    if unbounded:
        name, column = next(iter(unbounded.items()))
        others = f" and {len(unbounded) - 1} more" if len(unbounded) > 1 else ""
        source.note(f"integer columns with no bounds are taken as 0 or 1: {name!r}{others}", column.line)
