"""Choose the method that fits a problem's structure, or check that the one asked for does."""

import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.clock import Clock
from voltbound.digital.engines.factory import too_large_for_spice
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.errors import InputError, MissingBoundError, ModelWarning
from voltbound.digital.methods.branch.method import BranchAndBound
from voltbound.digital.methods.fixed_wiring import lifted_for_fixed_wiring
from voltbound.digital.methods.nearly_convex import solve_nearly_convex
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.start import as_vector, feasible_start, ignore_start
from voltbound.digital.methods.state import SolveState
from voltbound.digital.mip.lattice.search import find_lattice_point
from voltbound.digital.model.logic import is_binary
from voltbound.digital.model.model import Model
from voltbound.digital.model.tree import distinct_nodes
from voltbound.digital.model.tree_model import AnyModel, TreeModel
from voltbound.digital.reformulation.fixed_variables import Substitution, in_nonlinear_terms, substitute_fixed
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.digital.reformulation.lifting.lifter import factorise, lift
from voltbound.digital.reformulation.nearly_convex.blocks import nearly_convex_blocks, overestimated
from voltbound.digital.reformulation.objective_variable import objective_variable
from voltbound.digital.termination import NoPointError, StoppedError
from voltbound.digital.tolerances import FEASIBILITY
from voltbound.numerics.arrays import Floats, row_numbers
from voltbound.numerics.checkpoints import OutOfTimeError, TimeLimit

_log = logging.getLogger(__name__)

METHODS = ("auto", "branch", "benders", "nested", "support", "leontief")
LEONTIEF_SOLVERS = ("auto", "engine", "elimination", "iteration", "sparse")
LARGE_ECONOMY = 2000  # sectors; beyond this the sparse path takes over
_MOST_PARTNERS = 11  # of a binary variable, on average; a denser quadratic is better made convex as a whole
_LADDER_SIZE = 15  # what one nonconvex term adds to the size of a circuit, in nonzeros and variables


class Plan(NamedTuple):
    """A chosen method, ready to run on its model."""

    method: str
    fallback_reason: str | None  # why it is too large for ngspice, if it is
    work: Callable[[EnginePool, Options, SolveState], None]
    takes_point: bool = False  # whether the lattice test's point is of use to it

    def run(self, engine_pool: EnginePool, options: Options, state: SolveState) -> None:
        """Run the method, and record in `state` why it stopped."""
        try:
            with TimeLimit(lambda: state.clock.overdue):
                self.work(engine_pool, options, state)
        except NoPointError:
            state.stop = "converged" if state.x is None else "stalled"
        except StoppedError as stopped:
            state.stop, state.cause = stopped.stop, stopped.cause
            if stopped.cause:
                warnings.warn(stopped.cause, ModelWarning, stacklevel=2)
        except OutOfTimeError:
            state.stop = "time_limit"
        except KeyboardInterrupt:
            state.stop = "interrupted"
        if options.start is not None and state.status == "optimal" and state.bound == -np.inf:
            state.stop = "stalled"  # the start meets the rows to a tolerance, and no point meets them exactly
        if state.clock.interrupted:
            state.stop = "interrupted"


def plan_in_time(model: AnyModel, method: str, options: Options, clock: Clock) -> Plan:
    """Choose the method. If the time runs out first, as in a large test of convexity, the plan is to stop."""

    def stop(*_: object) -> None:
        raise StoppedError("time_limit")

    with clock.enforced():
        return plan(model, method, options)
    return Plan("branch" if method == "auto" else method, "the solve ended while the model was being examined", stop)


def plan(model: AnyModel, method: str, options: Options) -> Plan:
    """Choose the method for a model. Raises InputError with the term or row that does not fit."""
    start = None if options.start is None else as_vector(options.start, model.names)
    if options.fixed_wiring:
        return _with_start(model.equivalent(), start, _branch(lifted_for_fixed_wiring(model.equivalent(), method)))
    if isinstance(model, TreeModel):
        if method == "nested" or (method == "auto" and not model.discrete):
            return _nested(model, options, start)
        model = model.equivalent()
    if method == "nested":
        raise InputError("nested decomposition needs a tree: SMPS files, or a voltbound.Tree", model.path)
    quadratic = lift(model, options.cuts) if model.program.quadratic.nnz and not model.nonlinear else None
    substitution = (
        Substitution(model, model) if quadratic and quadratic.has_convex_quadratic else substitute_fixed(model)
    )
    chosen = _fitting(substitution.model, method, options, quadratic if substitution.model is model else None)

    def work(engine_pool: EnginePool, options: Options, state: SolveState) -> None:
        if start is not None:
            _take_start(model, start, engine_pool, options, state)
        if (candidate := _test_lattice(substitution.model)) is not None and chosen.takes_point:
            point, objective, violation = FeasibilityChecker(substitution.model).assess(candidate)
            if violation <= min(options.feasibility, FEASIBILITY):
                state.record(point, objective, -np.inf)
        chosen.work(engine_pool, options, state)
        if substitution.model is not substitution.original and state.x is not None and state.multipliers is not None:
            state.multipliers = substitution.multipliers(state.x, state.multipliers)

    return chosen._replace(work=work)


def _with_start(model: Model, start: Floats | None, chosen: Plan) -> Plan:
    def work(engine_pool: EnginePool, options: Options, state: SolveState) -> None:
        if start is not None and len(start) < len(model.names):
            ignore_start("fixed wiring cannot complete the start of a tree")
        elif start is not None:
            _take_start(model, start, engine_pool, options, state)
        chosen.work(engine_pool, options, state)

    return chosen._replace(work=work)


def _take_start(model: Model, start: Floats, engine_pool: EnginePool, options: Options, state: SolveState) -> None:
    """Record the start. That of a tree has only the first variables, and a search with those fixed completes it."""
    if len(start) < len(model.names):
        program, ports = model.program, slice(model.program.rows, model.program.rows + len(start))
        lower, upper, own = program.lower.copy(), program.upper.copy(), SolveState(state.clock, lambda _: None)
        lower[ports] = upper[ports] = np.clip(start, lower[ports], upper[ports])
        pinned = lift(replace(model, program=program.with_vectors(program.cost, lower, upper)), switches=False)
        BranchAndBound(pinned, engine_pool.engine, options, own, logging.DEBUG).run()
        if own.x is None:
            return ignore_start("no later decisions were found that complete it")
        start = np.append(start, own.x[len(start) :])
    if found := feasible_start(model, start, options.feasibility):
        state.record(*found, -np.inf)
    return None


def _test_lattice(model: Model) -> Floats | None:
    """A solution of the integer equalities, if one is found. Raises NoPointError if there is none."""
    try:
        return find_lattice_point(model)
    except NoPointError:
        _log.info("Lattice test: no whole numbers meet the equalities and ranges")
        raise


def _fitting(model: Model, method: str, options: Options, linear: Lifted | None) -> Plan:
    """The plan of the method asked for, or for `auto` that of the first method that takes the model.

    `linear` is the lifted model, if that is at hand and has linear rows only.
    """
    if not model.names:  # there is nothing for any method to decide
        method = "branch"
    if method == "auto":
        method = "leontief" if options.leontief_solver != "auto" else model.preferred_method or method
    if method in ("benders", "support", "leontief"):
        return {"benders": _benders, "support": _support, "leontief": _leontief}[method](model, options)
    candidates: list[Callable[[Model, Options], Plan]] = []
    if method == "auto":
        candidates += [_benders] * _is_bilinear(model)
        candidates += [_leontief] * (len(model.names) > LARGE_ECONOMY)
    linear = linear or (None if model.nonlinear else lift(model, options.cuts))
    if not (linear and linear.has_convex_quadratic):
        candidates.append(_columns)
    for planner in candidates:
        with suppress(InputError):
            return planner(model, options)
    linear = linear or _lifted_if_possible(model, options)
    if not (linear and linear.has_convex_quadratic) and (nearly := _nearly_convex(model, options)):
        return nearly
    if method == "auto" and not linear and not model.table.discrete[in_nonlinear_terms(model)].all():
        with suppress(InputError):
            return _benders(model, options)
    return _branch(_lifted_for_search(model, options, linear))


def _lifted_for_search(model: Model, options: Options, lifted: Lifted | None) -> Lifted:
    """Choose how to relax a model. `lifted` is what `lift` makes of it, if that takes it."""

    def chosen(model: Model, lifted: Lifted | None) -> Lifted:
        fits = lifted and (lifted.has_convex_quadratic or not _is_sparse_and_binary(model))
        return lifted if lifted and fits else factorise(model, options.cuts)

    # Without it there are no duals, which only a convex model has.
    if model.nonlinear and (not lifted or model.table.discrete.any()) and (variable := objective_variable(model)):
        return variable.lifted(lambda inner: chosen(inner, _lifted_if_possible(inner, options)))
    return chosen(model, lifted)


def _lifted_if_possible(model: Model, options: Options) -> Lifted | None:
    with suppress(InputError):
        return lift(model, options.cuts)
    return None


def _is_sparse_and_binary(model: Model) -> bool:
    """Whether the objective's products are of binary variables, and few enough to have a variable each."""
    quadratic = model.program.quadratic
    columns = np.flatnonzero(np.diff(quadratic.indptr)).tolist()
    return quadratic.nnz <= _MOST_PARTNERS * len(columns) and all(is_binary(model.domains[j]) for j in columns)


def _nearly_convex(model: Model, options: Options) -> Plan | None:
    """The plan for quadratics that are convex but for rounding, if all else is convex."""
    if not (blocks := nearly_convex_blocks(model)):
        return None
    try:
        lifted = lift(overestimated(model, blocks), options.cuts)
    except InputError:
        return None
    if all(block.row == OBJECTIVE for block in blocks) and (lifted.nonconvex_costs or not lifted.has_convex_quadratic):
        return None  # the objective needs a spatial search anyway
    return Plan("branch", _branch(lifted).fallback_reason, partial(solve_nearly_convex, model, blocks))


def _is_bilinear(model: Model) -> bool:
    """Whether the objective multiplies a discrete variable by a continuous one."""
    quadratic, discrete = model.program.quadratic, model.table.discrete
    return bool(
        quadratic.nnz and discrete.any() and (discrete[row_numbers(quadratic)] != discrete[quadratic.indices]).any()
    )


def _branch(lifted: Lifted) -> Plan:
    def work(engine_pool: EnginePool, options: Options, state: SolveState) -> None:
        BranchAndBound(lifted, engine_pool.engine, options, state, engine_pool=engine_pool).run()

    size = (
        lifted.program.nonzeros
        + lifted.program.variables
        + _LADDER_SIZE * (len(lifted.nonconvex_costs) + len(lifted.terms))
    )
    fallback_reason = too_large_for_spice(size, repeated=True)
    searched = lifted.table.discrete.any() or lifted.nonconvex_costs or lifted.factorable
    if fallback_reason and not searched and lifted.has_convex_quadratic:
        fallback_reason = too_large_for_spice(size, repeated=False)
    return Plan("branch", fallback_reason, work, takes_point=True)


def _benders(model: Model, _: Options, /) -> Plan:
    from voltbound.digital.methods.benders.method import solve_benders
    from voltbound.digital.methods.benders.structure import recognise

    structure = recognise(model)
    return Plan("benders", _fallback_reason(model, repeated=True), partial(solve_benders, model, structure))


def _nested(model: TreeModel, options: Options, start: Floats | None) -> Plan:
    from voltbound.digital.methods.nested.method import solve_nested, tolerance_shares

    if model.discrete:
        cause = "nested decomposition takes continuous variables only; the method branch solves the whole model"
        raise InputError(cause, model.path)
    tolerance_shares(model, options)
    size = sum(node.matrix.nnz + len(node.cost) for node in distinct_nodes(model.root))
    return Plan("nested", too_large_for_spice(size, repeated=True), partial(solve_nested, model, start))


def _columns(model: Model, _: Options, /) -> Plan:
    from voltbound.digital.methods.columns.method import solve_by_signs
    from voltbound.digital.methods.columns.structure import recognise

    columns = recognise(model)

    def work(engine_pool: EnginePool, options: Options, state: SolveState) -> None:
        try:
            solve_by_signs(model, columns, engine_pool, options, state)
        except MissingBoundError:
            _branch(factorise(model, options.cuts)).work(engine_pool, options, state)

    return Plan("branch", _fallback_reason(model, repeated=True), work)


def _support(model: Model, options: Options) -> Plan:
    from voltbound.digital.methods.columns.method import solve_by_supports
    from voltbound.digital.methods.columns.structure import recognise

    if model.table.discrete.any():
        name = model.names[int(np.argmax(model.table.discrete))]
        raise model.error(f"the support method takes continuous variables only, and {name!r} is not")
    columns = recognise(model)
    if options.printed and columns:
        from voltbound.digital.methods.columns.two_supports import plan_two_supports

        work = plan_two_supports(model, columns)
    else:
        work = partial(solve_by_supports, model, columns)
    return Plan("support", _fallback_reason(model, repeated=False), work)


def _leontief(model: Model, options: Options) -> Plan:
    from voltbound.digital.methods.leontief.method import solve_leontief
    from voltbound.digital.methods.leontief.structure import recognise

    structure, solver = recognise(model), options.leontief_solver
    bounded = np.isfinite(structure.economy.box[0]).all()
    if solver == "auto":
        solver = "sparse" if bounded and len(model.names) > LARGE_ECONOMY and not options.printed else "engine"
    if solver == "sparse" and options.printed:
        raise model.error("the sparse path makes no swaps, so it has no printed rules")
    if solver == "sparse" and not bounded:
        raise model.error("with costs of both signs, the sparse path needs both bounds of every sector")
    return Plan("leontief", _fallback_reason(model, repeated=False), partial(solve_leontief, structure, solver))


def _fallback_reason(model: Model, repeated: bool) -> str | None:
    return too_large_for_spice(model.program.nonzeros + model.program.variables, repeated)
