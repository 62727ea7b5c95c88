"""Prove that a quadratic objective is convex."""

import numpy as np
from scipy import sparse

from circuits.arrays import Matrix, rescaled, row_numbers
from digital.errors import InputError
from digital.model.problem import Problem
from digital.tolerances import CONVEXITY


def require_convex(problem: Problem) -> None:
    column = _column_at_fault(problem._program.quadratic)
    if column is not None:
        shape = "concave" if problem.maximize else "convex"
        raise InputError(
            f"the quadratic objective is not {shape} (see its terms in {problem.names[column]!r}); "
            "only convex minimisation and concave maximisation are supported",
            *problem._origin,
        )


def _column_at_fault(quadratic: Matrix) -> int | None:
    """A column with a negative pivot in the LDL' factorisation, which has as many of them as negative eigenvalues."""
    used = np.flatnonzero(np.diff(quadratic.indptr))
    diagonal = quadratic.diagonal()[used]
    if (diagonal <= 0).any():
        return int(used[np.argmax(diagonal <= 0)])
    if (row_numbers(quadratic) == quadratic.indices).all():
        return None
    import qdldl

    unit = 1 / np.sqrt(diagonal)
    shifted = rescaled(quadratic[used][:, used], unit, unit) + CONVEXITY * sparse.eye_array(len(used))
    try:
        _, pivots, order = qdldl.Solver(sparse.csc_matrix(shifted)).factors()
    except (RuntimeError, ValueError):  # an exactly zero pivot
        return int(used[0])
    return None if (pivots > 0).all() else int(used[order[np.argmin(pivots > 0)]])
