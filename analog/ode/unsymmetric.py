"""A sparse LDU factorisation, for networks whose transformers differ between their two directions.

The nodal matrix keeps the pattern and the order of the symmetric one, and is close enough to it to need no pivoting.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltbound.analog.ode.factor import Factor, analyse
from voltbound.analog.ode.supernodes import OPEN
from voltbound.circuits.numerics.arrays import Floats, Matrix, row_numbers, with_values
from voltbound.circuits.numerics.checkpoints import paced
from voltbound.circuits.numerics.elimination import column_cost
from voltbound.circuits.numerics.kernels import inner


class Unsymmetric(NamedTuple):
    """The LDU factors of a nodal matrix. `pattern` holds L, the diagonal and the pivots.

    The matrix's entries are read from one array, which lists the forward, backward and coupling values in turn.
    """

    pattern: Factor
    below: NDArray[np.int64]  # for each entry of the lower triangle, its place in that array
    above: NDArray[np.int64]  # the same for the transposed entry
    upper: Floats  # U, by rows
    work: Floats


def analyse_unsymmetric(turns: Matrix, coupling: Matrix) -> Unsymmetric:
    """Find the ordering and the pattern of the factors. The coupling's pattern must be symmetric."""
    count = turns.nnz
    numbered = with_values(turns, np.arange(count) + 0.0), with_values(coupling, 2.0 * count + np.arange(coupling.nnz))
    pattern = analyse(*numbered)
    mirror = np.lexsort((row_numbers(coupling), coupling.indices))
    partner = np.concatenate([np.arange(count) + count, np.arange(count), 2 * count + mirror])
    equation = np.concatenate([row_numbers(turns) + turns.shape[1], turns.indices, row_numbers(coupling)])
    entry = pattern.matrix.values.astype(np.int64)
    is_below = pattern.place[equation[entry]] == pattern.matrix.columns
    below = np.where(is_below, entry, partner[entry])
    return Unsymmetric(
        pattern=pattern,
        below=below,
        above=partner[below],
        upper=np.zeros(len(pattern.lower.values)),
        work=np.zeros(len(pattern.work)),
    )


@inner
def factorise(factor: Unsymmetric, entries: Floats) -> None:
    """Compute L, D and U from these entries, skipping open rows."""
    pattern, upper = factor.pattern, factor.upper
    start, later, lower = pattern.lower
    column, row, pivots, spent = pattern.work, factor.work, pattern.pivots, 0.0
    for j in range(len(pivots)):
        if pattern.diagonal[j] == OPEN:
            continue
        spent = paced(spent + column_cost(pattern.lower, pattern.across, j))
        for p in range(pattern.matrix.start[j], pattern.matrix.start[j + 1]):
            column[pattern.matrix.columns[p]] = entries[factor.below[p]]
            row[pattern.matrix.columns[p]] = entries[factor.above[p]]
        pivot = pattern.diagonal[j]
        for p in range(pattern.across.start[j], pattern.across.start[j + 1]):
            k, entry = pattern.across.columns[p], pattern.across_entry[p]
            if pattern.diagonal[k] != OPEN:
                down, along = upper[entry] * pivots[k], lower[entry] * pivots[k]
                pivot -= down * lower[entry]
                for q in range(np.uint32(entry + 1), start[k + 1]):
                    column[later[q]] -= down * lower[q]
                    row[later[q]] -= along * upper[q]
        pivots[j] = pivot
        for q in range(start[j], start[j + 1]):
            kept = (pattern.diagonal[later[q]] != OPEN) / pivot
            lower[q], upper[q] = column[later[q]] * kept, row[later[q]] * kept
            column[later[q]] = row[later[q]] = 0.0


@inner
def solve(factor: Unsymmetric, vector: Floats) -> None:
    """Overwrite a right-hand side, given in the order of elimination, with the solution."""
    pattern = factor.pattern
    start, later, lower = pattern.lower
    for j in range(len(vector)):
        if pattern.diagonal[j] != OPEN:
            for q in range(start[j], start[j + 1]):
                vector[later[q]] -= vector[j] * lower[q]
    for j in range(len(vector) - 1, -1, -1):
        total = 0.0
        if pattern.diagonal[j] != OPEN:
            total = vector[j] / pattern.pivots[j]
            for q in range(start[j], start[j + 1]):
                total -= factor.upper[q] * vector[later[q]]
        vector[j] = total
