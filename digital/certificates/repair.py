"""Repair the last digits of multipliers or of a ray that already prove their case to the dual tolerance.

A reduced cost of 1e-12 is worth 1 across a range of 1e12, and no reading is good enough to avoid that. So the
multipliers get a second word, from the linear equations which say that such reduced costs are zero. The result is
checked as any multipliers are, and a slope that is real survives and spoils the bound.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from voltbound.digital.certificates.bounds import HOPED, OF_SLOPES, PRECISE, ProgramArrays, count_products
from voltbound.digital.tolerances import DUAL
from voltbound.numerics.arrays import Floats, Matrix, Rows
from voltbound.numerics.least_squares import LeastChange

_STEPS = 6  # each gains about ten digits, or takes in the reduced costs whose signs the last one changed
_PRECISE_PRODUCTS = 10  # the operations of a bound in double words, in plain products


def proven_bound(
    data: ProgramArrays,
    bound_of: Callable[[Floats, Floats, float], float],
    x: Floats,
    y: Floats,
    weight: float,
    enough: float,
) -> float:
    """Return `bound_of(x, y, weight)`, repaired if only doubtful reduced costs keep it from being enough.

    `data` is left as the last call of `bound_of` left it.
    """
    bound = bound_of(x, y, weight)
    if not bound - data.margins[OF_SLOPES] < enough <= data.margins[HOPED]:
        return bound
    rows, variables = len(data.multipliers), len(data.tangent)
    words, equations = np.concatenate([data.multipliers, data.tangent]), np.zeros(variables, dtype=bool)
    change: LeastChange | None = None
    data.modes[PRECISE] = True
    try:
        for left in range(_STEPS, -1, -1):
            count_products(data, _PRECISE_PRODUCTS, "proofs")
            bound = bound_of(words[rows:], words[:rows], weight)
            hopeless = not (left and data.margins[HOPED] >= enough and data.doubtful.any())
            if hopeless or bound - data.margins[OF_SLOPES] >= enough:
                break
            words = np.concatenate([data.multipliers, data.tangent])
            if change is None or (data.doubtful > equations).any():
                equations |= data.doubtful
                matrix = _matrix(data.columns, len(words))
                if len(data.quadratic.values):
                    matrix += _matrix(data.quadratic._replace(columns=data.quadratic.columns + rows), len(words))
                # A multiplier changes by a share of itself, and so keeps its sign.
                change = LeastChange(matrix[equations], np.abs(words))
            data.low_words[:] += change(data.reduced[equations])
            sums = words + data.low_words
            data.low_words[:] -= sums - words
            words = sums
        return bound
    finally:
        data.modes[PRECISE], data.low_words[:] = False, 0.0


def repaired_direction(data: ProgramArrays, direction: Floats) -> Floats:
    """The nearest direction that runs exactly along the limits that this one nearly follows, and meets no curvature."""
    rows, variables = len(data.multipliers), len(direction)
    matrix = sparse.vstack([_matrix(data.rows, variables), _matrix(data.quadratic, variables)], format="csr")
    limited = np.append(np.isfinite(data.lower[:rows]) | np.isfinite(data.upper[:rows]), np.ones(variables, dtype=bool))
    followed = matrix[limited & (np.abs(matrix @ direction) <= DUAL * (abs(matrix) @ np.abs(direction)))]
    change = LeastChange(followed, np.abs(direction))
    for _ in range(2):
        direction = direction + change(followed @ direction)
    return direction


def _matrix(rows: Rows, columns: int) -> Matrix:
    return sparse.csr_array((rows.values, rows.columns, rows.start), shape=(len(rows.start) - 1, columns))
