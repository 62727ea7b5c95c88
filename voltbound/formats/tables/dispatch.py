"""Read an economic dispatch problem from a table of generating units, as docs/reference/formats.md describes."""

import math
import re
from itertools import pairwise

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.domain import Piece
from voltbound.digital.model.expression import Variable
from voltbound.formats.tables.table import Row, Table, heading_key
from voltbound.models.dispatch import Dispatch
from voltbound.models.functions import sin
from voltbound.models.problem import Problem, problem_of
from voltbound.parsing.words import unknown

_REQUIRED = ("unit", "pmin", "pmax", "a", "b", "c")
_COLUMNS = (*_REQUIRED, "e", "f", "zones")
_POWER = re.compile(r"\b[kMG]W", re.IGNORECASE)
_DEGREES = re.compile(r"deg|\N{DEGREE SIGN}", re.IGNORECASE)
_ZONE = re.compile(r"(.+?)\s*(?<![eE])[-\N{EN DASH}]\s*(.+)")


def read_dispatch(table: Table) -> Problem:
    source = table.source
    positions, builder = _column_positions(table), Builder()
    if not table.rows:
        raise source.error("the table has no units", table.header.line)
    if table.units and (cause := _needed_conversion(table.units, positions)):
        raise source.error(cause, table.units.line)
    if cause := _needed_conversion(table.header, positions):
        source.note(f"the numbers are used as they are, but {cause}", table.header.line)
    for row in table.rows:
        try:
            _add_unit(builder, table, row, {column: row.cells[position] for column, position in positions.items()})
        except InputError as error:
            raise source.error(error.cause, row.line) from None
    builder.add_row("demand", {(j,): 1.0 for j in builder.columns.values()}, 0.0, 0.0)
    return problem_of(builder.model(source.path, table.header.line), Dispatch)


def _column_positions(table: Table) -> dict[str, int]:
    keys, source, line = [heading_key(cell) for cell in table.header.cells], table.source, table.header.line
    for column in _COLUMNS:
        if keys.count(column) > 1:
            raise source.error(f"two columns are headed {column!r}", line)
    missing = [column for column in _COLUMNS if column not in keys]
    extra = [cell for cell in table.header.cells if cell and heading_key(cell) not in _COLUMNS]
    for cell in extra:  # a misspelt optional column would silently change the costs
        if "did you mean" in (message := unknown("column", cell, missing)):
            raise source.error(message, line)
    if needed := [c for c in missing if c in _REQUIRED or (c in ("e", "f") and {"e", "f"} - set(missing))]:
        raise source.error(f"the column {needed[0]!r} is missing; the header is {','.join(_COLUMNS)}", line)
    if extra:
        source.note(f"these columns are ignored: {', '.join(map(repr, extra))}", line)
    return {column: keys.index(column) for column in _COLUMNS if column in keys}


def _needed_conversion(units: Row, positions: dict[str, int]) -> str | None:
    """Nothing is converted, so say where the units of measure in a row would need it."""
    stated = {column: units.cells[position] for column, position in positions.items() if column != "unit"}
    powers = {column: found[0] for column, text in stated.items() if (found := _POWER.search(text))}
    for (one, first), (other, second) in pairwise(powers.items()):
        if first.lower() != second.lower():
            return f"{one} uses {first} and {other} uses {second}; convert them to one unit"
    return "f is in degrees; convert it to radians" if _DEGREES.search(stated.get("f", "")) else None


def _add_unit(builder: Builder, table: Table, row: Row, cells: dict[str, str]) -> None:
    """Add a unit's output P, at the cost aP^2 + bP + c plus the valve-point term |e sin(f (pmin - P))|."""
    name = cells["unit"]
    if not name or name in builder.columns:
        raise InputError(f"two units are named {name!r}" if name else "the unit has no name")
    if heading_key(name) in ("total", "totals", "sum"):
        raise InputError(f"{name!r} looks like a row of totals; remove it, or rename the unit")
    if blank := [column for column in "abc" if not cells[column]]:
        table.source.note(f"{blank[0]} of unit {name!r} is empty, and is taken as 0", row.line)
    low, high = (table.number(row, cells[column], f"{column} of unit {name!r}") for column in ("pmin", "pmax"))
    a, b, c, e, f = (table.number(row, cells.get(column) or "0", f"{column} of unit {name!r}") for column in "abcef")
    if low > high:
        raise InputError(f"unit {name!r} has pmin {low:g} above pmax {high:g}")
    output, j = Variable(name, min=low, max=high, values=_allowed_outputs(table, row, cells)), len(builder.columns)
    builder.add_variable(name, output.domain)
    builder.objective |= {(j, j): a, (j,): b, (): builder.objective.get((), 0.0) + c}
    if e and f:
        builder.objective_atoms.append((1.0, abs(e * sin(f * (low - output)))))


def _allowed_outputs(table: Table, row: Row, cells: dict[str, str]) -> list[Piece]:
    """Return the intervals outside a unit's prohibited operating zones, which are open intervals."""
    zones, what = [], f"zones of unit {cells['unit']!r}"
    for text in filter(None, map(str.strip, cells.get("zones", "").split(";"))):
        ends = [table.number(row, end, what) for end in found.groups()] if (found := _ZONE.fullmatch(text)) else []
        if not ends or ends[0] >= ends[1]:
            raise InputError(f"{what}: expected rising ranges such as 210-240;350-380, found {text!r}")
        zones.append(ends)
    pieces, reached = [], -math.inf
    for start, end in sorted(zones):
        if start >= reached:
            pieces.append((reached, start))
        reached = max(reached, end)
    return [*pieces, (reached, math.inf)]
