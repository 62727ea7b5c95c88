"""Sums of products without rounding error, for the rare sums whose large terms cancel."""

import math

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Matrix, row_numbers

_SPLITTER = 2.0**27 + 1  # splits a float into two halves whose products are exact (Dekker, 1971)


def exact_products(a: Floats, b: Floats) -> Floats:
    """Return two rows that add up to the products exactly: the rounded products, and their errors."""
    a_high, b_high = (v * _SPLITTER - (v * _SPLITTER - v) for v in (a, b))
    a_low, b_low, products = a - a_high, b - b_high, a * b
    return np.array([products, a_high * b_high - products + a_high * b_low + a_low * b_high + a_low * b_low])


def exact_affine(constants: Floats, matrix: Matrix, x: Floats) -> Floats:
    """Return constants + matrix @ x, rounded once. An infinite constant stays as it is."""
    parts, result = exact_products(matrix.data, x[matrix.indices]).T, constants.copy()
    touched = np.unique(row_numbers(matrix)[x[matrix.indices] != 0])
    for i in touched[np.isfinite(constants[touched])].tolist():
        result[i] = math.fsum([constants[i], *parts[matrix.indptr[i] : matrix.indptr[i + 1]].ravel().tolist()])
    return result


def exact_quadratic(constant: float, cost: Floats, quadratic: Matrix, x: Floats) -> float:
    """Return constant + cost'x + x'Qx/2, rounded once."""
    halves = exact_products(quadratic.data / 2, x[quadratic.indices])
    parts = [exact_products(cost, x), *(exact_products(half, x[row_numbers(quadratic)]) for half in halves)]
    return math.fsum([constant, *np.concatenate(parts, axis=None).tolist()])
