"""The steps of a loop: the vectors that a model takes in turn, while its matrices stay."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from voltbound.digital.errors import InputError
from voltbound.digital.model.model import Model
from voltbound.models.changes import ChangingModel
from voltbound.models.from_arrays import as_numbers
from voltbound.numerics.arrays import Floats
from voltbound.parsing.words import unknown

VECTORS = ("c", "row_lower", "row_upper", "lower", "upper")
Steps: TypeAlias = list[dict[str, Floats]]  # for each step, the keywords of `Solver.solve`
StepsChoice: TypeAlias = Mapping[str, Any] | str | os.PathLike[str]


def names_in(model: Model, vector: str) -> tuple[str, ...]:
    """The names of a vector's entries."""
    return model.row_names if vector.startswith("row_") else model.names


def stated(model: Model, vector: str) -> Floats:
    """A vector as the model has it, with the costs in the model's own sense."""
    program = model.program
    if vector == "c":
        return -program.cost if model.maximize else program.cost
    side = program.lower if vector.endswith("lower") else program.upper
    return side[: program.rows] if vector.startswith("row_") else side[program.rows :]


def steps_among(arrays: Mapping[str, Any], model: Model) -> Steps:
    """Check arrays that have a row for each step, and split them."""
    tables = {}
    for vector, given in arrays.items():
        if vector not in VECTORS:
            raise InputError(f"{unknown('array', str(vector), VECTORS)} (steps have {', '.join(VECTORS)})")
        table, size = as_numbers(vector, given), len(names_in(model, vector))
        table = table[:, None] if table.ndim == 1 and size == 1 else table
        if table.ndim != 2 or table.shape[1] != size:
            raise InputError(f"{vector} must have a row for each step and {size} columns; found shape {table.shape}")
        if vector == "c" and len(bad := np.argwhere(np.isinf(table))):
            raise InputError(f"c must hold finite numbers, and does not in step {bad[0, 0] + 1}")
        tables[vector] = table
    if len(counts := {len(table) for table in tables.values()}) > 1:
        found = ", ".join(f"{vector} has {len(table)}" for vector, table in tables.items())
        raise InputError(f"every array must have the same number of steps; {found}")
    if not any(counts):
        raise InputError("there are no steps")
    return [dict(zip(tables, rows, strict=True)) for rows in zip(*tables.values(), strict=True)]


def models_of(model: Model, steps: Steps) -> list[Model]:
    """The model at each step."""
    changing, models = ChangingModel(model), []
    for step in steps:
        changing.change(*map(step.get, VECTORS))
        models.append(changing.model)
    return models
