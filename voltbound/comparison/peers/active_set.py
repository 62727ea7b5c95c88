"""DAQP: a dense active-set solver for control loops, with a branch and bound over binaries."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.comparison.peers.binaries import with_binaries
from voltbound.comparison.peers.common import FAR, LARGEST_DENSE, Answer, convex_programs, updates
from voltbound.comparison.solver_result import Limits, UnsupportedError
from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.model.model import Model
from voltbound.numerics.arrays import Floats

_STATUSES = {1: "optimal", 4: "inexact", 5: "time limit", -1: "infeasible", -4: "iteration limit", -7: "time limit"}
_EQUALITY, _BINARY = 5, 16  # senses of a constraint
_LEAST_ITERATIONS, _ITERATIONS_FOR_A_PORT = 10_000, 100


def daqp(models: Sequence[Model], limits: Limits, warm: bool = True, curvature: float = 0.0) -> Iterator[Answer]:
    """Solve LPs and convex QPs, with or without discrete variables. It keeps its factors, if `warm` its active set too.

    DAQP wants a strictly convex cost. So a binary b with no square in the cost gets a multiple of b (b - 1), which is
    zero at both its values. `curvature` is that multiple, as a share of the largest linear cost.
    """
    convex_programs(models, discrete=True)
    if not models[0].table.discrete.any():
        yield from _solved(models, limits, [limits.gap] * len(models), warm, curvature)
        return
    # Its relative gap refers to a shifted objective. So a first run finds the absolute gap that ours amounts to.
    first = []
    for answer in _solved(models, limits, [limits.gap] * len(models), warm, curvature):
        first.append(answer)
        if answer.reported == "time limit":
            yield from first
            return
    gaps = [limits.gap * max(1.0, abs(answer.objective or 0.0) / (1 + limits.gap)) for answer in first]
    brief = sum(answer.seconds for answer in first) < limits.seconds / 2
    yield from _solved(models, limits, gaps, warm, curvature) if brief and max(gaps) > limits.gap else first


def _solved(
    models: Sequence[Model], limits: Limits, gaps: Sequence[float], warm: bool, curvature: float
) -> Iterator[Answer]:
    import daqp

    def vectors_of(program: ConvexProgram) -> dict[str, Floats]:
        low, high = (np.roll(side, program.variables).clip(-FAR, FAR) for side in (program.lower, program.upper))
        return {"f": program.cost, "bupper": high, "blower": low}  # the bounds go first

    for run in _with_equal_domains(models):
        program, either = with_binaries(first := models[run[0]])
        if len(program.lower) * program.variables > LARGEST_DENSE:
            raise UnsupportedError("it takes dense matrices, and this model is too large for them")
        H, A, flat = program.quadratic.toarray(), program.matrix.toarray(), either & (program.quadratic.diagonal() == 0)
        low, high = (side[program.rows :][flat] for side in (program.lower, program.upper))
        weights, shift = curvature * (np.abs(first.program.cost).max(initial=0) or 1.0) / (high - low), np.zeros(len(H))
        H[flat, flat], shift[flat] = 2 * weights, -weights * (low + high)
        programs = [with_binaries(models[k])[0] if either.any() else models[k].program for k in run]
        shifted = [replace(each, cost=each.cost + shift) for each in programs]
        iterations = max(_LEAST_ITERATIONS, _ITERATIONS_FOR_A_PORT * len(program.lower))
        settings = {"primal_tol": limits.feasibility, "time_limit": max(limits.seconds, 1 / FAR)}
        flag = 0
        for k, (program, fresh, vectors) in zip(run, updates(shifted, vectors_of), strict=True):
            senses = np.where(np.roll(program.lower == program.upper, len(H)), _EQUALITY, 0).astype(np.intc)
            senses[: len(H)][either] = _BINARY
            if fresh := fresh or flag < 0:
                solver, vectors = daqp.Model(), vectors_of(program)
            solver.settings = settings | {"iter_limit": iterations, "abs_subopt": gaps[k]}
            began = time.perf_counter()
            if fresh:
                flag = solver.setup(H=H, A=A, sense=senses, **vectors)[0]
            else:
                flag = solver.update(sense=None if warm else senses, **vectors)
            found: Any = solver.solve() if flag >= 0 else (None, None, flag, {})
            x, _, flag, info = found
            seconds = time.perf_counter() - began
            answer = Answer(_STATUSES.get(flag, f"exit flag {flag}"), seconds)
            if flag > 0:
                answer = _with_point(answer, models[k], np.array(x[: len(first.names)]), limits)
            yield answer._replace(nodes=info.get("nodes") if either.any() else None)


def _with_equal_domains(models: Sequence[Model]) -> Iterator[list[int]]:
    """Split the steps where a discrete variable's bounds change, since its binaries then change too."""
    discrete, run = np.flatnonzero(models[0].table.discrete).tolist(), [0]
    for k in range(1, len(models)):
        if any(models[k].domains[j] != models[k - 1].domains[j] for j in discrete):
            yield run
            run = []
        run.append(k)
    yield run


def _with_point(answer: Answer, model: Model, x: Floats, limits: Limits) -> Answer:
    """Add the point. Unless DAQP calls it an exact optimum, it counts only if it meets the rows."""
    if answer.reported == "optimal" and not model.table.discrete.any():
        return answer._replace(x=x, objective=model.program.objective(x))
    point, objective, violation = FeasibilityChecker(model).assess(x)
    if violation > limits.feasibility:
        return answer._replace(reported=f"its point misses a row by {violation:.1g}")
    return answer._replace(reported=answer.reported.replace("inexact", "optimal"), x=point, objective=objective)
