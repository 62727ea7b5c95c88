"""Read the steps of a loop from a table, or from NumPy's `.npz`."""

import io
import os
import re
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from voltbound.digital.errors import InputError
from voltbound.digital.model.model import Model
from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.formats.decoding import check_size, plain_name, read_bytes
from voltbound.formats.source import Source, load
from voltbound.formats.tables.table import Row, Table, table_under
from voltbound.models.problem import Problem, model_of
from voltbound.models.steps import VECTORS, Steps, StepsChoice, names_in, stated, steps_among
from voltbound.numerics.arrays import Floats
from voltbound.parsing.words import shortened, unknown

_HEADING = re.compile(rf"({'|'.join(VECTORS)})\s*:\s*(.*)", re.IGNORECASE | re.DOTALL)
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_LABEL = "step"  # the heading of a column that only numbers the rows
_EXPECTED = "a heading such as c:NAME, lower:NAME, upper:NAME, row_lower:NAME or row_upper:NAME"


def steps_of(given: StepsChoice, problem: Problem) -> Steps:
    """The steps in a file, or in a mapping from the keywords of `Solver.solve` to arrays with a row for each step."""
    if not isinstance(model := model_of(problem), Model):
        raise InputError("steps change the vectors of one program, and this is a tree", model.path)
    if isinstance(given, Mapping):
        return steps_among(given, model)
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InputError(f"steps must be a file or a dictionary of arrays; found {shortened(repr(given))}")
    file = Path(given)
    try:
        if (suffix := plain_name(file).suffix.lower()) == ".npz":
            return steps_among(_arrays_in_archive(file), model)
        if suffix not in (".csv", ".tsv"):
            raise InputError("cannot tell the format of the steps: the name must end in .csv, .tsv or .npz")
        steps = steps_among(_arrays_in_table(source := load(file), model), model)
    except InputError as error:
        raise InputError(error.cause, str(file), error.line) from None
    source.issue_warnings()
    return steps


def _arrays_in_archive(file: Path) -> dict[str, Any]:
    data, arrays = io.BytesIO(read_bytes(file)), {}
    try:
        with zipfile.ZipFile(data) as archive:
            check_size(sum(member.file_size for member in archive.infolist()), " once it is decompressed")
            for member in archive.namelist():
                with archive.open(member) as stream:
                    arrays[member.removesuffix(".npy")] = np.lib.format.read_array(stream, allow_pickle=False)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, RuntimeError, MemoryError) as error:
        raise InputError(f"this is not an .npz file of numeric arrays: {error}") from None
    return arrays


def _arrays_in_table(source: Source, model: Model) -> dict[str, Floats]:
    if not (table := table_under(source, _HEADING)):
        raise source.error(f"expected {_EXPECTED}", 1)
    if not table.rows:
        raise source.error("there are no steps under the header", table.header.line)
    columns = _columns(table, model)
    vectors = dict.fromkeys(vector for vector, _ in columns)
    check_nonzeros(len(table.rows) * sum(len(names_in(model, vector)) for vector in vectors), "the table of steps")
    arrays = {vector: np.tile(stated(model, vector), (len(table.rows), 1)) for vector in vectors}
    for k, row in enumerate(table.rows):
        for (vector, entry), column in columns.items():
            arrays[vector][k, entry] = _value(table, row, column, finite=vector == "c")
    return arrays


def _columns(table: Table, model: Model) -> dict[tuple[str, int], int]:
    """The column of each vector's entry that the table sets."""
    columns: dict[tuple[str, int], int] = {}
    places = {vector: {name: k for k, name in enumerate(names_in(model, vector))} for vector in VECTORS}
    for column, heading in enumerate(table.header.cells):
        if heading.lower() == _LABEL or not (heading or any(row.cells[column] for row in table.rows)):
            continue
        if not (found := _HEADING.fullmatch(heading)):
            cause = f"column {column + 1}: expected {_EXPECTED}; found {shortened(heading)!r}"
        elif (name := found[2]) not in places[vector := found[1].lower()]:
            cause = unknown("constraint" if vector.startswith("row_") else "variable", name, places[vector])
        elif columns.setdefault((vector, places[vector][name]), column) != column:
            cause = f"the column {shortened(heading)!r} is given twice"
        else:
            continue
        raise table.source.error(cause, table.header.line)
    return columns


def _value(table: Table, row: Row, column: int, finite: bool) -> float:
    text = row.cells[column].replace("\N{MINUS SIGN}", "-")
    if not finite and _INFINITE.fullmatch(text):
        return float(text)
    return table.number(row, text, f"column {shortened(table.header.cells[column])!r}")
