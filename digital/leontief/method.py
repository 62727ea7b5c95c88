"""Run the swaps or the sparse path, and keep a feasible point and a proven bound from each estimate."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from circuits.arrays import Floats, with_values
from circuits.program import ConvexProgram
from digital.controller import Controller
from digital.leontief.economy import Economy
from digital.leontief.reductions import Reduction, reduce
from digital.leontief.sparse_path import estimates
from digital.leontief.structure import Structure
from digital.leontief.swapping import Estimate, NoLocalOptimumError, Swaps
from digital.lifting.lifter import lift
from digital.options import Options
from digital.tolerances import FEASIBILITY, RELAXATION_FEASIBILITY
from digital.verdict import StoppedError, Verdict
from digital.workshop import Workshop

_REDUCTIONS = 10


def solve_leontief(structure: Structure, solver: str, workshop: Workshop, options: Options, verdict: Verdict) -> None:
    economy, program = structure.economy, structure.problem._program
    if program.empty_ports.any() or (economy.low > economy.high).any():
        return
    sparse = solver == "sparse"
    source: Iterable[Estimate] = estimates(economy) if sparse else _swaps(economy, solver, workshop, options, verdict)
    prices, bound = np.zeros(0), -math.inf
    try:
        for estimate in source:
            verdict.nodes += 1
            verdict.digital["sparse"] += sparse
            if (latest := program.constant - economy.bound(estimate.prices)) >= bound - 1e-9 * abs(latest):
                prices, bound = estimate.prices.copy(), latest
            x = _feasible_point(structure, estimate.x, options.gap / 30 if sparse else 0.0)
            verdict.record(x, math.inf if x is None else program.objective(x), bound, iteration=True)
            closed = verdict.objective - verdict.bound <= options.allowed_gap(verdict.objective) < math.inf
            if closed and sparse:
                break
            if not closed and (verdict.clock.expired or verdict.nodes >= options.node_limit):
                raise StoppedError("time_limit" if verdict.clock.expired else "node_limit")
    except NoLocalOptimumError:
        closed = False
    if not verdict.nodes or not closed:
        if sparse:
            raise StoppedError("stalled")
        Controller(lift(structure.problem, False), workshop.engine, options, verdict).run()  # with both limits of all
    elif verdict.x is not None:
        verdict.multipliers = structure.multipliers(verdict.x, prices)


def _swaps(economy: Economy, solver: str, workshop: Workshop, options: Options, verdict: Verdict) -> Iterator[Estimate]:
    reductions: list[Reduction] = []
    while options.presolve and len(reductions) < _REDUCTIONS and (reduction := reduce(economy)):
        reductions.append(reduction)
        economy = reduction.after
    for x, prices in Swaps(economy, workshop.engine, solver, verdict.digital, workshop.clock):
        for reduction in reversed(reductions):
            x, prices = reduction.restored(x, prices)
        yield Estimate(x, prices)


def _feasible_point(structure: Structure, x: Floats, accuracy: float) -> Floats | None:
    """In the problem's own terms, and checked there."""
    economy, program = structure.economy, structure.problem._program
    repaired = economy.repaired(x, accuracy)
    point = structure.mirror * (np.clip(x, economy.low, economy.high) if repaired is None else repaired) + 0.0
    point = np.clip(point, program.lower[program.rows :], program.upper[program.rows :])
    return (
        point if _violation(program, point) <= (RELAXATION_FEASIBILITY if repaired is None else FEASIBILITY) else None
    )


def _violation(program: ConvexProgram, x: Floats) -> float:
    activity = program.matrix @ x
    excess = np.maximum(activity - program.upper[: program.rows], program.lower[: program.rows] - activity)
    if not (broken := np.flatnonzero(excess > 0)).size:
        return 0.0
    part = program.matrix[broken]
    sizes = with_values(part, np.abs(part.data))
    return float((excess[broken] / np.maximum(sizes @ np.abs(x), np.minimum(sizes.sum(axis=1), 1.0))).max())
