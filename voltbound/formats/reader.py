"""Choose a reader by the file's extension."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from voltbound.digital.errors import InputError
from voltbound.formats.decoding import plain_name
from voltbound.formats.mps.reader import read_mps
from voltbound.formats.smps.files import stands_for_model
from voltbound.formats.source import Source, load
from voltbound.models.problem import Problem


def _read_lp(source: Source) -> Problem:
    from voltbound.formats.lp.reader import read_lp  # its patterns are slow to compile

    return read_lp(source)


def _read_toml(source: Source) -> Problem:
    from voltbound.formats.toml.reader import read_toml  # Lark is slow to import

    return read_toml(source)


def _read_graphml(source: Source) -> Problem:
    from voltbound.formats.graphml import read_graphml  # NetworkX is slow to import

    return read_graphml(source)


def _read_table(source: Source) -> Problem:
    from voltbound.formats.tables.reader import read_delimited, read_workbook

    return read_delimited(source) if source.text else read_workbook(source)


def _read_smps(source: Source) -> Problem:
    from voltbound.formats.smps.reader import read_smps

    return read_smps(source)


def _read_nl(source: Source) -> Problem:
    from voltbound.formats.nl.reader import read_nl

    return read_nl(source).problem


# Extension -> reader. The docstring of this package says how to add one.
_READERS = {
    ".mps": read_mps,
    ".qps": read_mps,
    ".lp": _read_lp,
    ".toml": _read_toml,
    ".nl": _read_nl,
    ".csv": _read_table,
    ".tsv": _read_table,
    ".xlsx": _read_table,
    ".graphml": _read_graphml,
    **dict.fromkeys((".cor", ".core", ".tim", ".time", ".sto", ".stoch", ".stoc", ".smps"), _read_smps),
}
# These are not decoded. Their reader gets a Source with no text, and reads `source.path` itself.
_BINARY = (".xlsx", ".nl")


def is_model(file: Path) -> bool:
    """Whether this is a file with a model's extension. Of the files of an SMPS model, only one counts."""
    reader = _READERS.get(_suffix(file))
    return reader is not None and file.is_file() and (reader is not _read_smps or stands_for_model(file))


@contextmanager
def _without_collections() -> Iterator[None]:
    """A reader makes millions of objects and no cycles, and the collector would scan them again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _suffix(file: Path) -> str:
    return plain_name(file).suffix.lower()


def read(path: str | os.PathLike[str]) -> Problem:
    """Read a model from an MPS, QPS, CPLEX LP, TOML, AMPL `.nl`, SMPS, CSV, TSV, XLSX or GraphML file.

    The extension decides the format, and the file may be compressed with gzip or bzip2.

    Args:
        path: The model file. For SMPS it is an `.smps` index, or one of the three files with the other two beside
            it. If several stochastic files share a core, it is one of those.

    Returns:
        The problem. A GraphML file gives a `Transport`, and an input-output table a `Leontief`. A table of
            generating units also needs `demand=` when it is solved.

    Raises:
        InputError: If the file cannot be read, is too large or is not a valid model. The error gives the file, the
            cause and, where there is one, the line.

    Warns:
        ModelWarning: If part of the file is ignored, or may not mean what it is taken to mean.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the path of a model file, found {path!r}")
    file = Path(path)
    reader = _READERS.get(_suffix(file))
    if reader is None:
        cause = f"cannot tell the format: the name must end in {', '.join(_READERS)}, with or without .gz or .bz2"
        raise InputError("this is a folder, not a model file" if file.is_dir() else cause, str(file))
    source = Source(str(file), "") if _suffix(file) in _BINARY else load(file)
    try:
        with _without_collections():
            problem = reader(source)
    except InputError as error:
        raise InputError(error.cause, error.path or source.path, error.line) from None
    source.issue_warnings()
    return problem
