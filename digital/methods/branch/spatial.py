"""Spatial branch and bound, for nonconvex separable costs.

Each cost is relaxed to a piecewise-linear convex underestimator, its *ladder*. A node is also split where a cost lies
far above its ladder.
"""

import math
from collections.abc import Callable

import numpy as np

from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.methods.branch.nodes import Branch, Node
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
from voltbound.digital.tolerances import ROUGH_DOMAIN
from voltbound.numerics.arrays import Floats, rows_of
from voltbound.numerics.operations import count

_LADDER_SHARE = 0.1  # of the allowed gap, for the error of all ladders together
_MAX_REPEATS = 3  # solves of a node with refined ladders, before it is split
# A node is solved again if range reduction cuts off its point and leaves less than this share of a range,
_LARGE_REDUCTION = 0.5
# or if more than this share of the underestimation comes from the coarseness of the ladders.
_COARSE_SHARE = 0.5
_SMALL_EXCESS = 1e-4  # relative to the objective; with less underestimation an accurate solve may close the node
_NEGLIGIBLE_SHARE = 1e-3  # of the allowed gap; less underestimation is not worth a branch
_MIN_WIDTH = 1e-15  # as a share of the root's range; a narrower one cannot be split in floating point
_RUNG_OPERATIONS = 10  # assumed for each rung of the ladders, to reduce the ranges from both ends
_TINY = 1e-300  # avoids dividing by an empty range
_MIN_EXCLUDED = 0.1  # of a range; a branch cuts out an interval that cannot beat the cutoff if it is this wide
_MIN_JUMP = 1e-6  # of a cost's variation; a smaller step is treated as a kink
_JUMP_PREFERENCE = 10  # a jump counts as this many times nearer than a kink
_BREAK_REACH = 0.1  # of a range; a jump or kink this near the point becomes the branching point
# A kink, and any other branching point, stays this share of the range from its ends, so that both children shrink.
_KINK_MARGIN, _END_MARGIN = 1e-3, 0.05


class SpatialSearch(Search):
    """The tree search, with range reduction and with branching on the variables of nonconvex costs."""

    def __init__(
        self,
        relaxer: Relaxer,
        engine: LadderedEngine,
        nonconvex: NonconvexModel,
        options: Options,
        watch: Callable[[Search], None],
        log_level: int,
    ) -> None:
        super().__init__(relaxer, options, -math.inf, watch, log_level)
        self._engine, self._ladders, self._nonconvex = engine, nonconvex.ladders, nonconvex
        self._gradients = (rows_of(nonconvex.undivided.quadratic), nonconvex.undivided.cost, nonconvex.loose)
        self._any_loose = bool(nonconvex.loose.any())
        self._least, self._shortfall = np.zeros(len(self._ladders.columns)), np.zeros((2, len(self._ladders.columns)))
        self._convex, self._plunging = False, not options.plain

    def _propagate(self, node: Node, lower: Floats, upper: Floats) -> bool:
        size = min(abs(self.incumbent.objective), abs(node.bound))
        self._engine.tolerance = _LADDER_SHARE * self.options.allowed_gap(size) / len(self._least)
        if self._any_loose:
            follow_gradients(*self._gradients, lower[self._rows :], upper[self._rows :])
        return super()._propagate(node, lower, upper)

    def _needs_accurate_solve(self, relaxation: Relaxation, gaps: Gaps) -> bool:
        """Only if the point may be the best so far, or the ladders are tight enough to close the node."""
        if not super()._needs_accurate_solve(relaxation, gaps):
            return False
        excess, size = self._read(relaxation)[1][0].sum(), max(1.0, abs(relaxation.objective))
        return bool(relaxation.objective + excess < self.incumbent.cutoff or excess < _SMALL_EXCESS * size)

    def _offer_point(self, relaxation: Relaxation, gaps: Gaps, lower: Floats, upper: Floats) -> None:
        snapped, shortfall = self._read(relaxation)
        if relaxation.objective + shortfall[0].sum() < self.incumbent.objective:
            accurate = relaxation.outcome == "optimal" and self.relaxer.last_purpose == "prove"
            if not self.incumbent.offer(snapped, strictly=not accurate) and accurate:
                super()._offer_point(relaxation, gaps, lower, upper)

    def _read(self, relaxation: Relaxation) -> tuple[Floats, Floats]:
        """The relaxation's point, snapped to any much cheaper vertex nearby, and each cost's underestimation there."""
        assert relaxation.x is not None
        snapped = relaxation.x.copy()
        read(self._ladders, relaxation.x, snapped, self._shortfall)
        return snapped, self._shortfall

    def _children(self, node: Node, parent: Relaxation, gaps: Gaps | None, lower: Floats, upper: Floats) -> list[Node]:
        queue, cutoff, rows = self.queue, self.incumbent.cutoff, self._rows
        low, high = lower[rows:], upper[rows:]
        self._engine.trace(low, high)  # heuristics may have tuned the ladders to other boxes
        snapped = self._read(parent)[0] if parent.x is not None else None
        kept, room = 1.0, math.inf
        if parent.dual_lines is not None and not self.options.plain:
            bound = parent.slope_bound + raise_bound(self._ladders, parent.dual_lines, self._least)
            node.bound = parent.bound = max(node.bound, bound)
            room = cutoff - bound
            if 0 < room < math.inf:
                count(_RUNG_OPERATIONS * len(self._ladders.slopes), "search")
                kept = reduce_ranges(self._ladders, self.relaxer.table, parent.dual_lines, self._least, room, low, high)
            if room <= 0 or kept < 1:
                queue.close(max(cutoff, bound))
            if room <= 0 or kept < 0:
                return []
        if kept < 1:
            parent.slopes = None  # they are measured from the ends of the old boxes
        excess, coarse = self._shortfall.sum(axis=1) if snapped is not None else (0.0, 0.0)
        in_gap = gaps is not None and gaps.depth.max() > ROUGH_DOMAIN
        cut_off = parent.x is not None and kept < _LARGE_REDUCTION and ((parent.x < low) | (parent.x > high)).any()
        if node.repeats < _MAX_REPEATS and (cut_off or (not in_gap and coarse > _COARSE_SHARE * excess > 0)):
            changes = queue.changes(lower, upper)
            return [Node(node.bound, changes=changes, start=parent.start, stale=True, repeats=node.repeats + 1)]
        split = None if in_gap else self._split(parent, snapped, room, low, high)
        if split is None:
            children = super()._children(node, parent, gaps, lower, upper)
            for child in children:
                child.stale |= kept < 1
            return children
        changes, j = queue.changes(lower, upper), split.variable
        sides = [(False, split.below), (True, split.above)]
        if snapped is not None and split.above - snapped[j] < snapped[j] - split.below:
            sides.reverse()
        return [
            Node(
                node.bound,
                changes=changes,
                branch=Branch(j, up=up, value=value, share=0.0, objective=0.0),
                start=parent.start,
                unsettled=node.unsettled,
                stale=kept < 1,
            )
            for up, value in sides
            if low[j] <= value <= high[j]
        ]

    def _split(self, parent: Relaxation, x: Floats | None, room: float, low: Floats, high: Floats) -> Split | None:
        """Split at the cost that is furthest above its ladder or, with no point, at the one that may vary most."""
        ladders, table, columns = self._ladders, self.relaxer.table, self._ladders.columns
        mesh = ladders.mesh
        shares = (high - low)[columns] / (mesh.knots[mesh.start[1:] - 1] - mesh.knots[mesh.start[:-1]] + _TINY)
        if x is None or parent.outcome != "optimal":
            scores = shares * mesh.variation
        else:
            negligible = _NEGLIGIBLE_SHARE * self.options.allowed_gap(parent.objective) / len(columns)
            scores = np.where(self._shortfall[0] > negligible, self._shortfall[0], 0.0)
        scores = np.where(shares > _MIN_WIDTH, scores, 0.0)
        t = int(np.argmax(scores))
        if not scores[t] > 0:
            return None
        j = int(columns[t])
        at = (low[j] + high[j]) / 2 if x is None or parent.outcome != "optimal" else min(max(x[j], low[j]), high[j])
        if parent.dual_lines is not None and room < math.inf:
            ends = [reach(ladders, parent.dual_lines, t, self._least[t] + room, at, direction) for direction in (-1, 1)]
            if min(ends[1], high[j]) - max(ends[0], low[j]) > _MIN_EXCLUDED * (high[j] - low[j]):
                self.queue.close(self.incumbent.cutoff)
                return within_box(table, j, below=ends[0], above=ends[1], high=high[j])
        place = self._branching_point(t, at, low=low[j], high=high[j])
        return within_box(table, j, below=place, above=place, high=high[j])

    def _branching_point(self, t: int, at: float, low: float, high: float) -> float:
        """The higher side of a jump or kink if one is near `at`; otherwise `at`, kept away from the ends."""
        mesh, width = self._ladders.mesh, high - low
        span = slice(mesh.start[t], mesh.start[t + 1])
        knots, values = mesh.knots[span], mesh.values[span]
        breaks = np.flatnonzero(mesh.curvature[span] == np.inf)
        places = np.where(values[breaks] > values[breaks + 1], knots[breaks], knots[breaks + 1])
        jumps = np.abs(values[breaks] - values[breaks + 1]) > _MIN_JUMP * mesh.variation[t]
        margin = np.where(jumps, 0.0, _KINK_MARGIN * width)
        distance = np.where((low + margin < places) & (places < high - margin), np.abs(places - at), np.inf)
        distance[jumps] /= _JUMP_PREFERENCE
        if distance.min(initial=np.inf) <= _BREAK_REACH * width:
            return float(places[np.argmin(distance)])
        return min(max(at, low + _END_MARGIN * width), high - _END_MARGIN * width)
