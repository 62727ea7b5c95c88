"""Tables of text, as spreadsheets save them."""

import csv
import io
import re
from collections.abc import Collection
from dataclasses import dataclass

from digital.errors import InputError
from voltbound.formats.text import Source, number

_SEPARATORS = ",;\t|"
_TITLE_LINES = 20
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    source: Source
    header: Row
    rows: list[Row]
    decimal_comma: bool

    def number(self, row: Row, text: str, what: str) -> float:
        text = text.replace("\N{MINUS SIGN}", "-")
        try:
            if self.decimal_comma and _GROUPED.fullmatch(text) and "." in text:
                raise InputError(
                    f"{text!r} is ambiguous in a table with decimal commas; leave out thousands separators"
                )
            return number(text.replace(",", ".") if self.decimal_comma and "." not in text else text)
        except InputError as error:
            raise self.source.error(f"{what}: {error.cause}", row.line) from None


def key(heading: str) -> str:
    """Letter case, spacing and a unit in brackets do not count."""
    return re.sub(r"[\s_-]|[(\[].*[)\]]", "", heading).lower()


def read_table(source: Source, wanted: Collection[str]) -> Table | None:
    """The header is the first row that has one of the wanted keys among several cells, under any usual separator."""
    for separator in _SEPARATORS:
        rows = _rows(source, separator)
        for place, row in enumerate(rows[:_TITLE_LINES]):
            if len(row.cells) > 1 and any(key(cell) in wanted for cell in row.cells):
                body = [line for line in rows[place + 1 :] if not _is_comment(line)]
                for line in body:
                    if any(line.cells[len(row.cells) :]):
                        cause = f"this row has {len(line.cells)} cells, and the header has {len(row.cells)}"
                        raise source.error(cause, line.line)
                    line.cells.extend([""] * (len(row.cells) - len(line.cells)))
                numbers = (cell for line in body for cell in line.cells)
                commas = any(
                    re.fullmatch(r"[+-]?\d*,\d+([eE][+-]?\d+)?", cell)
                    and not (separator == "," and _GROUPED.fullmatch(cell))
                    for cell in numbers
                )
                return Table(source, row, body, commas)
    return None


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and not any(row.cells[1:])


def _rows(source: Source, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(source.text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise source.error(f"not a valid table: {error}", reader.line_num) from None
    return [row for row in rows if any(row.cells)]
