"""Solve a model with variable columns, which is linear once the signs of its multipliers are fixed.

Each combination of signs, a *sign branch*, is solved by branch and bound or by the support method of Gabasov and
Kirillova.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.certifier import Certifier
from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.methods.branch.incumbent import Incumbent
from voltbound.digital.methods.branch.method import BranchAndBound
from voltbound.digital.methods.branch.objective_step import ObjectiveStep
from voltbound.digital.methods.columns.homogenised import Homogenised
from voltbound.digital.methods.columns.recipes import Recipes
from voltbound.digital.methods.columns.structure import ColumnBlock
from voltbound.digital.methods.columns.support import Supports
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.state import Snapshot, SolveState
from voltbound.digital.model.model import Model
from voltbound.digital.termination import StoppedError
from voltbound.numerics.arrays import Floats

_log = logging.getLogger(__name__)

_MAX_ENUMERATED = 10  # multipliers of either sign; each one doubles the number of sign branches
_STEPS_PER_PORT = 200  # the iteration limit of the support method, in case rounding makes it cycle


def sign_branches(model: Model, columns: list[ColumnBlock], enumerate_all: bool) -> Iterator[tuple[int, ...]]:
    """The combinations of the multipliers' signs. A 0 is left to a binary variable, which needs finite bounds."""
    choices = []
    for column in columns:
        low, high = model.domains[column.multiplier].hull
        either = (1, -1) if enumerate_all or math.isinf(high - low) else (0,)
        choices.append((1,) if low >= 0 else (-1,) if high <= 0 else either)
    if (count := sum(len(signs) > 1 for signs in choices)) > _MAX_ENUMERATED:
        remedy = "use the method branch" if enumerate_all else "give them finite bounds"
        raise model.error(
            f"{count} multipliers of products may have either sign, and the limit is {_MAX_ENUMERATED}; {remedy}"
        )
    return product(*choices)


def _log_structure(columns: list[ColumnBlock], branches: int) -> None:
    entries = sum(len(column.recipe) for column in columns)
    _log.info(
        "Structure: variable columns %d, their variable entries %d, sign branches %d", len(columns), entries, branches
    )


def solve_by_signs(
    model: Model, columns: list[ColumnBlock], engine_pool: EnginePool, options: Options, state: SolveState
) -> None:
    """Run branch and bound on each sign branch in turn."""
    recipes = [Recipes(model, column, engine_pool) for column in columns]
    branches = list(sign_branches(model, columns, enumerate_all=False))
    _log_structure(columns, len(branches))
    is_alone = len(branches) == 1
    log_level = logging.INFO if is_alone else logging.DEBUG
    finished, earlier = math.inf, 0

    def watch(now: Snapshot) -> None:
        state.nodes = earlier + now.nodes
        state.record(own.x, own.objective, -math.inf if branches else min(finished, own.bound))

    while branches and state.stop == "converged" and not state.unbounded:
        lifted = Homogenised(model, columns, recipes, branches.pop()).lifted
        own = SolveState(state.clock, watch, trace=state.trace)
        if is_alone:  # the only sign branch holds any start
            own.x, own.objective = state.x, state.objective
        remaining = replace(options, node_limit=options.node_limit - earlier)
        BranchAndBound(lifted, engine_pool.engine, remaining, own, log_level).run()
        state.stop, state.unbounded, earlier = own.stop, own.status == "unbounded", state.nodes
        finished = min(finished, math.inf if own.status == "infeasible" else own.bound)
    if not branches:
        state.record(None, math.inf, finished)


@dataclass(eq=False)
class _SignBranch:
    """The support method's progress on one sign branch."""

    linear: Homogenised
    supports: Supports
    certifier: Certifier
    betas: list[float]
    bound: float = -math.inf
    open: bool = True


def solve_by_supports(
    model: Model,
    columns: list[ColumnBlock],
    engine_pool: EnginePool,
    options: Options,
    state: SolveState,
) -> None:
    """Run the support method on all sign branches. The one with the least bound takes the next step."""
    recipes = [Recipes(model, column, engine_pool) for column in columns]
    incumbent, branches = Incumbent(FeasibilityChecker(model), options, np.asarray, ObjectiveStep()), []
    state.betas, start = {}, state.x

    def certify(branch: _SignBranch) -> None:
        plan, found = branch.supports.plan, Relaxation("unsettled", branch.bound)
        branch.certifier.check(plan, branch.supports.multipliers, Request(), found)
        branch.bound = found.bound
        branch.betas.append(max(branch.supports.beta, 0.0))
        if found.x is not None and found.objective < incumbent.objective:
            incumbent.offer(branch.linear.lifted.point(found.x))

    all_signs = list(sign_branches(model, columns, enumerate_all=True))
    _log_structure(columns, len(all_signs))
    for signs in all_signs:
        linear, state.nodes = Homogenised(model, columns, recipes, signs), state.nodes + 1
        given = start is not None and all(
            sign * start[c.multiplier] >= 0 for c, sign in zip(columns, signs, strict=True)
        )
        plan = linear.lifted_point(start) if given and start is not None else first_plan(linear, engine_pool)
        if plan is not None:
            program = linear.lifted.program
            betas = state.betas["".join("+" if sign > 0 else "-" for sign in signs)] = []
            branches.append(
                _SignBranch(linear, Supports(program, plan), Certifier(program, equilibrate(program)), betas)
            )
            certify(branches[-1])
            state.record(incumbent.x, incumbent.value, -math.inf)
    while branches:
        least = min(branch.bound for branch in branches)
        state.record(incumbent.x, incumbent.value, least, iteration=state.digital["support"] > state.iterations)
        if least >= incumbent.cutoff:
            return
        if not (unfinished := [branch for branch in branches if branch.open and branch.bound < incumbent.cutoff]):
            raise StoppedError("stalled")
        if state.clock.expired or state.iterations >= options.node_limit:
            raise StoppedError("time_limit" if state.clock.expired else "node_limit")
        branch = min(unfinished, key=lambda branch: branch.bound)
        outcome = branch.supports.step()
        state.digital["support"] += 1
        certify(branch)
        ports = len(branch.linear.lifted.program.lower)
        branch.open = outcome == "moved" and len(branch.betas) < _STEPS_PER_PORT * ports
        if (ray := branch.supports.ray) is not None and incumbent.x is not None and branch.certifier.descent(ray):
            state.record(incumbent.x, incumbent.value, -math.inf)
            state.unbounded = True
            return


def first_plan(linear: Homogenised, engine_pool: EnginePool) -> Floats | None:
    """A starting plan, which the engine finds by solving with no costs. None if the branch is infeasible."""
    program = linear.lifted.program
    if program.empty_ports.any():
        return None
    engine_pool.engine.open(replace(program, cost=0 * program.cost, constant=0.0))
    found = engine_pool.engine.solve(Request(known_bound=0.0, polish=True), engine_pool.clock)
    if found.outcome == "unsettled":
        raise StoppedError("time_limit" if engine_pool.clock.expired else "stalled")
    return found.x
