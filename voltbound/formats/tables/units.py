"""Tell a row of units of measure, which often stands under a header, from a row of data."""

import re

# A value starts with a digit, even with its unit or a currency beside it. So do the units 1/MW, 10^6 t and 1000 t.
_VALUE = re.compile(r"[-+\N{MINUS SIGN}$€£\s]*(?:[.,]?\d|inf(?:inity)?$)", re.IGNORECASE)
_UNIT_WITH_NUMBER = re.compile(r"1\s*/\s*[^\d\s]|10\^|1000\s*[^\d\s.,]")
# What people and spreadsheets put in the place of a value that is missing.
_MISSING = re.compile(r"n[./]?a\.?|nan|null|none|tb[acd]|unknown|missing|\?+|#[A-Z/0]+[!?]?", re.IGNORECASE)
# What they put under a heading that has no unit.
_FILLER = re.compile(r"\W*|[(\[].*[)\]]|units?|name|id|no\.?|text", re.IGNORECASE)


def has_value(cells: list[str]) -> bool:
    return any(_VALUE.match(cell) and not _UNIT_WITH_NUMBER.match(cell) for cell in cells)


def has_unit(cells: list[str]) -> bool:
    """Whether some cell is more than a dash or a mark of a missing value."""
    return any(cell.strip("-\N{EN DASH}\N{EM DASH}") and not _MISSING.fullmatch(cell) for cell in cells)


def is_filler(cell: str) -> bool:
    return _FILLER.fullmatch(cell) is not None
