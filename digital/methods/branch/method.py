"""Branch and bound on a lifted model: convexify, presolve, search, and map the result back.

After Burkov, Lazebnik and Khranovich, "The branch-and-bound method as a regular solution method for irregular
mathematical programming problems" (1971). All objective values are those of the internal minimisation.
"""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from voltbound.circuits.program import ConvexProgram, with_rows
from voltbound.digital.certificates.divergence import Divergence
from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.methods.branch.incumbent import Incumbent
from voltbound.digital.methods.branch.objective_step import ObjectiveStep, find_objective_step
from voltbound.digital.methods.branch.relaxer import Relaxer
from voltbound.digital.methods.branch.restricted import FEWEST_DISCRETE, RestrictingSearch
from voltbound.digital.methods.branch.search import Search
from voltbound.digital.methods.branch.spatial import SpatialSearch
from voltbound.digital.methods.branch.subtrees import share_subtrees
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.state import SolveState
from voltbound.digital.mip.presolve.rays import holds_on_original, refuted_by_propagation
from voltbound.digital.mip.presolve.reduction import Reduction, presolve
from voltbound.digital.mip.presolve.translation import far_origin, translated, translated_table
from voltbound.digital.reformulation.envelopes.laddered import LadderedEngine
from voltbound.digital.reformulation.envelopes.nonconvex_model import NonconvexModel, convexify
from voltbound.digital.reformulation.envelopes.tangent_planes import ConeEngine
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.digital.reformulation.lifting.lifter import factorise
from voltbound.digital.reformulation.lifting.regularity import is_tame
from voltbound.digital.termination import NoPointError, StoppedError
from voltbound.numerics.arrays import Floats, as_csr

_log = logging.getLogger(__name__)

_LEAST_REFUTED = 100  # ports; a smaller program goes to the engine even if propagation refutes it, for users to study
_RETRIED_NODES = 2000  # for a second search, which a large model could not finish


class BranchAndBound:
    """Solves a lifted model, and records the result in `state`. A caller that runs many lowers `log_level`.

    The workers of an `engine_pool` share the tree of a linear or convex quadratic model.
    """

    def __init__(
        self,
        lifted: Lifted,
        engine: AbstractEngine,
        options: Options,
        state: SolveState,
        log_level: int = logging.INFO,
        engine_pool: EnginePool | None = None,
    ) -> None:
        self._lifted, self._checker = lifted, FeasibilityChecker(lifted.model)
        self._engine, self._options, self._state, self._clock = engine, options, state, state.clock
        self._nonconvex: NonconvexModel | None = None
        self._log_level, self._engine_pool = log_level, engine_pool
        self._root: Relaxation | None = None  # of the last search
        # What is searched: the lifted program, in variables that are measured from `_origin`.
        self._program, self._table, self._names = lifted.program, lifted.table, lifted.names
        self._origin: Floats | float = 0.0
        self._divergence = Divergence(lifted.model)

    @property
    def _convex(self) -> bool:
        return not (self._nonconvex or self._lifted.factorable or self._lifted.table.discrete.any())

    def run(self) -> None:
        if self._lifted.program.empty_ports.any():
            return
        with suppress(NoPointError), np.errstate(all="ignore"):  # the checks deal with an overflow near a pole
            self._reformulate()
            self._translate()
            self._conclude()
            if self._state.stop == "stalled" and not self._options.fixed_wiring and _is_delicate(self._lifted):
                self._search_as_terms()

    def _conclude(self) -> None:
        state = self._state
        if self._optimise():
            self._find_feasible_point()
            state.unbounded = True
        elif state.stop == "stalled" and state.x is None and state.bound == -math.inf and self._lifted.curved:
            self._find_feasible_point()  # the objective may fall along a curve, where there is no ray
            if state.x is not None:
                state.unbounded = self._divergence.proves(state.x)
                state.stop = "converged" if state.unbounded else "stalled"

    def _search_as_terms(self) -> None:
        """Search again with each function as a nonconvex term, whose range can be split near a pole or an overflow."""
        _log.log(self._log_level, "Reformulation: the search stalled; restarting with every function as a term")
        self._lifted, self._nonconvex = factorise(self._lifted.model, switches=False, convex=False), None
        self._state.stop, limit = "converged", self._options.node_limit
        self._options = replace(self._options, node_limit=min(limit, self._state.nodes + _RETRIED_NODES))
        if self._lifted.program.empty_ports.any():
            raise NoPointError
        self._translate()
        self._conclude()
        if self._state.stop == "node_limit" and self._state.nodes < limit:
            self._state.stop = "stalled"

    def _reformulate(self) -> None:
        original, lifted = self._lifted.model.program, self._lifted.program
        if lifted is not original:
            self._log_sizes("Reformulation: lifting the nonlinear terms takes", original, lifted)
        self._lifted, self._nonconvex = convexify(self._lifted, self._engine, self._clock, self._options.presolve)
        program = self._lifted.program
        if self._lifted.factorable:
            counts = len(self._lifted.terms), len(self._lifted.sets)
            _log.log(self._log_level, "Reformulation: nonconvex terms in rows %d, special ordered sets %d", *counts)
        if self._nonconvex:
            terms = len(self._lifted.nonconvex_costs)
            _log.log(self._log_level, "Reformulation: nonconvex terms that get convex underestimators: %d", terms)
        if self._lifted.binary_products:
            self._log_sizes("Reformulation: the cuts of odd cycles take", lifted, program)
        elif program.rows > lifted.rows and not self._lifted.factorable:
            step = "separating nonconvex terms and breaking any symmetry" if self._nonconvex else "breaking symmetry"
            self._log_sizes(f"Reformulation: {step} takes", lifted, program)

    def _translate(self) -> None:
        lifted = self._lifted
        self._program, self._table, self._names = lifted.program, lifted.table, lifted.names
        if self._nonconvex or lifted.factorable or lifted.curved or self._options.fixed_wiring:
            return
        if (origin := far_origin(lifted.program)) is None:
            return
        _log.log(self._log_level, "Reformulation: far-off variables measured from nearby: %d", np.count_nonzero(origin))
        self._program, self._table = translated(lifted.program, origin), translated_table(lifted.table, origin)
        self._names = tuple(f"{name} {-at:+.0f}" if at else name for name, at in zip(lifted.names, origin, strict=True))
        self._origin = origin

    def _log_sizes(self, step: str, before: ConvexProgram, after: ConvexProgram) -> None:
        if _log.isEnabledFor(self._log_level):
            sizes = before.rows, after.rows, before.variables, after.variables, before.nonzeros, after.nonzeros
            _log.log(self._log_level, "%s rows %d -> %d, columns %d -> %d, nonzeros %d -> %d", step, *sizes)

    def _optimise(self) -> bool:
        """Search for the optimum. Returns whether the search ended on a ray of descent instead."""
        state, program = self._state, self._program
        reducible = self._options.presolve and not (self._nonconvex or self._lifted.factorable or self._lifted.curved)
        if reducible and self._convex and len(program.lower) >= _LEAST_REFUTED and refuted_by_propagation(program):
            _log.log(self._log_level, "Presolve: the bounds that the rows imply contradict one another")
            state.digital["presolve"] += 1
            return False
        if reducible and (reduction := presolve(program, self._table)):
            self._log_sizes("Presolve:", program, reduction.program)
            unbounded = self._search(program, reduction)
            no_point = self._convex and state.stop == "converged" and state.x is None
            if not (unbounded or no_point or state.stop == "stalled"):
                return False
            if self._convex and self._root and holds_on_original(reduction, self._root):
                return unbounded
            state.bound = -math.inf
            finding = "has a ray of descent" if unbounded else "seems infeasible" if no_point else "stalled"
            _log.log(self._log_level, "Presolve: the reduced model %s; restarting on the original one", finding)
        elif reducible:
            _log.log(self._log_level, "Presolve: too few reductions; the model is left as it is")
        # The original model is tried when the reduced one stalls, or its ray fails the check after postsolve.
        return self._search(program, None)

    def _find_feasible_point(self) -> None:
        """Search with no objective. Given a ray of descent, any feasible point proves the model unbounded.

        The data are rational, so a multiple of the ray leads from that point to others in every domain.
        """
        program, state = self._program, self._state
        if state.x is None:
            _log.log(self._log_level, "Reformulation: the relaxation is unbounded; restarting with no objective")
            smooth_terms = program.smooth_terms and program.smooth_terms.only(program.smooth_terms.in_rows)
            if self._options.fixed_wiring:  # a convex quadratic alone is bounded, and may as well stay
                self._search(replace(program, cost=0 * program.cost), None)
                return
            no_quadratic = as_csr(program.quadratic.shape)
            self._search(
                replace(
                    program, cost=0 * program.cost, quadratic=no_quadratic, constant=0.0, smooth_terms=smooth_terms
                ),
                None,
            )

    def _search(self, whole: ConvexProgram, reduction: Reduction | None) -> bool:
        """Search `whole`, which is the model or its constraints alone. Returns whether a ray of descent was found."""
        lifted, state, earlier = self._lifted, self._state, self._state.nodes
        optimising = whole is self._program
        program, table = (reduction.program, reduction.table) if reduction else (whole, self._table)
        options = replace(self._options, node_limit=self._options.node_limit - earlier)
        stepped = not (self._convex or options.plain or self._nonconvex or lifted.curved)
        objective_step = find_objective_step(program, table.integer) if stepped else ObjectiveStep()

        def watch(search: Search) -> None:
            state.nodes = earlier + search.nodes
            state.record(incumbent.x, incumbent.value, search.bound if optimising else -math.inf)
            if optimising and state.bound == -math.inf and not search.unbounded:
                search.unbounded = self._diverges(search.nodes)

        restore = partial(_restored, lifted, reduction, self._origin)
        own_variables = not (reduction or np.any(self._origin))
        incumbent = Incumbent(
            self._checker, options, restore, objective_step, optimising, lifted if own_variables else None
        )
        inner = ConeEngine(self._engine, lifted.perspectives) if lifted.perspectives else self._engine
        if state.x is not None and not self._convex:  # the user's start, or the lattice test's point
            incumbent.offer_restored(state.x)
        if not program.variables:
            feasible = incumbent.offer(np.zeros(0))
            state.record(incumbent.x, incumbent.value, incumbent.objective)
            state.multipliers = lifted.multipliers(np.zeros(len(whole.lower))) if feasible and self._convex else None
            return False
        flat = not (self._convex or program.cost.any() or program.quadratic.nnz or program.smooth_terms)
        known_bound = program.constant if flat or not optimising else -math.inf
        if lifted.factorable:
            search: Search = self._factorable_search(program, inner, incumbent, options, known_bound, watch)
        elif self._nonconvex and optimising:
            engine = LadderedEngine(inner, self._nonconvex.ladders)
            relaxer = Relaxer(
                program, table, engine, incumbent, options, self._clock, nonconvex=list(lifted.nonconvex_costs)
            )
            search = SpatialSearch(relaxer, engine, self._nonconvex, options, watch, self._log_level)
        else:
            relaxer = Relaxer(program, table, inner, incumbent, options, self._clock)
            relaxer.rewirable &= not lifted.curved
            restricts = options.presolve and not lifted.curved and table.discrete.sum() >= FEWEST_DISCRETE
            search = (RestrictingSearch if restricts else Search)(relaxer, options, known_bound, watch, self._log_level)
            if self._engine_pool and self._engine_pool.jobs > 1 and not (lifted.curved or lifted.recover):
                search.share = partial(share_subtrees, self._engine_pool)
        trace = state.tracing(compress(self._names, reduction.kept) if reduction else self._names)
        if trace and trace.timeline:
            rows = lifted.model.row_names
            trace.rename(trace.names, list(compress(rows, ~reduction.postsolve.dropped)) if reduction else rows)
            trace.timeline.convex = self._convex and optimising and not lifted.recover
        try:
            state.stop, self._root = search.run(trace), search.root
        except StoppedError as stopped:
            if stopped.stop != "stalled" or not (optimising and self._diverges(None)):
                raise
            state.stop, search.unbounded = "converged", True
        if state.stop == "stalled" and optimising and self._diverges(None):
            state.stop, search.unbounded = "converged", True
        y = search.root.y if search.root and search.root.outcome == "optimal" and search.root.stationary else None
        x = incumbent.found_at
        if self._convex and optimising and state.stop == "converged" and x is not None and y is not None:
            state.multipliers = lifted.multipliers(reduction.multipliers(reduction.point(x), y) if reduction else y)
        return search.unbounded

    def _diverges(self, nodes: int | None) -> bool:
        """Whether a curve from the best point proves the model unbounded. `nodes` is None once the search has ended."""
        state, curved = self._state, self._lifted.model.nonlinear or self._lifted.factorable
        return (
            bool(curved)
            and state.x is not None
            and state.bound == -math.inf
            and self._divergence.proves(state.x, nodes)
        )

    def _factorable_search(
        self,
        program: ConvexProgram,
        inner: AbstractEngine,
        incumbent: Incumbent,
        options: Options,
        bound: float,
        watch: Callable[[Search], None],
    ) -> Search:
        from voltbound.digital.methods.branch.factorable import FactorableSearch
        from voltbound.digital.reformulation.envelopes.enveloped import EnvelopedEngine
        from voltbound.digital.reformulation.envelopes.term_rows import tabulate_terms

        lifted, engine = self._lifted, EnvelopedEngine(inner, tabulate_terms(self._lifted.terms))
        linear = not (program.quadratic.nnz or (program.smooth_terms and not program.smooth_terms.in_rows.all()))
        objective = as_csr(program.cost[None] * linear)
        program = with_rows(program, np.ones(program.rows, dtype=bool), objective, np.array([np.inf]))
        moving = {j for term in lifted.terms for j in term[:3]}.union(*(ordered.columns for ordered in lifted.sets))
        moving |= {edge.column for edge in lifted.open_edges}
        relaxer = Relaxer(program, lifted.table, engine, incumbent, options, self._clock, nonconvex=sorted(moving))
        return FactorableSearch(relaxer, engine, lifted, options, bound, watch, self._log_level)


def _restored(lifted: Lifted, reduction: Reduction | None, origin: Floats | float, x: Floats) -> Floats:
    return lifted.point((reduction.point(x) if reduction else x) + origin)


def _is_delicate(lifted: Lifted) -> bool:
    """Whether some function that is no term gets infinitely steep, or nearly so, within its range."""
    program, smooth_terms = lifted.program, lifted.program.smooth_terms
    functions = [*lifted.nonconvex_costs.items()]
    functions += zip(smooth_terms.columns.tolist(), smooth_terms.functions, strict=True) if smooth_terms else ()
    low, high = program.lower[program.rows :].tolist(), program.upper[program.rows :].tolist()
    return bool(lifted.perspectives) or not all(is_tame(function, (low[j], high[j])) for j, function in functions)
