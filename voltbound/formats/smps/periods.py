"""Read the time file, which assigns each row and column of the core to a period."""

from typing import NamedTuple

import numpy as np

from voltbound.formats.mps.rows import Core
from voltbound.formats.smps.sections import Line, sections
from voltbound.formats.source import Source
from voltbound.numerics.arrays import Indices, row_numbers
from voltbound.parsing.words import unknown

_SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


class Periods(NamedTuple):
    """The names of the periods, and the period index of each constraint and each column."""

    names: list[str]
    of_row: Indices
    of_column: Indices


def read_periods(source: Source, core: Core) -> Periods:
    found = {section.name: section for section in sections(source, _SECTIONS, data_words=1, core=core)}
    if "PERIODS" not in found or not found["PERIODS"].lines:
        raise source.error("the file lists no PERIODS", 1)
    lines, explicit = found["PERIODS"].lines, "COLUMNS" in found
    for line in lines:
        if len(line.words) != (1 if explicit else 3):
            wanted = "a period" if explicit else "the first column, the first row and the name of a period"
            raise source.error(f"expected {wanted}, found {len(line.words)} fields", line.number)
    names = [line.words[-1] for line in lines]
    if repeated := [line for k, line in enumerate(lines) if names[k] in names[:k]]:
        raise source.error(f"two periods are named {repeated[0].words[-1]!r}", repeated[0].number)
    rows, columns = list(core.kinds), list(core.model.names)
    if explicit:
        row_lines, column_lines = found["ROWS"].lines if "ROWS" in found else [], found["COLUMNS"].lines
        of_row = _explicit_periods(source, row_lines, kind="row", names=rows, free=core.free_rows, periods=names)
        of_column = _explicit_periods(source, column_lines, kind="column", names=columns, free=set(), periods=names)
    else:
        of_row = _implicit_periods(source, lines, field=1, names=rows, free=core.free_rows)
        of_column = _implicit_periods(source, lines, field=0, names=columns, free=set())
    periods = Periods(names=names, of_row=of_row[[name not in core.free_rows for name in rows]], of_column=of_column)
    matrix = core.model.program.matrix
    if len(early := np.flatnonzero(periods.of_row[row_numbers(matrix)] < of_column[matrix.indices])):
        row, column = row_numbers(matrix)[early[0]], matrix.indices[early[0]]
        cause = f"row {core.model.row_names[row]!r} uses column {columns[column]!r}, which belongs to a later period"
        raise source.error(cause, lines[of_column[column]].number)
    return periods


def _implicit_periods(source: Source, lines: list[Line], field: int, names: list[str], free: set[str]) -> Indices:
    """In the implicit form, each period runs from its own first row or column to that of the next period."""
    positions, starts, kind = {name: k for k, name in enumerate(names)}, [0], ("column", "row")[field]
    for period, line in enumerate(lines):
        if (name := line.words[field]) not in positions:
            raise source.error(unknown(kind, name, positions), line.number)
        if positions[name] < starts[-1] or (not period and name not in free and set(names[: positions[name]]) - free):
            raise source.error(
                f"{kind} {name!r} is out of order: the core must list its {kind}s by period", line.number
            )
        starts += [positions[name]] * (period > 0)
    return np.searchsorted(starts, np.arange(len(names)), side="right") - 1


def _explicit_periods(
    source: Source, lines: list[Line], kind: str, names: list[str], free: set[str], periods: list[str]
) -> Indices:
    """In the explicit form, each row or column is listed with its period."""
    given, known = {}, set(names)
    for line in lines:
        if len(line.words) != 2 or line.words[0] in given:
            raise source.error(f"expected a new {kind} and its period", line.number)
        for word, what, options in ((line.words[0], kind, known), (line.words[1], "period", periods)):
            if word not in options:
                raise source.error(unknown(what, word, options), line.number)
        given[line.words[0]] = periods.index(line.words[1])
    if missing := [name for name in names if name not in given and name not in free]:
        raise source.error(f"{kind} {missing[0]!r} is in no period", lines[-1].number if lines else 1)
    return np.array([given.get(name, 0) for name in names], dtype=np.int64)
