"""Kernels that derive rigorous Lagrangian bounds and check rays, from inexact points and multipliers.

For any multipliers y of the right signs, the Lagrangian minimised over the variables' box is a lower bound. So these
kernels may drop negligible entries: what remains is checked all the same. A reduced cost is never dropped where its
variable has a bound. However small it is, it and its rounding error are paid for over the whole range.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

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
from voltbound.numerics.arrays import Floats, Mask, Matrix, Rows, as_csr, rows_of
from voltbound.numerics.double_words import UNIT_ROUNDOFF, added, added_product
from voltbound.numerics.kernels import inner, kernel, repeated, signed, summing
from voltbound.numerics.operations import Job, counter

# Entries below this share of the largest, in scaled units, are dropped when they spoil a certificate.
NEGLIGIBLE = 1e-7
_CLEANING_ROUNDS = 8  # dropping an entry can spoil another column, so the check is repeated
FAR = 1e4  # in scaled units; a side so far from the point magnifies the error of a reduced cost past any gap
_NEARLY_ZERO = 1e-3  # of the dual tolerance; a repair would as likely as not change the sign of a smaller reduced cost
# The entries of `ProgramArrays.margins`: what was taken off the last bound beyond rounding error, what more must come
# off it before its slopes hold everywhere, and what it would be if its doubtful reduced costs were zero.
CONTRADICTION, OF_SLOPES, HOPED = range(3)
# Those of `modes`: whether reduced costs are summed in double words, and whether one that points to an infinite side
# must be rounding error, as it always must in a ray. If not, it may be as large as the dual tolerance.
PRECISE, STRICT = range(2)
_SHORTEST_VECTOR = 16  # a shorter row gains nothing from vector instructions
_PORT_OPERATIONS = 8  # the scaling, clipping and comparing that goes with a product, for each port


class ProgramArrays(NamedTuple):
    """A convex program for the kernels. Arrays over ports list the rows first."""

    rows: Rows
    columns: Rows
    quadratic: Rows
    curvature: Floats  # a diagonal that is proven to lie below Q; 0 where none is known
    cost: Floats
    lower: Floats
    upper: Floats
    implied_lower: Floats  # from propagation; they hold whatever `lower` and `upper` are changed to
    implied_upper: Floats
    scale: Floats  # of each port
    multipliers: Floats  # the cleaned y behind the last bound
    tangent: Floats  # the cleaned x behind it
    slopes: Floats  # by how much that bound rises for each unit that a variable moves off its bound
    margins: Floats
    doubtful: Mask  # the variables with a far side, whose reduced costs are probably meant as zero
    reduced: Floats  # the reduced costs of those
    modes: Mask
    low_words: Floats  # by port: a second word for each of `multipliers` and `tangent`


def program_arrays(program: ConvexProgram, scale: Floats) -> ProgramArrays:
    """Build the kernels' view of a program. Its bounds and costs are copies, which the caller may change."""
    if not (program.matrix.has_canonical_format and program.quadratic.has_canonical_format):  # `dot` relies on that
        program = replace(program, matrix=as_csr(program.matrix), quadratic=as_csr(program.quadratic))
    return ProgramArrays(
        rows=program.by_rows,
        columns=program.by_columns,
        quadratic=rows_of(program.quadratic),
        curvature=_separable_squares(program.quadratic),
        cost=program.cost.copy(),
        lower=program.lower.copy(),
        upper=program.upper.copy(),
        implied_lower=program.lower.copy(),
        implied_upper=program.upper.copy(),
        scale=scale,
        multipliers=np.zeros(program.rows),
        tangent=np.zeros(program.variables),
        slopes=np.zeros(program.variables),
        margins=np.zeros(3),
        doubtful=np.zeros(program.variables, dtype=bool),
        reduced=np.zeros(program.variables),
        modes=np.zeros(2, dtype=bool),
        low_words=np.zeros(len(program.lower)),
    )


def _separable_squares(quadratic: Matrix) -> Floats:
    squares, alone = np.zeros(quadratic.shape[0]), np.flatnonzero(np.diff(quadratic.indptr) == 1)
    squares[alone] = quadratic.data[quadratic.indptr[alone]]
    return squares


def count_products(data: ProgramArrays, products: int, job: Job) -> None:
    """Charge the controller for this many products with the rows or the columns. Two of them include one with Q."""
    if charge := counter():  # an ideal machine is not charged, and this is on its hot path
        each = 2 * len(data.rows.values) + len(data.quadratic.values) + _PORT_OPERATIONS * len(data.lower)
        charge(products * each, job)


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
        y_threshold = max(y_threshold, NEGLIGIBLE * abs(data.multipliers[i]) / data.scale[i])
    for j in range(len(x)):
        data.tangent[j] = weight * x[j]
        x_threshold = max(x_threshold, NEGLIGIBLE * max(1.0, abs(x[j]) * data.scale[rows + j]))
    y_threshold = max(y_threshold, NEGLIGIBLE * largest_cost)
    for left in range(_CLEANING_ROUNDS - 1, -1, -1):
        total = lost = size = units = doubt = of_slopes = 0.0
        cleaned = False
        for j in range(len(x)):
            gradient, gradient_terms = dot(data.quadratic, j, data.tangent)
            priced, priced_terms = dot(data.columns, j, data.multipliers)
            terms = weight * abs(data.cost[j]) + gradient_terms + priced_terms
            reduced, error, rounding = _reduced_cost(data, j, weight * data.cost[j], gradient + priced, terms)
            if weight and data.curvature[j] > 0:
                at, extra = _minimise_square(data, j, reduced, error)
            else:
                # Huge readings that cancel would inflate the terms, and pass off a real cost as rounding.
                capped = min(terms, DUAL_CEILING * largest_cost * data.scale[rows + j]) if largest_cost else terms
                tolerated = max(DUAL * capped, rounding)
                at, far = _lowest_side(data, j, reduced, error, tolerated)
                if far and (left or abs(at) == np.inf):
                    dropped = _drop_negligible(data.columns, j, data.multipliers, reduced, data.scale, -1, y_threshold)
                    scale = data.scale[rows:]
                    cleaned |= dropped | _drop_negligible(
                        data.quadratic, j, data.tangent, reduced, scale, 1, x_threshold
                    )
                if abs(at) == np.inf and not cleaned:
                    data.margins[HOPED] = -np.inf
                    return -np.inf
                extra, owed, beyond = _pay_for_range(data, j, at, reduced, error, rounding, tolerated, weight)
                doubt, of_slopes = doubt + owed, of_slopes + beyond
            total, lost = added(total, lost, reduced * at + extra - gradient * data.tangent[j] / 2)
            size += rounding / ROUNDING * abs(at) + gradient_terms * abs(data.tangent[j]) + abs(extra)
        if not cleaned:
            for i in range(rows):
                if data.multipliers[i] != 0:
                    term = data.multipliers[i] * (data.upper[i] if data.multipliers[i] > 0 else data.lower[i])
                    (total, lost), size = added(total, lost, -term), size + abs(term)
                    if not weight:
                        units += abs(data.multipliers[i]) * unit_of_row(data.rows, i)
            margin = ROUNDING * size if weight else contradiction_margin(size, units)
            total = total + lost - margin
            total = total if np.isfinite(total) else -np.inf
            data.margins[CONTRADICTION], data.margins[OF_SLOPES] = margin - ROUNDING * size, of_slopes
            data.margins[HOPED] = total
            return total - doubt * (1 + ROUNDING)
    data.margins[HOPED] = -np.inf
    return -np.inf


@inner
def _reduced_cost(data: ProgramArrays, j: int, cost: float, rest: float, terms: float) -> tuple[float, float, float]:
    """The reduced cost of variable j, a bound on its error, and the rounding error of such a sum in single words."""
    columns, quadratic, rows = data.columns, data.quadratic, len(data.multipliers)
    length = signed(columns.start[j + 1] - columns.start[j]) + signed(quadratic.start[j + 1] - quadratic.start[j]) + 3
    rounding = max(ROUNDING, length * UNIT_ROUNDOFF) * terms
    if not data.modes[PRECISE]:
        return cost + rest, rounding, rounding
    high, low = _added_row(cost, 0.0, columns, j, data.multipliers, data.low_words[:rows])
    high, low = _added_row(high, low, quadratic, j, data.tangent, data.low_words[rows:])
    return high + low, UNIT_ROUNDOFF * 2 * (abs(high + low) + length * rounding), rounding


@inner
def _added_row(high: float, low: float, matrix: Rows, i: int, words: Floats, low_words: Floats) -> tuple[float, float]:
    for p in range(matrix.start[i], matrix.start[i + 1]):
        k, a = matrix.columns[p], matrix.values[p]
        if abs(low_words[k]) <= 2 * UNIT_ROUNDOFF * abs(words[k]):  # or else it belongs to a word that was dropped
            low += a * low_words[k]
        high, low = added_product(high, low, a, words[k])
    return high, low


@inner
def _minimise_square(data: ProgramArrays, j: int, reduced: float, error: float) -> tuple[float, float]:
    """Minimise over a variable of known curvature. Return the minimiser, and the correction to the tangent."""
    port, curvature = len(data.multipliers) + j, data.curvature[j]
    low, high, here = data.lower[port], data.upper[port], data.tangent[j]
    at = min(max(here - reduced / curvature, low), high)
    slope = reduced + curvature * (at - here)
    held = (slope > error and at == low) or (slope < -error and at == high)
    data.slopes[j], data.doubtful[j] = slope if held else 0.0, False
    return at, curvature * (at - here) ** 2 / 2 - (0.0 if held else min(error**2 / curvature, error * (high - low)))


@inner
def _lowest_side(data: ProgramArrays, j: int, reduced: float, error: float, tolerated: float) -> tuple[float, bool]:
    """The side to which a reduced cost sends its variable, and whether that is far from the point.

    One that is probably meant as zero leaves the variable where it is, unless the side is near.
    """
    port = len(data.multipliers) + j
    here = min(max(data.tangent[j], data.lower[port]), data.upper[port])
    side = data.lower[port] if reduced > 0 else data.upper[port]
    if abs(side) == np.inf:
        side = data.implied_lower[port] if reduced > 0 else data.implied_upper[port]
    far = not abs(side - here) * data.scale[port] < FAR
    return (here, False) if abs(reduced) <= (tolerated if far else error) else (side, far)


@inner
def _pay_for_range(
    data: ProgramArrays,
    j: int,
    at: float,
    reduced: float,
    error: float,
    rounding: float,
    tolerated: float,
    weight: float,
) -> tuple[float, float, float]:
    """Set the slope of a variable that is taken at `at`, and find what its reduced cost can gain away from there.

    Return a correction to the bound, a further amount that a repair of the multipliers could save, and one that only
    the slopes need, since they are also used beyond the present bounds.
    """
    port = len(data.multipliers) + j
    low, high, scale = data.lower[port], data.upper[port], data.scale[port]
    below, above = max(at - data.implied_lower[port], 0.0), max(data.implied_upper[port] - at, 0.0)
    data.slopes[j], data.reduced[j] = 0.0, reduced
    data.doubtful[j] = abs(reduced) < (_NEARLY_ZERO if weight else 1.0) * tolerated and (high - low) * scale >= FAR
    if (abs(reduced) > error or low == high) and at == (low if reduced > 0 else high):
        # The slope is rounded to be safe toward the farther end, so its error is paid for toward the nearer.
        data.slopes[j], nearer = reduced - error if above > below else reduced + error, min(below, above)
        return 0.0, 0.0, 2 * error * nearer if nearer < np.inf else 0.0
    paid = owed = beyond = 0.0
    strict = data.modes[STRICT] or not weight
    for slope, own, implied in ((reduced, at - low, below), (-reduced, high - at, above)):
        gain, distance = max(slope + error, 0.0), min(own, implied)
        if own < np.inf or distance * scale < FAR or (slope > rounding and (distance < np.inf or strict)):
            owed = max(owed, gain * distance) if gain else owed
        else:  # the side is infinite, and the bound holds to a tolerance
            paid = max(paid, abs(reduced) * (abs(at) if weight else RAY_REACH / scale))
        if own < implied < np.inf:
            beyond = max(beyond, gain * (implied - own))
    data.doubtful[j] |= owed > 0 or beyond > 0
    return -paid, owed, beyond


@inner
def _largest_cost(data: ProgramArrays) -> float:
    """The largest cost of one scaled unit of any variable."""
    rows, largest = len(data.lower) - len(data.cost), 0.0
    for j in range(len(data.cost)):
        largest = max(largest, abs(data.cost[j]) / data.scale[rows + j])
    return largest


@kernel
def is_descent_ray(data: ProgramArrays, direction: Floats, tolerance: float) -> bool:
    """Whether the direction, once cleaned into `data.tangent`, is a recession direction of unbounded descent.

    It may cross a limit, or meet curvature, by `tolerance` times the terms of that step.
    """
    rows = len(data.lower) - len(direction)
    ray, scale, threshold = data.tangent, data.scale[rows:], 0.0
    largest_cost = _largest_cost(data)
    for j in range(len(ray)):
        blocked = data.upper[rows + j] < np.inf if direction[j] > 0 else data.lower[rows + j] > -np.inf
        ray[j] = 0.0 if blocked else direction[j]
        threshold = max(threshold, NEGLIGIBLE * abs(ray[j]) * scale[j])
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
            if limited and abs(change) > tolerance * terms:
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
    """Return row i times the vector, and the sum of the terms' absolute values. Its columns must be in order."""
    if matrix.start[i + 1] - matrix.start[i] == len(vector) >= _SHORTEST_VECTOR:
        return _full_dot(matrix.values[matrix.start[i] : matrix.start[i + 1]], vector)
    total = terms = 0.0
    for p in range(matrix.start[i], matrix.start[i + 1]):
        term = matrix.values[p] * vector[matrix.columns[p]]
        total, terms = total + term, terms + abs(term)
    return total, terms


@summing
def _full_dot(row: Floats, vector: Floats) -> tuple[float, float]:
    """The same for a row with no zeros. The bounds on its rounding error hold for any order of the sum."""
    total = terms = 0.0
    for k in range(len(vector)):
        term = row[k] * vector[k]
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
