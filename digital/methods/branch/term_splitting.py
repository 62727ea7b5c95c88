"""Choose the variable and the value at which to split a node whose point does not meet the nonconvex terms."""

import numpy as np

from voltbound.digital.reformulation.envelopes.term_rows import TermTable
from voltbound.numerics.arrays import Floats, Mask

_MIN_WIDTH = 1e-9  # relative; the network cannot tell the halves of a narrower range apart
_MIDDLE_PULL, _END_MARGIN = 0.3, 0.1  # a split moves toward the middle by the first share of its distance
_NEAR_ZERO = 0.2  # of a range; a split this near 0 goes there, where poles and changes of sign are
_OUTWARD = 4.0  # an infinite range is split at this multiple of the point
_DISCRETE_PREFERENCE = 3.0  # of a factor, since fixing it makes the product exact
_NARROWEST, _TINY = 1e-30, 1e-300


def weights_of(errors: Floats, results: Floats, prices: Floats) -> Floats:
    """The share of each term in the relative errors, plus its share in what the errors are worth to the objective."""
    relative, worth = errors / (1 + np.abs(results) + errors), errors * np.abs(prices)
    return np.asarray(relative / (relative.sum() + _TINY) + worth / (worth.sum() + _TINY))


def splitting_variable(
    terms: TermTable, weights: Floats, discrete: Mask, low: Floats, high: Floats, root_widths: Floats, originals: int
) -> int | None:
    """The operand with the most weight, where a product's goes mostly to its wider factor. None if all are narrow."""
    widths, sizes = high - low, np.minimum(np.abs(low), np.abs(high))
    with np.errstate(invalid="ignore"):
        shares = np.where(
            np.isinf(widths), 1.0, widths / np.where(np.isinf(root_widths), widths + sizes + 1, root_widths + _TINY)
        )
    shares = np.where(np.isinf(widths) | (widths > _MIN_WIDTH * sizes + _NARROWEST), shares, 0.0)
    # A new variable lacks a bound because of a pole or another variable, which gets its turn as this one goes out.
    shares[originals:] /= np.where(np.isinf(widths) & np.isfinite(sizes), np.sqrt(1 + sizes), 1.0)[originals:]
    shares *= np.where(discrete, np.where(widths <= 1, 1 / _MIN_WIDTH, _DISCRETE_PREFERENCE), 1.0)
    left, right = shares[terms.left], shares[terms.right]
    weights = weights * (left * right > 0) / (np.maximum(left, right) + _TINY)
    scores = np.bincount(terms.left, weights * left, len(low)).astype(float)  # with no terms it would be whole
    scores += np.bincount(terms.right, weights * right * (terms.left != terms.right), len(low))
    scores *= np.sqrt(np.minimum(shares, _DISCRETE_PREFERENCE))
    return int(scores.argmax()) if scores.any() else None


def splitting_point(at: float, low: float, high: float) -> float:
    if (width := high - low) == np.inf:
        if low < 0 < high:
            return 0.0
        return float(max(_OUTWARD * max(at, low), 1.0) if low >= 0 else min(_OUTWARD * min(at, high), -1.0))
    first, last = low + _END_MARGIN * width, high - _END_MARGIN * width
    at = min(max(at + _MIDDLE_PULL * ((low + high) / 2 - at), first), last)
    return 0.0 if low < 0 < high and abs(at) < _NEAR_ZERO * width and min(-low, high) > _MIN_WIDTH * width else at
