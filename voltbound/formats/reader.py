"""Choose a reader by the file's extension."""

import os
from pathlib import Path

from digital.errors import InputError
from digital.model.problem import Problem
from voltbound.formats.dispatch import read_dispatch
from voltbound.formats.lp import read_lp
from voltbound.formats.mps import read_mps
from voltbound.formats.table import key, read_table
from voltbound.formats.text import Source, load


def _read_toml(source: Source) -> Problem:
    from voltbound.formats.toml import read_toml  # Lark is slow to import

    return read_toml(source)


def _read_graphml(source: Source) -> Problem:
    from voltbound.formats.graphml import read_graphml  # and so is NetworkX

    return read_graphml(source)


def _read_table(source: Source) -> Problem:
    from voltbound.formats.economy import DEMAND, read_economy

    table = read_table(source, ("pmin", "pmax", DEMAND))
    if table is None:
        units, economy = "unit,pmin,pmax,a,b,c,e,f,zones", "sector, a column for each sector, and final_demand"
        raise source.error(f"expected the header {units} for generating units; or {economy} for an economy", 1)
    return (read_economy if DEMAND in map(key, table.header.cells) else read_dispatch)(table)


def _read_smps(source: Source) -> Problem:
    from voltbound.formats.smps.reader import read_smps

    return read_smps(source)


_READERS = {
    ".mps": read_mps,
    ".qps": read_mps,
    ".lp": read_lp,
    ".toml": _read_toml,
    ".csv": _read_table,
    ".tsv": _read_table,
    ".graphml": _read_graphml,
    **dict.fromkeys((".cor", ".core", ".tim", ".time", ".sto", ".stoch", ".stoc"), _read_smps),
}


def is_model(file: Path) -> bool:
    """By its name. Of a set of SMPS files, only the core counts."""
    suffix = _suffix(file)
    return file.is_file() and suffix in _READERS and (_READERS[suffix] is not _read_smps or suffix.startswith(".cor"))


def _suffix(file: Path) -> str:
    return Path(file.name.lower().removesuffix(".gz")).suffix


def read(path: str | os.PathLike[str]) -> Problem:
    """Read a model from an MPS, QPS, CPLEX LP, TOML, SMPS, CSV or GraphML file, gzipped or not.

    Raises InputError with the file, line and cause. Doubtful readings are reported as ModelWarning.
    """
    file = Path(path)
    reader = _READERS.get(_suffix(file))
    if reader is None:
        cause = f"cannot tell the format: the name must end in {', '.join(_READERS)}, with or without .gz"
        raise InputError("this is a folder, not a model file" if file.is_dir() else cause, str(file))
    source = load(file)
    problem = reader(source)
    source.issue_warnings()
    return problem
