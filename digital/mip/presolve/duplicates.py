"""Columns that are multiples of one another."""

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Mask
from voltbound.circuits.program import ConvexProgram

_GOLDEN = 0.6180339887498949


def fix_dominated_columns(program: ConvexProgram, linear: Mask, discrete: Mask, lower: Floats, upper: Floats) -> None:
    """Fix a variable at its lower bound when an unlimited one does the same in every row, and costs no more."""
    start, rows, values = program.by_columns
    low, high = lower[program.rows :], upper[program.rows :]
    used = np.flatnonzero(start[1:] > start[:-1])
    if len(used) < 2 or not (high == np.inf).any():
        return
    size = np.abs(values[start[used]])
    signature = np.add.reduceat(values * (1 + (rows * _GOLDEN % 1) ** 2), start[used].astype(np.int64)) / size
    can_serve = (linear & ~discrete & (high == np.inf))[used]
    order = np.lexsort((program.cost[used] / size, ~can_serve, signature))
    repeats = np.flatnonzero(np.diff(signature[order]) == 0) + 1
    first = previous = -2
    for position in repeats.tolist():
        first, previous = first if position == previous + 1 else position - 1, position
        a, b = order[first], order[position]
        j, k = used[a], used[b]
        if can_serve[a] and linear[k] and low[k] > -np.inf and program.cost[j] / size[a] <= program.cost[k] / size[b]:
            ours, theirs = slice(start[j], start[j + 1]), slice(start[k], start[k + 1])
            if np.array_equal(rows[ours], rows[theirs]) and (values[ours] / size[a] == values[theirs] / size[b]).all():
                high[k] = low[k]
