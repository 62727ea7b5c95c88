"""The diode ladders of all nonconvex costs, and the loops that retune and read them.

A ladder is a row that makes its variable the sum of a few others, its rungs. Each rung has a cost, its slope, and two
diodes, its width. A concave cost needs one rung only, and the variable itself is that rung.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Indices
from voltbound.circuits.numerics.kernels import inner, kernel
from voltbound.circuits.numerics.univariate import Tape, Univariate, record
from voltbound.digital.reformulation.envelopes.mesh import Mesh, build_mesh, value_at
from voltbound.digital.reformulation.envelopes.rungs import fit, height
from voltbound.digital.reformulation.envelopes.underestimator import lower_hull, room_for_underestimators, underestimate

_MOST_RUNGS, _FEWEST_RUNGS = 8, 4
_STEEPEST = 1e5  # times a curve's variation over its range
_SNAP = 1e-7  # a reading this near an end of its box, a kink or a jump is tried there too


class Ladders(NamedTuple):
    """Arrays are by term, by vertex from `first_vertex`, or by rung from `first_rung`."""

    tape: Tape
    mesh: Mesh
    columns: Indices
    first_vertex: Indices
    first_rung: Indices
    sizes: Indices  # two rows: the vertices of each outline, and of its hull
    vertices: Floats  # four rows: the abscissas and ordinates of the outlines, then of the hulls
    tuned: Floats  # four rows: the box and tolerance that each ladder was tuned for, and its value at the lower end
    slopes: Floats
    ends: Floats


def build_ladders(functions: Mapping[int, Univariate], low: Floats, high: Floats) -> Ladders:
    """The bounds are those of all variables, and no later box may leave them."""
    columns = np.array(sorted(functions))
    tape, count = record([functions[j] for j in columns]), len(columns)
    mesh = build_mesh(tape, low[columns], high[columns])
    concave = np.maximum.reduceat(mesh.curvature, mesh.start[:-1]) <= 0
    first_vertex = np.cumsum([0, *np.where(concave, 2, room_for_underestimators(mesh))]).astype(np.int64)

    def with_rungs(rungs: Indices) -> Ladders:
        work = np.zeros((2, count), dtype=np.int64), np.zeros((4, first_vertex[-1])), np.full((4, count), np.nan)
        return Ladders(tape, mesh, columns, first_vertex, np.cumsum([0, *rungs]), *work, *np.zeros((2, rungs.sum())))

    trial = with_rungs(np.full(count, _MOST_RUNGS))
    retune(trial, low, high, np.zeros(len(low)), np.inf)
    needed = 1 + (np.diff(trial.slopes.reshape(count, -1)) > 0).sum(axis=1)
    rounded = np.add.reduceat(np.where(mesh.curvature > 0, np.append(np.diff(mesh.knots), 0), 0), mesh.start[:-1])
    needed[rounded > 0.1 * (high - low)[columns]] = _MOST_RUNGS
    return with_rungs(np.where(concave, 1, np.clip(needed, _FEWEST_RUNGS, _MOST_RUNGS)))


@kernel
def retune(ladders: Ladders, low: Floats, high: Floats, focus: Floats, tolerance: float) -> None:
    """Fit each ladder to its variable's box. It is left alone if it already is, and within tolerance at the focus."""
    mesh, tuned = ladders.mesh, ladders.tuned
    for t in range(len(ladders.columns)):
        j, first, end = ladders.columns[t], ladders.first_vertex[t], ladders.first_vertex[t + 1]
        allowed = max(min(tolerance, 1e-4 * mesh.variation[t]), 1e-14 * mesh.variation[t])
        xs, ys = ladders.vertices[0, first:end], ladders.vertices[1, first:end]
        hull_xs, hull_ys = ladders.vertices[2, first:end], ladders.vertices[3, first:end]
        at = min(max(focus[j], low[j]), high[j])
        if not (low[j] == tuned[0, t] and high[j] == tuned[1, t] and tuned[2, t] <= 2 * allowed):
            ladders.sizes[0, t] = underestimate(ladders.tape, mesh, t, low[j], high[j], allowed, xs, ys)
            ladders.sizes[1, t] = lower_hull(xs, ys, ladders.sizes[0, t], hull_xs, hull_ys)
            tuned[0, t], tuned[1, t], tuned[2, t] = low[j], high[j], allowed
        elif hull_at(ladders, t, at) - ladder_at(ladders, t, at) <= 2 * allowed:
            continue
        width = mesh.knots[mesh.start[t + 1] - 1] - mesh.knots[mesh.start[t]]
        steepest = _STEEPEST * mesh.variation[t] / width if width > 0 else 0.0
        first, end = ladders.first_rung[t], ladders.first_rung[t + 1]
        slopes, ends = ladders.slopes[first:end], ladders.ends[first:end]
        tuned[3, t] = fit(hull_xs, hull_ys, ladders.sizes[1, t], at, steepest, allowed, slopes, ends)


@inner
def ladder_at(ladders: Ladders, t: int, x: float) -> float:
    first, end = ladders.first_rung[t], ladders.first_rung[t + 1]
    return height(ladders.tuned[3, t], ladders.slopes[first:end], ladders.ends[first:end], ladders.tuned[0, t], x)


@inner
def hull_at(ladders: Ladders, t: int, x: float) -> float:
    xs, ys, k = ladders.vertices[2], ladders.vertices[3], ladders.first_vertex[t]
    last = k + ladders.sizes[1, t] - 1
    while k < last and xs[k + 1] <= x:
        k += 1
    return float(ys[k] if k == last else ys[k] + (ys[k + 1] - ys[k]) * (x - xs[k]) / (xs[k + 1] - xs[k]))


@kernel
def read(ladders: Ladders, x: Floats, snapped: Floats, shortfall: Floats) -> None:
    """For each term, in two rows: how far its ladder is below its curve at `snapped`, and below its hull at x.

    `snapped` starts as x. Where a curve is much lower a hair away, as at a jump or a root, it moves there.
    """
    mesh = ladders.mesh
    for t in range(len(ladders.columns)):
        j, first = ladders.columns[t], ladders.first_vertex[t]
        at, value = x[j], value_at(ladders.tape, t, x[j])
        width = mesh.knots[mesh.start[t + 1] - 1] - mesh.knots[mesh.start[t]]
        hair = _SNAP * min(max(abs(at), 1.0), 10 * width)
        for k in range(first, first + ladders.sizes[0, t]):
            there = ladders.vertices[0, k]
            if there != at and abs(there - at) <= hair and ladders.vertices[1, k] < value:
                nearby = value_at(ladders.tape, t, there)
                if value - nearby > 100 * abs(there - snapped[j]) * mesh.variation[t] / width:
                    snapped[j], value = there, nearby
        shortfall[0, t] = value - ladder_at(ladders, t, snapped[j])
        shortfall[1, t] = hull_at(ladders, t, at) - ladder_at(ladders, t, at)
