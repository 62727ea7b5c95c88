"""Adapters for the digital peers. Each runs on one thread, and is timed from arrays in memory to the answer."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.comparison.solver_result import Limits, SolverResult, UnsupportedError
from voltbound.digital.model.convexity import is_convex
from voltbound.digital.model.model import Model
from voltbound.digital.tolerances import INFINITY
from voltbound.numerics.arrays import Matrix, as_csr
from voltbound.results.solve import PROVEN

_HIGHS_FEASIBLE = 2  # kSolutionStatusFeasible
_HIGHS_SEMI = 2  # added to kContinuous or kInteger, it gives kSemiContinuous or kSemiInteger
_SCIP_LONGEST = 1e20  # seconds: the largest time limit that SCIP accepts
_SCIP_LOOSEST = 1e-3  # and its largest tolerance of feasibility
_DAQP_STATUSES = {1: "optimal", -1: "infeasible"}
_LARGEST_DENSE = 2.5e7  # entries of the matrices that DAQP is given


def highs(model: Model, limits: Limits) -> SolverResult:
    """Solve an LP, a MILP or a convex QP with HiGHS's own algorithms."""
    import highspy

    from voltbound.digital.engines.highs.model import as_highs_model

    _require_convex(model, discrete=not model.program.quadratic.nnz)
    program, lower, kinds = model.program, model.program.lower.copy(), []
    for j, domain in enumerate(model.domains):
        semi = len(domain.pieces) > 1
        if semi and (len(domain.pieces) > 2 or domain.pieces[0] != (0, 0) or domain.hull[1] == math.inf):
            raise UnsupportedError("it takes no forbidden zones or lists of values")
        lower[program.rows + j] = domain.pieces[1][0] if semi else lower[program.rows + j]
        kinds.append(highspy.HighsVarType(domain.integer + _HIGHS_SEMI * semi))
    peer_model, solver = as_highs_model(replace(program, lower=lower)), highspy.Highs()
    discrete = any(kind.value for kind in kinds)
    peer_model.lp_.offset_, peer_model.lp_.integrality_ = program.constant, kinds if discrete else []
    gap, limit, feasibility = limits
    options = {"output_flag": False, "threads": 1, "time_limit": limit, "mip_rel_gap": gap, "mip_abs_gap": gap}
    options |= {f"{side}_feasibility_tolerance": feasibility for side in ("primal", "dual")}
    for name, value in options.items():
        solver.setOptionValue(name, value)
    highspy.Highs.resetGlobalScheduler(True)  # otherwise HiGHS keeps an earlier run's number of threads
    began = time.perf_counter()
    solver.passModel(peer_model)
    solver.run()
    seconds, info = time.perf_counter() - began, solver.getInfo()
    objective = info.objective_function_value if info.primal_solution_status == _HIGHS_FEASIBLE else None
    reported = solver.modelStatusToString(solver.getModelStatus()).lower()
    bound, nodes = (info.mip_dual_bound, max(info.mip_node_count, 0)) if discrete else (None, None)
    return _outcome(model, reported, objective=objective, bound=bound, nodes=nodes, seconds=seconds)


def clarabel(model: Model, limits: Limits) -> SolverResult:
    """Solve an LP or a convex QP with Clarabel."""
    _require_convex(model, discrete=False)
    program = model.program
    found, seconds = _run_clarabel(program, limits)
    names = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    reported = names.get(str(found.status), str(found.status))
    if reported == "unbounded":  # dual infeasibility means unbounded only if a feasible point exists
        point, more = _run_clarabel(
            replace(program, cost=0 * program.cost, quadratic=as_csr(program.quadratic.shape)), limits
        )
        reported = {"Solved": reported, "PrimalInfeasible": "infeasible"}.get(
            str(point.status), "infeasible or unbounded"
        )
        seconds += more
    primal_and_dual = found.obj_val, found.obj_val_dual
    objective, bound = (value + program.constant if reported == "optimal" else None for value in primal_and_dual)
    return _outcome(model, reported, objective=objective, bound=bound, nodes=None, seconds=seconds)


def _run_clarabel(program: ConvexProgram, limits: Limits) -> tuple[Any, float]:
    import clarabel

    ports, equal, settings = ports_of(program), program.lower == program.upper, clarabel.DefaultSettings()
    has_upper, has_lower = np.isfinite(program.upper) & ~equal, np.isfinite(program.lower) & ~equal
    matrix = sparse.csc_matrix(sparse.vstack([ports[equal], ports[has_upper], -ports[has_lower]]))
    sides = np.concatenate([program.upper[equal], program.upper[has_upper], -program.lower[has_lower]])
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(has_upper.sum() + has_lower.sum()))]
    triangle = sparse.csc_matrix(sparse.triu(program.quadratic))
    settings.verbose, settings.time_limit, settings.max_threads = False, limits.seconds, 1
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = limits.gap, limits.gap, limits.feasibility
    began = time.perf_counter()
    found = clarabel.DefaultSolver(triangle, program.cost, matrix, sides, cones, settings).solve()
    return found, time.perf_counter() - began


def scip(model: Model, limits: Limits) -> SolverResult:
    """Solve with SCIP, which also takes nonlinear and nonconvex models."""
    from voltbound.comparison.scip_model import scip_model

    peer_model = scip_model(model)
    peer_model.hideOutput()
    gap, time_limit = limits.gap, min(limits.seconds, _SCIP_LONGEST)
    peer_model.setParam("numerics/feastol", min(limits.feasibility, _SCIP_LOOSEST))
    peer_model.setParams({"limits/gap": gap, "limits/absgap": gap, "limits/time": time_limit, "lp/threads": 1})
    began = time.perf_counter()
    peer_model.optimizeNogil()  # so that this process can notice the death of its parent
    seconds, reported = time.perf_counter() - began, peer_model.getStatus().replace("gaplimit", "optimal")
    objective = peer_model.getObjVal() if peer_model.getNSols() else None
    bound, nodes = peer_model.getDualbound(), peer_model.getNNodes()
    return _outcome(model, reported, objective=objective, bound=bound, nodes=nodes, seconds=seconds)


def daqp(model: Model, limits: Limits) -> SolverResult:
    """Solve an LP or a convex QP with DAQP, a dense active-set solver for control loops. It has no time limit."""
    import daqp

    _require_convex(model, discrete=False)
    program = model.program
    if len(program.lower) * program.variables > _LARGEST_DENSE:
        raise UnsupportedError("it takes dense matrices, and this model is too large for them")
    lower, upper = (np.roll(side, program.variables) for side in (program.lower, program.upper))  # the bounds go first
    senses = np.where(lower == upper, 5, 0).astype(np.intc)
    quadratic, matrix = program.quadratic.toarray(), program.matrix.toarray()
    lower, upper, cost = np.maximum(lower, -1e30), np.minimum(upper, 1e30), program.cost.copy()
    began = time.perf_counter()
    x, _, flag, _ = daqp.solve(quadratic, cost, matrix, upper, lower, senses, primal_tol=limits.feasibility)
    return _point_outcome(model, _DAQP_STATUSES.get(flag, f"exit flag {flag}"), x, time.perf_counter() - began)


def piqp(model: Model, limits: Limits) -> SolverResult:
    """Solve an LP or a convex QP with PIQP's sparse interior-point method. It has no time limit."""
    import piqp

    _require_convex(model, discrete=False)
    program, solver = model.program, piqp.SparseSolver()
    (low, lower), (high, upper) = (np.split(side, [program.rows]) for side in (program.lower, program.upper))
    equal, ranged = low == high, (low != high) & (np.isfinite(low) | np.isfinite(high))
    quadratic, equalities, rows = map(
        sparse.csc_matrix, (program.quadratic, program.matrix[equal], program.matrix[ranged])
    )
    settings = solver.settings
    settings.eps_abs, settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = limits.feasibility, *[limits.gap] * 2
    arrays = quadratic, program.cost, equalities, high[equal], rows, low[ranged], high[ranged], lower, upper
    began = time.perf_counter()
    solver.setup(*arrays)
    status = solver.solve().name.removeprefix("PIQP_").lower().replace("_", " ")
    seconds, reported = time.perf_counter() - began, {"solved": "optimal", "primal infeasible": "infeasible"}
    return _point_outcome(model, reported.get(status, status), solver.result.x, seconds)


def _point_outcome(model: Model, reported: str, x: Any, seconds: float) -> SolverResult:
    objective = model.program.objective(np.array(x)) if reported == "optimal" else None
    return _outcome(model, reported, objective=objective, bound=None, nodes=None, seconds=seconds)


def ports_of(program: ConvexProgram) -> Matrix:
    """The constraint matrix above the identity, so that the variables' bounds are rows too."""
    return sparse.vstack([program.matrix, sparse.eye_array(program.variables)], format="csr")


def _require_convex(model: Model, discrete: bool) -> None:
    """Refuse all but an LP or a convex QP. `discrete` says whether discrete variables are allowed."""
    if model.nonlinear or not is_convex(model.program.quadratic):
        raise UnsupportedError("it is given only linear rows with a convex quadratic cost")
    if not discrete and model.table.discrete.any():
        raise UnsupportedError(
            "it takes no discrete variables" + " with a quadratic cost" * bool(model.program.quadratic.nnz)
        )


def _outcome(
    model: Model, reported: str, *, objective: float | None, bound: float | None, nodes: int | None, seconds: float
) -> SolverResult:
    """Convert a peer's status text, and its objective and bound for the minimisation, to a SolverResult."""
    sign, has_values = -1.0 if model.maximize else 1.0, reported not in ("infeasible", "unbounded")
    objective, bound = (
        sign * value + 0.0 if has_values and value is not None and abs(value) < INFINITY else None
        for value in (objective, bound)
    )
    status = reported if reported in PROVEN else "unknown" if objective is None else "feasible"
    note = None if reported in PROVEN else reported
    return SolverResult(status, objective=objective, bound=bound, nodes=nodes, seconds=seconds, note=note)


PEERS: dict[str, Callable[[Model, Limits], SolverResult]] = {
    "HiGHS": highs,
    "SCIP": scip,
    "Clarabel": clarabel,
    "DAQP": daqp,
    "PIQP": piqp,
}
_PACKAGES = {"HiGHS": "highspy", "SCIP": "pyscipopt", "Clarabel": "clarabel", "DAQP": "daqp", "PIQP": "piqp"}


def is_installed(peer: str) -> bool:
    return find_spec(_PACKAGES[peer]) is not None
