"""Check the arrays that `linprog` and `milp` are given. Programs catch SciPy's errors, so these have the same types,
and those of `milp` begin with the same words.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from voltbound.digital.errors import InputError
from voltbound.digital.model.domain import Domain
from voltbound.models.from_arrays import as_matrix
from voltbound.models.problem import Problem
from voltbound.numerics.arrays import Floats, Matrix

_INTEGRALITY_CODES = range(4)  # continuous, integer, semicontinuous, semi-integer
_NOT_CONSTRAINTS = (
    "`constraints` (or each element within `constraints`) must be convertible into an instance of "
    "`scipy.optimize.LinearConstraint`."
)


class NotNumbersError(InputError, TypeError):
    """An argument that is no array of numbers, for which SciPy raises TypeError."""


class Arrays(NamedTuple):
    """A checked problem. `limits` and `box` each have two rows, the lower and the upper."""

    cost: Floats
    matrix: Matrix
    limits: Floats
    box: Floats
    integrality: Floats

    def problem(self) -> Problem:
        semi, (low, high) = self.integrality >= 2, self.box
        values = {j: Domain.semicontinuous(low[j], high[j], False).pieces for j in np.flatnonzero(semi).tolist()}
        lower, upper = np.where(semi, [[-np.inf], [np.inf]], self.box)
        return Problem.from_arrays(
            self.cost, self.matrix, *self.limits, lower=lower, upper=upper, integer=self.integrality % 2, values=values
        )


def linprog_arrays(c: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, bounds: Any, integrality: Any) -> Arrays:
    """The inequalities come first, and are the rows without a lower limit."""
    cost = _vector("c", c)
    (A_ub, b_ub), (A_eq, b_eq) = _rows("ub", A_ub, b_ub, len(cost)), _rows("eq", A_eq, b_eq, len(cost))
    limits = np.array([np.concatenate([np.full(len(b_ub), -np.inf), b_eq]), np.concatenate([b_ub, b_eq])])
    return Arrays(cost, sparse.vstack([A_ub, A_eq]), limits, _pairs(bounds, len(cost)), _codes(integrality, len(cost)))


def milp_arrays(c: Any, integrality: Any, bounds: Any, constraints: Any) -> Arrays:
    if sparse.issparse(c):
        raise InputError("`c` must be a dense array.")
    cost = np.atleast_1d(_numbers("c", c))
    if cost.ndim != 1 or not len(cost) or not np.isfinite(cost).all():
        raise InputError("`c` must be a one-dimensional array of finite numbers with at least one element.")
    count = len(cost)
    codes, box, parts = _codes(integrality, count), _box(bounds, count), _constraints(constraints)
    widths = {part.A.shape[1] for part in parts}
    if len(widths) > 1:
        raise InputError(f"{_NOT_CONSTRAINTS} Their matrices must all have the same number of columns.")
    if widths - {count}:
        raise InputError("The shape of `A` must be (len(b_l), len(c)).")
    matrix = sparse.vstack([sparse.csr_array((0, count)), *(as_matrix("A", part.A, count) for part in parts)])
    return Arrays(cost, matrix, np.hstack([np.zeros((2, 0)), *([part.lb, part.ub] for part in parts)]), box, codes)


def _numbers(name: str, value: Any) -> Floats:
    """An array of floats, in which None becomes NaN."""
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise NotNumbersError(f"{name} must be an array of numbers") from None


def _vector(name: str, value: Any, may_be_empty: bool = False) -> Floats:
    vector = np.atleast_1d(_numbers(name, value).squeeze())
    if vector.ndim != 1 or not (len(vector) or may_be_empty) or not np.isfinite(vector).all():
        raise InputError(f"{name} must be a one-dimensional array of finite numbers")
    return vector


def _rows(kind: str, matrix: Any, sides: Any, count: int) -> tuple[Matrix, Floats]:
    if not sparse.issparse(matrix):
        matrix = np.zeros((0, count)) if matrix is None else _numbers(f"A_{kind}", matrix)
    if matrix.ndim != 2:
        raise InputError(f"A_{kind} must have exactly two dimensions")
    matrix = as_matrix(f"A_{kind}", matrix, count)
    sides = _vector(f"b_{kind}", () if sides is None else sides, may_be_empty=True)
    if len(sides) != matrix.shape[0]:
        raise InputError(
            f"b_{kind} must have {matrix.shape[0]} values, one for each row of A_{kind}; found {len(sides)}"
        )
    return matrix, sides


def _codes(integrality: Any, count: int) -> Floats:
    if sparse.issparse(integrality):
        raise InputError("`integrality` must be a dense array.")
    codes = _numbers("integrality", 0 if integrality is None else integrality)
    if codes.shape not in ((), (1,), (count,)) or not np.isin(codes, _INTEGRALITY_CODES).all():
        raise InputError("`integrality` must contain integers 0-3 and be broadcastable to `c.shape`.")
    return np.broadcast_to(codes, count)


def _pairs(bounds: Any, count: int) -> Floats:
    """The box from the `bounds` of `linprog`."""
    if isinstance(bounds, Bounds):
        return _box(bounds, count)
    pairs = _numbers("bounds", () if bounds is None else bounds)
    if pairs.size == 0:
        pairs = np.array([0, np.inf])
    if pairs.shape not in ((2,), (1, 2), (2, 1), (count, 2)):
        raise InputError(f"bounds must be one pair (min, max), or {count} of them; found the shape {pairs.shape}")
    return _box(tuple(pairs.reshape(-1, 2).T), count)


def _box(bounds: Any, count: int) -> Floats:
    """The box from the `bounds` of `milp`. None or NaN within them means no bound."""
    try:
        given = Bounds(0, np.inf) if bounds is None else bounds if isinstance(bounds, Bounds) else Bounds(*bounds)
    except TypeError:
        raise InputError("`bounds` must be convertible into an instance of `scipy.optimize.Bounds`.") from None
    except ValueError as error:
        raise InputError(str(error)) from None
    try:
        box = np.array([np.broadcast_to(side, count) for side in (given.lb, given.ub)], dtype=float)
    except (TypeError, ValueError):
        raise InputError("`bounds.lb` and `bounds.ub` must contain reals and be broadcastable to `c.shape`.") from None
    return np.where(np.isnan(box), [[-np.inf], [np.inf]], box)


def _constraints(constraints: Any) -> list[LinearConstraint]:
    """As in SciPy, three items are first tried as the (A, lb, ub) of one constraint."""
    if constraints is None or isinstance(constraints, LinearConstraint):
        return [] if constraints is None else [constraints]
    try:
        if len(constraints := list(constraints)) == 3 and not any(isinstance(c, LinearConstraint) for c in constraints):
            try:
                return [LinearConstraint(*constraints)]
            except (TypeError, ValueError):  # then it is three constraints
                pass
        return [part if isinstance(part, LinearConstraint) else LinearConstraint(*part) for part in constraints]
    except (TypeError, ValueError):
        raise InputError(_NOT_CONSTRAINTS) from None
