"""The paper's own solvers for a local problem, in which each sector keeps its row or its cap."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltbound.circuits.numerics.arrays import Floats, Mask, Matrix
from voltbound.digital.clock import Clock
from voltbound.digital.methods.leontief.economy import Economy

_ITERATIONS = 100_000
# Given the local A, b, c and lower bounds, it returns the point and the prices of the limits.
Solver: TypeAlias = Callable[[Matrix, Floats, Floats, Floats, Clock], tuple[Floats, Floats]]


def solve_local(economy: Economy, rows: Mask, solver: Solver, clock: Clock) -> tuple[Floats, Floats] | None:
    """None if sectors at their lower bounds break their limits, which cannot happen with the paper's b > 0."""
    matrix, b = sparse.diags_array(1.0 * rows) @ economy.matrix, np.where(rows, economy.b, economy.high)
    if economy.c.min() < 0 and np.isinf(economy.low).any():
        return None
    x, prices = solver(matrix, b, economy.c, economy.low, clock)
    slack = 1e-11 * (np.abs(x) + np.abs(b) + matrix @ np.abs(x))
    return (x, prices * rows) if ((economy.low - slack <= x) & (x <= b + matrix @ x + slack)).all() else None


def eliminate(matrix: Matrix, b: Floats, c: Floats, low: Floats, _: Clock) -> tuple[Floats, Floats]:
    """A sector whose cost is not negative makes its limit tight. Substitute all such out, until there are no more."""
    tight, prices, x = np.zeros(len(c), dtype=bool), np.zeros(len(c)), low.copy()
    while (joining := ~tight & (c + prices @ matrix >= 0)).any():
        tight |= joining
        factors = splu((sparse.eye_array(tight.sum()) - matrix[tight][:, tight]).tocsc())
        prices[tight] = factors.solve(c[tight], "T")
        x[tight] = factors.solve((b + matrix @ np.where(tight, 0.0, low))[tight])
    return x, prices


def iterate(matrix: Matrix, b: Floats, c: Floats, low: Floats, clock: Clock) -> tuple[Floats, Floats]:
    """Simple iteration on the prices, and then on the tight limits."""
    prices = _limit(lambda prices: np.maximum(c + prices @ matrix, 0.0), len(c), clock)
    tight = c + prices @ matrix >= 0
    return _limit(lambda x: np.where(tight, b + matrix @ x, low), len(c), clock), prices


def _limit(step: Callable[[Floats], Floats], count: int, clock: Clock) -> Floats:
    now = np.zeros(count)
    for _ in range(_ITERATIONS):
        before, now = now, step(now)
        if (np.abs(now - before) <= 1e-14 * np.abs(now) + 1e-17 * np.abs(now).max()).all() or clock.expired:
            break
    return now


SOLVERS: dict[str, Solver] = {"elimination": eliminate, "iteration": iterate}
