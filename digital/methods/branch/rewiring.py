"""Further attempts at a relaxation that large numbers kept from settling, on networks that are wired without them.

One network serves a whole tree, so it is scaled for a big M even at the nodes where the M's binary is fixed. And a
slight slope across a long range makes it drift for longer than anyone waits, so the next origin is where that leads.
"""

import math
from dataclasses import replace

import numpy as np

from voltbound.circuits.program import ConvexProgram, with_rows
from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.certifier import Certifier
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.mip.presolve.translation import FAR, origin_near, translated
from voltbound.digital.tolerances import ROUNDING
from voltbound.numerics.arrays import Floats, Mask, as_csr, rescaled, row_numbers
from voltbound.numerics.exact import exact_affine

_MOST_ORIGINS = 6  # each follows one edge of the feasible set to its end
_CANCELLED = 1e-5  # rows contradict one another nearly if their sum leaves this share of its terms in every column


def rewired(
    engine: AbstractEngine, program: ConvexProgram, answer: Relaxation, request: Request, clock: Clock
) -> Relaxation:
    """Improve on the unsettled answer of a program without smooth terms. The engine may be left holding another one."""
    rows, last = program.rows, answer
    low, fixed = program.lower[rows:], program.lower[rows:] == program.upper[rows:]
    hides_large_entries = (np.abs(program.matrix.data[fixed[program.matrix.indices]]) >= FAR).any()
    tried, weights = [] if hides_large_entries else [np.where(fixed, low, 0.0)], _near_contradiction(program, answer)
    extended = program
    if weights is not None:
        extended, tried = _with_sum_of_rows(program, weights), []
    for _ in range(_MOST_ORIGINS):
        far = origin_near(np.where(fixed, 0.0, _destination(extended, last))) if tried else None
        origin = np.where(fixed, low, 0.0 if far is None else far)
        if clock.expired or any(np.abs(origin - earlier).max() < FAR for earlier in tried):
            break
        tried.append(origin)
        last = _solve_around(engine, extended, origin, request._replace(known_bound=answer.bound), clock)
        if last.outcome != "unsettled":
            return last if weights is None else _folded(last, weights)
        answer.bound = last.bound
    return answer


def _destination(program: ConvexProgram, answer: Relaxation) -> Floats:
    """The last reading, moved along its drift until a slack limit or the curvature of the cost stops it."""
    if answer.x is None or answer.y is None or answer.drift is None:
        return np.zeros(program.variables) if answer.x is None else answer.x
    x, slack = answer.x, (answer.y == 0) & (program.lower < program.upper)
    drift = answer.drift.x * slack[program.rows :]
    at, change = (np.concatenate([program.matrix @ v, v])[slack] for v in (x, drift))
    room = np.where(change > 0, program.upper[slack], program.lower[slack]) - at
    steps = room[change != 0] / change[change != 0]
    step = steps[steps > 0].min(initial=np.inf)
    if (curvature := drift @ (program.quadratic @ drift)) > 0:
        step = min(step, max(-(program.cost + program.quadratic @ x) @ drift / curvature, 0.0))
    return x + step * drift if step < np.inf else x


def _near_contradiction(program: ConvexProgram, answer: Relaxation) -> Floats | None:
    """The ramp of the rows' multipliers, if it is nearly a Farkas ray: the rows then meet far away, if at all."""
    if answer.drift is None:
        return None
    ramp, rows = answer.drift.y[: program.rows], program.rows
    weights = np.where(np.isfinite(np.where(ramp > 0, program.upper[:rows], program.lower[:rows])), ramp, 0.0)
    weights *= np.abs(weights) > _CANCELLED * np.abs(weights).max(initial=0.0)
    left, terms = np.abs(weights @ program.matrix), np.abs(weights) @ abs(program.matrix)
    widths = (program.upper - program.lower)[rows:][terms > 0]
    if not (left.any() and (left <= _CANCELLED * terms).all() and np.isfinite(widths).all()):
        return None
    return weights / left.max()


def _with_sum_of_rows(program: ConvexProgram, weights: Floats) -> ConvexProgram:
    """Add the weighted sum of the rows, which states plainly what they say only by their small differences."""
    rows, used = program.rows, weights != 0
    limits = np.where(weights > 0, program.upper[:rows], program.lower[:rows])[used] * weights[used]
    terms = np.abs(weights) @ abs(program.matrix)
    reach = np.abs([program.lower[rows:], program.upper[rows:]]).max(axis=0)[terms > 0]
    total = exact_affine(np.zeros(program.variables), as_csr(program.matrix.T), weights)
    error = ROUNDING * (np.abs(limits).sum() + np.abs(total[terms > 0]) @ reach)
    return with_rows(program, np.ones(rows, dtype=bool), as_csr(total[None]), np.array([math.fsum(limits) + error]))


def _folded(answer: Relaxation, weights: Floats) -> Relaxation:
    """Give the multiplier of the sum of rows back to those rows."""
    rows = len(weights)

    def fold(y: Floats) -> Floats:
        return np.concatenate([y[:rows] + y[rows] * weights, y[rows + 1 :]])

    answer.y, answer.ray = (None if y is None else fold(y) for y in (answer.y, answer.ray))
    return answer


def _solve_around(
    engine: AbstractEngine, program: ConvexProgram, origin: Floats, request: Request, clock: Clock
) -> Relaxation:
    rows = program.rows
    fixed, whole = program.lower[rows:] == program.upper[rows:], translated(program, origin)
    emptied = _without_columns(whole, fixed)
    relaxed, request = _without_far_limits(emptied), request._replace(start=None)
    engine.open(relaxed)
    found, answer = engine.solve(request, clock), Relaxation("unsettled", request.known_bound)
    # The engine has not seen the far limits, over which a reduced cost that it took for zero may be worth much.
    certifier = Certifier(emptied, equilibrate(relaxed))
    if found.outcome == "infeasible" and found.ray is not None:
        answer = certifier.farkas(found.ray) or answer
    elif found.start:
        certifier.check(*found.start, request, answer)
        answer.drift, answer.stationary = found.drift, found.stationary
    if answer.outcome == "unsettled" != found.outcome:
        engine.open(emptied)
        answer = engine.solve(request._replace(known_bound=answer.bound), clock)
    if answer.x is not None and answer.y is not None:
        answer.x = answer.x + origin
        reduced = program.cost + program.quadratic @ answer.x + answer.y[:rows] @ program.matrix
        answer.y = np.concatenate([answer.y[:rows], np.where(fixed, -reduced, answer.y[rows:])])
    return answer


def _without_columns(program: ConvexProgram, at_zero: Mask) -> ConvexProgram:
    """Empty the columns of the variables that are fixed at 0."""
    free = np.where(at_zero, 0.0, 1.0)
    quadratic, matrix = rescaled(program.quadratic, free, free), rescaled(program.matrix, np.ones(program.rows), free)
    return replace(program, cost=program.cost * free, quadratic=as_csr(quadratic), matrix=as_csr(matrix))


def _without_far_limits(program: ConvexProgram) -> ConvexProgram:
    reach = np.concatenate([np.zeros(program.rows), np.ones(program.variables)])
    np.maximum.at(reach, row_numbers(program.matrix), np.abs(program.matrix.data))
    loose = np.where(reach > 0, FAR * reach, np.inf)
    return replace(
        program,
        lower=np.where(program.lower < -loose, -np.inf, program.lower),
        upper=np.where(program.upper > loose, np.inf, program.upper),
    )
