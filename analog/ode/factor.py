"""A sparse LDL' factorisation of the nodal matrix, which is updated as diodes switch.

The matrix is [Q + D1, A'; A, -D2] with positive diagonals D1 and D2, so it factorises in any order. A switching diode
changes one diagonal entry and nothing else, and the pattern is analysed once.
"""

from typing import NamedTuple

import numpy as np
import qdldl
from numpy.typing import NDArray
from scipy import sparse

from circuits.arrays import Floats, Indices, Matrix, Rows, row_numbers, rows_of
from circuits.kernels import kernel, signed

# The diagonal entry of a row whose diodes are off: an open circuit.
OPEN = -1e40


class Factor(NamedTuple):
    """All in the order of elimination. `place` maps an unknown (variables, then rows) to its position."""

    place: NDArray[np.uint32]
    matrix: Rows  # the strict lower triangle, by columns
    lower: Rows  # L, by columns
    across: Rows  # the pattern of L by rows; no values
    across_entry: NDArray[np.uint32]  # where each of those is stored in `lower`
    diagonal: Floats
    pivots: Floats
    path_cost: Floats  # the operations that an update of each diagonal entry takes
    work: Floats  # all zero between calls
    cost: float  # the operations of a whole factorisation


def analyse(turns: Matrix, coupling: Matrix) -> Factor:
    """Find a fill-reducing order (AMD, which leaves dense rows and columns to the end) and the pattern of L."""
    rows, variables = turns.shape
    size = rows + variables
    coupled = row_numbers(coupling)
    above = coupled < coupling.indices
    first = np.concatenate([coupled[above], turns.indices])
    second = np.concatenate([coupling.indices[above], row_numbers(turns) + variables])
    values = np.concatenate([coupling.data[above], turns.data])

    each = np.arange(size)
    dominant = np.concatenate([np.ones(len(values)), np.full(size, float(size))])
    start, columns, order = _grouped(np.concatenate([second, each]), np.concatenate([first, each]), size)
    pattern, _, elimination = qdldl.Solver(
        sparse.csc_matrix((dominant[order], columns.astype(np.int32), start.astype(np.int32)), shape=(size, size)),
        upper=True,
    ).factors()
    place = np.empty(size, dtype=np.uint32)
    place[elimination] = each

    start, columns, order = _grouped(
        np.minimum(place[first], place[second]), np.maximum(place[first], place[second]), size
    )
    lower = rows_of(pattern)._replace(values=np.zeros(pattern.nnz))
    across_start, across, entry = _grouped(lower.columns, row_numbers(pattern), size)
    counts = np.diff(pattern.indptr).astype(float)
    path_cost = counts + 4
    _sum_along_paths(lower, path_cost)
    return Factor(
        place,
        Rows(start, columns, values[order]),
        lower,
        Rows(across_start, across, np.zeros(0)),
        entry.astype(np.uint32),
        np.zeros(size),
        np.zeros(size),
        path_cost,
        np.zeros(size),
        float(np.sum(counts**2 / 2 + 4 * counts + 4)),
    )


def _grouped(
    groups: NDArray[np.integer], members: NDArray[np.integer], size: int
) -> tuple[NDArray[np.uint32], NDArray[np.uint32], Indices]:
    order = np.argsort(groups.astype(np.int64) * size + members, kind="stable")
    start = np.zeros(size + 1, dtype=np.uint32)
    start[1:] = np.cumsum(np.bincount(groups, minlength=size))
    return start, members[order].astype(np.uint32), order


@kernel
def _sum_along_paths(lower: Rows, cost: Floats) -> None:
    for j in range(len(cost) - 1, -1, -1):
        if lower.start[j] < lower.start[j + 1]:
            cost[j] += cost[lower.columns[lower.start[j]]]


@kernel
def factorise(factor: Factor) -> None:
    start, below, values = factor.lower
    work, pivots = factor.work, factor.pivots
    for j in range(len(pivots)):
        for p in range(factor.matrix.start[j], factor.matrix.start[j + 1]):
            work[factor.matrix.columns[p]] = factor.matrix.values[p]
        pivot = factor.diagonal[j]
        for p in range(factor.across.start[j], factor.across.start[j + 1]):
            k, entry = factor.across.columns[p], factor.across_entry[p]
            if factor.diagonal[k] != OPEN:
                weight = values[entry] * pivots[k]
                pivot -= weight * values[entry]
                for q in range(np.uint32(entry + 1), start[k + 1]):
                    work[below[q]] -= weight * values[q]
        if not pivot / factor.diagonal[j] > 1e-13:  # rounding has eaten the pivot; Newton's method absorbs the error
            pivot = factor.diagonal[j]
        pivots[j] = pivot
        inverse = 1 / pivot
        for q in range(start[j], start[j + 1]):
            values[q] = work[below[q]] * inverse
            work[below[q]] = 0.0


@kernel
def update(factor: Factor, j: int, diagonal: float) -> bool:
    """Change one diagonal entry. Returns False if rounding spoiled the factors, which must then be made afresh."""
    start, below, values = factor.lower
    work, pivots = factor.work, factor.pivots
    # The new pivot comes from its row of L: adding the change to the old one would cancel every digit.
    pivot = diagonal
    for p in range(factor.across.start[j], factor.across.start[j + 1]):
        pivot -= values[factor.across_entry[p]] ** 2 * pivots[factor.across.columns[p]]
    old = pivots[j]
    factor.diagonal[j], pivots[j] = diagonal, pivot
    sound = pivot * diagonal > 0
    weight, inverse = 1 / old - 1 / pivot, 1 / pivot
    for q in range(start[j], start[j + 1]):
        work[below[q]] = values[q] * old
        values[q] = work[below[q]] * inverse
    # The rest of the matrix gains weight * work * work', which touches only the path to the root.
    while start[j] < start[j + 1]:
        j = signed(below[start[j]])
        lead, work[j] = work[j], 0.0
        if lead != 0:
            old = pivots[j]
            pivots[j] = old + weight * lead * lead
            inverse = 1 / pivots[j]
            sound &= pivots[j] * old > 1e-13 * old * old
            gain = weight * lead * inverse
            weight *= old * inverse
            for q in range(start[j], start[j + 1]):
                remainder = work[below[q]] - lead * values[q]
                work[below[q]] = remainder
                values[q] += gain * remainder
    return bool(sound)


@kernel
def solve(factor: Factor, vector: Floats) -> None:
    """Overwrite a right-hand side, given in the order of elimination, with the solution."""
    start, below, values = factor.lower
    for j in range(len(vector)):
        lead = vector[j]
        if factor.diagonal[j] == OPEN:
            vector[j] = 0.0
        elif lead != 0:
            for q in range(start[j], start[j + 1]):
                vector[below[q]] -= lead * values[q]
    for j in range(len(vector) - 1, -1, -1):
        if factor.diagonal[j] != OPEN:
            total = vector[j] / factor.pivots[j]
            for q in range(start[j], start[j + 1]):
                total -= values[q] * vector[below[q]]
            vector[j] = total
