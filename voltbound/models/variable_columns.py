"""Linear programs with variable columns, from arrays."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import row_numbers
from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.polynomial import Sum
from voltbound.models.from_arrays import as_finite, as_matrix, as_numbers, as_vector, collect_arrays
from voltbound.models.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Column:
    """The column t (a0 + Cy) with the cost t (c0 + q'y). The recipe y has By = a, and t and y lie in (low, high)."""

    C: Any
    t: tuple[float, float]
    y: tuple[Any, Any]
    a0: Any = 0.0
    q: Any = 0.0
    c0: float = 0.0
    B: Any = None
    a: Any = None


class VariableColumns(Problem):
    """Optimise c'x plus the columns' costs, subject to Ax plus the columns = b, and lower <= x <= upper.

    The variables are x0, x1, ..., then t0, y0_0, y0_1, ... for the first column, and so on. See docs/columns.md.
    """

    def __init__(
        self,
        c: Any,
        A: Any,
        b: Any,
        columns: Iterable[Column],
        *,
        lower: Any = None,
        upper: Any = None,
        maximize: bool = False,
    ) -> None:
        builder = collect_arrays(c, A, None, (b, b, lower, upper), False, {}, 0.0, maximize, None, None)
        rows = len(builder.rows)
        for k, column in enumerate([columns] if isinstance(columns, Column) else columns):
            try:
                _add_column(builder, rows, k, column)
            except InputError as error:
                raise InputError(f"column {k}: {error.cause}") from None
        self._model = builder.model()


def _add_column(builder: Builder, rows: int, k: int, column: Column) -> None:
    if (
        not isinstance(column, Column)
        or np.shape(column.t) != (2,)
        or not isinstance(column.y, Sequence)
        or len(column.y) != 2
    ):
        raise InputError("expected a Column, with t and y as pairs (low, high)")
    recipe = column.C if sparse.issparse(column.C) else np.atleast_2d(as_numbers("C", column.C))
    if recipe.shape[0] != rows:
        raise InputError(f"C must have {rows} rows, as A has, found shape {recipe.shape}")
    count, t = recipe.shape[1], len(builder.columns)
    recipe = as_matrix("C", recipe, count)
    builder.add_variable(f"t{k}", Domain.of(*column.t))
    for j, box in enumerate(
        zip(as_vector("y", column.y[0], count, -math.inf), as_vector("y", column.y[1], count, math.inf), strict=True)
    ):
        builder.add_variable(f"y{k}_{j}", Domain.of(*box))
    builder.objective[(t,)] = float(as_finite("c0", column.c0, 1)[0])
    builder.objective.update({(t, t + 1 + j): q for j, q in enumerate(as_finite("q", column.q, count).tolist())})
    for i, value in enumerate(as_finite("a0", column.a0, rows).tolist()):
        builder.entries.add(i, t, value)
    for i, j, value in zip(row_numbers(recipe).tolist(), recipe.indices.tolist(), recipe.data.tolist(), strict=True):
        builder.nonlinear_rows.setdefault(i, Sum({}, [])).terms[t, t + 1 + j] = value
    if column.B is not None:
        own = as_matrix("B", column.B, count).toarray()
        for i, (row, side) in enumerate(zip(own.tolist(), as_finite("a", column.a, len(own)).tolist(), strict=True)):
            builder.add_row(f"recipe{k}_{i}", {(t + 1 + j,): a for j, a in enumerate(row) if a}, side, side)
