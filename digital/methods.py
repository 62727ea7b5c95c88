"""Choose the method that fits a problem's structure, or check that the one asked for does."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from circuits.arrays import Floats, row_numbers
from digital.controller import Controller
from digital.engines.choice import too_large_for_spice
from digital.errors import InputError
from digital.lifting.lifted import Lifted
from digital.lifting.lifter import lift
from digital.model.judge import Judge
from digital.model.problem import Problem
from digital.nested.problem import TreeProblem
from digital.nested.tree import distinct_nodes
from digital.options import Options
from digital.presolve.reduction import NoPointError
from digital.tolerances import FEASIBILITY
from digital.verdict import StoppedError, Verdict
from digital.workshop import Workshop

METHODS = ("auto", "branch", "benders", "nested", "support", "leontief")
LEONTIEF_SOLVERS = ("auto", "engine", "elimination", "iteration", "sparse")
LARGE_ECONOMY = 2000  # sectors; beyond this the sparse path takes over
_LADDER_SIZE = 15  # in nonzeros and variables


class Plan(NamedTuple):
    method: str
    objection: str | None  # to running it in ngspice
    work: Callable[[Workshop, Options, Verdict], None]

    def run(self, workshop: Workshop, options: Options, verdict: Verdict) -> None:
        try:
            self.work(workshop, options, verdict)
        except NoPointError:
            verdict.stop = "converged" if verdict.x is None else "stalled"
        except StoppedError as stopped:
            verdict.stop = stopped.stop
        except KeyboardInterrupt:
            verdict.stop = "interrupted"


def plan(problem: Problem, method: str, options: Options) -> Plan:
    """Raises InputError with the term or row that does not fit."""
    if options.start is not None and method != "support":
        raise InputError("a start applies only to the method support")
    if isinstance(problem, TreeProblem):
        if method == "nested" or (method == "auto" and not problem._discrete):
            return _nested(problem, options)
        problem = problem._equivalent()
    if method == "nested":
        raise InputError("nested decomposition needs a tree: SMPS files, or a voltbound.Tree", problem._path)
    if not problem.names:  # there is nothing for any method to decide
        method = "branch"
    if method == "auto":
        method = "leontief" if options.leontief_solver != "auto" else problem._preferred_method or method
    if method in ("benders", "support", "leontief"):
        return {"benders": _benders, "support": _support, "leontief": _leontief}[method](problem, options)
    hopeful: list[Callable[[Problem, Options], Plan]] = []
    if method == "auto":
        hopeful += [_benders] * _is_bilinear(problem)
        hopeful += [_leontief] * (len(problem.names) > LARGE_ECONOMY)
    linear = None if problem._nonlinear else lift(problem, options.cuts)
    if not (linear and linear.has_convex_quadratic):
        hopeful.append(_columns)
    for planner in hopeful:
        with suppress(InputError):
            return planner(problem, options)
    try:
        return _branch(linear or lift(problem, options.cuts))
    except InputError as refusal:
        try:
            other = _benders(problem, options)
        except InputError:
            raise refusal from None
        if method == "auto":
            return other
        cause = f"{refusal.cause}; the method benders can take this model"
        raise InputError(cause, refusal.path, refusal.line) from None


def _is_bilinear(problem: Problem) -> bool:
    quadratic, discrete = problem._program.quadratic, problem._table.discrete
    return bool(
        quadratic.nnz and discrete.any() and (discrete[row_numbers(quadratic)] != discrete[quadratic.indices]).any()
    )


def _branch(model: Lifted) -> Plan:
    def work(workshop: Workshop, options: Options, verdict: Verdict) -> None:
        Controller(model, workshop.engine, options, verdict).run()

    size = model.program.nonzeros + model.program.variables + _LADDER_SIZE * len(model.curves)
    objection = too_large_for_spice(size, repeated=True)
    if objection and not (model.table.discrete.any() or model.curves) and model.has_convex_quadratic:
        objection = too_large_for_spice(size, repeated=False)
    return Plan("branch", objection, work)


def _benders(problem: Problem, _: Options, /) -> Plan:
    from digital.benders.method import solve_benders
    from digital.benders.structure import recognise

    structure = recognise(problem)
    return Plan("benders", _objection(problem, repeated=True), partial(solve_benders, problem, structure))


def _nested(problem: TreeProblem, options: Options) -> Plan:
    from digital.nested.method import solve_nested, tolerance_shares

    if problem._discrete:
        cause = "nested decomposition takes continuous variables only; the method branch solves the whole model"
        raise InputError(cause, problem._path)
    tolerance_shares(problem, options)
    size = sum(node.matrix.nnz + len(node.cost) for node in distinct_nodes(problem._root))
    return Plan("nested", too_large_for_spice(size, repeated=True), partial(solve_nested, problem))


def _columns(problem: Problem, _: Options) -> Plan:
    from digital.columns.method import solve_by_signs
    from digital.columns.structure import recognise

    return Plan("branch", _objection(problem, repeated=True), partial(solve_by_signs, problem, recognise(problem)))


def _support(problem: Problem, options: Options) -> Plan:
    from digital.columns.method import solve_by_supports
    from digital.columns.structure import recognise

    if problem._table.discrete.any():
        name = problem.names[int(np.argmax(problem._table.discrete))]
        raise problem._error(f"the support method takes continuous variables only, and {name!r} is not")
    start = None if options.start is None else _checked_plan(problem, options.start)
    work = partial(solve_by_supports, problem, recognise(problem), start)
    return Plan("support", _objection(problem, repeated=False), work)


def _checked_plan(problem: Problem, start: Mapping[str, float]) -> Floats:
    if stray := start.keys() - set(problem.names):
        raise InputError(f"the start has a value for {min(map(str, stray))!r}, which is no variable")
    given, program = np.array([start.get(name, 0.0) for name in problem.names], dtype=float), problem._program
    inside = np.clip(given, program.lower[program.rows :], program.upper[program.rows :])
    if len(outside := np.flatnonzero(np.abs(inside - given) > FEASIBILITY * np.maximum(np.abs(given), 1))):
        raise InputError(f"the start is no plan: {problem.names[outside[0]]!r} lies outside its bounds")
    if (violation := Judge(problem).assess(inside)[2]) > FEASIBILITY:
        raise InputError(f"the start is no plan: it breaks a constraint by {violation:.2g} of its terms")
    return inside


def _leontief(problem: Problem, options: Options) -> Plan:
    from digital.leontief.method import solve_leontief
    from digital.leontief.structure import recognise

    structure, solver = recognise(problem), options.leontief_solver
    boxed = np.isfinite(structure.economy.box[0]).all()
    if solver == "auto":
        solver = "sparse" if boxed and len(problem.names) > LARGE_ECONOMY else "engine"
    if solver == "sparse" and not boxed:
        raise problem._error("with costs of both signs, the sparse path needs both bounds of every sector")
    return Plan("leontief", _objection(problem, repeated=False), partial(solve_leontief, structure, solver))


def _objection(problem: Problem, repeated: bool) -> str | None:
    return too_large_for_spice(problem._program.nonzeros + problem._program.variables, repeated)
