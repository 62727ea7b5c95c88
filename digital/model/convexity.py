"""Prove that a quadratic objective is convex."""

import numpy as np

from circuits.arrays import Matrix, row_numbers
from circuits.patterns import factor_symmetric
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
    if not quadratic.nnz:
        return None
    rows, columns, diagonal = row_numbers(quadratic), quadratic.indices, quadratic.diagonal()
    flat = diagonal[rows] <= 0
    if flat.any():
        return int(rows[flat][0])
    above = rows < columns
    if not above.any():
        return None
    first, second = rows[above], columns[above]
    values = quadratic.data[above] / (np.sqrt(diagonal[first]) * np.sqrt(diagonal[second]))
    try:
        _, pivots, order = factor_symmetric(first, second, values, np.full(len(diagonal), 1 + CONVEXITY))
    except (RuntimeError, ValueError):  # an exactly zero pivot
        return int(first[0])
    return None if (pivots > 0).all() else int(order[np.argmin(pivots > 0)])
