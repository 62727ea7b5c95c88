"""Kernels that derive rigorous Lagrangian bounds and check rays, from inexact points and multipliers.

For any multipliers y of the right signs, the Lagrangian minimised over the variables' box is a lower bound. So these
kernels may drop negligible entries: what remains is checked all the same.
"""

from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Rows, rows_of
from voltbound.circuits.numerics.kernels import inner, kernel, repeated, signed
from voltbound.circuits.numerics.operations import counter
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.margins import contradiction_margin, row_size, unit_of_row
from voltbound.digital.tolerances import (
    DESCENT_MARGIN_FACTOR,
    DUAL,
    DUAL_CEILING,
    RAY_MARGIN,
    RAY_REACH,
    RESIDUE,
    ROUNDING,
)

# Entries below this share of the largest, in scaled units, are dropped when they spoil a certificate.
_NEGLIGIBLE = 1e-7
_CLEANING_ROUNDS = 8  # dropping an entry can spoil another column, so the check is repeated
_PORT_OPERATIONS = 8  # the scaling, clipping and comparing that goes with a product, for each port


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
    slopes: Floats  # by how much that bound rises for each unit that a variable moves off its bound
    margin: Floats  # one entry: what was taken off that bound beyond rounding error


def program_arrays(program: ConvexProgram, scale: Floats) -> ProgramArrays:
    """Build the kernels' view of a program. Its bounds and costs are copies, which the caller may change."""
    return ProgramArrays(
        rows=program.by_rows,
        columns=program.by_columns,
        quadratic=rows_of(program.quadratic),
        cost=program.cost.copy(),
        lower=program.lower.copy(),
        upper=program.upper.copy(),
        implied_lower=program.lower.copy(),
        implied_upper=program.upper.copy(),
        scale=scale,
        multipliers=np.zeros(program.rows),
        tangent=np.zeros(program.variables),
        slopes=np.zeros(program.variables),
        margin=np.zeros(1),
    )


def count_products(data: ProgramArrays, products: int) -> None:
    """Charge the controller for this many products with the rows or the columns. Two of them include one with Q."""
    if charge := counter():  # an ideal machine is not charged, and this is on its hot path
        charge(products * (2 * len(data.rows.values) + len(data.quadratic.values) + _PORT_OPERATIONS * len(data.lower)))


@repeated
@kernel
def assess_point(
    data: ProgramArrays, x: Floats, y: Floats, point: Floats, strictness: float
) -> tuple[float, float, float]:
    """Clip x to its bounds, into `point`, and evaluate it.

    Return the objective less its constant, the worst violation of a row as a share of the row's terms, and the sum of
    the violations weighted by |y|, which estimates how much they lower the objective. A violation counts for at least
    `strictness` times its share of the row's least size, which large terms hardly raise.
    """
    rows = len(data.lower) - len(x)
    for j in range(len(x)):
        point[j] = min(max(x[j], data.lower[rows + j]), data.upper[rows + j])
    objective = worst = violation_cost = 0.0
    for j in range(len(x)):
        objective += point[j] * (data.cost[j] + dot(data.quadratic, j, point)[0] / 2)
    for i in range(rows):
        activity, terms = dot(data.rows, i, point)
        excess = max(activity - data.upper[i], data.lower[i] - activity)
        if not excess > ROUNDING * terms:
            continue
        unit = unit_of_row(data.rows, i)
        if excess > RESIDUE * unit:
            worst = max(worst, excess / max(terms, min(1.0, 1 / data.scale[i])))
            violation_cost += excess * abs(y[i])
            if strictness:
                size = row_size(0.0, _free_terms(data, i, point), 0.0, unit)
                worst = max(worst, strictness * (excess - ROUNDING * terms) / size)
    return objective, worst if np.isfinite(objective) else np.inf, violation_cost


@inner
def _free_terms(data: ProgramArrays, i: int, x: Floats) -> float:
    """The size of row i's terms, without those of fixed variables."""
    rows, terms = len(data.lower) - len(x), 0.0
    for p in range(data.rows.start[i], data.rows.start[i + 1]):
        j = signed(data.rows.columns[p])
        if data.lower[rows + j] < data.upper[rows + j]:
            terms += abs(data.rows.values[p] * x[j])
    return terms


@repeated
@kernel
def lagrangian_bound(data: ProgramArrays, x: Floats, y: Floats, weight: float) -> float:
    """A lower bound on `weight` times the objective, less its constant; minus infinity if y gives none.

    With weight 0 the objective is left out, and a positive result proves that no point is feasible.
    """
    rows = len(data.lower) - len(x)
    y_threshold = x_threshold = 0.0
    largest_cost = weight * _largest_cost(data)
    for i in range(rows):
        usable = (y[i] > 0 and data.upper[i] < np.inf) or (y[i] < 0 and data.lower[i] > -np.inf)
        data.multipliers[i] = y[i] if usable else 0.0
        y_threshold = max(y_threshold, _NEGLIGIBLE * abs(data.multipliers[i]) / data.scale[i])
    for j in range(len(x)):
        data.tangent[j] = weight * x[j]
        x_threshold = max(x_threshold, _NEGLIGIBLE * max(1.0, abs(x[j]) * data.scale[rows + j]))
    y_threshold = max(y_threshold, _NEGLIGIBLE * largest_cost)
    for _ in range(_CLEANING_ROUNDS):
        total = size = units = 0.0
        cleaned = False
        for j in range(len(x)):
            gradient, gradient_terms = dot(data.quadratic, j, data.tangent)
            priced, priced_terms = dot(data.columns, j, data.multipliers)
            reduced = weight * data.cost[j] + gradient + priced
            terms = weight * abs(data.cost[j]) + gradient_terms + priced_terms
            # Huge readings that cancel would inflate the terms, and pass off a real cost as rounding.
            capped_terms = min(terms, DUAL_CEILING * largest_cost * data.scale[rows + j]) if largest_cost else terms
            at, extra = _minimise_coordinate(data, j, reduced, ROUNDING * terms, DUAL * capped_terms, weight)
            if abs(at) == np.inf:
                dropped = _drop_negligible(data.columns, j, data.multipliers, reduced, data.scale, -1, y_threshold)
                dropped |= _drop_negligible(data.quadratic, j, data.tangent, reduced, data.scale[rows:], 1, x_threshold)
                if not dropped and not cleaned:
                    return -np.inf
                cleaned = True
            else:
                total += reduced * at + extra - gradient * data.tangent[j] / 2
                size += terms * abs(at) + gradient_terms * abs(data.tangent[j])
        if not cleaned:
            for i in range(rows):
                if data.multipliers[i] != 0:
                    term = data.multipliers[i] * (data.upper[i] if data.multipliers[i] > 0 else data.lower[i])
                    total, size = total - term, size + abs(term)
                    if not weight:
                        units += abs(data.multipliers[i]) * unit_of_row(data.rows, i)
            margin = ROUNDING * size if weight else contradiction_margin(size, units)
            total, data.margin[0] = total - margin, margin - ROUNDING * size
            return total if np.isfinite(total) else -np.inf
    return -np.inf


@inner
def _minimise_coordinate(
    data: ProgramArrays, j: int, reduced: float, rounding: float, tolerated: float, weight: float
) -> tuple[float, float]:
    """Minimise the Lagrangian over variable j. Return the minimiser, and the correction to the tangent there."""
    port = len(data.lower) - len(data.cost) + j
    low, high, here = data.lower[port], data.upper[port], data.tangent[j]
    first = data.quadratic.start[j]
    if weight and data.quadratic.start[j + 1] == first + 1:  # a separable square is minimised exactly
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
    """The largest cost of one scaled unit of any variable."""
    rows, largest = len(data.lower) - len(data.cost), 0.0
    for j in range(len(data.cost)):
        largest = max(largest, abs(data.cost[j]) / data.scale[rows + j])
    return largest


@kernel
def is_descent_ray(data: ProgramArrays, direction: Floats) -> bool:
    """Whether the direction, once cleaned into `data.tangent`, is a recession direction of unbounded descent."""
    rows = len(data.lower) - len(direction)
    ray, scale, threshold = data.tangent, data.scale[rows:], 0.0
    largest_cost = _largest_cost(data)
    for j in range(len(ray)):
        blocked = data.upper[rows + j] < np.inf if direction[j] > 0 else data.lower[rows + j] > -np.inf
        ray[j] = 0.0 if blocked else direction[j]
        threshold = max(threshold, _NEGLIGIBLE * abs(ray[j]) * scale[j])
    for _ in range(_CLEANING_ROUNDS):
        decrease = size = 0.0
        for j in range(len(ray)):
            decrease, size = decrease - data.cost[j] * ray[j], size + abs(data.cost[j] * ray[j])
        if not decrease > DESCENT_MARGIN_FACTOR * RAY_MARGIN * size:
            return False
        cleaned = False
        for k in range(len(data.lower)):
            matrix, i = (data.rows, k) if k < rows else (data.quadratic, k - rows)
            change, terms = dot(matrix, i, ray)
            limited = k >= rows or (data.upper[i] < np.inf if change > 0 else data.lower[i] > -np.inf)
            if limited and abs(change) > DUAL * terms:
                if not _drop_negligible(matrix, i, ray, change, scale, 1, threshold) and not cleaned:
                    return False
                cleaned = True
            elif limited:  # a tolerated step across a limit is charged at a high price
                decrease -= RAY_REACH * abs(change) * (largest_cost * data.scale[k] if k < rows else 1 / data.scale[k])
        if not cleaned:
            return decrease > 0
    return False


@inner
def dot(matrix: Rows, i: int, vector: Floats) -> tuple[float, float]:
    """Return row i times the vector, and the sum of the terms' absolute values."""
    total = terms = 0.0
    for p in range(matrix.start[i], matrix.start[i + 1]):
        term = matrix.values[p] * vector[matrix.columns[p]]
        total, terms = total + term, terms + abs(term)
    return total, terms


@inner
def _drop_negligible(
    matrix: Rows, i: int, vector: Floats, excess: float, scale: Floats, power: int, threshold: float
) -> bool:
    """Zero the negligible entries of the vector that add to the excess of row i, and say whether there were any."""
    dropped = False
    for p in range(matrix.start[i], matrix.start[i + 1]):
        k = matrix.columns[p]
        scaled = abs(vector[k]) * (scale[k] if power > 0 else 1 / scale[k])
        if scaled <= threshold and np.sign(matrix.values[p] * vector[k]) == np.sign(excess):
            vector[k], dropped = 0.0, True
    return dropped
