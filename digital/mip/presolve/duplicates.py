"""Presolve of parallel columns, which are positive multiples of one another."""

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Mask
from voltbound.circuits.program import ConvexProgram

# Multiples of the golden ratio, modulo 1, give each row its own weight in the hash of a column.
_GOLDEN = 0.6180339887498949


def fix_dominated_columns(program: ConvexProgram, linear: Mask, discrete: Mask, lower: Floats, upper: Floats) -> None:
    """Fix a variable at its lower bound if a parallel column is continuous, unbounded above and no more costly.

    `linear` marks the variables that have no quadratic term. `upper` is changed in place.
    """
    start, rows, values = program.by_columns
    low, high = lower[program.rows :], upper[program.rows :]
    nonempty = np.flatnonzero(start[1:] > start[:-1])
    if len(nonempty) < 2 or not (high == np.inf).any():
        return
    scale = np.abs(values[start[nonempty]])
    column_hash = np.add.reduceat(values * (1 + (rows * _GOLDEN % 1) ** 2), start[nonempty].astype(np.int64)) / scale
    can_dominate = (linear & ~discrete & (high == np.inf))[nonempty]
    order = np.lexsort((program.cost[nonempty] / scale, ~can_dominate, column_hash))
    repeats = np.flatnonzero(np.diff(column_hash[order]) == 0) + 1
    first = previous = -2  # not adjacent to any position, so the first repeat starts a run of equal hashes
    for position in repeats.tolist():
        first, previous = first if position == previous + 1 else position - 1, position
        a, b = order[first], order[position]
        j, k = nonempty[a], nonempty[b]
        if (
            can_dominate[a]
            and linear[k]
            and low[k] > -np.inf
            and program.cost[j] / scale[a] <= program.cost[k] / scale[b]
        ):
            entries_j, entries_k = slice(start[j], start[j + 1]), slice(start[k], start[k + 1])
            if (
                np.array_equal(rows[entries_j], rows[entries_k])
                and (values[entries_j] / scale[a] == values[entries_k] / scale[b]).all()
            ):
                high[k] = low[k]
