"""Prove an economy productive: some output covers all of its own inputs, with something to spare in every sector."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from voltbound.digital.tolerances import PRODUCTIVITY_MARGIN, PRODUCTIVITY_REMAINDER
from voltbound.numerics.arrays import Floats, Matrix

_MAX_FACTORISED = 2000  # sectors; in a larger economy the fill-in of a factorisation may be too costly
# A small economy is factorised if the series converges slowly. A large one has only the series.
_MAX_ITERATIONS, _MAX_ITERATIONS_UNFACTORISED = 200, 20_000
_CHECK_INTERVAL = 8  # iterations between tests for an unproductive group, each of which costs one more product


def find_witness(matrix: Matrix) -> Floats | int:
    """Returns a positive v with Av < v, or else a sector of a group that consumes all that it makes."""
    count = matrix.shape[0]
    total, demand = np.zeros(count), np.ones(count)
    for iteration in range(_MAX_ITERATIONS if count <= _MAX_FACTORISED else _MAX_ITERATIONS_UNFACTORISED):
        # The sum of these rounds of demand tends to 2 (I - A)^-1 1. Averaging keeps a cycle from oscillating.
        total += demand
        inputs = matrix @ demand
        demand, before = (demand + inputs) / 2, demand
        if demand.max() <= PRODUCTIVITY_REMAINDER:
            return total
        if (iteration + 1) % _CHECK_INTERVAL == 0 and _consumes_itself(matrix, before, inputs):
            return int(np.argmax(np.where(inputs >= before, before, 0.0)))
    if count <= _MAX_FACTORISED:
        try:
            total = splu((sparse.eye_array(count) - matrix).tocsc()).solve(np.ones(count))
        except RuntimeError:  # singular
            total = np.zeros(count)
    productive = (total > 0).all() and (matrix @ total < total * (1 - PRODUCTIVITY_MARGIN)).all()
    return total if productive else int(np.argmax(demand))


def _consumes_itself(matrix: Matrix, output: Floats, inputs: Floats) -> bool:
    """Whether the sectors whose use reaches their output do so among themselves, which disproves productivity."""
    part = np.where(inputs >= output, output, 0.0)
    return bool(part.any() and (matrix @ part >= part).all())
