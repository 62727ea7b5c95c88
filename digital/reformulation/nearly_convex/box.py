"""Find finite bounds for the variables of nearly convex quadratics."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.errors import InputError
from voltbound.digital.model.model import Model
from voltbound.digital.reformulation.envelopes.bound_tightening import tighten_bounds
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.digital.reformulation.nearly_convex.blocks import Block, quadratic_of
from voltbound.digital.termination import NoPointError
from voltbound.digital.tolerances import BOUND_TIGHTENING_MARGIN, NEARLY_CONVEX_MARGIN
from voltbound.numerics.arrays import Floats, Matrix, as_csr

_GROWTH = Request(gap=1e-6, absolute_gap=1e-6)  # the dual bound is valid at any accuracy


def enclosing_box(model: Model, blocks: Sequence[Block], known: float, engine: AbstractEngine, clock: Clock) -> Floats:
    """Lower and upper bounds, infinite where none is found, on every feasible point that costs at most `known`.

    Raises NoPointError if the linear rows are infeasible.
    """
    program, rows = model.program, model.program.rows
    bounds, columns = np.array([program.lower, program.upper]), np.unique(np.concatenate([b.columns for b in blocks]))
    bounds[:, [row for row in model.nonlinear if row != OBJECTIVE]] = [[-np.inf], [np.inf]]
    linear = replace(program, lower=bounds[0].copy(), upper=bounds[1].copy())
    if not Propagator(linear, model.table).tighten(*bounds):
        raise NoPointError
    box = bounds[:, rows:]
    if np.isinf(box[:, columns]).any():
        with suppress(InputError):  # the linear rows leave one of them unbounded
            lifted = Lifted(model=model, program=linear, table=model.table, names=model.names)
            tight = tighten_bounds(lifted, columns, engine, clock, thorough=False).program
            box[:, columns] = tight.lower[rows + columns], tight.upper[rows + columns]
    for row, sign in {block.row: block.sign for block in blocks}.items():
        if row in model.nonlinear and model.nonlinear[row].atoms:
            continue
        if row == OBJECTIVE:
            slopes, limit = program.cost, known - program.constant
        else:
            slopes = sign * program.matrix[[row]].toarray().ravel()
            limit = program.upper[row] if sign > 0 else -program.lower[row]
        _bound_by_growth(as_csr(sign * quadratic_of(model, row)), slopes, float(limit), box, engine, clock)
    return box


def _bound_by_growth(
    quadratic: Matrix, slopes: Floats, limit: float, box: Floats, engine: AbstractEngine, clock: Clock
) -> None:
    """Close the box in place by x'Hx + slopes'x <= limit, if x'Hx grows in every direction that the box leaves open.

    With s the scaled distance of the open variables from their one bound, the left side is at least
    growth s^2 - fall s + rest.
    """
    curved, diagonal = np.diff(quadratic.indptr) > 0, quadratic.diagonal()
    open_ = np.flatnonzero(curved & np.isinf(box).any(axis=0))
    if not len(open_) or np.isinf(box[:, open_]).all(axis=0).any() or diagonal[open_].min() <= 0:
        return
    rising, sizes, start = np.isinf(box[1, open_]), np.sqrt(diagonal[open_]), box.copy()
    start[:, open_] = np.where(rising, box[0, open_], box[1, open_])
    far, sloped = np.where(curved, np.abs(start).max(axis=0), 0.0), slopes != 0
    pull = abs(quadratic) @ far
    room = limit - float((slopes[sloped] * start[:, sloped]).min(axis=0).sum() - far @ pull)
    if not math.isfinite(room):
        return
    steps = np.where(rising, 1.0, -1.0) / sizes
    growth = _least_on_simplex(quadratic[open_][:, open_].toarray() * steps * steps[:, None], engine, clock)
    if growth > 0:
        fall = max(0.0, float((2 * pull[open_] / sizes - slopes[open_] * steps).max()))
        distance = (fall + math.sqrt(fall**2 + 4 * growth * max(room, 0.0))) / (2 * growth)
        box[rising.astype(int), open_] = start[0, open_] + distance * (1 + BOUND_TIGHTENING_MARGIN) * steps


def _least_on_simplex(matrix: Floats, engine: AbstractEngine, clock: Clock) -> float:
    """A lower bound on y'My where y >= 0 adds up to 1. There y'y <= 1, so a diagonal shift adds at most itself."""
    count = len(matrix)
    shift = max(0.0, -float(np.linalg.eigvalsh(matrix)[0])) + NEARLY_CONVEX_MARGIN * count
    engine.open(
        ConvexProgram(
            cost=np.zeros(count),
            quadratic=as_csr(2 * (matrix + shift * np.eye(count))),
            matrix=as_csr(np.ones((1, count))),
            lower=np.append(1.0, np.zeros(count)),
            upper=np.ones(count + 1),
        )
    )
    return engine.solve(_GROWTH, clock).bound - shift
