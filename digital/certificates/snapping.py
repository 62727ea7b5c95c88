"""Snap a proven optimum of a linear model onto the limits that it shows active, to give the exact vertex.

Those limits are chosen once and solved as equations, so nothing is optimised here. Where they leave a whole face
optimal, the point moves to the nearest one on that face.
"""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.bounds import lagrangian_bound, program_arrays
from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.model.model import Model
from voltbound.digital.tolerances import ROUNDING, STATIONARY
from voltbound.numerics.arrays import Floats, Mask, Matrix, as_csr, row_numbers, submatrix

# A slack or multiplier below this, in scaled units, is taken for zero. A wrong guess fails the checks that follow.
_NEGLIGIBLE = STATIONARY
# Keeps the equations solvable when limits are dependent. Its square is far below a scaled matrix's singular values.
_DAMPING = 1e-7
_REFINEMENT_STEPS = 3  # each gains about seven digits, and the last settles the rounding of the final bit
_LARGEST_REPAIR = 1e-6  # as a share of a ray; a larger change would make it another ray
_SPLITTER = 2.0**27 + 1  # splits a float into two halves whose products are exact (Dekker, 1971)


class Snapper:
    """Snaps the optimum x of a linear model. `y` has the multipliers of all ports, if they are known."""

    def __init__(self, model: Model, x: Floats, y: Floats | None) -> None:
        program = model.program
        self._model, self._program, self._x, self._scaling = model, program, x, equilibrate(program)
        self._y = np.zeros(len(program.lower)) if y is None else y
        lower, upper = _limits_around(model, x)
        activity = np.concatenate([program.matrix @ x, x])
        self._limit = np.where(activity - lower <= upper - activity, lower, upper)
        slack = np.minimum(activity - lower, upper - activity) * self._scaling.port
        price = np.abs(self._y) * self._scaling.cost / self._scaling.port
        self._active = slack <= np.maximum(price, _NEGLIGIBLE)
        self._priced = self._active & (price > _NEGLIGIBLE)

    def point(self, highest: float) -> tuple[Floats, float] | None:
        """The snapped point and its objective, or None if it is less feasible than x or costs more than `highest`."""
        rows, scaling, checker = self._program.rows, self._scaling, FeasibilityChecker(self._model)
        tight, held = np.split(self._active, [rows])
        x = _projected(
            submatrix(self._program.matrix, tight, np.ones_like(held)),
            self._limit[:rows][tight],
            np.where(held, self._limit[rows:], self._x),
            movable=~held,
            weight=scaling.port[:rows][tight],
            unit=scaling.variable,
        )
        x, objective, violation = checker.assess(x)
        return (x, objective) if objective <= highest and violation <= checker.assess(self._x)[2] else None

    def multipliers(self, least: float) -> tuple[Floats, float] | None:
        """The snapped multipliers and the bound that they prove, or None if that is below `least`."""
        program, scaling, rows = self._program, self._scaling, self._program.rows
        priced, held = np.split(self._priced, [rows])
        columns = as_csr(program.matrix.T)
        y = _projected(
            submatrix(columns, ~held, np.ones_like(priced)),
            -program.cost[~held],
            np.where(priced, self._y[:rows], 0.0),
            movable=priced,
            weight=scaling.variable[~held] * scaling.cost,
            unit=scaling.port[:rows] / scaling.cost,
        )
        unbalanced = _residual(columns, y, -program.cost)
        terms = np.abs(program.cost) + abs(columns) @ np.abs(y)
        y = np.concatenate([y, np.where(held, unbalanced, 0.0)])
        balanced = (held | (np.abs(unbalanced) <= ROUNDING * terms)).all()
        signed = ((y * self._y >= 0) | (program.lower == program.upper)).all()
        bound = program.constant + lagrangian_bound(program_arrays(program, scaling.port), self._x, y, 1.0)
        return (y, bound) if balanced and signed and bound >= least else None


def can_cancel(columns: Matrix, y: Floats) -> bool:
    """Whether a slight repair of the multipliers y makes `columns @ y` zero, to rounding.

    That tells a reading's noise from a slope that is small and yet real. Each column must have a term.
    """
    terms, zero = abs(columns) @ np.abs(y), np.zeros(columns.shape[0])
    repaired = _projected(columns, zero, y, movable=y != 0, weight=1 / terms, unit=np.abs(y))
    slight = np.abs(repaired - y).max() <= _LARGEST_REPAIR * np.abs(y).max() and (repaired * y >= 0).all()
    return bool(slight and (np.abs(_residual(columns, repaired, zero)) <= ROUNDING * terms).all())


def _limits_around(model: Model, x: Floats) -> tuple[Floats, Floats]:
    """The limits of all ports, with each discrete variable confined to the value or the interval where it lies."""
    program = model.program
    lower, upper = program.lower.copy(), program.upper.copy()
    for j in np.flatnonzero(model.table.discrete).tolist():
        domain = model.domains[j]
        pieces = (piece for piece in domain.pieces if piece[0] <= x[j] <= piece[1] and not domain.integer)
        lower[program.rows + j], upper[program.rows + j] = next(pieces, (x[j], x[j]))
    return lower, upper


def _projected(matrix: Matrix, target: Floats, start: Floats, movable: Mask, weight: Floats, unit: Floats) -> Floats:
    """The solution of `matrix @ v == target` that is nearest to `start`, in which only the movable entries differ.

    `weight` scales the equations, and `unit` the unknowns. Exact residuals make a unique solution come out correctly
    rounded, so that it does not depend on the reading.
    """
    block, unit, v = submatrix(matrix, np.ones(len(target), dtype=bool), movable), unit[movable], start.copy()
    if not block.nnz:
        return v
    count, rows = len(unit), row_numbers(block)
    entries, diagonal = block.data * weight[rows] * unit[block.indices], np.arange(count + len(target))
    values = np.concatenate([entries, entries, np.where(diagonal < count, _DAMPING, -_DAMPING)])
    places = (
        np.concatenate([count + rows, block.indices, diagonal]),
        np.concatenate([block.indices, count + rows, diagonal]),
    )
    factors = splu(sparse.csc_array((values, places)))
    for _ in range(_REFINEMENT_STEPS):
        residual = np.concatenate([np.zeros(count), _residual(matrix, v, target) * weight])
        v[movable] += factors.solve(residual)[:count] * unit
    scaled = np.abs(v[movable]) / unit
    v[movable] *= scaled > ROUNDING * max(scaled.max(), 1.0)  # refinement only ever approaches a zero
    return v + 0.0


def _residual(matrix: Matrix, v: Floats, target: Floats) -> Floats:
    """`target - matrix @ v`, correctly rounded."""
    (a, small_a), (b, small_b) = _halves(-matrix.data), _halves(v[matrix.indices])
    parts = np.column_stack([a * b, a * small_b, small_a * b, small_a * small_b])
    if not np.isfinite(parts).all():
        return np.full(len(target), np.nan)
    terms, spans = parts.ravel().tolist(), pairwise((parts.shape[1] * matrix.indptr).tolist())
    return np.array([math.fsum([t, *terms[i:j]]) for t, (i, j) in zip(target.tolist(), spans, strict=True)])


def _halves(values: Floats) -> tuple[Floats, Floats]:
    spread = values * _SPLITTER
    large = spread - (spread - values)
    return large, values - large
