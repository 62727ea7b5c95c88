"""Linear programs with variable columns (the Dantzig-Wolfe bilinear problem), stated as arrays."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.polynomial import Sum
from voltbound.models.from_arrays import as_finite, as_matrix, as_numbers, as_vector, collect_arrays
from voltbound.models.problem import Problem
from voltbound.numerics.arrays import row_numbers


@dataclass(frozen=True, kw_only=True)
class Column:
    """A variable column, which adds t (a0 + Cy) to the rows and t (c0 + q'y) to the objective.

    The multiplier t and the vector y, called the recipe, are both variables. The fields are keyword-only, and are
    checked by `VariableColumns`. A vector may be given as one number for all its entries.

    Attributes:
        C: A matrix, dense or SciPy sparse, with a row for each row of the problem and a column for each entry of y.
        t: The bounds (low, high) of t.
        y: The bounds (low, high) of y, each a number or a vector.
        a0: The constant part of the column.
        q: The cost of each entry of y, for one unit of t.
        c0: The constant part of the cost of one unit of t.
        B: The matrix of the recipe's own constraints By = a, or None if it has none.
        a: Their right-hand side, which is required if B is given.
    """

    C: Any
    t: tuple[float, float]
    y: tuple[Any, Any]
    a0: Any = 0.0
    q: Any = 0.0
    c0: float = 0.0
    B: Any = None
    a: Any = None


class VariableColumns(Problem):
    """A linear program with variable columns.

    It optimises c'x + sum of t (c0 + q'y) subject to Ax + sum of t (a0 + Cy) = b and lower <= x <= upper, where the
    sums run over the columns. The variables are named x0, x1, ..., then t0, y0_0, y0_1, ... for the first column, and
    so on. See docs/guides/columns.md.

    Args:
        c: The cost of each ordinary variable x.
        A: The constraint matrix of x, dense or SciPy sparse.
        b: The right-hand side.
        columns: The variable columns.
        lower: The lower bounds of x, as one number or an array. None means minus infinity, not 0.
        upper: The upper bounds of x. None means infinity.
        maximize: Whether to maximise, and not minimise.

    Raises:
        InputError: If shapes do not match, an entry is NaN, a coefficient is infinite, or a column is not a valid
            `Column`.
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
        builder = collect_arrays(c, A, row_lower=b, row_upper=b, lower=lower, upper=upper, maximize=maximize)
        rows = len(builder.rows)
        for k, column in enumerate([columns] if isinstance(columns, Column) else columns):
            try:
                _add_column(builder, rows, k, column)
            except InputError as error:
                raise InputError(f"column {k}: {error.cause}") from None
        self._model = builder.model()


def _add_column(builder: Builder, rows: int, k: int, column: Column) -> None:
    """Add the variables, bilinear terms and recipe constraints of column number `k`."""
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
