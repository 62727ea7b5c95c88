"""Solve a model whose quadratics miss convexity only by the rounding of their digits.

Squares that make a quadratic convex, less their chords over a box, give a relaxation (alpha-BB; Adjiman et al., 1998).
It is exact where each shifted variable is at a bound. So the shifts are put on the variables that are at a bound in the
best point, such as the assets that a portfolio leaves out, and the box is split only if that leaves a gap.
"""

import heapq
import logging
import math
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.methods.branch.incumbent import Incumbent
from voltbound.digital.methods.branch.method import BranchAndBound
from voltbound.digital.methods.branch.objective_step import ObjectiveStep
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.state import Snapshot, SolveState
from voltbound.digital.model.model import Model
from voltbound.digital.reformulation.lifting.lifter import lift
from voltbound.digital.reformulation.nearly_convex.blocks import Block, overestimated, underestimated
from voltbound.digital.reformulation.nearly_convex.box import enclosing_box
from voltbound.digital.termination import StoppedError
from voltbound.numerics.arrays import Floats, Mask

_log = logging.getLogger(__name__)

_GAP_SHARE = 0.25  # of the allowed gap goes to each convex model, and the rest to the chords
_MOST_PLACEMENTS = 3  # of the shifts, before they are spread evenly and the box is split
_AT_BOUND = 1e-6  # a variable this near a bound, as a share of the box, is at it
_NARROWEST = 1e-9  # a range this narrow, relative to its size, is not split


def solve_nearly_convex(
    model: Model, blocks: list[Block], engine_pool: EnginePool, options: Options, state: SolveState
) -> None:
    _log.info("Structure: quadratics that are convex but for rounding %d", len(blocks))
    _BoxSearch(model, blocks, engine_pool, options, state).run()


class _Relaxed(NamedTuple):
    """The result of a box's relaxation, with each block's shifts."""

    bound: float
    x: Floats | None
    shifts: list[Floats]


class _BoxSearch:
    """Best-first search over boxes, each bounded by convex models that branch and bound solves."""

    def __init__(
        self, model: Model, blocks: list[Block], engine_pool: EnginePool, options: Options, state: SolveState
    ) -> None:
        self._model, self._blocks, self._engine, self._state = model, blocks, engine_pool.engine, state
        self._options = replace(options, gap=_GAP_SHARE * options.gap, absolute_gap=_GAP_SHARE * options.absolute_gap)
        self._incumbent = Incumbent(FeasibilityChecker(model), options, np.asarray, ObjectiveStep())
        self._columns = np.unique(np.concatenate([block.columns for block in blocks]))

    def run(self) -> None:
        state, incumbent, serial = self._state, self._incumbent, count()
        if self._model.program.empty_ports.any():
            return
        if state.x is not None:
            incumbent.offer(state.x)
        self._solve(overestimated(self._model, self._blocks), -math.inf, -math.inf)
        if state.unbounded:
            return
        root = enclosing_box(self._model, self._blocks, incumbent.value, self._engine, state.clock)
        if len(unbounded := self._columns[np.isinf(root[:, self._columns]).any(axis=0)]):
            name = self._model.names[unbounded[0]]
            cause = f"a quadratic is slightly indefinite, as if its digits were rounded, and nothing bounds {name!r}"
            raise StoppedError("stalled", f"{cause}, so points far away may be better")
        boxes, closed = [(-math.inf, next(serial), root, incumbent.x)], math.inf
        while boxes and boxes[0][0] < incumbent.cutoff:
            bound, _, box, guess = heapq.heappop(boxes)
            bound, (_, x, shifts) = self._bound(box, bound, guess, min(closed, boxes[0][0]) if boxes else closed)
            if state.unbounded:
                return
            if bound >= incumbent.cutoff or x is None or not (halves := self._halves(box, x, shifts)):
                closed = min(closed, bound)
                continue
            for half in halves:
                heapq.heappush(boxes, (bound, next(serial), half, x))
        state.record(incumbent.x, incumbent.value, min(closed, boxes[0][0]) if boxes else closed)
        state.stop = "converged" if closed >= incumbent.cutoff else "stalled"

    def _bound(self, box: Floats, bound: float, guess: Floats | None, elsewhere: float) -> tuple[float, _Relaxed]:
        """Raise a box's bound. Returns it with the tightest relaxation. `elsewhere` bounds all other boxes."""
        spared, tried = self._inside(box, guess), list[_Relaxed]()
        while True:
            if len(tried) == _MOST_PLACEMENTS or spared[self._columns].all():
                spared[:] = False
            shifts = [block.shifts(spared[block.columns]) for block in self._blocks]
            found, x = self._solve(underestimated(self._model, self._blocks, shifts, box), bound, elsewhere)
            tried.append(_Relaxed(found, x, shifts))
            bound, wider = max(bound, found), spared | self._inside(box, x)
            closed = bound >= self._incumbent.cutoff or self._state.unbounded
            if closed or not wider.any() or (len(tried) > 1 and not spared.any()):
                return bound, max(tried, key=lambda relaxed: relaxed.bound)
            spared = wider if (wider != spared).any() else np.zeros_like(spared)

    def _inside(self, box: Floats, x: Floats | None) -> Mask:
        """The variables of the blocks that are not at a bound of the box in the point."""
        inside = np.zeros(box.shape[1], dtype=bool)
        if x is not None:
            (low, high), values = box[:, self._columns], x[self._columns]
            inside[self._columns] = np.minimum(values - low, high - values) > _AT_BOUND * np.minimum(high - low, 1.0)
        return inside

    def _solve(self, convex: Model, known: float, elsewhere: float) -> tuple[float, Floats | None]:
        """Solve a convex model, offer its points, and return its bound and its best point."""
        state, incumbent, earlier = self._state, self._incumbent, self._state.nodes
        offered = None

        def watch(now: Snapshot) -> None:
            nonlocal offered
            state.nodes = earlier + now.nodes
            if own.x is not None and own.x is not offered:
                incumbent.offer(offered := own.x)
            state.record(incumbent.x, incumbent.value, min(elsewhere, max(known, own.bound)))

        if state.clock.expired or earlier >= self._options.node_limit:
            raise StoppedError("time_limit" if state.clock.expired else "node_limit")
        own = SolveState(state.clock, watch)
        options = replace(self._options, node_limit=self._options.node_limit - earlier)
        BranchAndBound(lift(convex, options.cuts), self._engine, options, own, logging.DEBUG).run()
        if own.stop not in ("converged", "stalled"):
            raise StoppedError(own.stop)
        if own.status == "unbounded" and own.x is not None:  # a ray meets no curvature, so it is the model's too
            state.unbounded = incumbent.offer(own.x)
            return -math.inf, own.x
        return math.inf if own.status == "infeasible" else own.bound, own.x

    def _halves(self, box: Floats, x: Floats, shifts: list[Floats]) -> list[Floats]:
        """Split the variable whose chord is furthest from its square at x. No halves if none can be split."""
        errors = np.zeros(len(x))
        for block, own in zip(self._blocks, shifts, strict=True):
            (low, high), values = box[:, block.columns], x[block.columns]
            wide = high - low > _NARROWEST * np.maximum(np.abs(values), 1.0)
            errors[block.columns] += wide * own * (values - low) * (high - values)
        if not errors[j := int(np.argmax(errors))] > 0:
            return []
        left, right, at = box.copy(), box.copy(), (x[j] + box[:, j].mean()) / 2
        left[1, j], right[0, j] = (math.floor(at), math.floor(at) + 1) if self._model.table.integer[j] else (at, at)
        return [left, right]
