"""Choose the method that fits a problem's structure, or check that the one asked for does."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from circuits.arrays import row_numbers
from digital.controller import Controller
from digital.engines.choice import too_large_for_spice
from digital.errors import InputError
from digital.lifting.lifted import Lifted
from digital.lifting.lifter import lift
from digital.model.convexity import is_convex
from digital.model.problem import Problem
from digital.nested.problem import TreeProblem
from digital.nested.tree import distinct_nodes
from digital.options import Options
from digital.verdict import StoppedError, Verdict
from digital.workshop import Workshop

METHODS = ("auto", "branch", "benders", "nested")
_LADDER_SIZE = 15  # in nonzeros and variables


class Plan(NamedTuple):
    method: str
    objection: str | None  # to running it in ngspice
    work: Callable[[Workshop, Options, Verdict], None]

    def run(self, workshop: Workshop, options: Options, verdict: Verdict) -> None:
        try:
            self.work(workshop, options, verdict)
        except StoppedError as stopped:
            verdict.stop = stopped.stop
        except KeyboardInterrupt:
            verdict.stop = "interrupted"


def plan(problem: Problem, method: str, options: Options) -> Plan:
    """Raises InputError with the term or row that does not fit."""
    if isinstance(problem, TreeProblem):
        if method == "nested" or (method == "auto" and not problem._discrete):
            return _nested(problem, options)
        problem = problem._equivalent()
    if method == "nested":
        raise InputError("nested decomposition needs a tree: SMPS files, or a voltbound.Tree", problem._path)
    if method == "benders":
        return _benders(problem)
    if method == "auto" and _is_bilinear(problem):
        with suppress(InputError):
            return _benders(problem)
    try:
        return _branch(lift(problem, options.cuts))
    except InputError as refusal:
        try:
            other = _benders(problem)
        except InputError:
            raise refusal from None
        if method == "auto":
            return other
        raise InputError(
            f"{refusal.cause}; the method benders can take this model", refusal.path, refusal.line
        ) from None


def _is_bilinear(problem: Problem) -> bool:
    quadratic, discrete = problem._program.quadratic, problem._table.discrete
    return bool(quadratic.nnz and (discrete[row_numbers(quadratic)] != discrete[quadratic.indices]).any())


def _branch(model: Lifted) -> Plan:
    def work(workshop: Workshop, options: Options, verdict: Verdict) -> None:
        Controller(model, workshop.engine, options, verdict).run()

    size = model.program.nonzeros + model.program.variables + _LADDER_SIZE * len(model.curves)
    objection = too_large_for_spice(size, repeated=True)
    if objection and not (model.table.discrete.any() or model.curves) and is_convex(model.program.quadratic):
        objection = too_large_for_spice(size, repeated=False)
    return Plan("branch", objection, work)


def _benders(problem: Problem) -> Plan:
    from digital.benders.method import solve_benders
    from digital.benders.structure import recognise

    structure = recognise(problem)
    objection = too_large_for_spice(problem._program.nonzeros + problem._program.variables, repeated=True)
    return Plan("benders", objection, partial(solve_benders, problem, structure))


def _nested(problem: TreeProblem, options: Options) -> Plan:
    from digital.nested.method import solve_nested, tolerance_shares

    if problem._discrete:
        cause = "nested decomposition takes continuous variables only; the method branch solves the whole model"
        raise InputError(cause, problem._path)
    tolerance_shares(problem, options)
    size = sum(node.matrix.nnz + len(node.cost) for node in distinct_nodes(problem._root))
    return Plan("nested", too_large_for_spice(size, repeated=True), partial(solve_nested, problem))
