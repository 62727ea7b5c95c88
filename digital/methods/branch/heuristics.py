"""Primal heuristics: rounding with propagation, and diving."""

import math

import numpy as np

from voltbound.digital.certificates.propagation import propagate
from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.methods.branch.pseudocosts import Pseudocosts
from voltbound.digital.methods.branch.relaxer import Gaps, Relaxer
from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.digital.tolerances import ROUGH_DOMAIN
from voltbound.numerics.arrays import Floats, Indices, Mask, Rows, row_numbers
from voltbound.numerics.kernels import kernel

# Heuristics may take this many relaxations, and this share of all the others.
_BASE_BUDGET, _BUDGET_SHARE = 20, 0.05
_RUN_OVERHEAD = 2  # relaxations charged for each run, so that one that solves none still uses up the budget
_MAX_DIVE_DEPTH = 150  # so that one dive cannot take over the search
_MAX_ROUNDING_WORK = 1e7  # discrete variables times ports, since rounding copies all bounds for each variable
_GAIN_FLOOR = 1e-12  # keeps the ratio of two expected gains finite
# The dives use these rules in turn.
_DIVING_RULES = ("up", "guided", "pseudocost", "nearest")


class Heuristics:
    """Looks for feasible points near the solution of a relaxation, and offers them to the incumbent."""

    def __init__(self, relaxer: Relaxer, pseudocosts: Pseudocosts) -> None:
        self._relaxer, self._pseudocosts = relaxer, pseudocosts
        program = relaxer.program
        rows, positive = row_numbers(program.matrix), program.matrix.data > 0
        has_lower, has_upper = np.isfinite(program.lower[rows]), np.isfinite(program.upper[rows])
        # The locks: how many rows may be violated by lowering each variable, and by raising it.
        down, up = (
            np.bincount(program.matrix.indices, np.where(positive, *sides), program.variables)
            for sides in ((has_lower, has_upper), (has_upper, has_lower))
        )
        self._safer_direction = np.sign(down - up)
        self._spent = self._runs = 0

    def run(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> None:
        """Round and dive once, if the budget allows."""
        relaxer, before = self._relaxer, self._relaxer.solves
        if self._spent <= _BASE_BUDGET * relaxer.thrift + _BUDGET_SHARE * (before - self._spent):
            self.round(relaxation, lower, upper)
            self._dive(relaxation, lower, upper)
            self._spent += relaxer.solves - before + _RUN_OVERHEAD
            self._runs += 1

    def round(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> None:
        """Round in the directions with fewer locks, and then to the nearest values."""
        relaxer, x = self._relaxer, relaxation.x
        if x is None or len(relaxer.discrete) * len(lower) > _MAX_ROUNDING_WORK:
            return
        gaps, rows, propagator = relaxer.gaps(x), relaxer.program.rows, relaxer.propagator
        # The variables furthest above their lower bounds go first: fixing one of them implies the most.
        order = relaxer.discrete[np.argsort((lower[rows:] - x)[relaxer.discrete], kind="stable")]
        nearest = x - gaps.below > gaps.above - x
        by_locks = np.where(
            (gaps.depth > ROUGH_DOMAIN) & (self._safer_direction != 0), self._safer_direction > 0, nearest
        )
        for up in (by_locks, nearest)[: 1 + (by_locks != nearest).any()]:
            bounds = np.array([lower, upper, lower, upper])
            rounded = _round_in_turn(*propagator.structure, x, order, up, bounds, propagator.pending, propagator.trail)
            propagator.charge()
            if rounded:
                relaxer.complete(np.clip(x, bounds[0, rows:], bounds[1, rows:]), bounds[0], bounds[1], relaxation.start)

    def _dive(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> None:
        """Branch on one variable after another without backtracking, except to the other side of a failed branch."""
        relaxer = self._relaxer
        for _ in range(math.ceil(_MAX_DIVE_DEPTH * relaxer.thrift)):
            if relaxation.x is None or relaxer.clock.expired:
                return
            gaps = relaxer.gaps(relaxation.x)
            candidates = np.flatnonzero(gaps.depth > relaxer.rough_domain_tolerance)
            if not len(candidates):
                relaxer.complete(relaxation.x, lower, upper, relaxation.start)
                return
            j, first = self._next_step(relaxation.x, gaps, candidates)
            for up in (first, not first):
                low, high = lower.copy(), upper.copy()
                (low if up else high)[relaxer.program.rows + j] = gaps.above[j] if up else gaps.below[j]
                if relaxer.propagator.tighten(low, high, j):
                    child = relaxer.solve(low, high, "estimate", relaxation.start, -math.inf)
                    if child.outcome in ("optimal", "unsettled") and child.bound < relaxer.incumbent.cutoff:
                        relaxation, lower, upper = child, low, high
                        break
            else:
                return

    def _next_step(self, x: Floats, gaps: Gaps, candidates: Indices) -> tuple[int, bool]:
        """The variable to branch on and whether to go up, by this dive's rule."""
        share = (x - gaps.below)[candidates] / (gaps.above - gaps.below)[candidates]
        best, rule = self._relaxer.incumbent.found_at, _DIVING_RULES[self._runs % len(_DIVING_RULES)]
        if rule == "pseudocost":
            gains = self._pseudocosts.expected_gains(x, gaps, candidates) + _GAIN_FLOOR
            k = int(np.argmax(np.maximum(gains[0] / gains[1], gains[1] / gains[0]) * np.sqrt(share)))
            return int(candidates[k]), bool(gains[1, k] < gains[0, k])
        up = share > 0.5
        if rule == "up":
            up[:] = True
        elif rule == "guided" and best is not None:
            up = best[candidates] > x[candidates]
        k = int(np.argmin(np.where(up, 1 - share, share)))
        return int(candidates[k]), bool(up[k])


@kernel
def _round_in_turn(
    rows: Rows,
    columns: Rows,
    table: DomainTable,
    x: Floats,
    order: Indices,
    up: Mask,
    bounds: Floats,
    pending: Mask,
    trail: Indices,
) -> bool:
    """Fix each variable to a neighbouring value, the preferred one if propagation allows it.

    `bounds` holds the lower and upper bounds, then room for a copy of both.
    """
    for j in order:
        port = len(pending) + j
        if bounds[0, port] == bounds[1, port]:
            continue
        at = min(max(x[j], bounds[0, port]), bounds[1, port])
        below, above = value_below(table, j, at), value_above(table, j, at)
        if below == above and table.integer[j]:
            other = value_above(table, j, at + 1) if at < bounds[1, port] else value_below(table, j, at - 1)
            below, above = (other, at) if up[j] else (at, other)
        for p in range(bounds.shape[1]):
            bounds[2, p], bounds[3, p] = bounds[0, p], bounds[1, p]
        for value in (above, below) if up[j] else (below, above):
            bounds[0, port] = bounds[1, port] = value
            if propagate(rows, columns, table, bounds[0], bounds[1], j, pending, trail):
                break
            for p in range(bounds.shape[1]):
                bounds[0, p], bounds[1, p] = bounds[2, p], bounds[3, p]
        else:
            return False
    return True
