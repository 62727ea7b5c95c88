"""The CSV of a study. A row is on the disk as soon as its run ends, so the file is also where a study resumes from."""

import csv
import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from voltbound.formats.source import load
from voltbound.formats.writing import OutputError, is_replaceable, write_by, write_text
from voltbound.results.study import StudyRow, proof_times
from voltbound.studies.trial import Figures, step_columns

VERSION = 1
Key: TypeAlias = tuple[Any, ...]  # the swept values and the seed
_NAMES = ("model", "network")  # the columns that hold a user's own text
_FORMULA_SIGNS = ("=", "+", "-", "@", "'")
_WORDS = ("diode", "resistor_series", "controller", "status", "study", "timing", "scaling", "proof_seconds", "wiring")
_LAST_WORDS = ("transient", "steady", "optimum", "blind", "auto", "fixed")
_FIRST_FIGURES = 10  # these stand before `study` and `format_version`; those added later follow, so no column moves
_LAST_COLUMNS = ("format_version", "timing", "scaling", "wiring")  # of each release
COLUMNS = ("seed", *Figures._fields, "study", "format_version")  # besides those of the swept parameters
_COUNTS = ("seed", "passes", "nodes", "format_version", "steps", "proven_steps")


class Checkpoint:
    """The rows of one study, kept in step with its CSV.

    The first of `timings` holds unless the file has rows of another. `code` takes a row's model, network and timing,
    and gives the fingerprint of all but its swept values and seed. A file with another is refused, and never touched.
    """

    def __init__(
        self,
        path: Path | None,
        parameters: Sequence[str],
        timings: Sequence[str],
        code: Callable[[str | None, str | None, str], str],
        deadline: float | None,
    ) -> None:
        self._path, self._keys, self._code = path, (*parameters, "seed"), code
        self._timings, self.timing, self._deadline = timings, timings[0], deadline
        first, later = Figures._fields[:_FIRST_FIGURES], Figures._fields[_FIRST_FIGURES:]
        self._columns = (*self._keys, *first, "study", "format_version", *later)
        self.rows: dict[Key, StudyRow] = {}
        if path is not None and path.is_file() and is_replaceable(path) and path.stat().st_size:
            self._resume(path)
        if path is not None and is_replaceable(path):  # a full disk should end the study before its runs
            write_by(path, lambda file: file.write(self._text(()).encode()))

    def add(self, key: Key, figures: Figures) -> None:
        cells = dict(zip(self._keys, key, strict=True)) | figures._asdict()
        cells |= {"study": self._code_of(cells, self.timing), "format_version": VERSION}
        row = self.rows[key] = self._judged({name: cells[name] for name in self._columns})
        if self._path is not None and is_replaceable(self._path):
            try:
                with self._path.open("a", encoding="utf-8", newline="") as file:
                    file.write(_line(row))
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise OutputError.of(self._path, error) from None

    def rewrite(self, order: Sequence[Key]) -> None:
        """Write the file anew: the rows in this order, and then any from an earlier, wider sweep."""
        if self._path is not None:
            write_text(self._path, self._text(order))

    def _code_of(self, row: StudyRow, timing: str) -> str:
        return self._code(row.get("model"), row.get("network"), timing)

    def _judged(self, row: StudyRow) -> StudyRow:
        """The row with its share of steps that meet this study's deadline, whichever one it was run with."""
        times, deadline = proof_times(row), self._deadline and float(self._deadline)
        met = sum(time <= deadline for time in times) / len(times) if deadline and times else None
        return row | {"deadline": deadline, "met_deadline": met}

    def _text(self, order: Sequence[Key]) -> str:
        keys = dict.fromkeys([*order, *self.rows])
        return ",".join(self._columns) + "\n" + "".join(_line(self.rows[key]) for key in keys)

    def _resume(self, path: Path) -> None:
        source = load(path)
        csv.field_size_limit(max(csv.field_size_limit(), len(source.text)))  # a long loop has a long cell of times
        header, *lines = source.text.split("\n")
        columns = tuple(cell.strip() for cell in next(csv.reader([header]), []))
        if columns not in [self._columns[: self._columns.index(last) + 1] for last in _LAST_COLUMNS]:
            raise source.error("this file is not from a study of these parameters; choose another name", 1)
        once = {"timing": "steady", "scaling": "optimum", "wiring": "auto"}  # all there was before these columns
        blank: StudyRow = dict.fromkeys(self._columns) | once
        for number, line in enumerate(lines, 2):
            cells = [cell.strip() for cell in next(csv.reader([line]), [])]
            whole = len(cells) >= len(columns) and (cells[-1] in _LAST_WORDS or cells[-1].isdigit())
            if (number == len(lines) + 1 and not whole) or not any(cells):  # the last row may have been cut off
                continue
            try:
                row = blank | {name: _value(name, cell) for name, cell in zip(columns, cells, strict=True)}
                row |= {} if "steps" in columns else step_columns([row["proven"]], [row["modelled_seconds"]])
                row = self._judged(row)
            except ValueError:
                raise source.error("this row is damaged; mend or delete it", number) from None
            if (version := row["format_version"]) != VERSION:
                raise source.error(f"this release reads version {VERSION} of the format, not {version}", number)
            if row["timing"] not in self._timings or (self.rows and row["timing"] != self.timing):
                raise source.error(
                    f"this row was run with {row['timing']} timing; choose that, or another name", number
                )
            code = self._code_of(row, row["timing"])
            if not (row["study"].startswith(code) if code.endswith("-") else row["study"] == code):
                raise source.error("this row is from another model, hardware or options; choose another name", number)
            self.rows[tuple(row[name] for name in self._keys)], self.timing = row, row["timing"]


def _line(row: StudyRow) -> str:
    text = io.StringIO()
    cells = [_cell(value) for value in row.values()]
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a name must stay text in a spreadsheet
        return "'" * value.startswith(_FORMULA_SIGNS) + value
    if isinstance(value, bool):
        return str(value).lower()
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else value


def _value(name: str, cell: str) -> Any:
    if name in _NAMES:
        return cell.removeprefix("'")
    if name == "proven":
        return bool(("false", "true").index(cell.lower()))
    return cell if name in _WORDS else int(cell) if name in _COUNTS else float(cell) if cell else None
