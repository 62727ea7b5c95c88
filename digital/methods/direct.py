"""Solve a convex program by one relaxation, with none of the set-up of a search. A control loop needs that speed."""

import math
from functools import partial

from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.engines.factory import too_large_for_spice
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.methods.branch.relaxer import requests_for
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.selection import Plan, plan
from voltbound.digital.methods.state import SolveState
from voltbound.digital.mip.presolve.translation import far_origin
from voltbound.digital.model.convexity import is_convex
from voltbound.digital.model.model import Model
from voltbound.digital.termination import StoppedError


class DirectPlanner:
    """Plans the solves of models that differ from `model` only in their vectors."""

    def __init__(self, model: Model, method: str, options: Options) -> None:
        program, self._method = model.program, method
        plain = not (model.nonlinear or model.table.discrete.any() or options.presolve or options.start)
        searched = method == "branch" or (method == "auto" and (options.fixed_wiring or not model.preferred_method))
        possible = plain and searched and program.variables and options.node_limit
        self._applies = possible and is_convex(program.quadratic, 0.0)  # no allowance, since the bounds may change
        self._request = requests_for(options)["prove"]._replace(nearby=True)
        self._fallback_reason = too_large_for_spice(program.nonzeros + program.variables, repeated=True)

    def plan(self, model: Model) -> Plan | None:
        """The plan for a linear or convex quadratic program, or None if the usual choice is needed."""
        if not self._applies or model.program.empty_ports.any() or far_origin(model.program) is not None:
            return None
        return Plan("branch", self._fallback_reason, partial(self._solve, model))

    def _solve(self, model: Model, engine_pool: EnginePool, options: Options, state: SolveState) -> None:
        engine_pool.engine.open(model.program)
        found = engine_pool.engine.solve(self._request, state.clock)
        if found.outcome == "infeasible":
            state.nodes = 1
            return
        if found.outcome == "optimal" and found.x is not None:
            point, objective, violation = FeasibilityChecker(model).assess(found.x, known=found.objective)
            if violation <= options.feasibility and objective - found.bound <= options.allowed_gap(objective):
                state.nodes, state.multipliers = 1, found.y if found.stationary else None
                state.record(point, objective, found.bound)
                return
        if state.clock.expired and found.x is not None and found.outcome != "unbounded":
            point, objective, violation = FeasibilityChecker(model).assess(found.x)
            feasible = violation <= options.feasibility
            state.reading = None if feasible or violation == math.inf else (point, violation)
            state.record(point if feasible else None, objective, found.bound)
            raise StoppedError("time_limit")
        plan(model, self._method, options).work(engine_pool, options, state)  # it follows up rays and stalls
