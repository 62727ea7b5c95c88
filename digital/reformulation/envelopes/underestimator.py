"""A piecewise-linear underestimator of a univariate function on an interval, and its lower convex hull."""

import numpy as np

from voltbound.digital.reformulation.envelopes.mesh import CURVATURE_HIGH, VALUE_LOW, Mesh, value_at
from voltbound.numerics.arrays import Floats
from voltbound.numerics.enclosures import enclose
from voltbound.numerics.kernels import inner, kernel
from voltbound.numerics.univariate import Tape

_PIECES = 32  # extra pieces for the convex parts of an interval; this caps the number of vertices
_CEILING = 1e100  # values are lowered to this, so that arithmetic beside a pole does not overflow
_TINY = 1e-150  # prevents a division by zero
_VERTICES_PER_PIECE = 3  # at most: two at the level of its lower bound, and its right end
_SPARE_VERTICES = 4  # for the left end, and for rounding in the count of pieces


def room_for_underestimators(mesh: Mesh) -> Floats:
    """The most vertices that each function's underestimator can have."""
    return _VERTICES_PER_PIECE * (np.diff(mesh.start) + _PIECES) + _SPARE_VERTICES


@kernel
def underestimate(
    tape: Tape, mesh: Mesh, t: int, low: float, high: float, tolerance: float, xs: Floats, ys: Floats
) -> int:
    """Write the vertices of an underestimator of function t on [low, high] to xs and ys, and return their number.

    A cell whose sag (see `mesh`) is below the tolerance is not subdivided.
    """
    first, last = mesh.start[t], mesh.start[t + 1] - 2
    while first < last and mesh.knots[first + 1] <= low:
        first += 1
    while last > first and mesh.knots[last] >= high:
        last -= 1
    total = 0.0
    for k in range(first, last + 1):
        total += _root_of_sag(mesh, k, max(low, mesh.knots[k]), min(high, mesh.knots[k + 1]))
    step = max(total / _PIECES, np.sqrt(tolerance), _TINY)
    xs[0], ys[0], count = low, min(value_at(tape, t, low), _CEILING), 1
    for k in range(first, last + 1):
        left, right = max(low, mesh.knots[k]), min(high, mesh.knots[k + 1])
        pieces = 1 + (int(min(_root_of_sag(mesh, k, left, right) / step, _PIECES)) if step < np.inf else 0)
        whole = pieces == 1 and left == mesh.knots[k] and right == mesh.knots[k + 1]
        for piece in range(pieces if left < right else 0):
            a, at_a = xs[count - 1], ys[count - 1]
            b = right if piece == pieces - 1 else left + (right - left) * (piece + 1) / pieces
            at_b = min(mesh.values[k + 1] if b == mesh.knots[k + 1] else value_at(tape, t, b), _CEILING)
            curvature, floor = mesh.curvature[k], mesh.floor[k]
            if curvature > 0 and not whole:
                enclose(tape, t, a, b)
                curvature, floor = tape.stack[0, CURVATURE_HIGH], tape.stack[0, VALUE_LOW]
            if curvature > 0:
                sag, floor = curvature * (b - a) ** 2 / 4, min(floor, _CEILING)
                if sag < max(at_a, at_b) - floor and max(at_a, at_b) < _CEILING:
                    xs[count], ys[count] = (a + b) / 2, (at_a + at_b) / 2 - sag
                    count += 1
                else:
                    xs[count], ys[count], xs[count + 1], ys[count + 1] = a, floor, b, floor
                    count += 2
            xs[count], ys[count] = b, at_b
            count += 1
    return count


@inner
def _root_of_sag(mesh: Mesh, k: int, left: float, right: float) -> float:
    """The square root of the sag on a part of cell k. It is proportional to the part's width."""
    curvature = mesh.curvature[k]
    return float(np.sqrt(curvature) * (right - left) / 2) if 0 < curvature < np.inf and left < right else 0.0


@kernel
def lower_hull(xs: Floats, ys: Floats, count: int, hull_xs: Floats, hull_ys: Floats) -> int:
    """Write the lower convex hull of points sorted by x (Andrew's monotone chain), and return its size."""
    size = 0
    for k in range(count):
        x, y = xs[k], ys[k]
        if size and x <= hull_xs[size - 1]:
            if y >= hull_ys[size - 1]:
                continue
            size -= 1
        while size > 1:
            x0, y0 = hull_xs[size - 2], hull_ys[size - 2]
            if (hull_ys[size - 1] - y0) * (x - x0) < (y - y0) * (hull_xs[size - 1] - x0):
                break
            size -= 1
        hull_xs[size], hull_ys[size] = x, y
        size += 1
    return size
