"""Hamidov's digital solvers for a *local problem*: a relaxation in which each sector keeps its row or its cap."""

from collections import Counter
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltbound.digital.clock import Clock
from voltbound.digital.methods.leontief.economy import Economy
from voltbound.numerics.arrays import Floats, Mask, Matrix
from voltbound.numerics.checkpoints import checkpoint
from voltbound.numerics.operations import count_factorisation

_MAX_ITERATIONS = 100_000  # simple iteration is slow when the economy is barely productive
# It has converged when each change is rounding: within these shares of the entry, and of the largest entry.
_RELATIVE_CHANGE, _ABSOLUTE_CHANGE = 1e-14, 1e-17
_SLACK = 1e-11  # of a row's terms; a solution with a larger violation is discarded, and the engine takes over
# Given the local A, b, c and lower bounds, it returns the point, the prices of the rows and its count of steps.
Solver: TypeAlias = Callable[[Matrix, Floats, Floats, Floats, Clock], tuple[Floats, Floats, int]]


def solve_local(
    economy: Economy, rows: Mask, solver: str, digital: Counter[str], clock: Clock
) -> tuple[Floats, Floats] | None:
    """The point and prices of the local problem that keeps `rows`, or None if `solver` cannot take it.

    That happens if sectors at their lower bounds violate their rows, which the paper's b > 0 rules out. `digital`
    counts the solver's steps either way.
    """
    matrix, b = sparse.diags_array(1.0 * rows) @ economy.matrix, np.where(rows, economy.b, economy.high)
    if economy.c.min() < 0 and np.isinf(economy.low).any():
        return None
    x, prices, steps = SOLVERS[solver](matrix, b, economy.c, economy.low, clock)
    digital[solver] += steps
    economy.count_sweeps(steps)
    slack = _SLACK * (np.abs(x) + np.abs(b) + matrix @ np.abs(x))
    return (x, prices * rows) if ((economy.low - slack <= x) & (x <= b + matrix @ x + slack)).all() else None


def eliminate(matrix: Matrix, b: Floats, c: Floats, low: Floats, _: Clock) -> tuple[Floats, Floats, int]:
    """Gaussian elimination: a sector whose reduced cost is not negative has a tight row, and is substituted out."""
    tight, prices, x = np.zeros(len(c), dtype=bool), np.zeros(len(c)), low.copy()
    rounds = 0
    while (joining := ~tight & (c + prices @ matrix >= 0)).any():
        checkpoint()
        tight, rounds = tight | joining, rounds + 1
        factors = splu((sparse.eye_array(tight.sum()) - matrix[tight][:, tight]).tocsc())
        count_factorisation(factors, "decomposition")
        prices[tight] = factors.solve(c[tight], "T")
        x[tight] = factors.solve((b + matrix @ np.where(tight, 0.0, low))[tight])
    return x, prices, max(rounds, 1)  # to leave every sector at its lower bound is a digital answer too


def iterate(matrix: Matrix, b: Floats, c: Floats, low: Floats, clock: Clock) -> tuple[Floats, Floats, int]:
    """Fixed-point iteration on the prices, and then on the outputs of the sectors with tight rows."""
    prices, price_steps = _fixed_point(lambda prices: np.maximum(c + prices @ matrix, 0.0), len(c), clock)
    tight = c + prices @ matrix >= 0
    x, steps = _fixed_point(lambda x: np.where(tight, b + matrix @ x, low), len(c), clock)
    return x, prices, price_steps + steps


def _fixed_point(step: Callable[[Floats], Floats], count: int, clock: Clock) -> tuple[Floats, int]:
    now, steps = np.zeros(count), 0
    while steps < _MAX_ITERATIONS:
        before, now, steps = now, step(now), steps + 1
        if (
            np.abs(now - before) <= _RELATIVE_CHANGE * np.abs(now) + _ABSOLUTE_CHANGE * np.abs(now).max()
        ).all() or clock.expired:
            break
    return now, steps


SOLVERS: dict[str, Solver] = {"elimination": eliminate, "iteration": iterate}
