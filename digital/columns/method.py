"""Solve a problem with variable columns: by branching on signs, or by the support method in each sign branch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from circuits.arrays import Floats
from circuits.scaling import equilibrate
from digital.branch.grid import Grid
from digital.branch.incumbent import Incumbent
from digital.columns.homogenised import Homogenised
from digital.columns.recipes import Recipes
from digital.columns.structure import Column
from digital.columns.support import Supports
from digital.controller import Controller
from digital.engines.base import Relaxation, Request
from digital.engines.certifier import Certifier
from digital.model.judge import Judge
from digital.model.problem import Problem
from digital.options import Options
from digital.tolerances import FEASIBILITY
from digital.verdict import Progress, StoppedError, Verdict
from digital.workshop import Workshop

_MOST_ENUMERATED = 10  # multipliers of either sign
_STEPS_PER_PORT = 200


def sign_branches(problem: Problem, columns: list[Column], enumerate_all: bool) -> Iterator[tuple[int, ...]]:
    """A sign of 0 is left to a binary variable, which needs finite bounds."""
    choices = []
    for column in columns:
        low, high = problem._domains[column.multiplier].hull
        either = (1, -1) if enumerate_all or math.isinf(high - low) else (0,)
        choices.append((1,) if low >= 0 else (-1,) if high <= 0 else either)
    if (count := sum(len(signs) > 1 for signs in choices)) > _MOST_ENUMERATED:
        cure = "use the method branch" if enumerate_all else "give them finite bounds"
        raise problem._error(f"{count} multipliers may have either sign, and the limit is {_MOST_ENUMERATED}; {cure}")
    return product(*choices)


def solve_by_signs(
    problem: Problem, columns: list[Column], workshop: Workshop, options: Options, verdict: Verdict
) -> None:
    recipes, branches = (
        [Recipes(problem, column, workshop) for column in columns],
        list(sign_branches(problem, columns, False)),
    )
    finished, earlier = math.inf, 0

    def watch(now: Progress) -> None:
        verdict.nodes = earlier + now.nodes
        verdict.record(own.x, own.objective, -math.inf if branches else min(finished, own.bound))

    while branches and verdict.stop == "converged" and not verdict.unbounded:
        model, own = (
            Homogenised(problem, columns, recipes, branches.pop()).model,
            Verdict(verdict.clock, watch, trace=verdict.trace),
        )
        Controller(model, workshop.engine, replace(options, node_limit=options.node_limit - earlier), own).run()
        verdict.stop, verdict.unbounded, earlier = own.stop, own.status == "unbounded", verdict.nodes
        finished = min(finished, math.inf if own.status == "infeasible" else own.bound)
    if not branches:
        verdict.record(None, math.inf, finished)


@dataclass(eq=False)
class _Branch:
    linear: Homogenised
    supports: Supports
    certifier: Certifier
    betas: list[float]
    bound: float = -math.inf
    open: bool = True


def solve_by_supports(
    problem: Problem,
    columns: list[Column],
    start: Floats | None,
    workshop: Workshop,
    options: Options,
    verdict: Verdict,
) -> None:
    """The branch with the least bound takes the next step."""
    recipes = [Recipes(problem, column, workshop) for column in columns]
    incumbent, branches = Incumbent(Judge(problem), options, np.asarray, Grid()), []
    verdict.betas = {}

    def take_in(branch: _Branch) -> None:
        plan, found = branch.supports.plan, Relaxation("unsettled", branch.bound)
        branch.certifier.judge(plan, branch.supports.multipliers, Request(), found)
        branch.bound = found.bound
        branch.betas.append(max(branch.supports.beta, 0.0))
        if found.x is not None and found.objective < incumbent.objective:
            incumbent.offer(branch.linear.model.point(found.x), FEASIBILITY)

    for signs in sign_branches(problem, columns, True):
        linear, verdict.nodes = Homogenised(problem, columns, recipes, signs), verdict.nodes + 1
        given = start is not None and all(
            sign * start[c.multiplier] >= 0 for c, sign in zip(columns, signs, strict=True)
        )
        plan = linear.lifted_point(start) if given and start is not None else _any_plan(linear, workshop)
        if plan is not None:
            program = linear.model.program
            betas = verdict.betas["".join("+" if sign > 0 else "-" for sign in signs)] = []
            branches.append(_Branch(linear, Supports(program, plan), Certifier(program, equilibrate(program)), betas))
            take_in(branches[-1])
            verdict.record(incumbent.x, incumbent.value, -math.inf)
    while branches:
        least = min(branch.bound for branch in branches)
        verdict.record(incumbent.x, incumbent.value, least, iteration=verdict.digital["support"] > verdict.iterations)
        if least >= incumbent.cutoff:
            return
        if not (unfinished := [branch for branch in branches if branch.open and branch.bound < incumbent.cutoff]):
            raise StoppedError("stalled")
        if verdict.clock.expired or verdict.iterations >= options.node_limit:
            raise StoppedError("time_limit" if verdict.clock.expired else "node_limit")
        branch = min(unfinished, key=lambda branch: branch.bound)
        outcome = branch.supports.step()
        verdict.digital["support"] += 1
        take_in(branch)
        branch.open = outcome == "moved" and len(branch.betas) < _STEPS_PER_PORT * len(
            branch.linear.model.program.lower
        )
        if (ray := branch.supports.ray) is not None and incumbent.x is not None and branch.certifier.descent(ray):
            verdict.record(incumbent.x, incumbent.value, -math.inf)
            verdict.unbounded = True
            return


def _any_plan(linear: Homogenised, workshop: Workshop) -> Floats | None:
    """The engine settles with no costs, so the plan is feasible and no more."""
    program = linear.model.program
    if program.empty_ports.any():
        return None
    workshop.engine.open(replace(program, cost=0 * program.cost, constant=0.0))
    found = workshop.engine.solve(Request(known_bound=0.0, polish=True), workshop.clock)
    if found.outcome == "unsettled":
        raise StoppedError("time_limit" if workshop.clock.expired else "stalled")
    return found.x
