"""Choose a writer by the file's extension."""

import bz2
import gzip
import os
import warnings
from pathlib import Path

from voltbound.digital.errors import InputError, ModelWarning
from voltbound.digital.model.tree_model import TreeModel
from voltbound.formats.decoding import plain_name
from voltbound.formats.lp.writer import lp_lines
from voltbound.formats.mps.writer import mps_lines
from voltbound.formats.toml.writer import toml_lines
from voltbound.formats.writing import check_outputs, write_bytes
from voltbound.models.dispatch import with_demand
from voltbound.models.problem import Problem, model_of

_FORMATS = {".mps": mps_lines, ".qps": mps_lines, ".lp": lp_lines, ".toml": toml_lines}


def write(problem: Problem, path: str | os.PathLike[str], *, demand: float | None = None) -> None:
    """Write a model as an MPS, CPLEX LP or TOML file.

    The extension decides the format, and a further `.gz` or `.bz2` compresses the file. Numbers keep all their digits.

    Args:
        problem: The model. A tree is written as its deterministic equivalent.
        path: The file, which is replaced whole or not at all.
        demand: The load in MW that a table of generating units must meet.

    Raises:
        InputError: If the file cannot be written, or its format cannot hold a term or a domain, which is named.

    Warns:
        ModelWarning: If the format does not allow a name, which is then changed.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a voltbound.Problem, found {type(problem).__name__}")
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected the path of a model file, found {path!r}")
    if not (lines_of := _FORMATS.get(plain_name(file := Path(path)).suffix.lower())):
        cause = (
            f"cannot tell the format to write: the name must end in {', '.join(_FORMATS)}, with or without .gz or .bz2"
        )
        raise InputError(cause, str(file))
    check_outputs(problem, [file], [])
    if isinstance(model := model_of(with_demand(problem, demand)), TreeModel):
        warnings.warn("the tree is written as one program, its deterministic equivalent", ModelWarning, stacklevel=2)
    data, packing = "\n".join([*lines_of(model.equivalent()), ""]).encode(errors="replace"), file.suffix.lower()
    write_bytes(
        file, gzip.compress(data, mtime=0) if packing == ".gz" else bz2.compress(data) if packing == ".bz2" else data
    )
