"""The reductions that keep multipliers recoverable: they only drop rows, tighten bounds and fix variables."""

from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Indices, Mask, Rows
from voltbound.circuits.numerics.kernels import inner, kernel, signed
from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.digital.tolerances import RAY_MARGIN, ROUNDING

_SWEEPS = 50
# How `PostsolveStack.bounded` marks an entry whose row set the variable's lower or upper bound.
_LOWER, _UPPER = 1, 2


class PostsolveStack(NamedTuple):
    """What was done to each row."""

    dropped: Mask
    order: Indices  # the dropped rows in turn, then -1
    bounded: Indices  # for each entry of the matrix

    @staticmethod
    def blank(rows: int, entries: int) -> "PostsolveStack":
        return PostsolveStack(np.zeros(rows, dtype=bool), np.full(rows, -1), np.zeros(entries, dtype=np.int64))


@kernel
def eliminate(
    rows: Rows,
    columns: Rows,
    cost: Floats,
    linear: Mask,
    table: DomainTable,
    lower: Floats,
    upper: Floats,
    postsolve: PostsolveStack,
) -> bool:
    """Tighten the limits of the ports in place. Returns False if a row cannot be met."""
    count, done = len(postsolve.dropped), 0
    low, high = lower[count:], upper[count:]
    for _ in range(_SWEEPS):
        changed = False
        for i in range(count):
            if not postsolve.dropped[i]:
                outcome = _examine_row(rows, table, i, lower[i], upper[i], low, high, postsolve.bounded)
                if outcome < 0:
                    return False
                if outcome > 0:
                    postsolve.dropped[i], postsolve.order[done], changed = True, i, True
                    done += 1
        for j in range(len(cost)):
            if linear[j] and low[j] < high[j]:
                changed |= _fix_if_unopposed(columns, j, cost[j], lower, upper, postsolve.dropped)
        if not changed:
            break
    return True


@inner
def _examine_row(
    rows: Rows, table: DomainTable, i: int, floor: float, ceiling: float, low: Floats, high: Floats, bounded: Indices
) -> int:
    """Returns 1 if the row can go (it is slack, forcing, or a bound), -1 if it cannot be met, and 0 otherwise."""
    least = most = fixed = least_size = most_size = largest = 0.0
    free, last = 0, 0
    for p in range(rows.start[i], rows.start[i + 1]):
        a, j = rows.values[p], rows.columns[p]
        small, large = min(a * low[j], a * high[j]), max(a * low[j], a * high[j])
        least, most, least_size, most_size = (
            least + small,
            most + large,
            least_size + abs(small),
            most_size + abs(large),
        )
        largest = max(largest, abs(a))
        if low[j] == high[j]:
            fixed += small
        else:
            free, last = free + 1, signed(p)
    if least - ceiling > RAY_MARGIN * max(least_size, largest) or floor - most > RAY_MARGIN * max(most_size, largest):
        return -1
    if free == 0 or (least >= floor and most <= ceiling):
        return 1
    down = least > -np.inf and least >= ceiling - ROUNDING * least_size
    if down or (most < np.inf and most <= floor + ROUNDING * most_size):
        for p in range(rows.start[i], rows.start[i + 1]):
            j = rows.columns[p]
            if low[j] < high[j] and (rows.values[p] > 0) == down:
                high[j], bounded[p] = low[j], _UPPER
            elif low[j] < high[j]:
                low[j], bounded[p] = high[j], _LOWER
        return 1
    if free > 1:
        return 0
    a, k = rows.values[last], signed(rows.columns[last])
    start, end = min((floor - fixed) / a, (ceiling - fixed) / a), max((floor - fixed) / a, (ceiling - fixed) / a)
    if table.discrete[k]:
        slack = RAY_MARGIN * max(abs(fixed / a), 1.0)
        if start > low[k]:
            start = value_above(table, k, start - slack - RAY_MARGIN * abs(start))
        if end < high[k]:
            end = value_below(table, k, end + slack + RAY_MARGIN * abs(end))
    if start > low[k]:
        low[k], bounded[last] = start, _LOWER
    if end < high[k]:
        high[k], bounded[last] = end, bounded[last] + _UPPER
    return 1 if low[k] <= high[k] else -1


@inner
def _fix_if_unopposed(columns: Rows, j: int, cost: float, lower: Floats, upper: Floats, dropped: Mask) -> bool:
    """Move a variable to the bound that its cost prefers, if no row minds. One in no row is left to the engine."""
    may_fall, may_rise, in_a_row = cost >= 0, cost <= 0, False
    for p in range(columns.start[j], columns.start[j + 1]):
        i = columns.columns[p]
        if not dropped[i]:
            floored, capped = lower[i] > -np.inf, upper[i] < np.inf
            may_fall &= not (floored if columns.values[p] > 0 else capped)
            may_rise &= not (capped if columns.values[p] > 0 else floored)
            in_a_row = True
    port = len(dropped) + j
    if in_a_row and may_fall and lower[port] > -np.inf:
        upper[port] = lower[port]
    elif in_a_row and may_rise and upper[port] < np.inf:
        lower[port] = upper[port]
    return bool(lower[port] == upper[port])


@kernel
def restore_multipliers(rows: Rows, postsolve: PostsolveStack, y: Floats) -> None:
    """In reverse order, each dropped row takes over the multiplier of any bound that it had set."""
    count = len(postsolve.dropped)
    for turn in range(count - 1, -1, -1):
        i, share = postsolve.order[turn], 0.0
        if i < 0:
            continue
        for p in range(rows.start[i], rows.start[i + 1]):
            carried = y[count + rows.columns[p]]
            if postsolve.bounded[p] & (_UPPER if carried > 0 else _LOWER) and abs(carried / rows.values[p]) > abs(
                share
            ):
                share = carried / rows.values[p]
        y[i] = share
        for p in range(rows.start[i], rows.start[i + 1]):
            y[count + rows.columns[p]] -= share * rows.values[p]
