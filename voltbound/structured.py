"""Leontief problems and problems with variable columns, from arrays."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from circuits.arrays import Floats, Matrix, row_numbers, tidy
from circuits.program import ConvexProgram
from digital.errors import InputError
from digital.model.builder import Builder
from digital.model.domain import Domain
from digital.model.domain_table import continuous
from digital.model.from_arrays import as_matrix, as_names, as_numbers, as_vector, collect_arrays
from digital.model.polynomial import Sum
from digital.model.problem import Problem


class Leontief(Problem):
    """Maximise c'x subject to (I - A)x <= b and 0 <= x <= d. A is dense or SciPy sparse, and never negative.

    Each row has the name of its sector. See docs/leontief.md.
    """

    def __init__(self, A: Any, b: Any, c: Any, d: Any = None, *, names: Sequence[str] | None = None) -> None:
        matrix = _net_output(A)
        count = matrix.shape[0]
        limits = np.full(count, -np.inf), _finite("b", b, count)
        self._set(matrix, limits, -_finite("c", c, count), as_vector("d", d, count, math.inf), names, True)

    @classmethod
    def least_output(
        cls, A: Any, demand: Any, *, cost: Any = 1.0, capacity: Any = None, names: Sequence[str] | None = None
    ) -> Self:
        """The mirror problem: minimise cost'x subject to (I - A)x >= demand and 0 <= x <= capacity."""
        problem, matrix = cls.__new__(cls), _net_output(A)
        count = matrix.shape[0]
        limits, caps = (
            (_finite("demand", demand, count), np.full(count, np.inf)),
            as_vector("capacity", capacity, count, math.inf),
        )
        problem._set(matrix, limits, _finite("cost", cost, count).copy(), caps, names, False)
        return problem

    def _set(
        self,
        matrix: Matrix,
        limits: tuple[Floats, Floats],
        cost: Floats,
        caps: Floats,
        names: Sequence[str] | None,
        maximize: bool,
    ) -> None:
        """Straight from the arrays: a builder's objects would take several times their memory."""
        count = len(cost)
        self._adopt(Builder(maximize=maximize))
        self.names = self.row_names = tuple(as_names("names", names, "x", count))
        if names is not None and len(set(self.names)) < count:
            raise InputError("two sectors have the same name")
        if (used_up := matrix.diagonal() <= 0).any():
            name = self.names[int(np.argmax(used_up))]
            raise InputError(f"the economy is not productive: {name!r} uses up at least all that it makes")
        lower, upper = np.concatenate([limits[0], np.zeros(count)]), np.concatenate([limits[1], caps])
        self._program, self._table = ConvexProgram(cost, tidy((count, count)), matrix, lower, upper), continuous(count)
        self._domains = _Boxes(caps)
        self._preferred_method = "leontief"


class _Boxes(Sequence[Domain]):
    def __init__(self, caps: Floats) -> None:
        self._caps = caps.copy()

    def __len__(self) -> int:
        return len(self._caps)

    def __getitem__(self, j: Any) -> Any:
        return Domain.of(0.0, self._caps[j])


def _net_output(A: Any) -> Matrix:
    inputs = A if sparse.issparse(A) else np.atleast_2d(as_numbers("A", A))
    inputs = as_matrix("A", inputs, inputs.shape[0])
    if not inputs.shape[0] or inputs.data.min(initial=0.0) < 0:
        raise InputError("A must have at least one sector, and no negative entry")
    return sparse.csr_array(sparse.eye_array(inputs.shape[0], format="csr") - inputs)


def _finite(name: str, value: Any, count: int) -> Floats:
    vector = as_vector(name, value, count, math.nan)
    if not np.isfinite(vector).all():
        raise InputError(f"{name} must hold finite numbers")
    return vector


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
        self._adopt(builder)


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
    builder.objective[(t,)] = float(_finite("c0", column.c0, 1)[0])
    builder.objective.update({(t, t + 1 + j): q for j, q in enumerate(_finite("q", column.q, count).tolist())})
    for i, value in enumerate(_finite("a0", column.a0, rows).tolist()):
        builder.entries.add(i, t, value)
    for i, j, value in zip(row_numbers(recipe).tolist(), recipe.indices.tolist(), recipe.data.tolist(), strict=True):
        builder.nonlinear_rows.setdefault(i, Sum({}, [])).terms[t, t + 1 + j] = value
    if column.B is not None:
        own = as_matrix("B", column.B, count).toarray()
        for i, (row, side) in enumerate(zip(own.tolist(), _finite("a", column.a, len(own)).tolist(), strict=True)):
            builder.add_row(f"recipe{k}_{i}", {(t + 1 + j,): a for j, a in enumerate(row) if a}, side, side)
