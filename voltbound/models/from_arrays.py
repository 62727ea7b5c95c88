"""Models stated as arrays."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats, Matrix, as_csr, row_numbers
from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder, Entries
from voltbound.digital.model.domain import Domain


def collect_arrays(
    c: Any,
    a: Any,
    q: Any,
    limits: tuple[Any, Any, Any, Any],
    integer: Any,
    values: Mapping[int, Iterable[Any]],
    constant: float,
    maximize: bool,
    names: Sequence[str] | None,
    row_names: Sequence[str] | None,
) -> Builder:
    cost = as_numbers("c", c)
    if cost.ndim != 1 or not np.isfinite(cost).all() or not np.isfinite(as_vector("constant", constant, 1, 0)).all():
        raise InputError("c must be a vector of finite numbers, and constant a finite number")
    count = len(cost)
    matrix = as_csr((0, count)) if a is None else as_matrix("A", a, count)
    rows = matrix.shape[0]
    if rows and limits[0] is None and limits[1] is None:
        raise InputError("A needs row_lower, row_upper or both")
    if stray := [column for column in values if column not in range(count)]:
        raise InputError(f"values has the key {stray[0]!r}, but the columns are 0 to {count - 1}")

    builder = Builder(maximize=bool(maximize))
    lower, upper = as_vector("lower", limits[2], count, -math.inf), as_vector("upper", limits[3], count, math.inf)
    whole = as_vector("integer", integer, count, 0)
    if not np.isin(whole, (0, 1)).all():
        raise InputError("integer must be true or false, for all variables or for each")
    for column, name in enumerate(as_names("names", names, "x", count)):
        builder.add_variable(name, Domain.of(lower[column], upper[column], bool(whole[column]), values.get(column)))
    lower, upper = as_vector("row_lower", limits[0], rows, -math.inf), as_vector("row_upper", limits[1], rows, math.inf)
    for row, name in enumerate(as_names("row_names", row_names, "r", rows)):
        builder.add_row(name, {}, lower[row], upper[row])
    builder.entries = Entries(row_numbers(matrix).tolist(), matrix.indices.tolist(), matrix.data.tolist())
    builder.objective = {(): float(constant), **{(column,): value for column, value in enumerate(cost.tolist())}}
    if q is not None:
        triangle = sparse.triu(_symmetric(as_matrix("Q", q, count)))
        for i, j, value in zip(triangle.row.tolist(), triangle.col.tolist(), triangle.data.tolist(), strict=True):
            builder.objective[i, j] = value / 2 if i == j else value
    return builder


def as_numbers(name: str, value: Any) -> Floats:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if np.isnan(array).any():
        raise InputError(f"{name} holds NaN or None; a missing limit is written as inf or -inf")
    return array


def as_vector(name: str, value: Any, size: int, missing: float) -> Floats:
    array = as_numbers(name, missing if value is None else value)
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} must be one number or {size} of them, found shape {array.shape}")
    return np.broadcast_to(array, size)


def as_matrix(name: str, value: Any, columns: int) -> Matrix:
    array = value if sparse.issparse(value) else np.atleast_2d(as_numbers(name, value))
    if array.ndim != 2 or array.shape[1] != columns:
        raise InputError(f"{name} must have {columns} columns, as c has entries, found shape {array.shape}")
    matrix = as_csr(array)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} must hold finite numbers")
    return matrix


def _symmetric(q: Matrix) -> Matrix:
    if q.shape[0] != q.shape[1] or (q.nnz and abs(q - q.T).max() > 1e-10 * abs(q).max()):
        raise InputError("Q must be square and symmetric: give both triangles")
    return (q + q.T) / 2


def as_names(argument: str, names: Sequence[str] | None, prefix: str, size: int) -> list[str]:
    if names is not None and len(names) != size:
        raise InputError(f"{argument} must have {size} entries, found {len(names)}")
    return [f"{prefix}{number}" for number in range(size)] if names is None else [str(name) for name in names]


def as_finite(name: str, value: Any, count: int) -> Floats:
    vector = as_vector(name, value, count, math.nan)
    if not np.isfinite(vector).all():
        raise InputError(f"{name} must hold finite numbers")
    return vector
