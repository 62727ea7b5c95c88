"""Choose the gap whose two sides raise the bound most, going by earlier branches, or by trial until those are many."""

import math
from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Indices
from voltbound.circuits.numerics.kernels import kernel
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation
from voltbound.digital.methods.branch.relaxer import Gaps, Relaxer

_RELIABLE = 2  # observations of each side
_TRIALS, _FRUITLESS_TRIALS = 12, 4  # variables tried at one node, and in a row without a better one
# Trials may take this many relaxations, and this many more for each node.
_ALLOWANCE, _ALLOWANCE_PER_NODE = 100, 0.5


class Side(NamedTuple):
    """What is known of one child before it is solved."""

    bound: float
    gain: float  # expected, in the objective
    start: PrimalDual | None
    observed: bool


class Pseudocosts:
    """For each variable and direction: the mean rise of the objective for a move across a whole gap."""

    def __init__(self, relaxer: Relaxer) -> None:
        self._relaxer = relaxer
        self._totals, self._counts = np.zeros((2, 2, relaxer.program.variables))
        self._trials = 0

    def observe(self, variable: int, up: bool, share: float, before: float, after: Relaxation) -> float:
        """Learn from a move across this share of a gap. Returns the gain, which is infinite if the child is closed."""
        if after.outcome == "unsettled":
            return 0.0
        if after.outcome in ("optimal", "cutoff"):
            gain = max((after.objective if after.outcome == "optimal" else after.bound) - before, 0.0)
            self._totals[int(up), variable] += gain / max(share, 1e-3)
            self._counts[int(up), variable] += 1
            if after.outcome == "optimal":
                return gain
        elif self._counts[int(up), variable]:  # infeasible: as good as twice the usual gain
            self._totals[int(up), variable] *= 1 + 2 / self._counts[int(up), variable]
            self._counts[int(up), variable] += 1
        return math.inf

    def expected_gains(self, x: Floats, gaps: Gaps, candidates: Indices) -> Floats:
        """One row for each direction, down and up."""
        gains = np.empty((2, len(candidates)))
        _expect(self._totals, self._counts, x, gaps.below, gaps.above, candidates, gains)
        return gains

    def choose(
        self, parent: Relaxation, gaps: Gaps, candidates: Indices, lower: Floats, upper: Floats, nodes: int
    ) -> tuple[int, Side, Side]:
        assert parent.x is not None
        gains = self.expected_gains(parent.x, gaps, candidates)
        floor = 1e-9 * max(1.0, abs(parent.objective)) + 1e-3 * gains.max()
        scores = (gains[0] + floor) * (gains[1] + floor)
        tried: dict[int, tuple[Side, Side]] = {}
        if self._trials < _ALLOWANCE + _ALLOWANCE_PER_NODE * nodes and len(candidates) > 1:
            doubtful = np.flatnonzero(self._counts[:, candidates].min(axis=0) < _RELIABLE)
            best, fruitless = 0.0, 0
            for k in doubtful[np.argsort(-scores[doubtful], kind="stable")][:_TRIALS].tolist():
                down, up = tried[k] = self._try(parent, gaps, int(candidates[k]), lower, upper)
                scores[k] = (down.gain + floor) * (up.gain + floor)
                best, fruitless = max(best, scores[k]), 0 if scores[k] > best else fruitless + 1
                if best == math.inf or fruitless >= _FRUITLESS_TRIALS or self._relaxer.clock.expired:
                    break
        k = int(np.argmax(scores))
        down, up = tried.get(k) or (Side(parent.bound, gain, parent.start, False) for gain in gains[:, k].tolist())
        return int(candidates[k]), down, up

    def _try(self, parent: Relaxation, gaps: Gaps, j: int, lower: Floats, upper: Floats) -> tuple[Side, Side]:
        relaxer, sides = self._relaxer, []
        assert parent.x is not None
        for up, limit in ((False, gaps.below[j]), (True, gaps.above[j])):
            low, high = lower.copy(), upper.copy()
            (low if up else high)[relaxer.program.rows + j] = limit
            if not relaxer.propagator.tighten(low, high, j):
                sides.append(Side(math.inf, math.inf, None, True))
                continue
            self._trials += 1
            child = relaxer.solve(low, high, "estimate", parent.start, parent.bound)
            share = abs(limit - parent.x[j]) / (gaps.above[j] - gaps.below[j])
            gain = self.observe(j, up, share, parent.objective, child)
            sides.append(Side(child.bound, gain, child.start if child.outcome == "optimal" else parent.start, True))
        return sides[0], sides[1]


@kernel
def _expect(
    totals: Floats, counts: Floats, x: Floats, below: Floats, above: Floats, candidates: Indices, gains: Floats
) -> None:
    for up in range(2):
        total = count = 1e-30
        for j in range(len(x)):
            total, count = total + totals[up, j], count + counts[up, j]
        for k in range(len(candidates)):
            j = candidates[k]
            share = (above[j] - x[j] if up else x[j] - below[j]) / (above[j] - below[j])
            gains[up, k] = share * (totals[up, j] / counts[up, j] if counts[up, j] else total / count)
