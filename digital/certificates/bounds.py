"""The arithmetic that turns inexact readings into proofs. Nothing here depends on how they were obtained.

For any multipliers y of the right signs, the Lagrangian minimised over the variables' box is a lower bound. So these
kernels are free to drop entries that look like noise: what remains is checked all the same.
"""

from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Rows, rows_of
from voltbound.circuits.numerics.kernels import inner, kernel
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.tolerances import DUAL, DUAL_CEILING, RAY_MARGIN, RAY_REACH, ROUNDING

# Entries below this share of the largest, in scaled units, are dropped when they spoil a certificate.
_NOISE = 1e-7
_CLEANING_ROUNDS = 8


class ProgramArrays(NamedTuple):
    """A convex program for the kernels. Arrays over ports list the rows first."""

    rows: Rows
    columns: Rows
    quadratic: Rows
    cost: Floats
    lower: Floats
    upper: Floats
    implied_lower: Floats  # stand-ins for infinite bounds, from propagation
    implied_upper: Floats
    scale: Floats  # of each port
    multipliers: Floats  # the cleaned y behind the last bound
    tangent: Floats  # the cleaned x behind it
    slopes: Floats  # by how much that bound rises for each unit that a variable moves off its limit
    size: Floats  # one entry: the size of that bound's terms


def program_arrays(program: ConvexProgram, scale: Floats) -> ProgramArrays:
    """The limits and costs are copies, free to change."""
    limits = (side.copy() for side in (program.lower, program.upper) * 2)
    matrices = program.by_rows, program.by_columns, rows_of(program.quadratic)
    work = map(np.zeros, (program.rows, program.variables, program.variables, 1))
    return ProgramArrays._make([*matrices, program.cost.copy(), *limits, scale, *work])


@kernel
def assess_point(data: ProgramArrays, x: Floats, y: Floats, point: Floats) -> tuple[float, float, float]:
    """Clip x into `point`. Returns its objective less the constant, its worst violation of a row as a share of the
    row's terms, and how much objective the violations may have bought at the prices y."""
    rows = len(data.lower) - len(x)
    for j in range(len(x)):
        point[j] = min(max(x[j], data.lower[rows + j]), data.upper[rows + j])
    objective = worst = bought = 0.0
    for j in range(len(x)):
        objective += point[j] * (data.cost[j] + dot(data.quadratic, j, point)[0] / 2)
    for i in range(rows):
        activity, terms = dot(data.rows, i, point)
        excess = max(activity - data.upper[i], data.lower[i] - activity)
        if excess > ROUNDING * terms:
            worst = max(worst, excess / max(terms, min(1.0, 1 / data.scale[i])))
            bought += excess * abs(y[i])
    return objective, worst if np.isfinite(objective) else np.inf, bought


@kernel
def lagrangian_bound(data: ProgramArrays, x: Floats, y: Floats, weight: float) -> float:
    """A lower bound on `weight` times the objective, less its constant; minus infinity if y gives none.

    With weight 0 the objective is left out, and a positive result proves that no point is feasible.
    """
    rows = len(data.lower) - len(x)
    y_noise = x_noise = 0.0
    dearest = weight * _largest_cost(data)
    for i in range(rows):
        usable = (y[i] > 0 and data.upper[i] < np.inf) or (y[i] < 0 and data.lower[i] > -np.inf)
        data.multipliers[i] = y[i] if usable else 0.0
        y_noise = max(y_noise, _NOISE * abs(data.multipliers[i]) / data.scale[i])
    for j in range(len(x)):
        data.tangent[j] = weight * x[j]
        x_noise = max(x_noise, _NOISE * max(1.0, abs(x[j]) * data.scale[rows + j]))
    y_noise = max(y_noise, _NOISE * dearest)
    for _ in range(_CLEANING_ROUNDS):
        total = size = 0.0
        cleaned = False
        for j in range(len(x)):
            curved, curved_terms = dot(data.quadratic, j, data.tangent)
            priced, priced_terms = dot(data.columns, j, data.multipliers)
            reduced = weight * data.cost[j] + curved + priced
            terms = weight * abs(data.cost[j]) + curved_terms + priced_terms
            # Huge readings that cancel would inflate the terms, and pass off a real cost as rounding.
            believable = min(terms, DUAL_CEILING * dearest * data.scale[rows + j]) if dearest else terms
            at, extra = _cheapest(data, j, reduced, ROUNDING * terms, DUAL * believable, weight)
            if abs(at) == np.inf:
                dropped = _drop(data.columns, j, data.multipliers, reduced, data.scale, -1, y_noise)
                dropped |= _drop(data.quadratic, j, data.tangent, reduced, data.scale[rows:], 1, x_noise)
                if not dropped and not cleaned:
                    return -np.inf
                cleaned = True
            else:
                total += reduced * at + extra - curved * data.tangent[j] / 2
                size += terms * abs(at) + curved_terms * abs(data.tangent[j])
        if not cleaned:
            for i in range(rows):
                if data.multipliers[i] != 0:
                    term = data.multipliers[i] * (data.upper[i] if data.multipliers[i] > 0 else data.lower[i])
                    total, size = total - term, size + abs(term)
            total, data.size[0] = total - (ROUNDING if weight else RAY_MARGIN) * size, size
            return total if np.isfinite(total) else -np.inf
    return -np.inf


@inner
def _cheapest(
    data: ProgramArrays, j: int, reduced: float, rounding: float, tolerated: float, weight: float
) -> tuple[float, float]:
    """Where variable j makes the Lagrangian least, and what must be added to the tangent's value there."""
    port = len(data.lower) - len(data.cost) + j
    low, high, here = data.lower[port], data.upper[port], data.tangent[j]
    first = data.quadratic.start[j]
    if weight and data.quadratic.start[j + 1] == first + 1:  # a square of its own needs no tangent
        curvature = data.quadratic.values[first]
        at = min(max(here - reduced / curvature, low), high)
        slope = reduced + curvature * (at - here)
        data.slopes[j] = slope if (slope > 0 and at == low) or (slope < 0 and at == high) else 0.0
        return at, curvature * (at - here) ** 2 / 2
    data.slopes[j] = 0.0
    if abs(reduced) > rounding:
        side = low if reduced > 0 else high
        if abs(side) < np.inf:
            data.slopes[j] = reduced
            return side, 0.0
        side = data.implied_lower[port] if reduced > 0 else data.implied_upper[port]
        if abs(side) < np.inf or abs(reduced) > tolerated:
            return side, 0.0
    at = min(max(here, low), high)
    reach = abs(at) if weight else RAY_REACH / data.scale[port]
    return at, -abs(reduced) * min(reach, high - low)


@inner
def _largest_cost(data: ProgramArrays) -> float:
    """For one scaled unit of any variable."""
    rows, largest = len(data.lower) - len(data.cost), 0.0
    for j in range(len(data.cost)):
        largest = max(largest, abs(data.cost[j]) / data.scale[rows + j])
    return largest


@kernel
def is_descent_ray(data: ProgramArrays, direction: Floats) -> bool:
    """Whether the objective falls without limit along a direction that leaves no limit behind."""
    rows = len(data.lower) - len(direction)
    ray, scale, noise = data.tangent, data.scale[rows:], 0.0
    dearest = _largest_cost(data)
    for j in range(len(ray)):
        blocked = data.upper[rows + j] < np.inf if direction[j] > 0 else data.lower[rows + j] > -np.inf
        ray[j] = 0.0 if blocked else direction[j]
        noise = max(noise, _NOISE * abs(ray[j]) * scale[j])
    for _ in range(_CLEANING_ROUNDS):
        fall = size = 0.0
        for j in range(len(ray)):
            fall, size = fall - data.cost[j] * ray[j], size + abs(data.cost[j] * ray[j])
        if not fall > 1e3 * RAY_MARGIN * size:
            return False
        cleaned = False
        for k in range(len(data.lower)):
            matrix, i = (data.rows, k) if k < rows else (data.quadratic, k - rows)
            change, terms = dot(matrix, i, ray)
            limited = k >= rows or (data.upper[i] < np.inf if change > 0 else data.lower[i] > -np.inf)
            if limited and abs(change) > DUAL * terms:
                if not _drop(matrix, i, ray, change, scale, 1, noise) and not cleaned:
                    return False
                cleaned = True
            elif limited:  # a tolerated step across a limit is charged at a high price
                fall -= RAY_REACH * abs(change) * (dearest * data.scale[k] if k < rows else 1 / data.scale[k])
        if not cleaned:
            return fall > 0
    return False


@inner
def dot(matrix: Rows, i: int, vector: Floats) -> tuple[float, float]:
    """Row i times the vector, and the size of the terms."""
    total = terms = 0.0
    for p in range(matrix.start[i], matrix.start[i + 1]):
        term = matrix.values[p] * vector[matrix.columns[p]]
        total, terms = total + term, terms + abs(term)
    return total, terms


@inner
def _drop(matrix: Rows, i: int, vector: Floats, excess: float, scale: Floats, power: int, noise: float) -> bool:
    """Zero the negligible entries of the vector that add to the excess of row i, and say whether there were any."""
    dropped = False
    for p in range(matrix.start[i], matrix.start[i + 1]):
        k = matrix.columns[p]
        scaled = abs(vector[k]) * (scale[k] if power > 0 else 1 / scale[k])
        if scaled <= noise and np.sign(matrix.values[p] * vector[k]) == np.sign(excess):
            vector[k], dropped = 0.0, True
    return dropped
