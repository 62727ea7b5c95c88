"""Duality-based range reduction, after Ryoo and Sahinidis (1996), applied to the nonconvex costs themselves.

A cost's *Lagrangian term* is its underestimator plus the line that the relaxation's multipliers give it (`dual_lines`).
Its minimum raises the node's bound, and the values at which it is too high can be excluded.
"""

import numpy as np

from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.digital.reformulation.envelopes.ladders import LOW, UNDERESTIMATOR, Ladders, X, Y
from voltbound.digital.tolerances import LAGRANGIAN_ROUNDING_FACTOR, RANGE_REDUCTION_MARGIN, ROUNDING
from voltbound.numerics.arrays import Floats, Mask, Rows
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.kernels import inner, kernel

# Bounds are changed only if the range loses this share of its width, since each change refits a ladder.
_LEAST_REDUCTION = 0.02
# For the same reason, the optimality conditions change a range only if it shrinks below this share of its width.
_LARGEST_KEPT_SHARE = 0.9


@kernel
def raise_bound(ladders: Ladders, dual_lines: Floats, least: Floats) -> float:
    """Fill `least` with the minimum of each Lagrangian term within its bounds, and return their sum."""
    total = 0.0
    for t in range(len(least)):
        first, least[t] = ladders.first_vertex[t], np.inf
        for k in range(first, first + ladders.sizes[UNDERESTIMATOR, t]):
            least[t] = min(least[t], _lagrangian_at(ladders, dual_lines, t, k))
        total += least[t]
    return total


@inner
def _lagrangian_at(ladders: Ladders, dual_lines: Floats, t: int, k: int) -> float:
    """The Lagrangian term t at vertex k, rounded down."""
    value, line = ladders.vertices[Y, k], dual_lines[1, t] * (ladders.vertices[X, k] - ladders.tuned[LOW, t])
    return float(
        value
        + dual_lines[0, t]
        + line
        - LAGRANGIAN_ROUNDING_FACTOR * ROUNDING * (abs(value) + abs(dual_lines[0, t]) + abs(line))
    )


@kernel
def reach(ladders: Ladders, dual_lines: Floats, t: int, level: float, start: float, direction: int) -> float:
    """The first point from `start` in this direction where Lagrangian term t may be below `level`; infinite if none."""
    xs, first, count = ladders.vertices[X], ladders.first_vertex[t], ladders.sizes[UNDERESTIMATOR, t]
    for step in range(count):
        k = first + (step if direction > 0 else count - 1 - step)
        if direction * (xs[k] - start) < 0:
            continue
        here, behind = _lagrangian_at(ladders, dual_lines, t, k), k - direction if step else k
        before = _lagrangian_at(ladders, dual_lines, t, behind)
        if before < level:
            if here < level or xs[k] == xs[behind]:
                return start
            if direction * (xs[behind] + (xs[k] - xs[behind]) * (level - before) / (here - before) - start) >= 0:
                return start
        elif here < level:
            crossing = xs[k] + (xs[behind] - xs[k]) * min(
                (level - here) / (before - here) * (1 + RANGE_REDUCTION_MARGIN), 1.0
            )
            return float(crossing if direction * (crossing - start) > 0 else start)
    return direction * np.inf


@kernel
def reduce_ranges(
    ladders: Ladders, table: DomainTable, dual_lines: Floats, least: Floats, room: float, low: Floats, high: Floats
) -> float:
    """Tighten `low` and `high` to exclude the values at which the node's bound would rise by more than `room`.

    Returns the least share of its width that any range keeps, which is negative if one becomes empty.
    """
    kept = 1.0
    for t in range(len(least)):
        j = ladders.columns[t]
        if low[j] < high[j]:
            left = value_above(table, j, reach(ladders, dual_lines, t, least[t] + room, low[j], 1))
            right = value_below(table, j, reach(ladders, dual_lines, t, least[t] + room, high[j], -1))
            share = (right - left) / (high[j] - low[j])
            if not share >= 0:
                return -1.0
            if share < 1 - _LEAST_REDUCTION:
                low[j], high[j], kept = left, right, min(kept, share)
    return kept


@kernel
def follow_gradients(quadratic: Rows, cost: Floats, loose: Mask, low: Floats, high: Floats) -> bool:
    """Tighten the bounds of `loose` variables by their optimality conditions. Returns whether any bound changed.

    Such a variable is in no row and has only quadratic costs, so at some optimum it minimises the objective with the
    other variables held fixed.
    """
    changed, again, spent = False, True, 0.0
    while again:  # a further round follows only if a variable was fixed
        again, spent = False, paced(spent + len(quadratic.values))
        for j in range(len(cost)):
            if not (loose[j] and low[j] < high[j]):
                continue
            least, most, diagonal, size = cost[j], cost[j], 0.0, abs(cost[j])
            for p in range(quadratic.start[j], quadratic.start[j + 1]):
                k, a = quadratic.columns[p], quadratic.values[p]
                if k == j:
                    diagonal = a
                else:
                    least, most = least + min(a * low[k], a * high[k]), most + max(a * low[k], a * high[k])
                size += abs(a) * max(abs(low[k]), abs(high[k]))
            least, most, middle = least - ROUNDING * size, most + ROUNDING * size, diagonal * (low[j] + high[j]) / 2
            if diagonal > 0:
                left, right = min(max(-most / diagonal, low[j]), high[j]), max(min(-least / diagonal, high[j]), low[j])
            else:
                left, right = high[j] if most + middle < 0 else low[j], low[j] if least + middle > 0 else high[j]
            if right - left < _LARGEST_KEPT_SHARE * (high[j] - low[j]):
                low[j], high[j], changed, again = left, right, True, again or left == right
    return changed
