"""Parse a table as spreadsheets save it, and detect its separator, header row and decimal mark."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from voltbound.digital.errors import InputError
from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.formats.source import Source, numbered_lines
from voltbound.formats.tables.units import has_unit, has_value, is_filler
from voltbound.parsing.words import number

_SEPARATORS = ",;\t|"
# The headings of the column that names the rows.
_NAME_KEYS = ("unit", "sector")
# Titles and notes may precede the header, which is looked for in this many rows.
_MAX_HEADER_ROW = 20
# A heading is cut to this length, which bounds the time of the regular expression.
_MAX_HEADING_LENGTH = 200
_DECIMAL = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")
# A number such as 1,200 or 1.200, whose mark may separate thousands or decimals.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """A header, the row of units under it if there is one, the rows of data, and which decimal marks they use."""

    source: Source
    header: Row
    units: Row | None
    rows: list[Row]
    decimal_comma: bool
    decimal_point: bool

    def number(self, row: Row, text: str, what: str) -> float:
        """Parse a number in a row. `what` names it in the error message."""
        text = text.replace("\N{MINUS SIGN}", "-")
        try:
            is_decimal_mark = self.decimal_comma if "," in text else self.decimal_point
            if _GROUPED.fullmatch(text) and not is_decimal_mark:
                raise InputError(f"{text!r} is ambiguous here; leave out thousands separators, or add a decimal place")
            return number(text.replace(",", ".") if self.decimal_comma and "." not in text else text)
        except InputError as error:
            raise self.source.error(f"{what}: {error.cause}", row.line) from None


def heading_key(heading: str) -> str:
    """Normalise a heading: drop letter case, spaces, underscores, hyphens and a unit in brackets."""
    return re.sub(r"[\s_-]|[(\[].*[)\]]", "", heading[:_MAX_HEADING_LENGTH]).lower()


def read_table(source: Source, wanted: Collection[str]) -> Table | None:
    """Parse delimited text with the first separator that gives a header. Return None if none does."""
    for separator in _SEPARATORS:
        check_nonzeros(source.text.count(separator) + source.text.count("\n"), "the table")
        if table := table_in(source, _rows(source, separator), wanted, separator):
            return table
    return None


def table_in(source: Source, rows: Iterable[Row], wanted: Collection[str], separator: str | None) -> Table | None:
    """Return the table among some rows, or None if there is no header.

    The header is the first row with several cells and one of the `wanted` keys. `separator` is None for a workbook.
    """
    rows = iter(rows)
    headers = (
        row
        for row in islice(rows, _MAX_HEADER_ROW)
        if len(row.cells) > 1 and set(map(heading_key, row.cells)) & {*wanted}
    )
    if not (header := next(headers, None)):
        return None
    body = _body(source, header, rows)
    units = body.pop(0) if body and _is_row_of_units(source, header, body[0]) else None
    comma, point = _decimal_marks(body, separator)
    return Table(source=source, header=header, units=units, rows=body, decimal_comma=comma, decimal_point=point)


def table_under(source: Source, heading: re.Pattern[str]) -> Table | None:
    """Parse a table of numbers whose header has such headings, with the separator that gives the most of them."""
    found = []
    for separator in _SEPARATORS:
        check_nonzeros(source.text.count(separator) + source.text.count("\n"), "the table")
        for row in islice(_rows(source, separator), _MAX_HEADER_ROW):
            if count := sum(bool(heading.fullmatch(cell)) for cell in row.cells):
                found.append((count, len(row.cells), separator, row))
                break
    if not found:
        return None
    _, _, separator, header = max(found, key=lambda candidate: candidate[:2])
    body = _body(source, header, (row for row in _rows(source, separator) if row.line > header.line))
    comma, point = _decimal_marks(body, separator)
    return Table(source=source, header=header, units=None, rows=body, decimal_comma=comma, decimal_point=point)


def _body(source: Source, header: Row, rows: Iterable[Row]) -> list[Row]:
    """The rows that are no comments, each with at least the header's number of cells."""
    body, width = [row for row in rows if not _is_comment(row)], len(header.cells)
    check_nonzeros(len(body) * width, "the table")
    for row in body:
        if any(row.cells[width:]):
            raise source.error(f"this row has {len(row.cells)} cells, and the header has {width}", row.line)
        row.cells.extend([""] * (width - len(row.cells)))
    return body


def _is_row_of_units(source: Source, header: Row, row: Row) -> bool:
    """Whether the first row holds units of measure. If it has a name, as a row of data does, that gets a warning."""
    keys = [heading_key(cell) for cell in header.cells]
    position = next((keys.index(key) for key in _NAME_KEYS if key in keys), 0)
    name, others = row.cells[position], row.cells[:position] + row.cells[position + 1 :]
    if has_value(others) or not any(others) or (name and name in header.cells[position + 1 :]):  # that is a sector
        return False
    if is_filler(name):
        return True
    if has_unit(others):
        source.note(f"the row {name!r} holds no numbers, and is taken as units of measure", row.line)
    return has_unit(others)


def _decimal_marks(body: list[Row], separator: str | None) -> tuple[bool, bool]:
    """Whether a comma is a decimal mark, and whether a point is one. A number such as 1,200 shows neither."""
    marks = {
        found[1]
        for row in body
        for cell in row.cells
        if (found := _DECIMAL.fullmatch(cell)) and not _GROUPED.fullmatch(cell)
    }
    comma = "," in marks or (
        separator == ";" and "." not in marks and any("," in cell for row in body for cell in row.cells)
    )
    return comma, separator is None or "." in marks or not comma


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#") and not any(row.cells[1:])


def _rows(source: Source, separator: str) -> Iterator[Row]:
    lines = (f"{text}\n" for _, text in numbered_lines(source.text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(texts := [cell.strip() for cell in cells]):
                yield Row(reader.line_num, texts)
    except csv.Error as error:
        raise source.error(f"not a valid table: {error}", reader.line_num) from None
