"""A broken line under a curve within a box, and its convex hull."""

import numpy as np

from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.numerics.enclosures import enclose
from voltbound.circuits.numerics.kernels import inner, kernel
from voltbound.circuits.numerics.univariate import Tape
from voltbound.digital.reformulation.envelopes.mesh import Mesh, value_at

PIECES = 32  # that the convex parts of a box are cut into, beyond the mesh's own cells
_CEILING = 1e100


def room_for_underestimators(mesh: Mesh) -> Floats:
    """The most vertices that each curve's outline can have."""
    return 3 * (np.diff(mesh.start) + PIECES) + 4


@kernel
def underestimate(
    tape: Tape, mesh: Mesh, t: int, low: float, high: float, tolerance: float, xs: Floats, ys: Floats
) -> int:
    """Write the vertices of the outline, and return their count. A sag below the tolerance is not refined."""
    first, last = mesh.start[t], mesh.start[t + 1] - 2
    while first < last and mesh.knots[first + 1] <= low:
        first += 1
    while last > first and mesh.knots[last] >= high:
        last -= 1
    total = 0.0
    for k in range(first, last + 1):
        total += _roughness(mesh, k, max(low, mesh.knots[k]), min(high, mesh.knots[k + 1]))
    step = max(total / PIECES, np.sqrt(tolerance), 1e-150)
    xs[0], ys[0], count = low, min(value_at(tape, t, low), _CEILING), 1
    for k in range(first, last + 1):
        left, right = max(low, mesh.knots[k]), min(high, mesh.knots[k + 1])
        pieces = 1 + int(min(_roughness(mesh, k, left, right) / step, PIECES))
        whole = pieces == 1 and left == mesh.knots[k] and right == mesh.knots[k + 1]
        for piece in range(pieces if left < right else 0):
            a, at_a = xs[count - 1], ys[count - 1]
            b = right if piece == pieces - 1 else left + (right - left) * (piece + 1) / pieces
            at_b = min(mesh.values[k + 1] if b == mesh.knots[k + 1] else value_at(tape, t, b), _CEILING)
            bend, floor = mesh.curvature[k], mesh.floor[k]
            if bend > 0 and not whole:
                enclose(tape, t, a, b)
                bend, floor = tape.stack[0, 5], tape.stack[0, 0]
            if bend > 0:
                sag, floor = bend * (b - a) ** 2 / 4, min(floor, _CEILING)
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
def _roughness(mesh: Mesh, k: int, left: float, right: float) -> float:
    """The root of the sag, which falls in proportion as the cell is cut."""
    bend = mesh.curvature[k]
    return float(np.sqrt(bend) * (right - left) / 2) if 0 < bend < np.inf and left < right else 0.0


@kernel
def lower_hull(xs: Floats, ys: Floats, count: int, hull_xs: Floats, hull_ys: Floats) -> int:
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
