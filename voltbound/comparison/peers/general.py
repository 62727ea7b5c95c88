"""The peers for general use: HiGHS, SCIP and Clarabel."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.comparison.peers.common import Answer, convex_programs, ports_of, updates
from voltbound.comparison.solver_result import Limits, UnsupportedError
from voltbound.digital.model.model import Model
from voltbound.numerics.arrays import Floats, Mask, as_csr

_HIGHS_FEASIBLE = 2  # kSolutionStatusFeasible
_HIGHS_SEMI = 2  # added to kContinuous or kInteger, it gives kSemiContinuous or kSemiInteger
_SCIP_LONGEST = 1e20  # seconds: the largest time limit that SCIP accepts
_SCIP_LOOSEST = 1e-3  # and its largest tolerance of feasibility
_CLARABEL_STATUSES = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}


def highs(models: Sequence[Model], limits: Limits) -> Iterator[Answer]:
    """Solve LPs, MILPs or convex QPs with HiGHS's own algorithms. It keeps its basis from step to step."""
    import highspy

    from voltbound.digital.engines.highs.model import as_highs_model

    convex_programs(models, discrete=not models[0].program.quadratic.nnz)
    solver, kinds_before = highspy.Highs(), None
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": limits.gap, "mip_abs_gap": limits.gap}
    options |= {f"{side}_feasibility_tolerance": limits.feasibility for side in ("primal", "dual")}
    for name, value in options.items():
        solver.setOptionValue(name, value)
    highspy.Highs.resetGlobalScheduler(True)  # otherwise HiGHS keeps an earlier run's number of threads
    for model in models:
        program, kinds = _with_semicontinuous(model)
        discrete, m, n = any(kinds), program.rows, program.variables
        solver.setOptionValue("time_limit", solver.getRunTime() * (not discrete) + limits.seconds)  # an LP's adds up
        if kinds != kinds_before:
            peer_model, rows, columns = as_highs_model(program), *(np.arange(k, dtype=np.int32) for k in (m, n))
            peer_model.lp_.offset_ = program.constant
            peer_model.lp_.integrality_ = list(map(highspy.HighsVarType, kinds)) if discrete else []
            began = time.perf_counter()
            solver.passModel(peer_model)
        else:
            began = time.perf_counter()
            solver.changeColsCost(n, columns, program.cost)
            solver.changeColsBounds(n, columns, program.lower[m:], program.upper[m:])
            solver.changeRowsBounds(m, rows, program.lower[:m], program.upper[:m])
        solver.run()
        seconds, info, kinds_before = time.perf_counter() - began, solver.getInfo(), kinds
        objective = info.objective_function_value if info.primal_solution_status == _HIGHS_FEASIBLE else None
        reported = solver.modelStatusToString(solver.getModelStatus()).lower()
        bound, nodes = (info.mip_dual_bound, max(info.mip_node_count, 0)) if discrete else (None, None)
        yield Answer(reported, seconds, objective=objective, bound=bound, nodes=nodes)


def _with_semicontinuous(model: Model) -> tuple[ConvexProgram, list[int]]:
    """The program with the bounds that HiGHS gives a semicontinuous variable, and each variable's type."""
    program, lower, kinds = model.program, model.program.lower.copy(), []
    for j, domain in enumerate(model.domains):
        semi = len(domain.pieces) > 1
        if semi and (len(domain.pieces) > 2 or domain.pieces[0] != (0, 0) or domain.hull[1] == math.inf):
            raise UnsupportedError("it takes no forbidden zones or lists of values")
        lower[program.rows + j] = domain.pieces[1][0] if semi else lower[program.rows + j]
        kinds.append(domain.integer + _HIGHS_SEMI * semi)
    return replace(program, lower=lower), kinds


def clarabel(models: Sequence[Model], limits: Limits) -> Iterator[Answer]:
    """Solve LPs or convex QPs with Clarabel."""
    programs = convex_programs(models)
    for program, (found, seconds) in zip(programs, _run_clarabel(programs, limits), strict=True):
        reported = _CLARABEL_STATUSES.get(str(found.status), str(found.status))
        if reported == "unbounded":  # dual infeasibility means unbounded only if a feasible point exists
            aimless = replace(program, cost=0 * program.cost, quadratic=as_csr(program.quadratic.shape))
            point, more = next(_run_clarabel([aimless], limits))
            names = {"Solved": reported, "PrimalInfeasible": "infeasible"}
            reported, seconds = names.get(str(point.status), "infeasible or unbounded"), seconds + more
        primal_and_dual = found.obj_val, found.obj_val_dual
        objective, bound = (value + program.constant if reported == "optimal" else None for value in primal_and_dual)
        yield Answer(reported, seconds, np.array(found.x), objective, bound)


def _sides(program: ConvexProgram) -> tuple[Mask, Mask, Mask]:
    """The equalities, and the other ports that have an upper and a lower limit."""
    equal = program.lower == program.upper
    return equal, np.isfinite(program.upper) & ~equal, np.isfinite(program.lower) & ~equal


def _clarabel_vectors(program: ConvexProgram) -> dict[str, Floats]:
    equal, has_upper, has_lower = _sides(program)
    sides = np.concatenate([program.upper[equal], program.upper[has_upper], -program.lower[has_lower]])
    return {"q": program.cost, "b": sides}


def _run_clarabel(programs: Sequence[ConvexProgram], limits: Limits) -> Iterator[tuple[Any, float]]:
    import clarabel

    settings, ports = clarabel.DefaultSettings(), ports_of(programs[0])
    settings.verbose, settings.time_limit, settings.max_threads = False, limits.seconds, 1
    settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = limits.gap, limits.gap, limits.feasibility
    settings.max_iter = limits.iterations or settings.max_iter
    settings.presolve_enable = len(programs) == 1  # it would forbid an update
    triangle = sparse.csc_matrix(sparse.triu(programs[0].quadratic))
    for program, fresh, vectors in updates(programs, _clarabel_vectors):
        if fresh:
            equal, has_upper, has_lower = _sides(program)
            matrix = sparse.csc_matrix(sparse.vstack([ports[equal], ports[has_upper], -ports[has_lower]]))
            equalities = int(equal.sum())
            cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(matrix.shape[0] - equalities)]
            began = time.perf_counter()
            solver = clarabel.DefaultSolver(triangle, vectors["q"], matrix, vectors["b"], cones, settings)
        else:
            began = time.perf_counter()
            solver.update(**vectors)
        yield solver.solve(), time.perf_counter() - began


def scip(models: Sequence[Model], limits: Limits) -> Iterator[Answer]:
    """Solve with SCIP, which also takes nonlinear and nonconvex models. It solves each step anew."""
    from voltbound.comparison.peers.scip_model import scip_model

    for model in models:
        peer_model = scip_model(model)
        peer_model.hideOutput()
        gap, time_limit = limits.gap, min(limits.seconds, _SCIP_LONGEST)
        peer_model.setParam("numerics/feastol", min(limits.feasibility, _SCIP_LOOSEST))
        peer_model.setParams({"limits/gap": gap, "limits/absgap": gap, "limits/time": time_limit, "lp/threads": 1})
        began = time.perf_counter()
        peer_model.optimizeNogil()  # so that this process can notice the death of its parent
        seconds, reported = time.perf_counter() - began, peer_model.getStatus().replace("gaplimit", "optimal")
        objective = peer_model.getObjVal() if peer_model.getNSols() else None
        yield Answer(reported, seconds, None, objective, peer_model.getDualbound(), peer_model.getNNodes())
