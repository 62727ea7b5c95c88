"""One tree over y, with Benders' iteration as the relaxation of each node."""

import math
from dataclasses import replace

import numpy as np

from voltbound.circuits.numerics.arrays import Floats
from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.methods.benders.iteration import BendersIteration
from voltbound.digital.methods.benders.structure import BendersStructure, linear_rows
from voltbound.digital.methods.branch import splitting
from voltbound.digital.methods.branch.incumbent import Incumbent
from voltbound.digital.methods.branch.memory import Node
from voltbound.digital.methods.branch.objective_step import ObjectiveStep
from voltbound.digital.methods.branch.relaxer import Gaps, Relaxer
from voltbound.digital.methods.branch.search import Search
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.state import SolveState
from voltbound.digital.model.domain_table import value_above, value_below
from voltbound.digital.model.model import Model
from voltbound.digital.tolerances import FEASIBILITY


def solve_benders(
    model: Model, structure: BendersStructure, engine_pool: EnginePool, options: Options, state: SolveState
) -> None:
    program, whole, options = linear_rows(model), structure.whole, replace(options, cuts=False)
    if whole.empty_ports.any():
        return
    own = slice(program.rows, len(program.lower))
    program.lower[own], program.upper[own] = whole.lower[own], whole.upper[own]
    incumbent = Incumbent(FeasibilityChecker(model), options, np.asarray, ObjectiveStep())
    rounds = BendersIteration(model, structure, engine_pool, options)

    def watch(search: Search) -> None:
        state.nodes = search.nodes
        state.record(incumbent.x, incumbent.value, search.bound)

    def on_round(bound: float) -> float:
        at_root = not search.nodes and rounds.is_at(program.lower[own], program.upper[own])
        state.record(incumbent.x, incumbent.value, bound if at_root else search.bound, iteration=True)
        return incumbent.cutoff

    rounds.on_point, rounds.on_round = lambda x: incumbent.offer(x, FEASIBILITY), on_round
    relaxer = Relaxer(program, model.table, rounds, incumbent, options, engine_pool.clock)
    search = _BendersSearch(relaxer, options, -math.inf, watch)
    search.weights = structure.nonlinear * (
        1e-9 + np.bincount(structure.decided, abs(structure.products).sum(axis=0), whole.variables)[: program.variables]
    )
    state.stop = search.run(state.tracing(model.names))
    state.unbounded = search.unbounded


class _BendersSearch(Search):
    weights: Floats  # how much each y changes the costs of x; not zero for one in any nonlinear term

    def _propagate(self, node: Node, lower: Floats, upper: Floats) -> bool:
        """The root is left whole, so that its cuts hold everywhere."""
        node.stale |= self.nodes <= 2
        return not self.nodes or super()._propagate(node, lower, upper)

    def _deserves_accuracy(self, relaxation: Relaxation, gaps: Gaps) -> bool:
        """Only if that could close the subproblem, or nothing else can."""
        near = relaxation.bound >= self.incumbent.cutoff - 1e-4 * max(1.0, abs(self.incumbent.cutoff))
        return super()._deserves_accuracy(relaxation, gaps) and (near or not self.weights.any())

    def _take_point(self, relaxation: Relaxation, gaps: Gaps, lower: Floats, upper: Floats) -> None:
        """The rounds have offered it already."""

    def _fallback_split(self, x: Floats | None, low: Floats, high: Floats) -> splitting.Split | None:
        """A y in its domains is cut off only by narrowing the box, first where that changes the most."""
        spread = np.where(self.weights > 0, high - low, 0.0) * self.weights
        if not spread.any():
            return super()._fallback_split(x, low, high)
        j, table = int(np.argmax(spread)), self._relaxer.table
        middle = (low[j] + high[j]) / 2
        below = value_below(table, j, middle)
        return splitting.Split(j, below, value_above(table, j, math.nextafter(below, math.inf)))
