"""Our engines and their digital peers behind one call. Each is timed from arrays in memory to its answer."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

import voltbound
from circuits.program import ConvexProgram
from digital.lifting.lifter import lift
from digital.model.convexity import is_convex
from digital.model.problem import Problem
from voltbound.formats.dispatch import Dispatch, with_demand

TOLERANCE = 1e-6


class Answer(NamedTuple):
    """The objective is that of the minimisation, less its constant, which some peers never see."""

    status: str
    objective: float
    seconds: float
    nodes: int = 0


def ours(engine: str, problem: Problem, limit: float) -> Answer:
    result = voltbound.solve(problem, engine=engine, gap=TOLERANCE, abs_gap=TOLERANCE, time_limit=limit)
    objective = (result.objective or 0.0) * (-1 if problem.maximize else 1) - problem._program.constant
    return Answer(result.status, objective, result.seconds, result.nodes)


def highs(problem: Problem, limit: float) -> Answer:
    import highspy

    program, model = problem._program, highspy.HighsLp()
    rows, matrix, lower = program.rows, program.matrix.tocsc(), program.lower.copy()
    kinds = []
    for j, domain in enumerate(problem._domains):
        semi = len(domain.pieces) > 1
        if semi and (len(domain.pieces) > 2 or domain.pieces[0] != (0, 0)):
            return Answer("unsupported", 0.0, limit)
        lower[rows + j] = domain.pieces[1][0] if semi else lower[rows + j]
        kinds.append(highspy.HighsVarType(domain.integer + 2 * semi))
    model.num_row_, model.num_col_, model.col_cost_, model.offset_ = rows, len(kinds), program.cost, program.constant
    model.row_lower_, model.row_upper_ = lower[:rows], program.upper[:rows]
    model.col_lower_, model.col_upper_ = lower[rows:], program.upper[rows:]
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    model.integrality_ = kinds if any(kind.value for kind in kinds) else []
    solver = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "time_limit": limit}
    for name in ("mip_rel_gap", "mip_abs_gap", "primal_feasibility_tolerance", "dual_feasibility_tolerance"):
        options[name] = TOLERANCE
    for name, value in options.items():
        solver.setOptionValue(name, value)
    began = time.perf_counter()
    solver.passModel(model)
    solver.run()
    seconds, info = time.perf_counter() - began, solver.getInfo()
    status = solver.modelStatusToString(solver.getModelStatus()).lower()
    return Answer(status, info.objective_function_value - program.constant, seconds, max(info.mip_node_count, 0))


def _ports(program: ConvexProgram) -> sparse.csr_array:
    return sparse.vstack([program.matrix, sparse.eye_array(program.variables)], format="csr")


def clarabel(problem: Problem, limit: float) -> Answer:
    import clarabel

    program, settings = problem._program, clarabel.DefaultSettings()
    ports, equal = _ports(program), program.lower == program.upper
    capped, floored = np.isfinite(program.upper) & ~equal, np.isfinite(program.lower) & ~equal
    matrix = sparse.csc_matrix(sparse.vstack([ports[equal], ports[capped], -ports[floored]]))
    sides = np.concatenate([program.upper[equal], program.upper[capped], -program.lower[floored]])
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(capped.sum() + floored.sum()))]
    triangle = sparse.csc_matrix(sparse.triu(program.quadratic))
    settings.verbose, settings.time_limit, settings.max_threads = False, limit, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
    began = time.perf_counter()
    found = clarabel.DefaultSolver(triangle, program.cost, matrix, sides, cones, settings).solve()
    seconds = time.perf_counter() - began
    names = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    return Answer(names.get(str(found.status), "failed"), found.obj_val, seconds)


def osqp(problem: Problem, limit: float) -> Answer:
    import osqp

    program, solver = problem._program, osqp.OSQP()
    triangle, ports = sparse.csc_matrix(sparse.triu(program.quadratic)), sparse.csc_matrix(_ports(program))
    settings = {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "time_limit": limit, "max_iter": 10**9, "verbose": False}
    began = time.perf_counter()
    solver.setup(triangle, program.cost, ports, program.lower, program.upper, **settings)
    info = solver.solve(raise_error=False).info
    seconds = time.perf_counter() - began
    names = {"solved": "optimal", "primal infeasible": "infeasible", "dual infeasible": "unbounded"}
    return Answer(names.get(info.status, "failed"), info.obj_val, seconds)


def scip(problem: Problem, limit: float) -> Answer:
    from benchmarks.scip_model import UnsupportedError, scip_model

    try:
        model = scip_model(problem)
    except UnsupportedError:
        return Answer("unsupported", 0.0, limit)
    model.hideOutput()
    model.setParams({"limits/gap": TOLERANCE, "limits/absgap": TOLERANCE, "limits/time": limit, "lp/threads": 1})
    began = time.perf_counter()
    model.optimize()
    seconds, status = time.perf_counter() - began, model.getStatus().replace("gaplimit", "optimal")
    return Answer(status, model.getObjVal() if status == "optimal" else 0.0, seconds, model.getNNodes())


ENGINES = ("ode", "spice", "highs")
# The first peer of each kind of problem is the one that ratios refer to.
PEERS = {"LP": ("HiGHS",), "QP": ("Clarabel", "OSQP"), "MILP": ("HiGHS",), "MIQP": ("SCIP",)}
PEERS |= dict.fromkeys(("Smooth convex", "Nonconvex QP", "Multi-extremal", "Dispatch"), ("SCIP",))
SOLVERS: dict[str, Callable[[Problem, float], Answer]] = {engine: partial(ours, engine) for engine in ENGINES}
SOLVERS |= {"HiGHS": highs, "Clarabel": clarabel, "OSQP": osqp, "SCIP": scip}


def load(model: str) -> Problem:
    """A table of generating units is named with its demand, as in units.csv@850."""
    path, _, demand = model.rpartition(".csv@")
    return with_demand(voltbound.read(f"{path}.csv" if path else model), float(demand) if path else None)


def kind_of(problem: Problem) -> str:
    if isinstance(problem, Dispatch):
        return "Dispatch"
    if problem._nonlinear:
        return "Multi-extremal" if lift(problem, switches=False).curves else "Smooth convex"
    if not is_convex(problem._program.quadratic):
        return "Nonconvex QP"
    return ("MI" if problem._table.discrete.any() else "") + ("QP" if problem._program.quadratic.nnz else "LP")
