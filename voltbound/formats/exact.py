"""Read a model's file again, this time keeping its decimal numbers exact."""

import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import NUMBER_TYPE
from voltbound.digital.model.model import Model
from voltbound.digital.model.rational import RationalModel, Written, rational_model
from voltbound.formats.decoding import plain_name
from voltbound.formats.reader import read
from voltbound.formats.source import load
from voltbound.models.problem import Problem, model_of

# The other formats hold tables, from which a model is computed in floating point.
_ALGEBRAIC = (".mps", ".qps", ".lp", ".toml", ".nl")
_LONG_OR_SUMMED = re.compile(r"[0-9][0-9.]{15}|RANGES|[ED]-0*3[0-9][0-9]")


def exact_model(problem: Problem) -> RationalModel:
    """With no file, or one that has changed since, each number is the shortest decimal that rounds to its float."""
    model = model_of(problem).equivalent()
    if model.linear and model.path and plain_name(Path(model.path)).suffix.lower() in _ALGEBRAIC:
        token = NUMBER_TYPE.set(Written.parse)
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            try:
                again = model_of(read(model.path)).equivalent() if _may_differ(Path(model.path)) else model
            finally:
                NUMBER_TYPE.reset(token)
            model = again if again is model or _is_same(model, again) else model
    return rational_model(model)


def _may_differ(path: Path) -> bool:
    """A float gives back any decimal of 15 digits, and an MPS file without ranges needs no arithmetic."""
    if not path.is_file():
        return False
    return plain_name(path).suffix.lower() != ".mps" or bool(_LONG_OR_SUMMED.search(load(path).text.upper()))


def _is_same(first: Model, second: Model) -> bool:
    a, b = first.program, second.program
    if any(getattr(first, part) != getattr(second, part) for part in ("names", "row_names", "maximize", "domains")):
        return False
    vectors = (a.cost, b.cost), (a.lower, b.lower), (a.upper, b.upper)
    return second.linear and not (a.matrix != b.matrix).nnz and all(np.array_equal(*pair) for pair in vectors)
