"""Eliminate a supernode, a run of columns of L with one pattern, as a dense panel on the BLAS."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltbound.numerics.arrays import Floats, Rows
from voltbound.numerics.blas import gemm, gemm_address
from voltbound.numerics.kernels import inner, kernel, signed, summing

# The diagonal entry of a row whose diodes are off: an open circuit.
OPEN = -1e40
_PIVOT_NOISE = 2e-15  # as a share of a pivot's terms
_LEAST_WIDTH, _LEAST_HEIGHT = 3, 16  # a smaller supernode is quicker column by column
_MOST_WIDTH = 64  # a wider one is cut into panels, which then fit the processor's cache
_STRIP, _BLOCK = 8, 32  # the columns that one product updates, within the panel and beyond it


class Supernodes(NamedTuple):
    """Which columns are in panels, and the space to eliminate one."""

    left: NDArray[np.uint8]  # for each column, how many of its panel remain from it on, or 0 if it is in none
    width: NDArray[np.uint8]  # of its panel
    terms: Floats  # for each pivot, the size of what was subtracted from it
    space: Floats
    offsets: NDArray[np.uint32]  # of a panel's rows, from the end of a column that it updates
    gemm: int


def find_supernodes(lower: Rows) -> Supernodes:
    left, width = np.zeros((2, len(lower.start) - 1), dtype=np.uint8)
    height = _number_columns(lower, left, width)
    space, offsets = np.empty(height * (2 * _MOST_WIDTH + _BLOCK)), np.empty(height, dtype=np.uint32)
    return Supernodes(left, width, np.empty(len(left)), space, offsets, gemm_address() if height else 0)


@kernel
def _number_columns(lower: Rows, left: NDArray[np.uint8], widths: NDArray[np.uint8]) -> int:
    """Fill `left` and `widths`, and return the height of the tallest panel."""
    start, first, tallest = lower.start, 0, 0
    for j in range(len(left)):
        count, width = signed(start[j + 1]) - signed(start[j]), j + 1 - first
        joined = count and lower.columns[start[j]] == j + 1 and start[j + 2] - start[j + 1] == count - 1
        if not joined or width == _MOST_WIDTH:
            if width >= _LEAST_WIDTH and width + count >= _LEAST_HEIGHT:
                tallest = max(tallest, width + count)
                for k in range(width):
                    left[first + k], widths[first + k] = width - k, width
            first = j + 1
    return tallest


@inner
def checked_pivot(pivot: float, diagonal: float, terms: float) -> float:
    """Give a pivot its true sign, and keep it above its terms' rounding error. Newton's method corrects the rest."""
    return math.copysign(max(abs(pivot), _PIVOT_NOISE * terms), diagonal)


@inner
def eliminate_panel(supernodes: Supernodes, lower: Rows, diagonal: Floats, pivots: Floats, last: int) -> None:
    """Finish the panel that ends at the column `last`, and subtract its share from all later columns and pivots.

    Its own columns and pivots must have had every earlier update.
    """
    (start, _, values), terms = lower, supernodes.terms
    width = signed(supernodes.width[last])
    first = last + 1 - width
    height = signed(start[first + 1]) - signed(start[first]) + 1
    panel, weighted = supernodes.space, supernodes.space[width * height :]  # L, and L D
    for a in range(width):
        panel[a * height + a] = pivots[first + a]
        _copy(values[start[first + a] : start[first + a + 1]], panel[a * height + a + 1 :])
    for a in range(width):
        strip, corner = a - a % _STRIP, a * height + a
        if a and a == strip:
            shape = height - a, min(_STRIP, width - a), a
            gemm(supernodes.gemm, shape, -1.0, panel[a:], weighted[a:], 1.0, panel[corner:], (height, height))
        column = panel[corner : (a + 1) * height]
        for b in range(strip, a):
            _subtract(weighted[b * height + a], panel[b * height + a :], column)
        pivots[first + a] = checked_pivot(column[0], diagonal[first + a], terms[first + a])
        inverse, kept = 1 / pivots[first + a], 0.0 if diagonal[first + a] == OPEN else 1.0
        stored, unscaled, column = values[start[first + a] : start[first + a + 1]], weighted[corner + 1 :], column[1:]
        for q in range(len(stored)):
            stored[q], unscaled[q] = column[q] * inverse, column[q] * kept
            column[q] = stored[q] * kept
        for q in range(width - a - 1):
            terms[first + a + 1 + q] += abs(stored[q] * unscaled[q])
    _update_later_columns(supernodes, lower, pivots, last, width, height)


@inner
def _update_later_columns(
    supernodes: Supernodes, lower: Rows, pivots: Floats, last: int, width: int, height: int
) -> None:
    (start, below, values), space, offsets = lower, supernodes.space, supernodes.offsets
    rows, product = below[start[last] : start[last + 1]], space[2 * width * height :]
    for a in range(len(rows)):
        left, within = len(rows) - a, a % _BLOCK
        if not within:
            shape, panel = (left, min(_BLOCK, left), width), space[width + a :]
            gemm(supernodes.gemm, shape, 1.0, panel, panel[width * height :], 0.0, product, (height, left))
        j, change = signed(rows[a]), product[within * (left + within) + within :]
        pivots[j] -= change[0]
        supernodes.terms[j] += abs(change[0])
        begin, end = signed(start[j]), signed(start[j + 1])
        if end - begin == left - 1:
            _subtract(1.0, change[1:], values[begin:end])
            offsets[a + 1] = 0  # the offsets are out of date
            continue
        # They still hold if this column's pattern is the rest of the last one's.
        if not a or offsets[a] != end - begin + 1:
            q = begin
            for b in range(a + 1, len(rows)):
                while below[q] != rows[b]:
                    q += 1
                offsets[b] = end - q
        places, change = offsets[a + 1 : len(rows)], change[1:]
        for b in range(len(places)):
            values[np.uint32(end - places[b])] -= change[b]


@inner
def substitute(
    supernodes: Supernodes, lower: Rows, diagonal: Floats, pivots: Floats, first: int, vector: Floats, direction: int
) -> None:
    """Do a panel's part of solving with L, or in the direction -1 with D L'."""
    (start, below, values), width = lower, signed(supernodes.width[first])
    rows, back = below[start[first] : start[first + 1]], direction < 0
    dense = supernodes.space[: len(rows) + 1]
    dense[0] = vector[first]
    for q in range(len(rows)):
        dense[q + 1] = vector[rows[q]]
    for step in range(width):
        a = width - 1 - step if back else step
        column = values[start[first + a] : start[first + a + 1]]
        if diagonal[first + a] == OPEN:
            dense[a] = 0.0
        elif back:
            dense[a] = dense[a] / pivots[first + a] - _dot(column, dense[a + 1 :])
        elif dense[a] != 0:
            _subtract(dense[a], column, dense[a + 1 :])
    vector[first] = dense[0]
    for q in range(width - 1 if back else len(rows)):
        vector[rows[q]] = dense[q + 1]


@summing
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for q in range(len(first)):
        total += first[q] * second[q]
    return total


@inner
def _copy(source: Floats, target: Floats) -> None:
    for q in range(len(source)):
        target[q] = source[q]


@inner
def _subtract(weight: float, source: Floats, target: Floats) -> None:
    for q in range(len(target)):
        target[q] -= weight * source[q]
