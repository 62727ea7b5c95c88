"""Branch and bound: take the open subproblem with the least bound, relax it, and split it at a gap."""

import math
from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from circuits.arrays import Floats
from digital.branch.incumbent import Incumbent
from digital.branch.memory import BoundMemory, Branch, Node
from digital.branch.relaxer import Gaps, Relaxer
from digital.engines.base import Relaxation, Request
from digital.model.domain_table import value_above, value_below
from digital.options import Options
from digital.tolerances import DOMAIN, FEASIBILITY, RELAXATION_FEASIBILITY, SMALLEST_GAP

Stop: TypeAlias = Literal["converged", "time_limit", "node_limit", "interrupted", "stalled"]

# After this many ancestors in a row that would not settle, splitting further is unlikely to help.
_MOST_UNSETTLED = 5


class Search:
    def __init__(self, relaxer: Relaxer, incumbent: Incumbent, options: Options) -> None:
        self._relaxer, self._incumbent, self._options = relaxer, incumbent, options
        program = relaxer.program
        self._rows, self._discrete = program.rows, bool(relaxer.table.discrete.any())
        self._memory = BoundMemory(program.lower, program.upper, program.rows)
        self._current: Node | None = None
        self.nodes = 0
        self.unbounded = False  # a checked ray was found, so any feasible point makes the problem unbounded
        self.root: Relaxation | None = None

    @property
    def bound(self) -> float:
        return min(self._memory.bound, self._current.bound if self._current else math.inf, self._incumbent.objective)

    def run(self, known_bound: float, watch: Callable[[], None]) -> Stop:
        memory = self._memory
        memory.add(Node(known_bound))
        while memory.open_bound < self._incumbent.cutoff and not self.unbounded:
            if self._relaxer.clock.expired:
                return "time_limit"
            if self.nodes >= self._options.node_limit:
                return "node_limit"
            self._current = memory.take_best()
            for child in self._process(self._current):
                memory.add(child)
            self._current = None
            self.nodes += 1
            watch()
        return "converged" if self.bound >= self._incumbent.cutoff or self.unbounded else "stalled"

    def _process(self, node: Node) -> list[Node]:
        lower, upper = self._memory.limits(node)
        if self._discrete and not self._relaxer.tighten(lower, upper, node.branch.variable if node.branch else None):
            return []
        relaxation = self._relaxer.solve(lower, upper, self._request(node))
        self.root = self.root or relaxation
        node.bound = relaxation.bound
        if relaxation.outcome == "unbounded":
            self.unbounded = True
            return [node]
        gaps = None
        if node.bound < self._incumbent.cutoff and relaxation.x is not None:
            gaps = self._relaxer.gaps(relaxation.x)
            if gaps.distance.max() <= DOMAIN:
                self._take_point(node, relaxation, gaps, lower, upper)
        if node.bound < self._incumbent.cutoff and self._relaxer.clock.expired:
            return [node]
        unsettled = node.unsettled + 1 if relaxation.outcome == "unsettled" else 0
        split = None
        if node.bound < self._incumbent.cutoff and unsettled <= _MOST_UNSETTLED:
            split = self._split(relaxation.x, gaps, lower, upper)
        if split is None:
            self._memory.close(node.bound)
            return []
        changes = self._memory.changes(lower, upper)
        return [Node(node.bound, changes, branch, relaxation.start, node.depth + 1, unsettled) for branch in split]

    def _request(self, node: Node) -> Request:
        options = self._options
        gap = max(options.gap, SMALLEST_GAP) / 4
        return Request(
            gap,
            max(options.absolute_gap / 4, gap),
            cutoff=self._incumbent.cutoff,
            known_bound=node.bound,
            start=node.start,
            polish=not self._discrete,
        )

    def _take_point(self, node: Node, relaxation: Relaxation, gaps: Gaps, lower: Floats, upper: Floats) -> None:
        """The reading lies in every domain, or nearly. Fix what is near a gap, and let the rest adapt to that."""
        x, settled = relaxation.x, relaxation.outcome == "optimal"
        assert x is not None
        self._incumbent.offer(x, RELAXATION_FEASIBILITY)
        if not (self._discrete and settled):
            return
        fixed = np.flatnonzero(self._relaxer.table.integer | (gaps.distance > 0))
        lower, upper = lower.copy(), upper.copy()
        nearest = np.where(x - gaps.below <= gaps.above - x, gaps.below, gaps.above)
        lower[self._rows + fixed] = upper[self._rows + fixed] = nearest[fixed]
        request = self._request(node)._replace(start=relaxation.start, cutoff=math.inf, polish=True)
        completed = self._relaxer.solve(lower, upper, request)
        if completed.outcome == "optimal" and completed.x is not None:
            self._incumbent.offer(completed.x, FEASIBILITY)

    def _split(self, x: Floats | None, gaps: Gaps | None, lower: Floats, upper: Floats) -> list[Branch] | None:
        """Split where the reading is deepest in a gap; with none there, at any gap that the box still holds."""
        if gaps is not None and gaps.distance.max() > 0:
            j = int(np.argmax(gaps.distance / np.maximum(gaps.above - gaps.below, 1e-300)))
            return [Branch(j, False, gaps.below[j]), Branch(j, True, gaps.above[j])]
        table = self._relaxer.table
        for j in np.flatnonzero(table.discrete & (lower < upper)[self._rows :]).tolist():
            low, high = lower[self._rows + j], upper[self._rows + j]
            if table.integer[j]:
                inside = min(max(0.0 if x is None else x[j], low), high - 1) + 0.5
            else:
                ends = table.highs[table.start[j] : table.start[j + 1]]
                ends = ends[(low <= ends) & (ends < high)]
                if not len(ends):
                    continue
                inside = np.nextafter(ends[len(ends) // 2], np.inf)
            return [Branch(j, False, value_below(table, j, inside)), Branch(j, True, value_above(table, j, inside))]
        return None
