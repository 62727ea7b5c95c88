"""Pure digital solvers behind one call, each on one thread. The time runs from arrays in memory to the answer."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Matrix, as_csr
from voltbound.circuits.program import ConvexProgram
from voltbound.comparison.solver_result import SolverResult, UnsupportedError
from voltbound.digital.model.convexity import is_convex
from voltbound.digital.model.model import Model
from voltbound.digital.tolerances import FEASIBILITY
from voltbound.results.solve import PROVEN


def highs(model: Model, gap: float, limit: float) -> SolverResult:
    import highspy

    from voltbound.digital.engines.highs.model import as_highs_model

    _require_convex(model, discrete=not model.program.quadratic.nnz)
    program, lower, kinds = model.program, model.program.lower.copy(), []
    for j, domain in enumerate(model.domains):
        semi = len(domain.pieces) > 1
        if semi and (len(domain.pieces) > 2 or domain.pieces[0] != (0, 0) or domain.hull[1] == math.inf):
            raise UnsupportedError("it takes no forbidden zones or lists of values")
        lower[program.rows + j] = domain.pieces[1][0] if semi else lower[program.rows + j]
        kinds.append(highspy.HighsVarType(domain.integer + 2 * semi))
    peer_model, solver, discrete = (
        as_highs_model(replace(program, lower=lower)),
        highspy.Highs(),
        any(k.value for k in kinds),
    )
    peer_model.lp_.offset_, peer_model.lp_.integrality_ = program.constant, kinds if discrete else []
    options = {"output_flag": False, "threads": 1, "time_limit": limit, "mip_rel_gap": gap, "mip_abs_gap": gap}
    for name, value in (
        options | {f"{side}_feasibility_tolerance": FEASIBILITY for side in ("primal", "dual")}
    ).items():
        solver.setOptionValue(name, value)
    highspy.Highs.resetGlobalScheduler(True)  # or an earlier run's count of threads would stand
    began = time.perf_counter()
    solver.passModel(peer_model)
    solver.run()
    seconds, info = time.perf_counter() - began, solver.getInfo()
    objective = info.objective_function_value if info.primal_solution_status == 2 else None
    said = solver.modelStatusToString(solver.getModelStatus()).lower()
    tree = (info.mip_dual_bound, max(info.mip_node_count, 0)) if discrete else (None, None)
    return _outcome(model, said, objective, tree[0], tree[1], seconds)


def clarabel(model: Model, gap: float, limit: float) -> SolverResult:
    _require_convex(model, discrete=False)
    program = model.program
    found, seconds = _run_clarabel(program, gap, limit)
    names = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    said = names.get(str(found.status), str(found.status))
    if said == "unbounded":  # it has shown a ray, but no point
        point, more = _run_clarabel(
            replace(program, cost=0 * program.cost, quadratic=as_csr(program.quadratic.shape)), gap, limit
        )
        said = {"Solved": said, "PrimalInfeasible": "infeasible"}.get(str(point.status), "infeasible or unbounded")
        seconds += more
    ends = [value + program.constant if said == "optimal" else None for value in (found.obj_val, found.obj_val_dual)]
    return _outcome(model, said, ends[0], ends[1], None, seconds)


def _run_clarabel(program: ConvexProgram, gap: float, limit: float) -> tuple[Any, float]:
    import clarabel

    ports, equal, settings = ports_of(program), program.lower == program.upper, clarabel.DefaultSettings()
    capped, floored = np.isfinite(program.upper) & ~equal, np.isfinite(program.lower) & ~equal
    matrix = sparse.csc_matrix(sparse.vstack([ports[equal], ports[capped], -ports[floored]]))
    sides = np.concatenate([program.upper[equal], program.upper[capped], -program.lower[floored]])
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(capped.sum() + floored.sum()))]
    triangle = sparse.csc_matrix(sparse.triu(program.quadratic))
    settings.verbose, settings.time_limit, settings.max_threads = False, limit, 1
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = gap, gap, FEASIBILITY
    began = time.perf_counter()
    found = clarabel.DefaultSolver(triangle, program.cost, matrix, sides, cones, settings).solve()
    return found, time.perf_counter() - began


def scip(model: Model, gap: float, limit: float) -> SolverResult:
    from voltbound.comparison.scip_model import scip_model

    peer_model = scip_model(model)
    peer_model.hideOutput()
    peer_model.setParams({"limits/gap": gap, "limits/absgap": gap, "limits/time": min(limit, 1e20), "lp/threads": 1})
    began = time.perf_counter()
    peer_model.optimizeNogil()  # so that this process can notice the death of its parent
    seconds, said = time.perf_counter() - began, peer_model.getStatus().replace("gaplimit", "optimal")
    objective = peer_model.getObjVal() if peer_model.getNSols() else None
    return _outcome(model, said, objective, peer_model.getDualbound(), peer_model.getNNodes(), seconds)


def ports_of(program: ConvexProgram) -> Matrix:
    return sparse.vstack([program.matrix, sparse.eye_array(program.variables)], format="csr")


def _require_convex(model: Model, discrete: bool) -> None:
    if model.nonlinear or not is_convex(model.program.quadratic):
        raise UnsupportedError("it is given only linear rows with a convex quadratic cost")
    if not discrete and model.table.discrete.any():
        raise UnsupportedError(
            "it takes no discrete variables" + " with a quadratic cost" * bool(model.program.quadratic.nnz)
        )


def _outcome(
    model: Model, said: str, objective: float | None, bound: float | None, nodes: int | None, seconds: float
) -> SolverResult:
    """From a solver's word for its end, and the values of the minimisation."""
    sign, valued = -1.0 if model.maximize else 1.0, said not in ("infeasible", "unbounded")
    objective, bound = (
        sign * value + 0.0 if valued and value is not None and abs(value) < 1e20 else None
        for value in (objective, bound)
    )
    status = said if said in PROVEN else "unknown" if objective is None else "feasible"
    return SolverResult(status, objective, bound, nodes, seconds, note=None if said in PROVEN else said)


PEERS: dict[str, Callable[[Model, float, float], SolverResult]] = {"HiGHS": highs, "SCIP": scip, "Clarabel": clarabel}
_PACKAGES = {"HiGHS": "highspy", "SCIP": "pyscipopt", "Clarabel": "clarabel"}


def is_installed(peer: str) -> bool:
    return find_spec(_PACKAGES[peer]) is not None
