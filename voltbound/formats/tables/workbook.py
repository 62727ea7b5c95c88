"""Read the cells of an .xlsx workbook as text."""

import warnings
import zipfile
from collections.abc import Iterator
from io import BytesIO
from typing import Any

from voltbound.digital.errors import InputError
from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.formats.decoding import check_size
from voltbound.formats.tables.table import Row


def sheets(data: bytes) -> dict[str, list[Row]]:
    """Return the nonempty rows of each visible sheet. A row's `line` is its number in the sheet."""
    import openpyxl

    try:
        with zipfile.ZipFile(BytesIO(data)) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), " once it is decompressed")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # they are about styles and extensions
            values, formulas = (
                openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=only) for only in (True, False)
            )
            visible = (sheet for sheet in values.worksheets if sheet.sheet_state == "visible")
            return {sheet.title: list(_rows(sheet, formulas[sheet.title])) for sheet in visible}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"this is not a readable .xlsx workbook ({error})") from None


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    cells = 0
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state them wrongly
    for line, (row, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        check_nonzeros(cells := cells + max(len(row), 1), "the sheet")
        for cell, source in zip(row, written, strict=True):
            if cell.value is None and source.data_type == "f" and cell.data_type != "str":
                cause = f"the formula in {source.coordinate} has no stored result; save the workbook in a spreadsheet"
                raise InputError(cause, line=line)
        texts = ["" if cell.value is None else str(cell.value).replace("\xa0", " ").strip() for cell in row]
        if any(texts):
            yield Row(line, texts)
