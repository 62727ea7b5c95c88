"""The solvers that the benchmarks time, and the kinds of model."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import voltbound
from voltbound.comparison.solver_result import Limits
from voltbound.comparison.solvers import ComparedSolver
from voltbound.digital.model.convexity import is_convex
from voltbound.digital.reformulation.lifting.lifter import lift
from voltbound.models.dispatch import Dispatch, with_demand
from voltbound.models.problem import Problem, model_of

TOLERANCE = 1e-6  # the gap for every solver


class Answer(NamedTuple):
    """One solver's answer. The objective is that of the minimisation, less its constant, which some peers never see."""

    status: str
    objective: float
    seconds: float
    nodes: int = 0


def timed(solver: ComparedSolver, problem: Problem, limit: float) -> Answer:
    outcome = solver.run(problem, Limits(TOLERANCE, limit))
    objective = (outcome.objective or 0.0) * (-1 if problem.maximize else 1) - model_of(
        problem
    ).equivalent().program.constant
    return Answer(outcome.status, objective=objective, seconds=outcome.seconds or limit, nodes=outcome.nodes or 0)


highs = partial(timed, ComparedSolver("HiGHS"))


ENGINES = ("ode", "spice", "highs", "ode-sharp")  # the last is `ode` with --no-soft-diodes
# The first peer of each kind of problem is the one that ratios refer to.
PEERS = {"LP": ("HiGHS", "PIQP"), "LP with no optimum": ("HiGHS", "PIQP"), "QP": ("Clarabel", "PIQP", "OSQP")}
PEERS |= {"MILP": ("HiGHS",), "MIQP": ("SCIP",)}
PEERS |= dict.fromkeys(("Smooth convex", "Nonconvex QP", "Multi-extremal", "Nonconvex rows", "Dispatch"), ("SCIP",))
SOLVERS: dict[str, Callable[[Problem, float], Answer]] = {
    engine: partial(timed, ComparedSolver(engine, {"engine": engine})) for engine in ENGINES
}
SOLVERS["ode-sharp"] = partial(timed, ComparedSolver("ode", {"engine": "ode", "soft_diodes": False}))
SOLVERS |= {peer: partial(timed, ComparedSolver(peer)) for peer in ("HiGHS", "Clarabel", "PIQP", "OSQP", "SCIP")}


def load(model: str) -> Problem:
    """Read a model. A table of generating units is named with its demand, as in units.csv@850."""
    path, _, demand = model.rpartition(".csv@")
    return with_demand(voltbound.read(f"{path}.csv" if path else model), float(demand) if path else None)


def kind_of(problem: Problem) -> str:
    """The class of the problem, as a key of PEERS."""
    if isinstance(problem, Dispatch):
        return "Dispatch"
    model = model_of(problem).equivalent()
    if model.nonlinear:
        try:
            return "Multi-extremal" if lift(model, switches=False).nonconvex_costs else "Smooth convex"
        except voltbound.InputError:
            return "Nonconvex rows"
    if not is_convex(model.program.quadratic):
        return "Nonconvex QP"
    return ("MI" if model.table.discrete.any() else "") + ("QP" if model.program.quadratic.nnz else "LP")
