"""Reduced-cost fixing: cut off the values of a variable at which a proven bound already passes the cutoff."""

import numpy as np

from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.numerics.arrays import Floats, Indices
from voltbound.numerics.kernels import kernel, repeated


@repeated
@kernel
def fix_by_reduced_costs(
    table: DomainTable, discrete: Indices, slopes: Floats, bound: float, cutoff: float, low: Floats, high: Floats
) -> float:
    """Tighten `low` and `high` in place, and return the least objective bound of any part that was cut off.

    `bound` and the reduced costs `slopes` must come from a relaxation within `low` and `high`.
    """
    least = np.inf
    for j in discrete:
        if slopes[j] == 0 or low[j] == high[j]:
            continue
        distance = (cutoff - bound) / slopes[j]
        if slopes[j] > 0:
            excluded = value_above(table, j, low[j] + distance)
            if low[j] < excluded <= high[j]:
                high[j] = value_below(table, j, np.nextafter(excluded, -np.inf))
                least = min(least, bound + slopes[j] * (excluded - low[j]))
        else:
            excluded = value_below(table, j, high[j] + distance)
            if low[j] <= excluded < high[j]:
                low[j] = value_above(table, j, np.nextafter(excluded, np.inf))
                least = min(least, bound + slopes[j] * (excluded - high[j]))
    return float(max(least, cutoff))
