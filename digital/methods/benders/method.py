"""Branch and Benders cut: one search tree over y, with Benders' iteration as the relaxation of each node.

After Semenova and Oliinyk's decomposition for mixed-integer bilinear programs. Their optimality cut is valid only at
the y that gave it, so the cuts here come from convex envelopes, and hold on a box of y.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.methods.benders.iteration import BendersIteration
from voltbound.digital.methods.benders.structure import BendersStructure, linear_rows
from voltbound.digital.methods.branch import splitting
from voltbound.digital.methods.branch.incumbent import Incumbent
from voltbound.digital.methods.branch.nodes import Node
from voltbound.digital.methods.branch.objective_step import ObjectiveStep
from voltbound.digital.methods.branch.relaxer import Gaps, Relaxer
from voltbound.digital.methods.branch.search import Search
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.state import SolveState
from voltbound.digital.model.domain_table import value_above, value_below
from voltbound.digital.model.model import Model
from voltbound.numerics.arrays import Floats

_log = logging.getLogger(__name__)

_MIN_WEIGHT = 1e-9  # keeps a y that is in a nonlinear term, but in no product with x, a candidate for branching
_NEAR_CUTOFF = 1e-4  # relative; an accurate solve may lift a bound this near the cutoff past it
_FULLY_PROPAGATED_NODES = 2  # the root is not propagated, so the next nodes propagate all their bounds


def solve_benders(
    model: Model, structure: BendersStructure, engine_pool: EnginePool, options: Options, state: SolveState
) -> None:
    program, whole, options = linear_rows(model), structure.whole, replace(options, cuts=False)
    _log.info(
        "Structure: Benders master with columns %d (nonlinear terms %d) and rows %d; subproblems %d",
        len(structure.master_columns),
        len(structure.features),
        len(structure.master_rows),
        len(structure.blocks),
    )
    if whole.empty_ports.any():
        return
    own = slice(program.rows, len(program.lower))
    program.lower[own], program.upper[own] = whole.lower[own], whole.upper[own]
    incumbent = Incumbent(FeasibilityChecker(model), options, np.asarray, ObjectiveStep())
    if state.x is not None:
        incumbent.offer(state.x)
    rounds = BendersIteration(model, structure, engine_pool, options)

    def watch(search: Search) -> None:
        state.nodes = search.nodes
        state.record(incumbent.x, incumbent.value, search.bound)

    def on_round(bound: float) -> float:
        at_root = not search.nodes and rounds.is_at(program.lower[own], program.upper[own])
        state.record(incumbent.x, incumbent.value, bound if at_root else search.bound, iteration=True)
        return incumbent.cutoff

    rounds.on_point, rounds.on_round = incumbent.offer, on_round
    relaxer = Relaxer(program, model.table, rounds, incumbent, options, engine_pool.clock)
    search = _BendersSearch(relaxer, options, -math.inf, watch)
    search.weights = structure.nonlinear * (
        _MIN_WEIGHT
        + np.bincount(structure.master_columns, abs(structure.products).sum(axis=0), whole.variables)[
            : program.variables
        ]
    )
    state.stop = search.run(state.tracing(model.names))
    state.unbounded = search.unbounded


class _BendersSearch(Search):
    """The tree search, adapted to a relaxation that evaluates its own points and whose cuts are local to a box."""

    weights: Floats  # how much each y changes the costs of x; not zero for one in any nonlinear term

    def _propagate(self, node: Node, lower: Floats, upper: Floats) -> bool:
        """The root's bounds are not tightened, so that its cuts hold everywhere."""
        node.stale |= self.nodes <= _FULLY_PROPAGATED_NODES
        return not self.nodes or super()._propagate(node, lower, upper)

    def _needs_accurate_solve(self, relaxation: Relaxation, gaps: Gaps) -> bool:
        """Only if that could close the node, or if no branch can."""
        near = relaxation.bound >= self.incumbent.cutoff - _NEAR_CUTOFF * max(1.0, abs(self.incumbent.cutoff))
        return super()._needs_accurate_solve(relaxation, gaps) and (near or not self.weights.any())

    def _offer_point(self, relaxation: Relaxation, gaps: Gaps, lower: Floats, upper: Floats) -> None:
        """Benders' iteration has offered it already."""

    def _fallback_split(self, x: Floats | None, low: Floats, high: Floats) -> splitting.Split | None:
        """With y in its domains, only a smaller box tightens the envelopes. Bisect the range that affects them most."""
        spread = np.where(self.weights > 0, high - low, 0.0) * self.weights
        if not spread.any():
            return super()._fallback_split(x, low, high)
        j, table = int(np.argmax(spread)), self.relaxer.table
        middle = (low[j] + high[j]) / 2
        below = value_below(table, j, middle)
        return splitting.Split(j, below, value_above(table, j, math.nextafter(below, math.inf)))
