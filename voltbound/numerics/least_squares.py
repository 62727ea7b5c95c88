"""The least change that makes sparse linear equations hold, even if they are dependent."""

import numpy as np
from scipy import sparse

from voltbound.numerics.arrays import Floats, Matrix, rescaled
from voltbound.numerics.operations import count, count_factorisation

_DAMPING = 1e-13  # of equations with unit terms; it keeps dependent ones solvable
_LARGEST_DENSE = 60  # equations; so few are solved sooner without sparse bookkeeping


class LeastChange:
    """Solves `matrix @ change = -residual`, measuring each entry of the change in its own unit."""

    def __init__(self, matrix: Matrix, units: Floats) -> None:
        terms = abs(matrix) @ units
        self._units, self._weights = units, 1 / np.where(terms > 0, terms, np.inf)
        self._scaled = scaled = rescaled(matrix, self._weights, units)
        equations, unknowns = scaled.shape
        if equations <= _LARGEST_DENSE:
            normal = (scaled @ scaled.T).toarray() + _DAMPING * np.eye(equations)
            count(equations * scaled.nnz + equations**3, "proofs")
            self._solve = lambda residual: np.linalg.solve(normal, residual) @ scaled
            return
        from scipy.sparse.linalg import splu

        diagonal = sparse.diags_array(np.repeat([1.0, -_DAMPING], [unknowns, equations]))
        factors = splu(sparse.csc_array(sparse.block_array([[None, scaled.T], [scaled, None]]) + diagonal))
        count_factorisation(factors, "proofs")
        self._solve = lambda residual: factors.solve(np.append(np.zeros(unknowns), residual))[:unknowns]

    def __call__(self, residual: Floats) -> Floats:
        return -self._units * self._solve(self._weights * residual)
