"""The LU factors of a nodal matrix, row by row in the order of its unknowns, with the pivots on its diagonal.

A circuit of parts that are nearly passive needs no other pivots. Once the rows have filled in, the rest of the matrix
goes to LAPACK as one dense block. A row with no entry is left out, and its unknown is zero.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltbound.numerics.arrays import Floats, Indices, Rows
from voltbound.numerics.blas import lapack, lapack_address
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.kernels import inner, signed

_LEAST_DENSE, _DENSE_SHARE = 40, 0.5  # a block of this order is dense if its first row is this full
# The entries of `LU.counts`: the rows in use, those of them that are sparse, and the operations of a factorisation.
USED, SPARSE, COST = range(3)
_DENSE_SPEED = 10  # an operation in LAPACK is about this many times quicker


class Stamps(NamedTuple):
    """A matrix whose entries are sums of weights, each times one of a few multipliers."""

    rows: Rows
    multiplier: NDArray[np.uint32]


class LU(NamedTuple):
    """The factors. `lower` and `upper` have no diagonal, and are indexed by unknown."""

    used: NDArray[np.uint32]  # the rows that have entries
    lower: Rows
    upper: Rows
    inverse: Floats  # of each pivot
    dense: Floats
    counts: Indices
    work: Floats  # all zero between calls
    marks: Indices
    heap: Indices
    integers: NDArray[np.int32]  # LAPACK's order, one, status and letter, and then its pivots
    routines: tuple[int, int]


def allocate(size: int, entries: int, dense: int = 0) -> LU:
    """Room for this many entries in each sparse factor, and for a dense block of this order."""
    lower, upper = (
        Rows(np.zeros(size + 1, np.uint32), np.empty(entries, np.uint32), np.empty(entries)) for _ in range(2)
    )
    integers = np.concatenate([[0, 1, 0, ord("T")], np.zeros(dense)]).astype(np.int32)
    routines = (lapack_address("dgetrf"), lapack_address("dgetrs")) if dense else (0, 0)
    inverse, work = np.zeros((2, size))
    counts, (marks, heap) = np.zeros(3, dtype=np.int64), np.empty((2, size + 1), dtype=np.int64)
    return LU(
        np.empty(size, np.uint32),
        lower,
        upper,
        inverse,
        np.empty(dense * (dense + 1)),
        counts,
        work,
        marks,
        heap,
        integers,
        routines,
    )


def enlarged(lu: LU) -> LU:
    """Room for what `analyse` could not fit."""
    dense, room = int(lu.counts[USED] - lu.counts[SPARSE]), len(lu.integers) - 4
    return allocate(len(lu.used), len(lu.lower.values) * (1 if dense > room else 2), max(dense + dense // 8, room))


@inner
def analyse(matrix: Rows, lu: LU) -> bool:
    """Find the pattern of the factors. Return False if they need more room."""
    size, lower, upper, marks, used = len(lu.used), lu.lower, lu.upper, lu.marks, 0
    for i in range(size):
        marks[i] = -1
        if matrix.start[i + 1] > matrix.start[i]:
            lu.used[used], used = i, used + 1
    lu.counts[USED] = lu.counts[SPARSE] = used
    first_dense, below, above, cost, spent = size, 0, 0, 0, 0.0
    for place in range(used):
        i, waiting, before = signed(lu.used[place]), 0, cost
        if max(below, above) + size > len(lower.values):
            return False
        lower.start[i], upper.start[i], marks[i] = below, above, i
        entries = matrix.columns[matrix.start[i] : matrix.start[i + 1]]
        for _ in range(size + 1):
            for column in entries:
                j = signed(column)
                if marks[j] != i and j < min(i, first_dense):
                    waiting = _push(lu.heap, waiting, j)
                elif marks[j] != i and i < first_dense:
                    upper.columns[above], above = j, above + 1
                marks[j] = i
            cost += len(entries) + 1
            if not waiting:
                break
            k, waiting = _pop(lu.heap, waiting), waiting - 1
            lower.columns[below], below = k, below + 1
            entries = upper.columns[upper.start[k] : upper.start[k + 1]]
        left = used - place
        if i < first_dense and left >= _LEAST_DENSE and above - signed(upper.start[i]) >= _DENSE_SHARE * left:
            first_dense, lu.counts[SPARSE], above = i, place, signed(upper.start[i])
            if left > len(lu.integers) - 4:
                return False
            cost += left**3 // (3 * _DENSE_SPEED)
        lower.start[i + 1], upper.start[i + 1] = below, above
        spent = paced(spent + cost - before)
    lu.counts[COST], lu.integers[0] = cost, used - lu.counts[SPARSE]
    return True


@inner
def _push(heap: Indices, count: int, value: int) -> int:
    place = count
    while place and heap[(place - 1) // 2] > value:
        heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
    heap[place] = value
    return count + 1


@inner
def _pop(heap: Indices, count: int) -> int:
    least, last, place, child = heap[0], heap[count - 1], 0, 1
    while child < count - 1:
        child += child + 2 < count and heap[child + 1] < heap[child]
        if heap[child] >= last:
            break
        heap[place], place, child = heap[child], child, 2 * child + 1
    heap[place] = last
    return signed(least)


@inner
def factorise(stamps: Stamps, multipliers: Floats, lu: LU) -> None:
    (start, columns, weights), work, lower, upper = stamps.rows, lu.work, lu.lower, lu.upper
    sparse, order, spent = lu.counts[SPARSE], lu.counts[USED] - lu.counts[SPARSE], 0.0
    each = lu.counts[COST] / max(lu.counts[USED], 1)
    for place in range(lu.counts[USED]):
        i = lu.used[place]
        for p in range(start[i], start[i + 1]):
            work[columns[p]] += weights[p] * multipliers[stamps.multiplier[p]]
        for p in range(lower.start[i], lower.start[i + 1]):
            k = lower.columns[p]
            ratio = lower.values[p] = work[k] * lu.inverse[k]
            work[k] = 0.0
            if ratio != 0:
                for q in range(upper.start[k], upper.start[k + 1]):
                    work[upper.columns[q]] -= ratio * upper.values[q]
        if place < sparse:
            lu.inverse[i], work[i] = 1 / work[i], 0.0
            for q in range(upper.start[i], upper.start[i + 1]):
                upper.values[q], work[upper.columns[q]] = work[upper.columns[q]], 0.0
        else:
            row, later = lu.dense[(place - sparse) * order :], lu.used[sparse:]
            for k in range(order):
                row[k], work[later[k]] = work[later[k]], 0.0
        spent = paced(spent + each)
    if order:
        integers = lu.integers
        lapack(lu.routines[0], (integers, integers, lu.dense, integers, integers[4:], integers[2:]))


@inner
def solve(lu: LU, vector: Floats) -> None:
    """Overwrite a right-hand side with the solution, in the rows that are used."""
    lower, upper, sparse, used = lu.lower, lu.upper, lu.counts[SPARSE], lu.counts[USED]
    for i in lu.used[:used]:
        total = vector[i]
        for p in range(lower.start[i], lower.start[i + 1]):
            total -= lower.values[p] * vector[lower.columns[p]]
        vector[i] = total
    order = used - sparse
    if order:
        block, n = lu.dense[order * order :], lu.integers
        for k in range(order):
            block[k] = vector[lu.used[sparse + k]]
        lapack(lu.routines[1], (n[3:], n, n[1:], lu.dense, n, n[4:], block, n, n[2:]))
        for k in range(order):
            vector[lu.used[sparse + k]] = block[k]
    for place in range(sparse - 1, -1, -1):
        i = lu.used[place]
        total = vector[i]
        for q in range(upper.start[i], upper.start[i + 1]):
            total -= upper.values[q] * vector[upper.columns[q]]
        vector[i] = total * lu.inverse[i]
