"""Symmetric Gaussian elimination: the pattern of the factor L, and a test of definiteness.

A matrix is given by its entries above the diagonal, at rows `first` and columns `second`. Whatever grows with the
fill-in passes checkpoints.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltbound.numerics.arrays import Floats, Indices, Rows
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.kernels import inner, kernel, signed
from voltbound.numerics.ordering import minimum_degree_order
from voltbound.numerics.patterns import grouped

_SCATTER_COST = 10  # a step to a far place in memory takes as long as this many operations


class Fill(NamedTuple):
    """The pattern of L, in the order of elimination and with no values. `place` maps an unknown to its position."""

    place: NDArray[np.uint32]
    lower: Rows  # by columns
    across: Rows  # by rows
    across_entry: NDArray[np.uint32]  # where each entry of `across` is stored in `lower`


def fill_of(first: Indices, second: Indices, order: Indices) -> Fill:
    """Find the pattern of L when the unknowns are eliminated in this order."""
    size, nothing = len(order), np.zeros(0)
    place = np.empty(size, dtype=np.uint32)
    place[order] = np.arange(size)
    ends = place[first], place[second]
    matrix = grouped(np.maximum(*ends), np.minimum(*ends), np.empty(len(first)), size)[0]
    parent, seen = np.full((2, size), -1)
    by_column, by_row = np.zeros((2, size + 2), dtype=np.uint32)
    entries = _walk_rows(matrix, parent, seen, by_column, by_row, place[:0])
    if entries > np.iinfo(np.uint32).max:
        raise MemoryError("the factors of the matrix are too large")
    below, before, entry = np.empty((3, entries), dtype=np.uint32)
    _walk_rows(matrix, parent, seen, by_column, by_row, below)
    fill = Fill(place, Rows(by_column[:-1], below, nothing), Rows(by_row[:-1], before, nothing), entry)
    _transpose(fill)
    return fill


def lower_triangle(first: Indices, second: Indices, values: Floats, fill: Fill) -> Rows:
    """The matrix below its diagonal, by columns, in the order of elimination."""
    ends = fill.place[first], fill.place[second]
    return grouped(np.minimum(*ends), np.maximum(*ends), values, len(fill.place))[0]


def is_positive_definite(first: Indices, second: Indices, values: Floats, diagonal: Floats) -> bool:
    """Whether every pivot of an LDL' factorisation is positive."""
    order = minimum_degree_order(first, second, len(diagonal))
    fill = fill_of(first, second, order)
    matrix, factor = lower_triangle(first, second, values, fill), np.empty(len(fill.across_entry))
    return _pivots_are_positive(matrix, fill, factor, diagonal[order], np.zeros(len(order)))


@inner
def column_cost(lower: Rows, across: Rows, j: int) -> float:
    """The most operations that left-looking elimination spends on column j."""
    return float(across.start[j + 1] - across.start[j] + 1) * float(lower.start[j + 1] - lower.start[j] + 1)


@kernel
def _walk_rows(
    matrix: Rows,
    parent: Indices,
    seen: Indices,
    by_column: NDArray[np.uint32],
    by_row: NDArray[np.uint32],
    below: NDArray[np.uint32],
) -> int:
    """Visit each entry of L, row by row, by climbing the elimination tree (Liu, 1990). Return how many there are.

    A first call, with `below` empty, finds the tree and where each column and row begins, and stores that one place
    late. A second fills `below`, which moves the columns' starts into place.
    """
    counting, entries, spent = len(below) == 0, 0, 0.0
    for j in range(len(parent)):
        seen[j], earlier = j, entries
        for p in range(matrix.start[j], matrix.start[j + 1]):
            k = signed(matrix.columns[p])
            while seen[k] != j:
                if counting:
                    parent[k] = j if parent[k] < 0 else parent[k]
                    by_column[k + 2] += 1
                else:
                    below[by_column[k + 1]] = j
                    by_column[k + 1] += 1
                seen[k], entries = j, entries + 1
                k = parent[k]
        by_row[j + 2] = entries
        spent = paced(spent + _SCATTER_COST * (entries - earlier))
    for k in range(1, len(by_column) if counting else 0):
        by_column[k] += by_column[k - 1]
    return entries


@kernel
def _transpose(fill: Fill) -> None:
    """Fill in the pattern by rows, whose starts are stored one place late until then."""
    (start, below, _), free, spent = fill.lower, fill.across.start[1:], 0.0
    for k in range(len(fill.place)):
        for q in range(start[k], start[k + 1]):
            p = free[below[q]]
            fill.across.columns[p], fill.across_entry[p], free[below[q]] = k, q, p + 1
        spent = paced(spent + _SCATTER_COST * float(start[k + 1] - start[k]))


@kernel
def _pivots_are_positive(matrix: Rows, fill: Fill, values: Floats, pivots: Floats, work: Floats) -> bool:
    """Eliminate until a pivot is not positive. `pivots` begins as the diagonal, and `values` receives L."""
    (start, below, _), spent = fill.lower, 0.0
    for j in range(len(pivots)):
        spent = paced(spent + column_cost(fill.lower, fill.across, j))
        for p in range(matrix.start[j], matrix.start[j + 1]):
            work[matrix.columns[p]] += matrix.values[p]
        for p in range(fill.across.start[j], fill.across.start[j + 1]):
            k, entry = fill.across.columns[p], fill.across_entry[p]
            weight = values[entry] * pivots[k]
            pivots[j] -= weight * values[entry]
            for q in range(np.uint32(entry + 1), start[k + 1]):
                work[below[q]] -= weight * values[q]
        if not pivots[j] > 0:
            return False
        for q in range(start[j], start[j + 1]):
            values[q], work[below[q]] = work[below[q]] / pivots[j], 0.0
    return True
