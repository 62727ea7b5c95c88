"""Read a Leontief problem from an input-output table, as docs/guides/leontief.md describes."""

import math

import numpy as np

from voltbound.digital.errors import InputError
from voltbound.formats.tables.table import Row, Table, heading_key
from voltbound.models.leontief import Leontief
from voltbound.models.problem import Problem, model_of
from voltbound.parsing.words import unknown

DEMAND, _CAPACITY = "finaldemand", "capacity"


def read_economy(table: Table) -> Problem:
    source, header = table.source, table.header
    keys = [heading_key(cell) for cell in header.cells]
    name_column = keys.index("sector") if "sector" in keys else 0
    sectors: dict[str, Row] = {}
    for row in table.rows:
        if not (name := row.cells[name_column]) or sectors.setdefault(name, row) is not row:
            raise source.error(f"two sectors are named {name!r}" if name else "the sector has no name", row.line)
    positions = _column_positions(table, name_column, sectors)
    inputs = np.array([[_cell(table, row, positions[user], 0.0) for user in sectors] for row in sectors.values()])
    if inputs.min() < 0:
        row = table.rows[int(np.argmin(inputs.min(axis=1)))]
        raise source.error(f"sector {row.cells[name_column]!r} has a negative input coefficient", row.line)
    demand = [_cell(table, row, positions[DEMAND], 0.0) for row in table.rows]
    capacity = (
        [_cell(table, row, positions[_CAPACITY], math.inf) for row in table.rows] if _CAPACITY in positions else None
    )
    try:
        problem = Leontief.least_output(inputs, demand, capacity=capacity, names=list(sectors))
    except InputError as error:
        raise source.error(f"{error.cause}; the cells are inputs for each unit of output", header.line) from None
    model = model_of(problem).equivalent()
    model.path, model.objective_line = source.path, header.line
    return problem


def _column_positions(table: Table, name_column: int, sectors: dict[str, Row]) -> dict[str, int]:
    """Find the column of each sector, of the final demand and of the capacity by its heading, in any order."""
    source, line, positions = table.source, table.header.line, dict[str, int]()
    if not sectors:
        raise source.error("the table has no sectors", line)
    spellings = {name.casefold(): name for name in sectors}
    for position, cell in enumerate(table.header.cells):
        if position == name_column or not (cell or any(row.cells[position] for row in table.rows)):
            continue
        name = (
            cell
            if cell in sectors
            else heading_key(cell)
            if heading_key(cell) in (DEMAND, _CAPACITY)
            else spellings.get(cell.casefold())
        )
        if name is None and not any(row.cells[position].lstrip("+-.")[:1].isdigit() for row in table.rows):
            source.note(f"the column {cell!r} holds no numbers, and is ignored", line)
            continue
        if name is None:
            cause = unknown("column", cell, [*sectors, "final_demand", _CAPACITY])
            raise source.error(f"{cause} (it names no row, and is not final_demand or capacity)", line)
        if positions.setdefault(name, position) != position:
            raise source.error(f"two columns are headed {cell!r}", line)
    for name, row in sectors.items():
        if name not in positions:
            raise source.error(f"sector {name!r} has no column", row.line)
    if DEMAND not in positions:
        raise source.error("the column final_demand is missing", line)
    return positions


def _cell(table: Table, row: Row, position: int, blank: float) -> float:
    """Return the number in a cell, or `blank` if the cell is empty."""
    text = row.cells[position]
    if not text or (blank == math.inf and text.lower() in ("inf", "infinity")):
        return blank
    return table.number(row, text, f"column {table.header.cells[position]!r}")
