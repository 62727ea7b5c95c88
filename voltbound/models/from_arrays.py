"""Check the arrays that a user passes, and build a model from them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder, Entries
from voltbound.digital.model.domain import Domain
from voltbound.numerics.arrays import Floats, Matrix, as_csr, row_numbers

# Q may differ from its transpose by this share of its largest entry, which allows for rounding.
_SYMMETRY_TOLERANCE = 1e-10


def collect_arrays(
    c: Any,
    a: Any,
    *,
    row_lower: Any,
    row_upper: Any,
    lower: Any,
    upper: Any,
    maximize: bool,
    q: Any = None,
    integer: Any = False,
    values: Mapping[int, Iterable[Any]] | None = None,
    constant: float = 0.0,
    names: Sequence[str] | None = None,
    row_names: Sequence[str] | None = None,
) -> Builder:
    """Fill a builder from the arguments of `Problem.from_arrays`."""
    values = values or {}
    cost = as_numbers("c", c)
    if cost.ndim != 1 or not np.isfinite(cost).all() or not np.isfinite(as_vector("constant", constant, 1, 0)).all():
        raise InputError("c must be a vector of finite numbers, and constant a finite number")
    count = len(cost)
    matrix = as_csr((0, count)) if a is None else as_matrix("A", a, count)
    rows = matrix.shape[0]
    if rows and row_lower is None and row_upper is None:
        raise InputError("A needs row_lower, row_upper or both")
    if stray := [column for column in values if column not in range(count)]:
        raise InputError(f"values has the key {stray[0]!r}, but the columns are 0 to {count - 1}")

    builder = Builder(maximize=bool(maximize))
    lower, upper = as_vector("lower", lower, count, -math.inf), as_vector("upper", upper, count, math.inf)
    is_integer = as_vector("integer", integer, count, 0)
    if not np.isin(is_integer, (0, 1)).all():
        raise InputError("integer must be true or false, for all variables or for each")
    plain, stated = cache(Domain.of), zip(lower.tolist(), upper.tolist(), (is_integer == 1).tolist(), strict=True)
    for column, (name, rule) in enumerate(zip(as_names("names", names, "x", count), stated, strict=True)):
        builder.add_variable(name, Domain.of(*rule, values[column]) if column in values else plain(*rule))
    row_lower = as_vector("row_lower", row_lower, rows, -math.inf)
    row_upper = as_vector("row_upper", row_upper, rows, math.inf)
    for row, name in enumerate(as_names("row_names", row_names, "r", rows)):
        builder.add_row(name, {}, lower=row_lower[row], upper=row_upper[row])
    builder.entries = Entries(
        rows=row_numbers(matrix).tolist(), columns=matrix.indices.tolist(), values=matrix.data.tolist()
    )
    builder.objective = {(): float(constant), **{(column,): value for column, value in enumerate(cost.tolist())}}
    if q is not None:
        triangle = sparse.triu(_symmetric(as_matrix("Q", q, count)))
        for i, j, value in zip(triangle.row.tolist(), triangle.col.tolist(), triangle.data.tolist(), strict=True):
            builder.objective[i, j] = value / 2 if i == j else value
    return builder


def as_numbers(name: str, value: Any) -> Floats:
    """Convert the argument called `name` to an array of floats, and refuse NaN."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if np.isnan(array).any():
        raise InputError(f"{name} holds NaN or None; a missing limit is written as inf or -inf")
    return array


def as_vector(name: str, value: Any, size: int, missing: float) -> Floats:
    """Convert a number or a sequence to a read-only vector of `size` floats. None stands for `missing`."""
    array = as_numbers(name, missing if value is None else value)
    if array.shape not in ((), (size,)):
        raise InputError(f"{name} must be one number or {size} of them, found shape {array.shape}")
    vector = array.view() if array.shape else np.full(size, array)
    vector.flags.writeable = False
    return vector


def as_matrix(name: str, value: Any, columns: int) -> Matrix:
    """Convert a dense or sparse matrix to CSR, and check its width and that its entries are finite."""
    array = value if sparse.issparse(value) else np.atleast_2d(as_numbers(name, value))
    if array.ndim != 2 or array.shape[1] != columns:
        raise InputError(f"{name} must have {columns} columns, as c has entries, found shape {array.shape}")
    matrix = as_csr(array)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} must hold finite numbers")
    return matrix


def _symmetric(q: Matrix) -> Matrix:
    if q.shape[0] != q.shape[1] or (q.nnz and abs(q - q.T).max() > _SYMMETRY_TOLERANCE * abs(q).max()):
        raise InputError("Q must be square and symmetric: give both triangles")
    return (q + q.T) / 2


def as_names(argument: str, names: Sequence[str] | None, prefix: str, size: int) -> list[str]:
    """Return `size` names: those given, or else the prefix followed by 0, 1, and so on."""
    if names is not None and len(names) != size:
        raise InputError(f"{argument} must have {size} entries, found {len(names)}")
    return [f"{prefix}{number}" for number in range(size)] if names is None else [str(name) for name in names]


def as_finite(name: str, value: Any, count: int) -> Floats:
    """Convert a number or a sequence to a read-only vector of `count` finite floats."""
    vector = as_vector(name, value, count, math.nan)
    if not np.isfinite(vector).all():
        raise InputError(f"{name} must hold finite numbers")
    return vector
