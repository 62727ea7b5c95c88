"""Prove that a quadratic form is convex."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from voltbound.digital.tolerances import CONVEXITY, CONVEXITY_LOSS, ROUNDING
from voltbound.numerics.arrays import Floats, Indices, Matrix, row_numbers
from voltbound.numerics.checkpoints import checkpoint
from voltbound.numerics.elimination import is_positive_definite
from voltbound.numerics.operations import count
from voltbound.numerics.patterns import components

_STRONG_SHARES, _LARGEST_STRONG, _LEAST_DENSITY = (1e-3, 1e-7), 1000, 0.2
_LARGEST_DENSE = 100  # up to this order a dense Cholesky factorisation avoids the overhead of a sparse one


def is_convex(quadratic: Matrix, shifts: Floats | float = CONVEXITY) -> bool:
    """Whether the matrix is positive semidefinite, once its diagonal is scaled to one and raised by `shifts`.

    The rounding error of each row's entries is allowed in any case. An LDL' factorisation has as many negative pivots
    as the matrix has negative eigenvalues.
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
    shifted = 1 + np.maximum(shifts, ROUNDING * np.diff(quadratic.indptr))
    try:
        if len(diagonal) <= _LARGEST_DENSE or (
            len(diagonal) <= _LARGEST_STRONG and len(values) > len(diagonal) ** 2 / 4
        ):
            dense = np.diag(shifted)
            dense[second, first] = values
            return bool(np.isfinite(np.linalg.cholesky(dense)).all())
    except ValueError:  # a pivot that is not positive
        return False
    return is_positive_definite(first, second, values, shifted)


def tolerated_shifts(quadratic: Matrix, widths: Floats) -> Floats:
    """The shifts for variables with ranges this wide. Over the finite ranges they hide at most CONVEXITY_LOSS."""
    diagonal = quadratic.diagonal()
    with np.errstate(all="ignore"):
        affordable = CONVEXITY_LOSS / (np.count_nonzero(diagonal) * np.abs(diagonal) * widths**2)
    return np.where(np.isinf(widths), CONVEXITY, np.fmin(affordable, CONVEXITY))


def nonconvex_blocks(quadratic: Matrix, widths: Floats) -> Iterator[Indices]:
    """Yield the variables of each connected block of the quadratic that is not convex over ranges this wide."""
    labels, shifts = components(quadratic)[1], tolerated_shifts(quadratic, widths)
    order, diagonal = np.argsort(labels, kind="stable"), quadratic.diagonal()
    for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        checkpoint()
        if diagonal[members].min() < 0 or (
            len(members) > 1 and not is_convex(quadratic[members][:, members], shifts[members])
        ):
            yield members


def strong_convexity(quadratic: Matrix) -> float:
    """A share of its diagonal that can be taken off a matrix and leave it convex, or 0 if none is found quickly.

    Twice that share is tried. The other half far exceeds the rounding error of a factorisation of this order.
    """
    diagonal = quadratic.diagonal()
    if len(diagonal) > _LARGEST_STRONG or quadratic.nnz < _LEAST_DENSITY * len(diagonal) ** 2 or diagonal.min() <= 0:
        return 0.0
    scaled = quadratic.toarray() / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None]
    for share in _STRONG_SHARES:
        count(len(diagonal) ** 3 / 3, "proofs")
        np.fill_diagonal(scaled, 1 - 2 * share)
        with suppress(np.linalg.LinAlgError):
            if np.isfinite(np.linalg.cholesky(scaled)).all():
                return share
    return 0.0
