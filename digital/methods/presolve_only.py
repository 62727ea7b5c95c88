"""Decide a linear program by presolve alone, where its reductions leave nothing to solve.

A plain solve hands even such a program to the engine, since the engine is what its user studies.
"""

import math

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.certifier import Certifier
from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.methods.state import SolveState
from voltbound.digital.mip.presolve.elimination import PostsolveStack, eliminate, restore_multipliers
from voltbound.digital.model.model import Model
from voltbound.digital.tolerances import RELAXATION_FEASIBILITY
from voltbound.numerics.arrays import Floats, Mask, row_numbers


def decide_by_presolve(model: Model, state: SolveState) -> bool:
    """Record and count a verdict in `state`, if presolve gives one that passes the usual checks."""
    decided = not state.clock.interrupted and _decide(model, state)
    state.digital["presolve"] += decided
    return decided


def _decide(model: Model, state: SolveState) -> bool:
    program = model.program
    if not model.linear or model.table.discrete.any() or program.empty_ports.any():
        return False
    lower, upper, rows = program.lower.copy(), program.upper.copy(), program.rows
    stack, linear = PostsolveStack.blank(rows, program.matrix.nnz), np.ones(program.variables, dtype=bool)
    feasible = eliminate(program.by_rows, program.by_columns, program.cost, linear, model.table, lower, upper, stack)
    if feasible and not stack.dropped.all():
        return False
    certifier, low, high = Certifier(program, equilibrate(program)), lower[rows:], upper[rows:]
    if not feasible:
        y = _most_violated_row(program, ~stack.dropped, low, high)
        return certifier.farkas(_restored(program, stack, y, -(y @ program.matrix))) is not None

    best = np.select([program.cost > 0, program.cost < 0], [low, high], 0.0)
    endless = np.isinf(best)
    x, objective, violation = FeasibilityChecker(model).assess(np.clip(np.where(endless, 0.0, best), low, high))
    if not violation <= RELAXATION_FEASIBILITY:
        return False
    if endless.any():
        if not certifier.descent(np.sign(best) * endless):
            return False
        state.unbounded = True
        state.record(x, objective, -math.inf)
        return True
    y, answer = _restored(program, stack, np.zeros(rows), -program.cost), Relaxation("unsettled", -math.inf)
    if not certifier.check(x, y, Request(), answer):
        return False
    state.record(x, objective, answer.bound)
    state.multipliers = y
    return True


def _most_violated_row(program: ConvexProgram, kept: Mask, low: Floats, high: Floats) -> Floats:
    """Multipliers that pick the kept row which is furthest from holding within the bounds: 1 above, or -1 below."""
    matrix, rows = program.matrix, program.rows
    ends = matrix.data * np.array([low, high])[:, matrix.indices]
    least, most = (np.bincount(row_numbers(matrix), terms, rows) for terms in (ends.min(axis=0), ends.max(axis=0)))
    excess = np.where(kept, [least - program.upper[:rows], program.lower[:rows] - most], -np.inf)
    below, row = divmod(int(excess.argmax()), rows)
    y = np.zeros(rows)
    y[row] = -1.0 if below else 1.0
    return y


def _restored(program: ConvexProgram, stack: PostsolveStack, of_rows: Floats, of_bounds: Floats) -> Floats:
    """The multipliers of all ports, once each dropped row has taken over those of the bounds that it set."""
    y = np.concatenate([of_rows, of_bounds])
    restore_multipliers(program.by_rows, stack, y)
    return y
