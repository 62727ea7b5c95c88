"""Prove that a quadratic form is convex."""

from collections.abc import Iterator

import numpy as np

from voltbound.circuits.numerics.arrays import Indices, Matrix, row_numbers
from voltbound.circuits.numerics.checkpoints import checkpoint
from voltbound.circuits.numerics.elimination import is_positive_definite
from voltbound.circuits.numerics.patterns import components
from voltbound.digital.tolerances import CONVEXITY

_LARGEST_DENSE = 100  # up to this order a dense Cholesky factorisation avoids the overhead of a sparse one


def is_convex(quadratic: Matrix) -> bool:
    """Whether the matrix is positive semidefinite, to the tolerance CONVEXITY once its diagonal is scaled to one.

    An LDL' factorisation has as many negative pivots as the matrix has negative eigenvalues.
    """
    if not quadratic.nnz:
        return True
    rows, columns, diagonal = row_numbers(quadratic), quadratic.indices, quadratic.diagonal()
    if (diagonal[rows] <= 0).any():
        return False
    above = rows < columns
    if not above.any():
        return True
    first, second = rows[above], columns[above]
    values = quadratic.data[above] / (np.sqrt(diagonal[first]) * np.sqrt(diagonal[second]))
    try:
        if len(diagonal) <= _LARGEST_DENSE:
            dense = np.eye(len(diagonal)) * (1 + CONVEXITY)
            dense[second, first] = values
            return bool(np.isfinite(np.linalg.cholesky(dense)).all())
    except ValueError:  # a pivot that is not positive
        return False
    return is_positive_definite(first, second, values, np.full(len(diagonal), 1 + CONVEXITY))


def nonconvex_blocks(quadratic: Matrix) -> Iterator[Indices]:
    """Yield the variables of each connected block of the quadratic that is not convex."""
    labels = components(quadratic)[1]
    order, diagonal = np.argsort(labels, kind="stable"), quadratic.diagonal()
    for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        checkpoint()
        if diagonal[members].min() < 0 or (len(members) > 1 and not is_convex(quadratic[members][:, members])):
            yield members
