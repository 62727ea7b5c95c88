"""Presolve reductions after which the duals can be recovered, as in Andersen and Andersen (1995).

They drop redundant, forcing and singleton rows, and fix variables by dual fixing.
"""

from typing import NamedTuple

import numpy as np

from voltbound.digital.certificates.margins import activity_error, is_negligible_move, row_margin
from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.digital.tolerances import PRESOLVE_RESIDUE_FACTOR, ROUNDING
from voltbound.numerics.arrays import Floats, Indices, Mask, Rows
from voltbound.numerics.kernels import inner, kernel, signed

_MOST_SWEEPS = 50  # over all rows and columns; caps the work on a long chain of reductions
# How `PostsolveStack.bounded` marks an entry whose row set the variable's lower or upper bound.
_LOWER, _UPPER = 1, 2
# What `_examine_row` finds.
_INFEASIBLE, _KEEP, _DROP = -1, 0, 1


class PostsolveStack(NamedTuple):
    """The record of dropped rows, from which postsolve recovers their multipliers."""

    dropped: Mask
    order: Indices  # the dropped rows in the order of their removal, padded with -1
    bounded: Indices  # for each entry of the matrix, the bounds (_LOWER, _UPPER) that its row set on its variable

    @staticmethod
    def blank(rows: int, entries: int) -> "PostsolveStack":
        return PostsolveStack(
            dropped=np.zeros(rows, dtype=bool), order=np.full(rows, -1), bounded=np.zeros(entries, dtype=np.int64)
        )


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
    """Drop rows and tighten the variables' bounds in place. Returns False if a row is infeasible."""
    count, done = len(postsolve.dropped), 0
    low, high = lower[count:], upper[count:]
    for _ in range(_MOST_SWEEPS):
        changed = False
        for i in range(count):
            if not postsolve.dropped[i]:
                outcome = _examine_row(rows, table, i, lower[i], upper[i], low, high, postsolve.bounded)
                if outcome == _INFEASIBLE:
                    return False
                if outcome == _DROP:
                    postsolve.dropped[i], postsolve.order[done], changed = True, i, True
                    done += 1
        for j in range(len(cost)):
            if linear[j] and low[j] < high[j]:
                changed |= _dual_fix(columns, j, cost[j], lower, upper, postsolve.dropped)
        if not changed:
            break
    return True


@inner
def _examine_row(
    rows: Rows,
    table: DomainTable,
    i: int,
    row_lower: float,
    row_upper: float,
    low: Floats,
    high: Floats,
    bounded: Indices,
) -> int:
    """Compare row i with its activity bounds. A redundant, forcing or singleton row is dropped, leaving only bounds."""
    least = most = fixed = fixed_size = least_size = most_size = largest = 0.0
    free, last = 0, 0
    for p in range(rows.start[i], rows.start[i + 1]):
        a, j = rows.values[p], rows.columns[p]
        small, large = min(a * low[j], a * high[j]), max(a * low[j], a * high[j])
        least, most = least + small, most + large
        least_size, most_size = least_size + abs(small), most_size + abs(large)
        largest = max(largest, abs(a))
        if low[j] == high[j]:
            fixed, fixed_size = fixed + small, fixed_size + abs(small)
        else:
            free, last = free + 1, signed(p)
    if least - row_upper > row_margin(least_size, largest) or row_lower - most > row_margin(most_size, largest):
        return _INFEASIBLE
    if free == 0 or (least >= row_lower and most <= row_upper):
        return _DROP
    forced_to_least = _is_forcing(rows, i, row_upper, row_upper - least, least_size, low, high)
    if forced_to_least or _is_forcing(rows, i, row_lower, most - row_lower, most_size, high, low):
        for p in range(rows.start[i], rows.start[i + 1]):
            j = rows.columns[p]
            if low[j] < high[j] and (rows.values[p] > 0) == forced_to_least:
                high[j], bounded[p] = low[j], _UPPER
            elif low[j] < high[j]:
                low[j], bounded[p] = high[j], _LOWER
        return _DROP
    if free > 1:
        return _KEEP
    a, k = rows.values[last], signed(rows.columns[last])
    start, end = (
        min((row_lower - fixed) / a, (row_upper - fixed) / a),
        max((row_lower - fixed) / a, (row_upper - fixed) / a),
    )
    blur = ROUNDING * fixed_size / abs(a)
    if table.discrete[k]:
        if start > low[k]:
            start = value_above(table, k, start - row_margin(fixed_size + abs(a * start), largest) / abs(a))
        if end < high[k]:
            end = value_below(table, k, end + row_margin(fixed_size + abs(a * end), largest) / abs(a))
    elif not is_negligible_move(blur, low[k], high[k], min(abs(start), abs(end))):
        return _KEEP  # `shifted_limits` allows for the rounding error of its fixed terms
    else:  # the row was not found infeasible above, so a crossing is rounding error
        start, end = min(start, high[k]), max(end, low[k])
    if start > low[k]:
        low[k], bounded[last] = start, _LOWER
    if end < high[k]:
        high[k], bounded[last] = end, bounded[last] + _UPPER
    return _DROP if low[k] <= high[k] else _INFEASIBLE


@inner
def _is_forcing(rows: Rows, i: int, limit: float, slack: float, size: float, near: Floats, far: Floats) -> bool:
    """Whether row i leaves its variables no room. It has this slack when those with positive entries are at `near`.

    A slack of the size of rounding error is still room for a variable with a small coefficient.
    """
    if not slack <= ROUNDING * size < np.inf:
        return False
    room = max(slack + activity_error(rows, i, limit, near, far, size + abs(limit)), 0.0)
    for p in range(rows.start[i], rows.start[i + 1]):
        a, j = rows.values[p], rows.columns[p]
        low, high = min(near[j], far[j]), max(near[j], far[j])
        if low < high and not is_negligible_move(room / abs(a), low, high, near[j] if a > 0 else far[j]):
            return False
    return True


@kernel
def shifted_limits(rows: Rows, values: Floats, lower: Floats, upper: Floats) -> None:
    """Move the terms of the fixed variables, which have these values, over to the rows' limits.

    Where rounding error could matter to a variable that remains, a limit is moved outward by it. Otherwise what is left
    of a limit such as 0.3 - 0.1 - 0.2 is taken as 0, so that it cannot make the program infeasible.
    """
    count = len(rows.start) - 1
    for i in range(count):
        moved = size = 0.0
        for p in range(rows.start[i], rows.start[i + 1]):
            term = rows.values[p] * values[rows.columns[p]]
            moved, size = moved + term, size + abs(term)
        for sign, limits in ((-1.0, lower), (1.0, upper)):
            if not size or abs(limits[i]) == np.inf:
                continue
            left, error = limits[i] - moved, activity_error(rows, i, limits[i], values, values, size + abs(limits[i]))
            negligible = True
            for p in range(rows.start[i], rows.start[i + 1]):
                port, a = count + rows.columns[p], abs(rows.values[p])
                if lower[port] < upper[port]:
                    negligible &= is_negligible_move(error / a, lower[port], upper[port], (abs(left) / a))
            residue = abs(left) <= PRESOLVE_RESIDUE_FACTOR * error
            limits[i] = left + sign * error if not negligible else 0.0 if residue else left


@inner
def _dual_fix(columns: Rows, j: int, cost: float, lower: Floats, upper: Floats, dropped: Mask) -> bool:
    """Fix variable j at the bound that its cost prefers, if no row blocks that direction. Returns whether it is fixed.

    A variable that is in no row is left to the engine.
    """
    may_fall, may_rise, in_a_row = cost >= 0, cost <= 0, False
    for p in range(columns.start[j], columns.start[j + 1]):
        i = columns.columns[p]
        if not dropped[i]:
            has_lower, has_upper = lower[i] > -np.inf, upper[i] < np.inf
            may_fall &= not (has_lower if columns.values[p] > 0 else has_upper)
            may_rise &= not (has_upper if columns.values[p] > 0 else has_lower)
            in_a_row = True
    port = len(dropped) + j
    if in_a_row and may_fall and lower[port] > -np.inf:
        upper[port] = lower[port]
    elif in_a_row and may_rise and upper[port] < np.inf:
        lower[port] = upper[port]
    return bool(lower[port] == upper[port])


@kernel
def restore_multipliers(rows: Rows, postsolve: PostsolveStack, y: Floats) -> None:
    """Dual postsolve: in reverse order, each dropped row takes over the multiplier of any bound that it had set."""
    count = len(postsolve.dropped)
    for step in range(count - 1, -1, -1):
        i, row_dual = postsolve.order[step], 0.0
        if i < 0:
            continue
        for p in range(rows.start[i], rows.start[i + 1]):
            bound_dual = y[count + rows.columns[p]]
            set_by_row = postsolve.bounded[p] & (_UPPER if bound_dual > 0 else _LOWER)
            if set_by_row and abs(bound_dual / rows.values[p]) > abs(row_dual):
                row_dual = bound_dual / rows.values[p]
        y[i] = row_dual
        for p in range(rows.start[i], rows.start[i + 1]):
            y[count + rows.columns[p]] -= row_dual * rows.values[p]
