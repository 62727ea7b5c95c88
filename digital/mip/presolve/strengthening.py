"""Coefficient tightening and probing, after Savelsbergh (1994).

Both keep every feasible point of a discrete program, and shrink its continuous relaxation.
"""

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Mask, Rows
from voltbound.circuits.numerics.checkpoints import checkpoint
from voltbound.circuits.numerics.kernels import kernel
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.tolerances import COEFFICIENT_TIGHTENING_MARGIN

_PROBING_WORK = 2e7  # caps probes times ports, since each probe copies all bounds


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
        for p in range(rows.start[i], rows.start[i + 1]):
            a, j = sign * rows.values[p], rows.columns[p]
            if integer[j] and abs(a) > excess * (1 + COEFFICIENT_TIGHTENING_MARGIN):
                smaller = excess if a > 0 else -excess
                limit -= (a - smaller) * (high[j] if a > 0 else low[j])
                rows.values[p], changed = sign * smaller, True
        if sign > 0:
            upper[i] = limit
        else:
            lower[i] = -limit
    return changed


def probe(propagator: Propagator, lower: Floats, upper: Floats) -> bool:
    """Fix each two-valued integer both ways, and keep the bounds that hold in both. Returns False if infeasible."""
    rows = len(lower) - len(propagator.table.integer)
    binaries = np.flatnonzero(propagator.table.integer & (upper[rows:] == lower[rows:] + 1))
    for j in binaries[: int(_PROBING_WORK / len(lower))].tolist():
        checkpoint()
        if lower[rows + j] < upper[rows + j]:
            trials = (propagator.assume(lower, upper, j, value) for value in (lower[rows + j], upper[rows + j]))
            possible = [trial for trial in trials if trial]
            if not possible:
                return False
            np.minimum(possible[0][0], possible[-1][0], out=lower)
            np.maximum(possible[0][1], possible[-1][1], out=upper)
    return True
