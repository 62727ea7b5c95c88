"""Convex piecewise-linear relaxations of the nonconvex costs, in the form of diode ladders.

A *ladder* is the incremental formulation of such a function: a row makes the variable the sum of one variable for each
segment, or *rung*. A rung's cost is the segment's slope, and its bounds (two diodes) set the segment's width. A concave
cost needs only its chord, so the variable itself is the one rung.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from voltbound.digital.reformulation.envelopes.mesh import Mesh, build_mesh, value_at
from voltbound.digital.reformulation.envelopes.rungs import fit, height
from voltbound.digital.reformulation.envelopes.underestimator import lower_hull, room_for_underestimators, underestimate
from voltbound.digital.reformulation.lifting.rounding import SNAP_WIDTHS
from voltbound.numerics.arrays import Floats, Indices
from voltbound.numerics.kernels import inner, kernel
from voltbound.numerics.univariate import Tape, Univariate, record

# The rungs of a ladder whose cost is not concave. More are tighter, but each is a variable of every relaxation.
_MOST_RUNGS, _FEWEST_RUNGS = 8, 4
_CONVEX_SHARE = 0.1  # a cost that may be strictly convex on this share of its range gets the most rungs
_STEEPEST = 1e5  # caps a rung's slope, in variations per range, to keep the relaxation well scaled
# The error allowed in a ladder lies between these shares of the variation: above rounding, and small in any case.
_FINEST, _COARSEST = 1e-14, 1e-4
_REFIT_FACTOR = 2  # a ladder is refitted only if it is off by this multiple of the allowed error
_SNAP = 1e-7  # a value this near a bound, a kink or a jump, relative to its size, is tried there too
_SNAP_SLOPE = 100  # it moves there if the cost falls faster than this, in variations per range

# The rows of `Ladders.sizes`: the number of vertices of each underestimator, and of its convex hull.
UNDERESTIMATOR, HULL = range(2)
# The rows of `Ladders.vertices`: the coordinates of the underestimators' vertices, and of the hulls'.
X, Y, HULL_X, HULL_Y = range(4)
# The rows of `Ladders.tuned`: the bounds and allowed error that a ladder was fitted for, and its value at LOW.
LOW, HIGH, ACCURACY, BASE = range(4)


class Ladders(NamedTuple):
    """All terms' ladders. The vertices of term t start at `first_vertex[t]`, and its rungs at `first_rung[t]`."""

    tape: Tape
    mesh: Mesh
    columns: Indices  # the variable of each term
    first_vertex: Indices
    first_rung: Indices
    sizes: Indices  # by term; the rows of this array and the next two are named above
    vertices: Floats  # by vertex
    tuned: Floats  # by term
    slopes: Floats  # by rung
    ends: Floats  # by rung: the value of the variable at which it ends


def build_ladders(functions: Mapping[int, Univariate], low: Floats, high: Floats) -> Ladders:
    """Allocate a ladder for each function. `low` and `high` bound all variables, and must contain all later bounds."""
    columns = np.array(sorted(functions))
    tape, count = record([functions[j] for j in columns]), len(columns)
    mesh = build_mesh(tape, low[columns], high[columns])
    concave = np.maximum.reduceat(mesh.curvature, mesh.start[:-1]) <= 0
    first_vertex = np.cumsum([0, *np.where(concave, 2, room_for_underestimators(mesh))]).astype(np.int64)

    def with_rungs(rungs: Indices) -> Ladders:
        return Ladders(
            tape=tape,
            mesh=mesh,
            columns=columns,
            first_vertex=first_vertex,
            first_rung=np.cumsum([0, *rungs]),
            sizes=np.zeros((2, count), dtype=np.int64),
            vertices=np.zeros((4, first_vertex[-1])),
            tuned=np.full((4, count), np.nan),
            slopes=np.zeros(rungs.sum()),
            ends=np.zeros(rungs.sum()),
        )

    trial = with_rungs(np.full(count, _MOST_RUNGS))
    retune(trial, low, high, focus=np.zeros(len(low)), tolerance=np.inf)
    needed = 1 + (np.diff(trial.slopes.reshape(count, -1)) > 0).sum(axis=1)
    convex_width = np.add.reduceat(np.where(mesh.curvature > 0, np.append(np.diff(mesh.knots), 0), 0), mesh.start[:-1])
    needed[convex_width > _CONVEX_SHARE * (high - low)[columns]] = _MOST_RUNGS
    return with_rungs(np.where(concave, 1, np.clip(needed, _FEWEST_RUNGS, _MOST_RUNGS)))


@kernel
def retune(ladders: Ladders, low: Floats, high: Floats, focus: Floats, tolerance: float) -> None:
    """Fit each ladder to its variable's bounds, unless it already fits them and is within tolerance at `focus`."""
    mesh, tuned = ladders.mesh, ladders.tuned
    for t in range(len(ladders.columns)):
        j, first, end = ladders.columns[t], ladders.first_vertex[t], ladders.first_vertex[t + 1]
        allowed = max(min(tolerance, _COARSEST * mesh.variation[t]), _FINEST * mesh.variation[t])
        xs, ys = ladders.vertices[X, first:end], ladders.vertices[Y, first:end]
        hull_xs, hull_ys = ladders.vertices[HULL_X, first:end], ladders.vertices[HULL_Y, first:end]
        at = min(max(focus[j], low[j]), high[j])
        if not (
            low[j] == tuned[LOW, t] and high[j] == tuned[HIGH, t] and tuned[ACCURACY, t] <= _REFIT_FACTOR * allowed
        ):
            ladders.sizes[UNDERESTIMATOR, t] = underestimate(ladders.tape, mesh, t, low[j], high[j], allowed, xs, ys)
            ladders.sizes[HULL, t] = lower_hull(xs, ys, ladders.sizes[UNDERESTIMATOR, t], hull_xs, hull_ys)
            tuned[LOW, t], tuned[HIGH, t], tuned[ACCURACY, t] = low[j], high[j], allowed
        elif hull_at(ladders, t, at) - ladder_at(ladders, t, at) <= _REFIT_FACTOR * allowed:
            continue
        width = mesh.knots[mesh.start[t + 1] - 1] - mesh.knots[mesh.start[t]]
        steepest = _STEEPEST * mesh.variation[t] / width if width > 0 else 0.0
        first, end = ladders.first_rung[t], ladders.first_rung[t + 1]
        slopes, ends = ladders.slopes[first:end], ladders.ends[first:end]
        tuned[BASE, t] = fit(hull_xs, hull_ys, ladders.sizes[HULL, t], at, steepest, allowed, slopes, ends)


@inner
def ladder_at(ladders: Ladders, t: int, x: float) -> float:
    first, end = ladders.first_rung[t], ladders.first_rung[t + 1]
    return height(ladders.tuned[BASE, t], ladders.slopes[first:end], ladders.ends[first:end], ladders.tuned[LOW, t], x)


@inner
def hull_at(ladders: Ladders, t: int, x: float) -> float:
    xs, ys, k = ladders.vertices[HULL_X], ladders.vertices[HULL_Y], ladders.first_vertex[t]
    last = k + ladders.sizes[HULL, t] - 1
    while k < last and xs[k + 1] <= x:
        k += 1
    return float(ys[k] if k == last else ys[k] + (ys[k + 1] - ys[k]) * (x - xs[k]) / (xs[k + 1] - xs[k]))


@kernel
def read(ladders: Ladders, x: Floats, snapped: Floats, shortfall: Floats) -> None:
    """Measure each term's relaxation error at x.

    `snapped` starts as a copy of x. A variable moves to a very near vertex if its cost is much lower there, as at a
    jump or a root. `shortfall[0]` gets the cost less the ladder at `snapped`, and `shortfall[1]` the hull less the
    ladder at x.
    """
    mesh = ladders.mesh
    for t in range(len(ladders.columns)):
        j, first = ladders.columns[t], ladders.first_vertex[t]
        at, value = x[j], value_at(ladders.tape, t, x[j])
        width = mesh.knots[mesh.start[t + 1] - 1] - mesh.knots[mesh.start[t]]
        radius = _SNAP * min(max(abs(at), 1.0), SNAP_WIDTHS * width)
        for k in range(first, first + ladders.sizes[UNDERESTIMATOR, t]):
            there = ladders.vertices[X, k]
            if there != at and abs(there - at) <= radius and ladders.vertices[Y, k] < value:
                nearby = value_at(ladders.tape, t, there)
                if value - nearby > _SNAP_SLOPE * abs(there - snapped[j]) * mesh.variation[t] / width:
                    snapped[j], value = there, nearby
        shortfall[0, t] = value - ladder_at(ladders, t, snapped[j])
        shortfall[1, t] = hull_at(ladders, t, at) - ladder_at(ladders, t, at)
