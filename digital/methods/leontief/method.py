"""Solve a Leontief model, after Hamidov, "Relaxation method for one large linear programming".

The paper's constraint swapping, or the sparse path for a large economy, gives a sequence of estimates. Each is turned
into a feasible point and a proven bound.
"""

import logging
import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from voltbound.digital.certificates.margins import worst_violation
from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.errors import ModelWarning
from voltbound.digital.methods.branch.method import BranchAndBound
from voltbound.digital.methods.branch.relaxer import requests_for
from voltbound.digital.methods.leontief.economy import Economy
from voltbound.digital.methods.leontief.reductions import SectorReduction, reduce
from voltbound.digital.methods.leontief.sparse_path import estimates
from voltbound.digital.methods.leontief.structure import LeontiefStructure
from voltbound.digital.methods.leontief.swapping import CycleError, Estimate, NoLocalOptimumError, Swaps
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.state import SolveState
from voltbound.digital.reformulation.lifting.lifter import lift
from voltbound.digital.termination import StoppedError
from voltbound.numerics.arrays import Floats

_log = logging.getLogger(__name__)

_MAX_REDUCTIONS = 10  # rounds of presolve, each of which copies the matrix
_BOUND_TIE = 1e-9  # relative; of two bounds this close the later is kept, since its prices are nearer the optimum
_REPAIR_GAP_DIVISOR = 30  # the sparse path repairs a point to the gap over this, so that repair costs little of it


def solve_leontief(
    structure: LeontiefStructure, solver: str, engine_pool: EnginePool, options: Options, state: SolveState
) -> None:
    economy, program = structure.economy, structure.model.program
    _log.info(
        "Structure: Leontief economy with sectors %d and input coefficients %d; solver %s",
        len(economy.c),
        economy.matrix.nnz,
        solver,
    )
    if program.empty_ports.any() or (economy.low > economy.high).any():
        return
    sparse = solver == "sparse"
    source: Iterable[Estimate] = (
        estimates(economy, state.digital) if sparse else _swaps(economy, solver, engine_pool, options, state)
    )
    prices, bound = np.zeros(0), -math.inf
    try:
        for estimate in source:
            state.nodes += 1
            if (latest := program.constant - economy.bound(estimate.prices)) >= bound - _BOUND_TIE * abs(latest):
                prices, bound = estimate.prices.copy(), latest
            accuracy = options.gap / _REPAIR_GAP_DIVISOR if sparse else 0.0
            x = _feasible_point(structure, estimate.x, accuracy, options, state.digital)
            state.record(x, math.inf if x is None else program.objective(x), bound, iteration=True)
            closed = state.objective - state.bound <= options.allowed_gap(state.objective) < math.inf
            if closed and sparse:
                break
            if not closed and (state.clock.expired or state.nodes >= options.node_limit):
                raise StoppedError("time_limit" if state.clock.expired else "node_limit")
    except NoLocalOptimumError:
        closed = False
    except CycleError as cycle:
        if not closed:
            raise StoppedError("stalled", str(cycle)) from None
        warnings.warn(f"{cycle}, although the prices met on the way prove the optimum", ModelWarning, stacklevel=2)
    if not state.nodes or not closed:
        if sparse or options.printed:
            raise StoppedError("stalled", None if sparse else "the single swap cannot certify: it has left a gap")
        _log.info("Structure: the local problems left the gap open; restarting on the whole linear program")
        BranchAndBound(lift(structure.model, switches=False), engine_pool.engine, options, state).run()
    elif state.x is not None:
        state.multipliers = structure.multipliers(state.x, prices)


def _swaps(
    economy: Economy, solver: str, engine_pool: EnginePool, options: Options, state: SolveState
) -> Iterator[Estimate]:
    """Presolve the economy, run the swaps on what is left, and map each estimate back."""
    reductions: list[SectorReduction] = []
    while options.presolve and len(reductions) < _MAX_REDUCTIONS and (reduction := reduce(economy)):
        reductions.append(reduction)
        economy = reduction.after
        state.digital["substitution"] += 1
    if reductions:
        before = reductions[0].before
        sizes = len(before.c), len(economy.c), before.matrix.nnz, economy.matrix.nnz
        _log.info("Presolve: sectors %d -> %d, input coefficients %d -> %d", *sizes)
    request = requests_for(options)["prove"] if options.looseness > 1 else Request(polish=True)
    swaps = Swaps(economy, engine_pool.engine, solver, state.digital, engine_pool.clock, request)
    for x, prices in swaps.printed() if options.printed else swaps:
        for reduction in reversed(reductions):
            x, prices = reduction.restored(x, prices)
        yield Estimate(x, prices)


def _feasible_point(
    structure: LeontiefStructure, x: Floats, accuracy: float, options: Options, digital: Counter[str]
) -> Floats | None:
    """Repair x and map it to the model's variables. None if it then fails the feasibility check."""
    economy, program = structure.economy, structure.model.program
    repaired = economy.repaired(x, accuracy, digital)
    point = structure.mirror * (np.clip(x, economy.low, economy.high) if repaired is None else repaired) + 0.0
    point = np.clip(point, program.lower[program.rows :], program.upper[program.rows :])
    tolerance = options.relaxation_feasibility if repaired is None else options.feasibility
    fixed = program.lower[program.rows :] == program.upper[program.rows :]
    violation = worst_violation(
        program.by_rows, program.lower, program.upper, fixed, point, tolerance / options.feasibility
    )
    return point if violation <= tolerance else None
