"""Fit a diode ladder with a fixed number of rungs under a convex hull. Each rung is a line that supports the hull."""

import numpy as np

from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.numerics.kernels import inner, kernel

_ROUGH_RUNGS = 3  # go where the error is greatest, wherever the focus is
_NEAR = 0.01  # of the hull's greatest height above its tangent at the focus


@kernel
def fit(
    xs: Floats, ys: Floats, size: int, focus: float, steepest: float, tolerance: float, slopes: Floats, ends: Floats
) -> float:
    """Rung k has `slopes[k]` up to `ends[k]`; spare rungs have no width. The ladder is exact at the focus, and closest
    where the hull is nearest its tangent there. Returns its value at the lower end."""
    low, high, edge = xs[0], xs[size - 1], 0
    while edge < size - 2 and xs[edge + 1] < focus:
        edge += 1
    tangent = slopes[0] = _slope(xs, ys, edge, steepest) if size > 1 else 0.0
    starts, used = ends, 1  # until the end, the value of each line at `low`
    base = starts[0] = _support(xs, ys, size, tangent)
    near = tolerance + _NEAR * min(max(ys[0], ys[size - 1] - tangent * (high - low)) - base, steepest * (high - low))
    while used < len(slopes):
        best, chosen = 0.0, 0.0
        for k in range(size - 1):
            x, y = (xs[k] + xs[k + 1]) / 2 - low, (ys[k] + ys[k + 1]) / 2
            slope, error = _slope(xs, ys, k, steepest), np.inf
            for rung in range(used):
                error = min(error, y - starts[rung] - slopes[rung] * x if slope != slopes[rung] else 0.0)
            worth = error * (xs[k + 1] - xs[k])
            if used >= _ROUGH_RUNGS:
                worth /= (y - base - tangent * x + near) ** 1.5
            if error > tolerance and worth > best:
                best, chosen = worth, slope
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
    over = 0.0
    for k in range(size):
        over = max(over, height(value, slopes, ends, low, xs[k]) - ys[k])
    return value - over


@inner
def _slope(xs: Floats, ys: Floats, edge: int, steepest: float) -> float:
    return float(min(max((ys[edge + 1] - ys[edge]) / (xs[edge + 1] - xs[edge]), -steepest), steepest))


@inner
def _support(xs: Floats, ys: Floats, size: int, slope: float) -> float:
    least = np.inf
    for k in range(size):
        least = min(least, ys[k] - slope * (xs[k] - xs[0]))
    return float(least)


@kernel
def height(value: float, slopes: Floats, ends: Floats, low: float, x: float) -> float:
    for rung in range(len(slopes)):
        value += slopes[rung] * max(min(x, ends[rung]) - low, 0.0)
        low = ends[rung]
    return value
