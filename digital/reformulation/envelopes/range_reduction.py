"""Use a relaxation's multipliers on the curves themselves: for a higher bound, smaller boxes, and holes in them."""

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Mask, Rows
from voltbound.circuits.numerics.kernels import inner, kernel
from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.digital.reformulation.envelopes.ladders import Ladders
from voltbound.digital.tolerances import ROUNDING

# A box is changed only if it loses this share of its width; each change retunes a ladder.
_WORTHWHILE = 0.02


@kernel
def raise_bound(ladders: Ladders, dual_lines: Floats, least: Floats) -> float:
    """Fill `least` with the minimum of each tilted curve over its box, and return their sum."""
    total = 0.0
    for t in range(len(least)):
        first, least[t] = ladders.first_vertex[t], np.inf
        for k in range(first, first + ladders.sizes[0, t]):
            least[t] = min(least[t], _tilted(ladders, dual_lines, t, k))
        total += least[t]
    return total


@inner
def _tilted(ladders: Ladders, dual_lines: Floats, t: int, k: int) -> float:
    value, line = ladders.vertices[1, k], dual_lines[1, t] * (ladders.vertices[0, k] - ladders.tuned[0, t])
    return float(value + dual_lines[0, t] + line - 4 * ROUNDING * (abs(value) + abs(dual_lines[0, t]) + abs(line)))


@kernel
def reach(ladders: Ladders, dual_lines: Floats, t: int, level: float, start: float, direction: int) -> float:
    """The first point from `start` in this direction at which a tilted curve may lie below the level, if any."""
    xs, first, count = ladders.vertices[0], ladders.first_vertex[t], ladders.sizes[0, t]
    for step in range(count):
        k = first + (step if direction > 0 else count - 1 - step)
        if direction * (xs[k] - start) < 0:
            continue
        here, behind = _tilted(ladders, dual_lines, t, k), k - direction if step else k
        before = _tilted(ladders, dual_lines, t, behind)
        if before < level:
            if here < level or xs[k] == xs[behind]:
                return start
            if direction * (xs[behind] + (xs[k] - xs[behind]) * (level - before) / (here - before) - start) >= 0:
                return start
        elif here < level:
            crossing = xs[k] + (xs[behind] - xs[k]) * min((level - here) / (before - here) * (1 + 1e-12), 1.0)
            return float(crossing if direction * (crossing - start) > 0 else start)
    return direction * np.inf


@kernel
def reduce_ranges(
    ladders: Ladders, table: DomainTable, dual_lines: Floats, least: Floats, room: float, low: Floats, high: Floats
) -> float:
    """Cut off the ends of boxes where the bound would rise by more than `room`. Returns the least share of its width
    that a box keeps, which is negative if one is left empty."""
    kept = 1.0
    for t in range(len(least)):
        j = ladders.columns[t]
        if low[j] < high[j]:
            left = value_above(table, j, reach(ladders, dual_lines, t, least[t] + room, low[j], 1))
            right = value_below(table, j, reach(ladders, dual_lines, t, least[t] + room, high[j], -1))
            share = (right - left) / (high[j] - low[j])
            if not share >= 0:
                return -1.0
            if share < 1 - _WORTHWHILE:
                low[j], high[j], kept = left, right, min(kept, share)
    return kept


@kernel
def follow_gradients(quadratic: Rows, cost: Floats, loose: Mask, low: Floats, high: Floats) -> bool:
    """A `loose` variable is in no row and has only quadratic costs, so some optimum of a box has it at its own best.

    Returns whether any box changed.
    """
    changed, again = False, True
    while again:
        again = False
        for j in range(len(cost)):
            if not (loose[j] and low[j] < high[j]):
                continue
            least, most, own, size = cost[j], cost[j], 0.0, abs(cost[j])
            for p in range(quadratic.start[j], quadratic.start[j + 1]):
                k, a = quadratic.columns[p], quadratic.values[p]
                if k == j:
                    own = a
                else:
                    least, most = least + min(a * low[k], a * high[k]), most + max(a * low[k], a * high[k])
                    size += abs(a) * max(abs(low[k]), abs(high[k]))
            least, most, middle = least - ROUNDING * size, most + ROUNDING * size, own * (low[j] + high[j]) / 2
            if own > 0:
                left, right = min(max(-most / own, low[j]), high[j]), max(min(-least / own, high[j]), low[j])
            else:
                left, right = high[j] if most + middle < 0 else low[j], low[j] if least + middle > 0 else high[j]
            if right - left < 0.9 * (high[j] - low[j]):
                low[j], high[j], changed, again = left, right, True, again or left == right
    return changed
