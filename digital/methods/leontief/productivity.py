"""Prove an economy productive: some output covers all of its own inputs, with something to spare in every sector."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltbound.circuits.numerics.arrays import Floats, Matrix

_ITERATIONS, _PATIENT_ITERATIONS, _LARGEST_FACTORISED = 200, 20_000, 2000
_MARGIN = 1e-12


def find_witness(matrix: Matrix) -> Floats | int:
    """Returns a positive v with Av < v, or else a sector of a group that consumes all that it makes."""
    count = matrix.shape[0]
    total, demand = np.zeros(count), np.ones(count)
    for turn in range(_ITERATIONS if count <= _LARGEST_FACTORISED else _PATIENT_ITERATIONS):
        # The sum of these rounds of demand tends to 2 (I - A)^-1 1. Averaging keeps a cycle from oscillating.
        total += demand
        inputs = matrix @ demand
        demand, before = (demand + inputs) / 2, demand
        if demand.max() <= 0.9:
            return total
        if turn % 8 == 7 and _consumes_itself(matrix, before, inputs):
            return int(np.argmax(np.where(inputs >= before, before, 0.0)))
    if count <= _LARGEST_FACTORISED:
        try:
            total = splu((sparse.eye_array(count) - matrix).tocsc()).solve(np.ones(count))
        except RuntimeError:  # singular
            total = np.zeros(count)
    productive = (total > 0).all() and (matrix @ total < total * (1 - _MARGIN)).all()
    return total if productive else int(np.argmax(demand))


def _consumes_itself(matrix: Matrix, output: Floats, inputs: Floats) -> bool:
    part = np.where(inputs >= output, output, 0.0)
    return bool(part.any() and (matrix @ part >= part).all())
