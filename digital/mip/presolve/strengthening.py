"""Coefficient tightening and probing, after Savelsbergh (1994).

Both keep every feasible point of a discrete program, and shrink its continuous relaxation.
"""

import numpy as np

from voltbound.digital.certificates.margins import activity_error
from voltbound.digital.certificates.propagation import Propagator, propagate
from voltbound.digital.model.domain_table import DomainTable
from voltbound.digital.tolerances import COEFFICIENT_TIGHTENING_MARGIN
from voltbound.numerics.arrays import Floats, Indices, Mask, Rows
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.kernels import inner, kernel, signed

# Probing stops at this much work: one for each port of each probe, which copies all bounds, and more for an entry.
_PROBING_WORK, _ENTRY_WORK = 2e7, 3


@kernel
def tighten_coefficients(rows: Rows, integer: Mask, lower: Floats, upper: Floats, low: Floats, high: Floats) -> bool:
    """Reduce an integer's coefficient in a one-sided row to the row's greatest violation, if it is larger than that.

    `lower` and `upper` are the rows' limits, and `low` and `high` are bounds that the program enforces. Works in place,
    and returns whether any coefficient changed.
    """
    changed = False
    for i in range(len(rows.start) - 1):
        if (lower[i] > -np.inf) == (upper[i] < np.inf):
            continue
        sign = 1.0 if upper[i] < np.inf else -1.0
        limit = upper[i] if sign > 0 else -lower[i]
        excess, size = -limit, abs(limit)
        for p in range(rows.start[i], rows.start[i + 1]):
            a, j = sign * rows.values[p], rows.columns[p]
            excess += max(a * low[j], a * high[j])
            size += abs(max(a * low[j], a * high[j]))
        if not COEFFICIENT_TIGHTENING_MARGIN * size < excess < np.inf:
            continue
        # The large terms go, and with them the margin that their rounding error had in later checks.
        padding = activity_error(rows, i, limit, high if sign > 0 else low, low if sign > 0 else high, size)
        for p in range(rows.start[i], rows.start[i + 1]):
            a, j = sign * rows.values[p], rows.columns[p]
            if integer[j] and abs(a) > excess * (1 + COEFFICIENT_TIGHTENING_MARGIN):
                smaller = excess if a > 0 else -excess
                limit, padding = limit - (a - smaller) * (high[j] if a > 0 else low[j]) + padding, 0.0
                rows.values[p], changed = sign * smaller, True
        if sign > 0:
            upper[i] = limit
        else:
            lower[i] = -limit
    return changed


def probe(propagator: Propagator, lower: Floats, upper: Floats) -> int:
    """Fix each binary both ways. Keep the bounds that hold in both, and take up the slack that either leaves in a row.

    The propagator's coefficients are changed in place. Returns how many were, or -1 if the program is infeasible.
    """
    rows = len(lower) - len(propagator.table.integer)
    binaries = np.flatnonzero(propagator.table.integer & (upper[rows:] == lower[rows:] + 1))
    trials = np.empty((2, 2, len(lower)))
    changed = _probe(*propagator.structure, binaries, lower, upper, trials, propagator.pending, propagator.trail)
    propagator.charge()
    return changed


@kernel
def _probe(
    rows: Rows,
    columns: Rows,
    table: DomainTable,
    binaries: Indices,
    lower: Floats,
    upper: Floats,
    trials: Floats,
    pending: Mask,
    trail: Indices,
) -> int:
    changed, spent, work, visited = 0, 0.0, 0.0, trail[0]
    for j in binaries:
        port = len(pending) + j
        if work + _ENTRY_WORK * (trail[0] - visited) > _PROBING_WORK:
            break
        if lower[port] == upper[port]:
            continue
        first, last, spent, work = 2, -1, paced(spent + len(rows.values)), work + len(lower)
        for side in range(2):
            low, high = trials[side, 0], trials[side, 1]
            for p in range(len(lower)):
                low[p], high[p] = lower[p], upper[p]
            low[port] = high[port] = lower[port] + side
            if propagate(rows, columns, table, low, high, j, pending, trail):
                first, last = min(first, side), side
        if last < 0:
            return -1
        for p in range(len(pending), len(lower)):
            lower[p], upper[p] = (
                min(trials[first, 0, p], trials[last, 0, p]),
                max(trials[first, 1, p], trials[last, 1, p]),
            )
        for side in range(2 * (first < last)):
            low, high = trials[side, 0, len(pending) :], trials[side, 1, len(pending) :]
            for i in columns.columns[columns.start[j] : columns.start[j + 1]]:
                changed += _take_up_slack(rows, signed(i), j, side, lower, upper, low, high)
                work += _ENTRY_WORK * signed(rows.start[i + 1] - rows.start[i])
    return changed


@inner
def _take_up_slack(
    rows: Rows, i: int, j: int, side: int, lower: Floats, upper: Floats, low: Floats, high: Floats
) -> bool:
    """If a one-sided row is slack within the bounds that one value of j implies, make it just tight at that value."""
    if (lower[i] > -np.inf) == (upper[i] < np.inf):
        return False
    sign, limits = (1.0, upper) if upper[i] < np.inf else (-1.0, lower)
    slack, size, own = sign * limits[i], abs(limits[i]), 0
    for p in range(rows.start[i], rows.start[i + 1]):
        a, k = sign * rows.values[p], rows.columns[p]
        most = max(a * low[k], a * high[k])
        slack, size, own = slack - most, size + abs(most), signed(p) if k == j else own
    padding = activity_error(rows, i, limits[i], high if sign > 0 else low, low if sign > 0 else high, size)
    change = sign * slack * (2 * side - 1)
    # A coefficient that grew would only scale the row worse, and one of zero would be no entry.
    if not (
        slack > COEFFICIENT_TIGHTENING_MARGIN * size
        and COEFFICIENT_TIGHTENING_MARGIN < 1 + change / rows.values[own] < 1
    ):
        return False
    rows.values[own] += change
    limits[i] += change * (low[j] + 1 - 2 * side) + sign * padding
    return True
