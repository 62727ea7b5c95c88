"""Find the table in a text file or a workbook, and read it as generating units or an economy, by its header."""

from pathlib import Path

from voltbound.digital.errors import InputError
from voltbound.formats.decoding import read_bytes
from voltbound.formats.source import Source
from voltbound.formats.tables.dispatch import read_dispatch
from voltbound.formats.tables.economy import DEMAND, read_economy
from voltbound.formats.tables.table import Table, heading_key, read_table, table_in
from voltbound.formats.tables.workbook import sheets
from voltbound.models.problem import Problem

# A row with one of these headings is the header.
_HEADER_KEYS = ("pmin", "pmax", DEMAND)


def read_delimited(source: Source) -> Problem:
    return _interpret(source, read_table(source, _HEADER_KEYS))


def read_workbook(source: Source) -> Problem:
    """Read the one sheet that holds a table. A workbook is binary, so only the path of `source` is used."""
    found = sheets(read_bytes(Path(source.path)))
    tables = {
        name: table for name, rows in found.items() if (table := table_in(source, rows, _HEADER_KEYS, separator=None))
    }
    if len(tables) > 1:
        first, second, *_ = tables
        raise InputError(f"the sheets {first!r} and {second!r} both hold a table; hide or delete all but one")
    return _interpret(source, next(iter(tables.values()), None))


def _interpret(source: Source, table: Table | None) -> Problem:
    if table is None:
        units, economy = "unit,pmin,pmax,a,b,c,e,f,zones", "sector, a column for each sector, and final_demand"
        raise source.error(f"expected the header {units} for generating units; or {economy} for an economy", 1)
    return (read_economy if DEMAND in map(heading_key, table.header.cells) else read_dispatch)(table)
