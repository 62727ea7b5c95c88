"""Sums of products without rounding error, for the rare sums whose large terms cancel."""

import math

import numpy as np

from voltbound.numerics.arrays import Floats, Matrix, Rows, row_numbers, rows_of
from voltbound.numerics.double_words import added_product
from voltbound.numerics.kernels import kernel

_SPLITTER = 2.0**27 + 1  # splits a float into two halves whose products are exact (Dekker, 1971)


def exact_products(a: Floats, b: Floats) -> Floats:
    """Return two rows that add up to the products exactly: the rounded products, and their errors."""
    a_high, b_high = (v * _SPLITTER - (v * _SPLITTER - v) for v in (a, b))
    a_low, b_low, products = a - a_high, b - b_high, a * b
    return np.array([products, a_high * b_high - products + a_high * b_low + a_low * b_high + a_low * b_low])


def exact_affine(constants: Floats, matrix: Matrix, x: Floats) -> Floats:
    """Return constants + matrix @ x, summed in double words. An infinite constant stays as it is."""
    result = constants.copy()
    _add_products(rows_of(matrix), np.ascontiguousarray(x), result)
    return result


@kernel
def _add_products(rows: Rows, x: Floats, sums: Floats) -> None:
    for i in range(len(sums)):
        if np.isfinite(sums[i]):
            high, low = sums[i], 0.0
            for p in range(rows.start[i], rows.start[i + 1]):
                high, low = added_product(high, low, rows.values[p], x[rows.columns[p]])
            sums[i] = high + low


def exact_quadratic(constant: float, cost: Floats, quadratic: Matrix, x: Floats) -> float:
    """Return constant + cost'x + x'Qx/2, rounded once."""
    halves = exact_products(quadratic.data / 2, x[quadratic.indices])
    parts = [exact_products(cost, x), *(exact_products(half, x[row_numbers(quadratic)]) for half in halves)]
    terms = np.concatenate(parts, axis=None)
    return math.fsum([constant, *terms[terms != 0].tolist()])
