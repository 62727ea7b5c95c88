"""The CSV of a study. A row is on the disk as soon as its run ends, so the file is also where a study resumes from."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from voltbound.formats.source import load
from voltbound.formats.writing import OutputError, is_replaceable, write_by, write_text
from voltbound.results.study import StudyRow
from voltbound.studies.trial import Figures

VERSION = 1
_WORDS = ("diode", "resistor_series", "controller", "status", "study", "timing", "scaling")
_LAST_WORDS = ("transient", "steady", "optimum", "blind")
_FIRST_FIGURES = 10  # these stand before `study` and `format_version`; those added later follow, so no column moves
_LAST_COLUMNS = ("format_version", "timing", "scaling")  # of each release
COLUMNS = ("seed", *Figures._fields, "study", "format_version")  # besides those of the swept parameters
_COUNTS = ("seed", "passes", "nodes", "format_version")


class Checkpoint:
    """The rows of one study, kept in step with its CSV.

    `studies` has, for each timing that may run, the fingerprint of everything but the swept values and the seeds. The
    first holds unless the file has rows of another. A file with any other fingerprint is refused, and never touched.
    """

    def __init__(self, path: Path | None, parameters: Sequence[str], studies: Mapping[str, str]) -> None:
        self._path, self._keys, self._studies = path, (*parameters, "seed"), studies
        self.timing = next(iter(studies))
        first, later = Figures._fields[:_FIRST_FIGURES], Figures._fields[_FIRST_FIGURES:]
        self._columns = (*self._keys, *first, "study", "format_version", *later)
        self.rows: dict[tuple[Any, ...], StudyRow] = {}  # by the swept values and the seed
        if path is not None and path.is_file() and is_replaceable(path) and path.stat().st_size:
            self._resume(path)
        if path is not None and is_replaceable(path):  # a full disk should end the study before its runs
            write_by(path, lambda file: file.write(self._text(()).encode()))

    def add(self, key: tuple[Any, ...], figures: Figures) -> None:
        cells = dict(zip(self._keys, key, strict=True)) | figures._asdict()
        cells |= {"study": self._studies[self.timing], "format_version": VERSION}
        row = self.rows[key] = {name: cells[name] for name in self._columns}
        if self._path is not None and is_replaceable(self._path):
            try:
                with self._path.open("a", encoding="utf-8", newline="") as file:
                    file.write(_line(row))
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise OutputError.of(self._path, error) from None

    def rewrite(self, order: Sequence[tuple[Any, ...]]) -> None:
        """Write the file anew: the rows in this order, and then any from an earlier, wider sweep."""
        if self._path is not None:
            write_text(self._path, self._text(order))

    def _text(self, order: Sequence[tuple[Any, ...]]) -> str:
        keys = dict.fromkeys([*order, *self.rows])
        return ",".join(self._columns) + "\n" + "".join(_line(self.rows[key]) for key in keys)

    def _resume(self, path: Path) -> None:
        source = load(path)
        header, *lines = source.text.split("\n")
        columns = tuple(cell.strip() for cell in next(csv.reader([header]), []))
        if columns not in [self._columns[: self._columns.index(last) + 1] for last in _LAST_COLUMNS]:
            raise source.error("this file is not from a study of these parameters; choose another name", 1)
        blank: StudyRow = dict.fromkeys(self._columns) | {
            "timing": "steady",
            "scaling": "optimum",
        }  # once the only ones
        for number, line in enumerate(lines, 2):
            cells = [cell.strip() for cell in next(csv.reader([line]), [])]
            whole = len(cells) >= len(columns) and (cells[-1] in _LAST_WORDS or cells[-1].isdigit())
            if (number == len(lines) + 1 and not whole) or not any(cells):  # the last row may have been cut off
                continue
            try:
                row = blank | {name: _value(name, cell) for name, cell in zip(columns, cells, strict=True)}
            except ValueError:
                raise source.error("this row is damaged; mend or delete it", number) from None
            if (version := row["format_version"]) != VERSION:
                raise source.error(f"this release reads version {VERSION} of the format, not {version}", number)
            if row["timing"] not in self._studies or (self.rows and row["timing"] != self.timing):
                raise source.error(
                    f"this row was run with {row['timing']} timing; choose that, or another name", number
                )
            if row["study"] != self._studies[row["timing"]]:
                raise source.error("this row is from another model, hardware or options; choose another name", number)
            self.rows[tuple(row[name] for name in self._keys)], self.timing = row, row["timing"]


def _line(row: StudyRow) -> str:
    text = io.StringIO()
    cells = [_cell(value) for value in row.values()]
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else value


def _value(name: str, cell: str) -> Any:
    if name == "proven":
        return bool(("false", "true").index(cell.lower()))
    return cell if name in _WORDS else int(cell) if name in _COUNTS else float(cell) if cell else None
