"""The peers for continuous quadratic programs: PIQP's interior-point method, and the first-order OSQP and ProxQP."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.comparison.peers.common import FAR, Answer, at_point, convex_programs, ports_of, updates
from voltbound.comparison.solver_result import Limits
from voltbound.digital.model.model import Model
from voltbound.numerics.arrays import Floats, Mask, Matrix

_STATUSES = {"solved": "optimal", "primal infeasible": "infeasible"}
_OSQP_ITERATIONS = 10**9  # so many that only the time limit stops it
_OSQP_CHECKS = 5  # iterations between tests for the end; a warm start often needs fewer than the default of 25
_PROXQP_ITERATIONS = 200  # outer ones; it has no time limit, and needs a few dozen if it converges at all
_PROXQP_INFEASIBILITY = 1e-12  # at its default of 1e-4 it calls some feasible programs infeasible


def _status(words: str) -> str:
    words = words.lower().replace("_", " ")
    return _STATUSES.get(words, words)


def _stored(matrix: Matrix, dense: bool) -> Any:
    return matrix.toarray(order="F") if dense else sparse.csc_matrix(matrix)


def _kinds(program: ConvexProgram, ports: int) -> tuple[Mask, Mask]:
    """Masks of the equalities and of the inequalities among this many first ports."""
    first, equal = np.arange(len(program.lower)) < ports, program.lower == program.upper
    return first & equal, first & ~equal & (np.isfinite(program.lower) | np.isfinite(program.upper))


def piqp(models: Sequence[Model], limits: Limits, dense: bool = False) -> Iterator[Answer]:
    """Solve with PIQP. It has no time limit and no warm start, but keeps its scaling and its symbolic factors."""
    import piqp

    def vectors_of(program: ConvexProgram) -> dict[str, Floats]:
        (equal, ranged), low, high = _kinds(program, rows), program.lower, program.upper
        limits = {"b": high[equal], "h_l": low[ranged], "h_u": high[ranged], "x_l": low[rows:], "x_u": high[rows:]}
        return {"c": program.cost} | limits

    programs = convex_programs(models)
    rows = programs[0].rows
    for program, fresh, vectors in updates(programs, vectors_of):
        if fresh:
            solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
            settings = solver.settings
            settings.eps_abs, settings.max_iter = limits.feasibility, limits.iterations or settings.max_iter
            settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = limits.gap
            settings.preconditioner_reuse_on_update = True
            A, G = (_stored(program.matrix[mask[:rows]], dense) for mask in _kinds(program, rows))
            P = _stored(program.quadratic, dense)
            began = time.perf_counter()
            solver.setup(P=P, A=A, G=G, **vectors)
        else:
            began = time.perf_counter()
            solver.update(**vectors)
        status, seconds = solver.solve(), time.perf_counter() - began
        yield at_point(program, _status(status.name.removeprefix("PIQP_")), seconds, solver.result.x)


def osqp(models: Sequence[Model], limits: Limits, tolerance: float, polish: bool = False) -> Iterator[Answer]:
    """Solve with OSQP, which stops on residuals of this tolerance. It keeps its factors, and starts warm."""
    import osqp

    def vectors_of(program: ConvexProgram) -> dict[str, Floats]:
        limited = np.logical_or(*_kinds(program, len(program.lower)))
        return {"q": program.cost, "l": program.lower[limited], "u": program.upper[limited]}

    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "polishing": polish, "check_termination": _OSQP_CHECKS}
    settings |= {"time_limit": max(limits.seconds, 1 / FAR), "max_iter": limits.iterations or _OSQP_ITERATIONS}
    for program, fresh, vectors in updates(convex_programs(models), vectors_of):
        if fresh:
            solver, P = osqp.OSQP(), sparse.csc_matrix(sparse.triu(program.quadratic))
            A = sparse.csc_matrix(ports_of(program)[np.logical_or(*_kinds(program, len(program.lower)))])
            began = time.perf_counter()
            solver.setup(P=P, A=A, **vectors, **settings, verbose=False)
        else:
            began = time.perf_counter()
            solver.update(**vectors)
        found, seconds = solver.solve(raise_error=False), time.perf_counter() - began
        yield at_point(program, _status(found.info.status), seconds, found.x)


def proxqp(models: Sequence[Model], limits: Limits, tolerance: float, dense: bool = False) -> Iterator[Answer]:
    """Solve with ProxQP, which stops on residuals of this tolerance. Its dense back end takes the bounds as a box."""
    from proxsuite import proxqp

    def vectors_of(program: ConvexProgram) -> dict[str, Floats]:
        (equal, ranged), low, high = _kinds(program, ports), program.lower.clip(-FAR), program.upper.clip(None, FAR)
        box = {"l_box": low[ports:], "u_box": high[ports:]} if boxed else {}
        return {"g": program.cost, "b": high[equal], "l": low[ranged], "u": high[ranged]} | box

    programs = convex_programs(models)
    rows = programs[0].rows
    boxed = dense and any(np.isfinite([p.lower[rows:], p.upper[rows:]]).any() for p in programs)
    ports = rows if boxed else len(programs[0].lower)
    for program, fresh, vectors in updates(programs, vectors_of):
        if fresh:
            A, C = (_stored(ports_of(program)[mask], dense) for mask in _kinds(program, ports))
            H, sizes = _stored(program.quadratic, dense), (program.variables, A.shape[0], C.shape[0])
            solver = proxqp.dense.QP(*sizes, boxed) if dense else proxqp.sparse.QP(*sizes)
            settings = solver.settings
            settings.eps_abs, settings.max_iter = tolerance, limits.iterations or _PROXQP_ITERATIONS
            settings.eps_primal_inf = _PROXQP_INFEASIBILITY
            settings.check_duality_gap = True  # its residuals alone can vanish far from the optimum
            settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tolerance
            began = time.perf_counter()
            solver.init(H=H, A=A, C=C, **vectors)
        else:
            settings.initial_guess = proxqp.InitialGuess.WARM_START_WITH_PREVIOUS_RESULT
            vectors = vectors_of(program) if boxed else vectors  # only the box's keywords choose its overload
            began = time.perf_counter()
            solver.update(**vectors)
        solver.solve()
        seconds, status = time.perf_counter() - began, solver.results.info.status.name.removeprefix("PROXQP_")
        yield at_point(program, _status(status), seconds, solver.results.x)
