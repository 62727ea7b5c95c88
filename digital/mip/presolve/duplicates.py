"""Presolve of parallel columns, which are positive multiples of one another."""

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.numerics.arrays import Floats, Indices, Mask, Rows
from voltbound.numerics.double_words import product_error
from voltbound.numerics.kernels import inner, kernel, signed

# Multiples of the golden ratio give each row its own weight in the hash of a column.
_GOLDEN = 0.6180339887498949
_SPREAD, _LARGEST_DIGEST = 1e4, 1e14  # their product fits an integer


def fix_dominated_columns(program: ConvexProgram, linear: Mask, discrete: Mask, lower: Floats, upper: Floats) -> None:
    """Fix a variable at its lower bound if a parallel column is continuous, unbounded above and no more costly.

    `linear` marks the variables that have no quadratic term. `upper` is changed in place.
    """
    low, high = lower[program.rows :], upper[program.rows :]
    if (can_dominate := linear & ~discrete & (high == np.inf)).any():
        best = np.full(2 * program.variables + 1, -1)
        _fix_dominated(program.by_columns, program.cost, can_dominate, linear, low, high, best)


@kernel
def _fix_dominated(
    columns: Rows, cost: Floats, can_dominate: Mask, linear: Mask, low: Floats, high: Floats, best: Indices
) -> None:
    """`best` is a hash table. A first sweep enters the cheapest column of each direction, and a second compares."""
    start, rows, values = columns
    for sweep in range(2):
        for k in range(len(cost)):
            if start[k] == start[k + 1] or not (linear[k] and low[k] > -np.inf if sweep else can_dominate[k]):
                continue
            scale, digest = abs(values[start[k]]), 0.0
            for p in range(start[k], start[k + 1]):
                digest += values[p] / scale * (1 + rows[p] * _GOLDEN) ** 2
            slot = int(min(abs(digest), _LARGEST_DIGEST) * _SPREAD) % len(best)
            while best[slot] >= 0 and not _parallel(columns, best[slot], k):
                slot = (slot + 1) % len(best)
            j = best[slot]
            cheaper = j < 0 or _difference(cost[k], abs(values[start[j]]), cost[j], scale) < 0
            if cheaper and not sweep:
                best[slot] = k
            elif sweep and not cheaper and j != k:
                high[k] = low[k]


@inner
def _parallel(columns: Rows, j: int, k: int) -> bool:
    start, rows, values = columns
    first, second, count = signed(start[j]), signed(start[k]), signed(start[j + 1]) - signed(start[j])
    if count != signed(start[k + 1]) - second:
        return False
    for p in range(count):
        skew = _difference(values[first + p], abs(values[second]), values[second + p], abs(values[first]))
        if rows[first + p] != rows[second + p] or skew != 0:
            return False
    return True


@inner
def _difference(a: float, b: float, c: float, d: float) -> float:
    """a b - c d, with the right sign even where the products round to the same number."""
    return a * b - c * d if a * b != c * d else product_error(a, b) - product_error(c, d)
