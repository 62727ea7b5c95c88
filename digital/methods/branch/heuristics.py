"""Look for good points early: by rounding with propagation, and by diving."""

import math

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Indices, Mask, Rows, row_numbers
from voltbound.circuits.numerics.kernels import kernel
from voltbound.digital.certificates.propagation import propagate
from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.methods.branch.pseudocosts import Pseudocosts
from voltbound.digital.methods.branch.relaxer import Gaps, Relaxer
from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.digital.tolerances import ROUGH_DOMAIN

# Heuristics may take this many relaxations, and this share of all the others.
_ALLOWANCE, _SHARE = 60, 0.1
_LONGEST_DIVE = 150
_ROUNDING_WORK = 1e7  # variables times ports


class Heuristics:
    def __init__(self, relaxer: Relaxer, pseudocosts: Pseudocosts) -> None:
        self._relaxer, self._pseudocosts = relaxer, pseudocosts
        program = relaxer.program
        rows, positive = row_numbers(program.matrix), program.matrix.data > 0
        floored, capped = np.isfinite(program.lower[rows]), np.isfinite(program.upper[rows])
        # How many rows may be broken by lowering each variable, and by raising it.
        down, up = (
            np.bincount(program.matrix.indices, np.where(positive, *sides), program.variables)
            for sides in ((floored, capped), (capped, floored))
        )
        self._lean = np.sign(down - up)
        self._spent = self._turn = 0

    def run(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> None:
        """Take the next turn, if there is work to spare."""
        relaxer, before = self._relaxer, self._relaxer.solves
        if self._spent <= _ALLOWANCE + _SHARE * (before - self._spent):
            self.round(relaxation, lower, upper)
            self._dive(relaxation, lower, upper)
            self._spent += relaxer.solves - before + 2
            self._turn += 1

    def round(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> None:
        relaxer, x = self._relaxer, relaxation.x
        if x is None or len(relaxer.discrete) * len(lower) > _ROUNDING_WORK:
            return
        gaps, rows = relaxer.gaps(x), relaxer.program.rows
        # The variables that are switched on go first: fixing one of them decides the most.
        order = relaxer.discrete[np.argsort((lower[rows:] - x)[relaxer.discrete], kind="stable")]
        nearest = x - gaps.below > gaps.above - x
        leaning = np.where((gaps.depth > ROUGH_DOMAIN) & (self._lean != 0), self._lean > 0, nearest)
        for up in (leaning, nearest)[: 1 + (leaning != nearest).any()]:
            limits = np.array([lower, upper, lower, upper])
            if _round_in_turn(*relaxer.propagator.structure, x, order, up, limits, relaxer.propagator.pending):
                relaxer.complete(np.clip(x, limits[0, rows:], limits[1, rows:]), limits[0], limits[1], relaxation.start)

    def _dive(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> None:
        """Push one variable after another out of its gap. At a dead end, try the other side once."""
        relaxer = self._relaxer
        for _ in range(_LONGEST_DIVE):
            if relaxation.x is None or relaxer.clock.expired:
                return
            gaps = relaxer.gaps(relaxation.x)
            candidates = np.flatnonzero(gaps.depth > ROUGH_DOMAIN)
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
        """The rules take turns: upward, toward the best point, by pseudocosts, and to the nearest value."""
        share = (x - gaps.below)[candidates] / (gaps.above - gaps.below)[candidates]
        best, rule = self._relaxer.incumbent.found_at, self._turn % 4
        if rule == 2:
            gains = self._pseudocosts.expected_gains(x, gaps, candidates) + 1e-12
            k = int(np.argmax(np.maximum(gains[0] / gains[1], gains[1] / gains[0]) * np.sqrt(share)))
            return int(candidates[k]), bool(gains[1, k] < gains[0, k])
        up = share > 0.5
        if rule == 0:
            up[:] = True
        elif rule == 1 and best is not None:
            up = best[candidates] > x[candidates]
        k = int(np.argmin(np.where(up, 1 - share, share)))
        return int(candidates[k]), bool(up[k])


@kernel
def _round_in_turn(
    rows: Rows, columns: Rows, table: DomainTable, x: Floats, order: Indices, up: Mask, limits: Floats, pending: Mask
) -> bool:
    """Fix each variable to a neighbouring value, the preferred one if propagation allows it.

    `limits` holds the lower and upper limits, then room for a copy of both.
    """
    for j in order:
        port = len(pending) + j
        if limits[0, port] == limits[1, port]:
            continue
        at = min(max(x[j], limits[0, port]), limits[1, port])
        below, above = value_below(table, j, at), value_above(table, j, at)
        if below == above and table.integer[j]:
            other = value_above(table, j, at + 1) if at < limits[1, port] else value_below(table, j, at - 1)
            below, above = (other, at) if up[j] else (at, other)
        for p in range(limits.shape[1]):
            limits[2, p], limits[3, p] = limits[0, p], limits[1, p]
        for value in (above, below) if up[j] else (below, above):
            limits[0, port] = limits[1, port] = value
            if propagate(rows, columns, table, limits[0], limits[1], j, pending):
                break
            for p in range(limits.shape[1]):
                limits[0, p], limits[1, p] = limits[2, p], limits[3, p]
        else:
            return False
    return True
