"""Reliability branching: choose a variable by its pseudocosts, or by strong branching until those are reliable."""

import math
from typing import NamedTuple

import numpy as np

from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation
from voltbound.digital.methods.branch.relaxer import Gaps, Relaxer
from voltbound.numerics.arrays import Floats, Indices, Mask
from voltbound.numerics.kernels import kernel

_RELIABLE = 1  # observations in each direction, after which a pseudocost is trusted
# Strong branching tries this many variables at a node, and stops after this many in a row without a better one.
_MAX_TRIALS, _LOOKAHEAD = 12, 4
# It may take this many relaxations, and this many more for each node.
_BASE_BUDGET, _BUDGET_PER_NODE = 40, 0.2
_MIN_SHARE = 1e-3  # of a gap; dividing a gain by less would magnify its error
# Shares of the objective and of the largest gain that are added to each gain, so that a zero does not hide its partner.
_OBJECTIVE_FLOOR, _GAIN_FLOOR = 1e-9, 1e-3
_TINY = 1e-30  # makes the mean pseudocost 1 before the first observation


class ChildEstimate(NamedTuple):
    """What is known of one child before it is solved."""

    bound: float
    gain: float  # expected, in the objective
    start: PrimalDual | None
    observed: bool  # whether the pseudocosts need no update when the child is solved


class Pseudocosts:
    """For each variable and direction: the mean rise of the objective for a move across a whole gap."""

    def __init__(self, relaxer: Relaxer) -> None:
        self._relaxer = relaxer
        self._totals, self._counts = np.zeros((2, 2, relaxer.program.variables))
        self._trials = 0

    def inherit(self, other: "Pseudocosts", kept: Mask) -> None:
        """Start from what another search has learnt about the variables that remain."""
        self._totals[:], self._counts[:] = other._totals[:, kept], other._counts[:, kept]

    @property
    def experience(self) -> Floats:
        """All that was observed, as one vector. Those of several searches can be added and subtracted."""
        return np.concatenate([self._totals.ravel(), self._counts.ravel(), [self._trials]])

    @experience.setter
    def experience(self, experience: Floats) -> None:
        self._totals[:], self._counts[:] = experience[:-1].reshape(2, 2, -1)
        self._trials = int(experience[-1])

    def observe(self, variable: int, up: bool, share: float, before: float, after: Relaxation) -> float:
        """Learn from a move across this share of a gap. Returns the gain, which is infinite if the child is closed."""
        if after.outcome == "unsettled":
            return 0.0
        if after.outcome in ("optimal", "cutoff"):
            gain = max((after.objective if after.outcome == "optimal" else after.bound) - before, 0.0)
            self._totals[int(up), variable] += gain / max(share, _MIN_SHARE)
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
        _expected_gains(self._totals, self._counts, x, gaps.below, gaps.above, candidates, gains)
        return gains

    def choose(
        self, parent: Relaxation, gaps: Gaps, candidates: Indices, lower: Floats, upper: Floats, nodes: int
    ) -> tuple[int, ChildEstimate, ChildEstimate]:
        """The candidate with the largest product of gains, and the estimates of its down and up children."""
        assert parent.x is not None
        gains = self.expected_gains(parent.x, gaps, candidates)
        floor = _OBJECTIVE_FLOOR * max(1.0, abs(parent.objective)) + _GAIN_FLOOR * gains.max()
        scores = (gains[0] + floor) * (gains[1] + floor)
        tried: dict[int, tuple[ChildEstimate, ChildEstimate]] = {}
        if self._trials < _BASE_BUDGET * self._relaxer.thrift + _BUDGET_PER_NODE * nodes and len(candidates) > 1:
            unreliable = np.flatnonzero(self._counts[:, candidates].min(axis=0) < _RELIABLE)
            best, fruitless = 0.0, 0
            for k in unreliable[np.argsort(-scores[unreliable], kind="stable")][
                : math.ceil(_MAX_TRIALS * self._relaxer.thrift)
            ].tolist():
                down, up = tried[k] = self._strong_branch(parent, gaps, int(candidates[k]), lower, upper)
                scores[k] = (down.gain + floor) * (up.gain + floor)
                best, fruitless = max(best, scores[k]), 0 if scores[k] > best else fruitless + 1
                if best == math.inf or fruitless >= _LOOKAHEAD or self._relaxer.clock.expired:
                    break
        k = int(np.argmax(scores))
        down, up = tried.get(k) or (
            ChildEstimate(bound=parent.bound, gain=gain, start=parent.start, observed=False)
            for gain in gains[:, k].tolist()
        )
        return int(candidates[k]), down, up

    def _strong_branch(
        self, parent: Relaxation, gaps: Gaps, j: int, lower: Floats, upper: Floats
    ) -> tuple[ChildEstimate, ChildEstimate]:
        relaxer, sides = self._relaxer, []
        assert parent.x is not None
        for up, value in ((False, gaps.below[j]), (True, gaps.above[j])):
            low, high = lower.copy(), upper.copy()
            (low if up else high)[relaxer.program.rows + j] = value
            if not relaxer.propagator.tighten(low, high, j):
                sides.append(ChildEstimate(bound=math.inf, gain=math.inf, start=None, observed=True))
                continue
            self._trials += 1
            child = relaxer.solve(low, high, "estimate", parent.start, parent.bound)
            share = abs(value - parent.x[j]) / (gaps.above[j] - gaps.below[j])
            gain = self.observe(j, up, share=share, before=parent.objective, after=child)
            start = child.start if child.outcome == "optimal" else parent.start
            sides.append(ChildEstimate(bound=child.bound, gain=gain, start=start, observed=True))
        return sides[0], sides[1]


@kernel
def _expected_gains(
    totals: Floats, counts: Floats, x: Floats, below: Floats, above: Floats, candidates: Indices, gains: Floats
) -> None:
    for up in range(2):
        total = count = _TINY
        for j in range(len(x)):
            total, count = total + totals[up, j], count + counts[up, j]
        for k in range(len(candidates)):
            j = candidates[k]
            share = (above[j] - x[j] if up else x[j] - below[j]) / (above[j] - below[j])
            gains[up, k] = share * (totals[up, j] / counts[up, j] if counts[up, j] else total / count)
