"""Keep the proofs that closed nodes, and propagate them at other nodes (dual proofs, after Witzig et al., 2017).

A node's reduced costs give a linear bound on the objective that holds in the whole tree. Those of a Farkas ray give an
inequality that every feasible point meets.
"""

import math

import numpy as np

from voltbound.digital.certificates.margins import row_margin
from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.digital.tolerances import ROUNDING
from voltbound.numerics.arrays import Floats, Indices
from voltbound.numerics.kernels import kernel, repeated
from voltbound.numerics.operations import count

_MOST_PROOFS, _MOST_ENTRIES = 300, 50_000  # every node reads them all


class Conflicts:
    """The proofs that were last made or used, over the discrete variables. Bounds are given for all variables."""

    def __init__(self, table: DomainTable, discrete: Indices) -> None:
        self._table, self._discrete, self._count = table, discrete, 0
        room = min(_MOST_PROOFS, max(_MOST_ENTRIES // len(discrete), 1))
        self._slopes, self._ages = np.empty((room, len(discrete))), np.zeros(room, dtype=np.int64)
        self._constants, self._of_objective = np.empty((2, room))

    def add(self, proof: Relaxation, low: Floats, high: Floats) -> None:
        """Keep the proof of a relaxation within these bounds."""
        if proof.slopes is None:
            return
        slopes = proof.slopes[self._discrete]
        at = np.where(slopes > 0, low[self._discrete], np.where(slopes < 0, high[self._discrete], 0.0))
        if math.isfinite(constant := proof.slope_bound - slopes @ at - ROUNDING * (np.abs(slopes) @ np.abs(at))):
            k = self._count if self._count < len(self._ages) else self._ages.argmax()
            self._slopes[k], self._constants[k], self._ages[k] = slopes, constant, 0
            self._of_objective[k], self._count = proof.outcome != "infeasible", min(self._count + 1, len(self._ages))

    def tighten(self, low: Floats, high: Floats, cutoff: float) -> int:
        """Cut off values that are infeasible or cannot beat the cutoff. Return how many, or -1 if none is left."""
        used = self._count
        count(4 * used * len(self._discrete), "search")
        limits = np.where(self._of_objective[:used], cutoff, 0.0)
        return _tighten(self._table, self._discrete, self._slopes, self._constants, limits, self._ages, low, high)


@repeated
@kernel
def _tighten(
    table: DomainTable,
    discrete: Indices,
    slopes: Floats,
    constants: Floats,
    limits: Floats,
    ages: Indices,
    low: Floats,
    high: Floats,
) -> int:
    changed = 0
    for k in range(len(limits)):
        least, size, widest, largest = constants[k], abs(constants[k]), 0.0, 0.0
        ages[k] += 1
        for place in range(len(discrete)):
            slope, j = slopes[k, place], discrete[place]
            if slope != 0:
                term = slope * (low[j] if slope > 0 else high[j])
                least, size, largest = least + term, size + abs(term), max(largest, abs(slope))
                widest = max(widest, abs(slope) * (high[j] - low[j]))
        slack = limits[k] - least + row_margin(size, largest)
        if not widest > slack:
            continue
        ages[k] = 0
        if slack < 0:
            return -1
        for place in range(len(discrete)):
            slope, j = slopes[k, place], discrete[place]
            if slope != 0 and abs(slope) * (high[j] - low[j]) > slack:
                changed += 1
                if slope > 0:
                    high[j] = value_below(table, j, low[j] + slack / slope)
                else:
                    low[j] = value_above(table, j, high[j] + slack / slope)
    return changed
