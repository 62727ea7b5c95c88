"""How far a row may be violated, and how large a contradiction must be to prove a program infeasible."""

import numpy as np

from voltbound.digital.tolerances import (
    EXACT_SUM_DENOMINATOR,
    EXACT_SUM_LIMIT,
    FAR_MARGIN,
    LARGEST_COUNTED_LIMIT,
    RAY_MARGIN,
    RESIDUE,
    ROUNDING,
    TERMS_WEIGHT,
    VISIBLE_CONTRADICTION,
)
from voltbound.numerics.arrays import Floats, Mask, Rows
from voltbound.numerics.double_words import product_error
from voltbound.numerics.kernels import inner, kernel

_UNDERFLOW = 1e-300  # a smaller term loses digits, and so has more than its share of error


@kernel
def row_unit(largest: float) -> float:
    """The unit of a row with this largest coefficient: 1, but a row of small coefficients is held to its own size."""
    return largest if 0 < largest < 1 else 1.0


@kernel
def unit_of_row(rows: Rows, i: int) -> float:
    largest = 0.0
    for p in range(rows.start[i], rows.start[i + 1]):
        largest = max(largest, abs(rows.values[p]))
    return row_unit(largest)


@kernel
def contradiction_margin(terms: float, units: float) -> float:
    """The least contradiction that proves infeasibility, in a sum with these terms, of rows with these units."""
    return max(min(RAY_MARGIN * terms, FAR_MARGIN * terms + VISIBLE_CONTRADICTION * units), RESIDUE * units)


@kernel
def row_margin(terms: float, largest: float) -> float:
    """The same for one row with this largest coefficient."""
    return contradiction_margin(max(terms, largest), row_unit(largest))


@inner
def activity_error(rows: Rows, i: int, limit: float, at_positive: Floats, at_negative: Floats, size: float) -> float:
    """A bound on the rounding error of `limit` less row i, whose finite terms and limit have this size in all.

    Each variable is taken from one of the two arrays, by the sign of its coefficient. A sum of round numbers is exact,
    and padding it would turn a bound of 0 into a sliver.
    """
    exact = size < EXACT_SUM_LIMIT and is_round(limit)
    for p in range(rows.start[i], rows.start[i + 1] if exact else rows.start[i]):
        a, j = rows.values[p], rows.columns[p]
        value = at_positive[j] if a > 0 else at_negative[j]
        exact &= abs(value) == np.inf or (is_round(a * value) and product_error(a, value) == 0)
    return 0.0 if exact else ROUNDING * size + _UNDERFLOW


@inner
def is_round(value: float) -> bool:
    return bool(value * EXACT_SUM_DENOMINATOR == np.floor(value * EXACT_SUM_DENOMINATOR))


@inner
def is_negligible_move(move: float, low: float, high: float, at: float) -> bool:
    """Whether moving a variable of this range so far from `at` is mere rounding error."""
    return bool(move <= RESIDUE * (min(high - low, 1.0) + abs(at)))


@kernel
def row_size(limit: float, continuous_terms: float, largest_continuous: float, unit: float) -> float:
    """The size of which a row's tolerance is a share. `limit` has had the terms of the exact variables moved over."""
    return max(unit, min(abs(limit), LARGEST_COUNTED_LIMIT * largest_continuous)) + TERMS_WEIGHT * continuous_terms


@kernel
def worst_violation(rows: Rows, lower: Floats, upper: Floats, exact: Mask, x: Floats, strictness: float) -> float:
    """The worst violation of a row as a share of its terms, or `strictness` times that as a share of its size."""
    worst = 0.0
    for i in range(len(rows.start) - 1):
        moved = continuous = terms = continuous_terms = largest_continuous = 0.0
        for p in range(rows.start[i], rows.start[i + 1]):
            term = rows.values[p] * x[rows.columns[p]]
            terms += abs(term)
            if exact[rows.columns[p]]:
                moved += term
            else:
                continuous, continuous_terms = continuous + term, continuous_terms + abs(term)
                largest_continuous = max(largest_continuous, abs(rows.values[p]))
        if not np.isfinite(terms) and (lower[i] > -np.inf or upper[i] < np.inf):
            return np.inf
        limit = (upper[i] if continuous > upper[i] - moved else lower[i]) - moved
        excess = max(continuous - (upper[i] - moved), lower[i] - moved - continuous) - ROUNDING * terms
        if excess > 0:
            unit = unit_of_row(rows, i)
            size = row_size(limit, continuous_terms, largest_continuous, unit)
            worst = max(worst, excess / max(terms, unit), strictness * excess / size)
    return worst
