"""The search with nonconvex costs: a subproblem is also split where a curve lies far above its ladder."""

import math
from collections.abc import Callable

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, rows_of
from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.methods.branch.memory import Branch, Node
from voltbound.digital.methods.branch.relaxer import Gaps, Relaxer
from voltbound.digital.methods.branch.search import Search
from voltbound.digital.methods.branch.splitting import Split, within_box
from voltbound.digital.methods.options import Options
from voltbound.digital.reformulation.envelopes.laddered import LadderedEngine
from voltbound.digital.reformulation.envelopes.ladders import read
from voltbound.digital.reformulation.envelopes.nonconvex_model import NonconvexModel
from voltbound.digital.reformulation.envelopes.range_reduction import (
    follow_gradients,
    raise_bound,
    reach,
    reduce_ranges,
)
from voltbound.digital.tolerances import FEASIBILITY, RELAXATION_FEASIBILITY, ROUGH_DOMAIN

_LADDER_SHARE = 0.1  # of the allowed gap, for all ladders together
_REPEATS = 3  # of a subproblem with retuned ladders, before it is split
_MUCH_NARROWER = 0.5


class SpatialSearch(Search):
    def __init__(
        self,
        relaxer: Relaxer,
        engine: LadderedEngine,
        nonconvex: NonconvexModel,
        options: Options,
        watch: Callable[[Search], None],
    ) -> None:
        super().__init__(relaxer, options, -math.inf, watch)
        self._engine, self._ladders, self._nonconvex = engine, nonconvex.ladders, nonconvex
        self._gradients = (rows_of(nonconvex.undivided.quadratic), nonconvex.undivided.cost, nonconvex.loose)
        self._any_loose = bool(nonconvex.loose.any())
        self._least, self._shortfall = np.zeros(len(self._ladders.columns)), np.zeros((2, len(self._ladders.columns)))
        self._convex, self._plunging = False, not options.plain

    def _propagate(self, node: Node, lower: Floats, upper: Floats) -> bool:
        size = min(abs(self.incumbent.objective), abs(node.bound))
        self._engine.tolerance = _LADDER_SHARE * self._options.allowed_gap(size) / len(self._least)
        if self._any_loose:
            follow_gradients(*self._gradients, lower[self._rows :], upper[self._rows :])
        return super()._propagate(node, lower, upper)

    def _deserves_accuracy(self, relaxation: Relaxation, gaps: Gaps) -> bool:
        """If the point may be the best so far, or the ladders are close enough to close the subproblem."""
        if not super()._deserves_accuracy(relaxation, gaps):
            return False
        excess, size = self._read(relaxation)[1][0].sum(), max(1.0, abs(relaxation.objective))
        return bool(relaxation.objective + excess < self.incumbent.cutoff or excess < 1e-4 * size)

    def _take_point(self, relaxation: Relaxation, gaps: Gaps, lower: Floats, upper: Floats) -> None:
        snapped, shortfall = self._read(relaxation)
        if relaxation.objective + shortfall[0].sum() < self.incumbent.objective:
            accurate = relaxation.outcome == "optimal" and self._relaxer.last_purpose == "prove"
            if not self.incumbent.offer(snapped, FEASIBILITY if accurate else RELAXATION_FEASIBILITY) and accurate:
                super()._take_point(relaxation, gaps, lower, upper)

    def _read(self, relaxation: Relaxation) -> tuple[Floats, Floats]:
        assert relaxation.x is not None
        snapped = relaxation.x.copy()
        read(self._ladders, relaxation.x, snapped, self._shortfall)
        return snapped, self._shortfall

    def _children(self, node: Node, parent: Relaxation, gaps: Gaps | None, lower: Floats, upper: Floats) -> list[Node]:
        memory, cutoff, rows = self._memory, self.incumbent.cutoff, self._rows
        low, high = lower[rows:], upper[rows:]
        self._engine.trace(low, high)  # heuristics may have tuned the ladders to other boxes
        snapped = self._read(parent)[0] if parent.x is not None else None
        kept, room = 1.0, math.inf
        if parent.dual_lines is not None and not self._options.plain:
            bound = parent.slope_bound + raise_bound(self._ladders, parent.dual_lines, self._least)
            node.bound = parent.bound = max(node.bound, bound)
            room = cutoff - bound
            if 0 < room < math.inf:
                kept = reduce_ranges(
                    self._ladders, self._relaxer.table, parent.dual_lines, self._least, room, low, high
                )
            if room <= 0 or kept < 1:
                memory.close(max(cutoff, bound))
            if room <= 0 or kept < 0:
                return []
        if kept < 1:
            parent.slopes = None  # they are measured from the ends of the old boxes
        excess, coarse = self._shortfall.sum(axis=1) if snapped is not None else (0.0, 0.0)
        in_gap = gaps is not None and gaps.depth.max() > ROUGH_DOMAIN
        left = parent.x is not None and kept < _MUCH_NARROWER and ((parent.x < low) | (parent.x > high)).any()
        if node.repeats < _REPEATS and (left or (not in_gap and coarse > 0.5 * excess > 0)):
            return [Node(node.bound, memory.changes(lower, upper), None, parent.start, 0, True, node.repeats + 1)]
        split = None if in_gap else self._split(parent, snapped, room, low, high)
        if split is None:
            children = super()._children(node, parent, gaps, lower, upper)
            for child in children:
                child.stale |= kept < 1
            return children
        changes, j = memory.changes(lower, upper), split.variable
        sides = [(False, split.below), (True, split.above)]
        if snapped is not None and split.above - snapped[j] < snapped[j] - split.below:
            sides.reverse()
        return [
            Node(node.bound, changes, Branch(j, up, limit, 0.0, 0.0), parent.start, node.unsettled, kept < 1)
            for up, limit in sides
            if low[j] <= limit <= high[j]
        ]

    def _split(self, parent: Relaxation, x: Floats | None, room: float, low: Floats, high: Floats) -> Split | None:
        """At the curve that is furthest above its ladder, or without a reading at the one that may vary most."""
        ladders, table, columns = self._ladders, self._relaxer.table, self._ladders.columns
        mesh = ladders.mesh
        shares = (high - low)[columns] / (mesh.knots[mesh.start[1:] - 1] - mesh.knots[mesh.start[:-1]] + 1e-300)
        if x is None or parent.outcome != "optimal":
            scores = shares * mesh.variation
        else:
            negligible = 1e-3 * self._options.allowed_gap(parent.objective) / len(columns)
            scores = np.where(self._shortfall[0] > negligible, self._shortfall[0], 0.0)
        scores = np.where(shares > 1e-15, scores, 0.0)
        t = int(np.argmax(scores))
        if not scores[t] > 0:
            return None
        j = int(columns[t])
        at = (low[j] + high[j]) / 2 if x is None or parent.outcome != "optimal" else min(max(x[j], low[j]), high[j])
        if parent.dual_lines is not None and room < math.inf:
            ends = [reach(ladders, parent.dual_lines, t, self._least[t] + room, at, direction) for direction in (-1, 1)]
            if min(ends[1], high[j]) - max(ends[0], low[j]) > 0.1 * (high[j] - low[j]):
                self._memory.close(self.incumbent.cutoff)
                return within_box(table, j, ends[0], ends[1], high[j])
        place = self._place(t, at, low[j], high[j])
        return within_box(table, j, place, place, high[j])

    def _place(self, t: int, at: float, low: float, high: float) -> float:
        """The higher side of a jump or kink if one is near the reading; otherwise the reading, kept off the ends."""
        mesh, width = self._ladders.mesh, high - low
        span = slice(mesh.start[t], mesh.start[t + 1])
        knots, values = mesh.knots[span], mesh.values[span]
        slivers = np.flatnonzero(mesh.curvature[span] == np.inf)
        places = np.where(values[slivers] > values[slivers + 1], knots[slivers], knots[slivers + 1])
        jumps = np.abs(values[slivers] - values[slivers + 1]) > 1e-6 * mesh.variation[t]
        margin = np.where(jumps, 0.0, 1e-3 * width)
        distance = np.where((low + margin < places) & (places < high - margin), np.abs(places - at), np.inf)
        distance[jumps] /= 10
        if distance.min(initial=np.inf) <= 0.1 * width:
            return float(places[np.argmin(distance)])
        return min(max(at, low + 0.05 * width), high - 0.05 * width)
