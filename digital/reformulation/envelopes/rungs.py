"""Fit a diode ladder with a fixed number of rungs under a convex hull. Each rung is a supporting line of the hull."""

import numpy as np

from voltbound.digital.tolerances import ROUNDING
from voltbound.numerics.arrays import Floats
from voltbound.numerics.kernels import inner, kernel

_GLOBAL_RUNGS = 3  # the first rungs go where the error is greatest, so that the fit is fair far from the focus too
# Later rungs weight an edge's error by (its height above the tangent at the focus + an offset) ** -_FOCUS_POWER, since
# the next solution is likely to lie where that height is small. The offset is this share of the greatest height.
_FOCUS_POWER, _NEAR = 1.5, 0.01


@kernel
def fit(
    xs: Floats, ys: Floats, size: int, focus: float, steepest: float, tolerance: float, slopes: Floats, ends: Floats
) -> float:
    """Choose supporting lines of the hull (xs, ys) greedily, and return the ladder's value at the lower end.

    Rung k has the slope `slopes[k]` up to `ends[k]`; unused rungs have zero width. The ladder touches the hull at
    `focus`, unless the slope there exceeds `steepest`, and is most accurate near it.
    """
    low, high, edge = xs[0], xs[size - 1], 0
    while edge < size - 2 and xs[edge + 1] < focus:
        edge += 1
    tangent = slopes[0] = _slope(xs, ys, edge, steepest) if size > 1 else 0.0
    starts, used = ends, 1  # `ends` first serves to hold each line's value at `low`
    base = starts[0] = _support(xs, ys, size, tangent)
    near = tolerance + _NEAR * min(max(ys[0], ys[size - 1] - tangent * (high - low)) - base, steepest * (high - low))
    while used < len(slopes):
        best, chosen = 0.0, 0.0
        for k in range(size - 1):
            x, y = (xs[k] + xs[k + 1]) / 2 - low, (ys[k] + ys[k + 1]) / 2
            slope, error = _slope(xs, ys, k, steepest), np.inf
            for rung in range(used):
                error = min(error, y - starts[rung] - slopes[rung] * x if slope != slopes[rung] else 0.0)
            score = error * (xs[k + 1] - xs[k])
            if used >= _GLOBAL_RUNGS:
                score /= (y - base - tangent * x + near) ** _FOCUS_POWER
            if error > tolerance and score > best:
                best, chosen = score, slope
        if best == 0:
            break
        place, used = used, used + 1
        while place and slopes[place - 1] > chosen:
            slopes[place], starts[place] = slopes[place - 1], starts[place - 1]
            place -= 1
        slopes[place], starts[place] = chosen, _support(xs, ys, size, chosen)
    value, reached = starts[0], low
    for rung in range(len(slopes)):
        if rung < used - 1:
            reached = min(
                max(low + (starts[rung] - starts[rung + 1]) / (slopes[rung + 1] - slopes[rung]), reached), high
            )
        ends[rung], slopes[rung] = reached if rung < used - 1 else high, slopes[min(rung, used - 1)]
    # Rounding has moved the corners a little, so the ladder is lowered until it passes under every vertex.
    overshoot = 0.0
    for k in range(size):
        overshoot = max(overshoot, height(value, slopes, ends, low, xs[k]) - ys[k])
    size_of_terms, reached = abs(value), low
    for rung in range(len(slopes)):
        size_of_terms, reached = size_of_terms + abs(slopes[rung]) * (ends[rung] - reached), ends[rung]
    return value - overshoot - ROUNDING * size_of_terms


@inner
def _slope(xs: Floats, ys: Floats, edge: int, steepest: float) -> float:
    return float(min(max((ys[edge + 1] - ys[edge]) / (xs[edge + 1] - xs[edge]), -steepest), steepest))


@inner
def _support(xs: Floats, ys: Floats, size: int, slope: float) -> float:
    """The value at xs[0] of the hull's supporting line with this slope."""
    least = np.inf
    for k in range(size):
        least = min(least, ys[k] - slope * (xs[k] - xs[0]))
    return float(least)


@kernel
def height(value: float, slopes: Floats, ends: Floats, low: float, x: float) -> float:
    """The value at x of a ladder that has `value` at its lower end `low`."""
    for rung in range(len(slopes)):
        value += slopes[rung] * max(min(x, ends[rung]) - low, 0.0)
        low = ends[rung]
    return value
