"""A sparse LDL' factorisation of the nodal matrix, which is updated as diodes switch.

The matrix is [Q + D1, A'; A, -D2] with positive diagonals D1 and D2, so it factorises in any order. A switching diode
changes one diagonal entry and nothing else, and the pattern is analysed once.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltbound.analog.ode.linear.supernodes import (
    OPEN,
    Supernodes,
    checked_pivot,
    eliminate_panel,
    find_supernodes,
    substitute,
)
from voltbound.numerics.arrays import Floats, Matrix, Rows, row_numbers
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.elimination import Fill, column_cost, fill_of, lower_triangle
from voltbound.numerics.kernels import inner, kernel, signed
from voltbound.numerics.ordering import minimum_degree_order

_LARGEST_DENSE = 16  # unknowns; an ordering would cost more than it saves
_LEAST_PIVOT_RATIO = 1e-13  # a pivot that cancels to this fraction of its former size is mostly rounding error
_PANEL_SPEED = 8  # an operation on the BLAS is about this many times quicker
_LOOP_OVERHEAD = 4  # the operations that the cost model charges for starting on a column or an entry


class Factor(NamedTuple):
    """The nodal matrix and its LDL' factors, stored in the order of elimination.

    `place` maps an unknown (variables, then rows) to its position in that order.
    """

    place: NDArray[np.uint32]
    matrix: Rows  # the strict lower triangle, by columns
    lower: Rows  # L, by columns
    across: Rows  # the pattern of L by rows; no values
    across_entry: NDArray[np.uint32]  # where each of those is stored in `lower`
    supernodes: Supernodes
    diagonal: Floats
    pivots: Floats
    path_cost: Floats  # the operations that an update of each diagonal entry takes
    work: Floats  # all zero between calls
    cost: float  # the operations of a whole factorisation


def analyse(turns: Matrix, coupling: Matrix) -> Factor:
    """Find a fill-reducing order and the pattern of L."""
    rows, variables = turns.shape
    size = rows + variables
    coupled = row_numbers(coupling)
    above = coupled < coupling.indices
    first = np.concatenate([coupled[above], turns.indices])
    second = np.concatenate([coupling.indices[above], row_numbers(turns) + variables])
    values = np.concatenate([coupling.data[above], turns.data])

    if size <= _LARGEST_DENSE:
        fill = _full_triangle(size)
    else:
        fill = fill_of(first, second, minimum_degree_order(first, second, size))
    lower = fill.lower._replace(values=np.zeros(len(fill.across_entry)))
    diagonal, pivots, path_cost, work = np.zeros((4, size))
    supernodes = find_supernodes(lower)
    return Factor(
        place=fill.place,
        matrix=lower_triangle(first, second, values, fill),
        lower=lower,
        across=fill.across,
        across_entry=fill.across_entry,
        supernodes=supernodes,
        diagonal=diagonal,
        pivots=pivots,
        path_cost=path_cost,
        work=work,
        cost=_count_work(lower, supernodes.left, path_cost),
    )


@cache
def _full_triangle(size: int) -> Fill:
    first, second = np.triu_indices(size, 1)
    return fill_of(first, second, np.arange(size))


@kernel
def _count_work(lower: Rows, in_panel: NDArray[np.uint8], path_cost: Floats) -> float:
    """Fill `path_cost` with the operations of each rank-one update, and return those of a full factorisation."""
    total = 0.0
    for j in range(len(path_cost) - 1, -1, -1):
        count = float(lower.start[j + 1] - lower.start[j])
        path_cost[j] = count + _LOOP_OVERHEAD + (path_cost[lower.columns[lower.start[j]]] if count else 0.0)
        speed = _PANEL_SPEED if in_panel[j] else 1
        total += count * count / (2 * speed) + _LOOP_OVERHEAD * count + _LOOP_OVERHEAD
    return total


@kernel
def factorise(factor: Factor) -> None:
    """Compute L and D, skipping open rows. A column gathers from earlier single ones; a panel updates later ones."""
    start, below, values = factor.lower
    work, pivots, left, spent = factor.work, factor.pivots, factor.supernodes.left, 0.0
    for j in range(len(pivots)):
        pivots[j], factor.supernodes.terms[j] = factor.diagonal[j], abs(factor.diagonal[j])
    for q in range(len(values)):
        values[q] = 0.0
    for j in range(len(pivots)):
        spent = paced(spent + column_cost(factor.lower, factor.across, j))
        for p in range(factor.matrix.start[j], factor.matrix.start[j + 1]):
            work[factor.matrix.columns[p]] = factor.matrix.values[p]
        pivot, terms = pivots[j], factor.supernodes.terms[j]
        p = signed(factor.across.start[j])
        while p < factor.across.start[j + 1]:
            k, entry = factor.across.columns[p], factor.across_entry[p]
            p += max(left[k], 1)
            if not left[k] and factor.diagonal[k] != OPEN:
                weight = values[entry] * pivots[k]
                pivot, terms = pivot - weight * values[entry], terms + abs(weight * values[entry])
                for q in range(np.uint32(entry + 1), start[k + 1]):
                    work[below[q]] -= weight * values[q]
        pivots[j] = pivot if left[j] else checked_pivot(pivot, factor.diagonal[j], terms)
        factor.supernodes.terms[j], inverse = terms, 1.0 if left[j] else 1 / pivots[j]
        for q in range(start[j], start[j + 1]):
            values[q] = (values[q] + work[below[q]]) * inverse
            work[below[q]] = 0.0
        if left[j] == 1:
            eliminate_panel(factor.supernodes, factor.lower, factor.diagonal, pivots, j)


@kernel
def update(factor: Factor, j: int, diagonal: float) -> bool:
    """Change one diagonal entry by a rank-one update. Return False if rounding calls for a new factorisation."""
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
            sound &= pivots[j] * old > _LEAST_PIVOT_RATIO * old * old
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
    (start, below, values), panels = factor.lower, factor.supernodes
    for j in range(len(vector)):
        lead = vector[j]
        if panels.left[j]:
            if panels.left[j] == panels.width[j]:
                substitute(panels, factor.lower, factor.diagonal, factor.pivots, j, vector, 1)
        elif factor.diagonal[j] == OPEN:
            vector[j] = 0.0
        elif lead != 0:
            for q in range(start[j], start[j + 1]):
                vector[below[q]] -= lead * values[q]
    for j in range(len(vector) - 1, -1, -1):
        if panels.left[j]:
            if panels.left[j] == panels.width[j]:
                substitute(panels, factor.lower, factor.diagonal, factor.pivots, j, vector, -1)
        elif factor.diagonal[j] != OPEN:
            total = vector[j] / factor.pivots[j]
            for q in range(start[j], start[j + 1]):
                total -= values[q] * vector[below[q]]
            vector[j] = total


@inner
def residual(factor: Factor, wanted: Floats, found: Floats, left: Floats) -> float:
    """Write what a solution leaves of the right-hand side `wanted` to `left`, and return its largest entry."""
    (start, below, values), largest = factor.matrix, 0.0
    for j in range(len(wanted)):
        left[j] = wanted[j] - factor.diagonal[j] * found[j]
    for j in range(len(wanted)):
        total, lead = left[j], found[j]
        for p in range(start[j], start[j + 1]):
            total -= values[p] * found[below[p]]
            left[below[p]] -= values[p] * lead
        left[j] = 0.0 if factor.diagonal[j] == OPEN else total
        largest = max(largest, abs(left[j])) if total == total else np.inf
    return largest
