"""The rows of an MPS model as the file states them, which SMPS refers to and changes."""

import math
from typing import NamedTuple

from voltbound.digital.model.model import Model
from voltbound.formats.declarations import Declaration


class Core(NamedTuple):
    """An MPS model, with the names and values that the time and stochastic files of SMPS refer to."""

    model: Model
    objective: str | None  # the name of the objective row
    columns: list[Declaration]  # by index; the model has their bounds only after rounding
    kinds: dict[str, str]  # row -> N, E, L or G, in the file's order
    free_rows: set[str]  # the N rows, with the objective
    row_values: dict[str, dict[str, float]]  # RHS or RANGES -> row -> value
    sets: dict[str, str]  # RHS, RANGES or BOUNDS -> the name of the set that is used


def row_limits(kind: str, rhs: float, range_value: float | None) -> tuple[float, float]:
    """Return a row's lower and upper limit from its type (E, L or G), its RHS value and its RANGES value."""
    if range_value is None or math.isinf(rhs):
        return -math.inf if kind == "L" else rhs, math.inf if kind == "G" else rhs
    return (
        (rhs - abs(range_value), rhs)
        if kind == "L" or (kind == "E" and range_value < 0)
        else (rhs, rhs + abs(range_value))
    )
