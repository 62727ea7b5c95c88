"""Divide a univariate function's range into cells on which interval arithmetic bounds it closely from below.

If the second derivative is at most M on a cell of width h, the function is never below its chord less a parabola. The
parabola's tangents at both ends meet M h^2 / 4 under the chord's middle; that depth is the *sag*. At a kink or a jump M
is infinite, so the cell is made very narrow and the lower end of the function's enclosure is used instead. Sampled
values are never used as bounds.
"""

from typing import NamedTuple

import numpy as np

from voltbound.numerics.arrays import Floats, Indices
from voltbound.numerics.checkpoints import checkpoint, paced
from voltbound.numerics.enclosures import UNDEFINED, enclose
from voltbound.numerics.intervals import HUGE
from voltbound.numerics.kernels import inner, kernel
from voltbound.numerics.univariate import Tape

# These set how tight the underestimator is, and how much work it takes.
_LARGEST_SAG = 2e-3  # below a chord, as a share of the variation; each node refines the cells within its bounds
_NARROWEST_CELL = 1e-13  # as a share of the range; bisection at a kink or a jump stops here
_RESOLUTION = 1e-15  # as a share of |x|; a narrower cell cannot be bisected in floating point
_FLAT_CELL = 1e-11  # a cell over which the function changes by this share of its variation needs no bisection
_FAR_ABOVE = 1e3  # a cell this many variations above the least value needs no bisection
_MOST_CELLS = 20_000  # for one function, since a kernel cannot grow its arrays
MOST_DEPTH = 200  # of the bisection's stack; _NARROWEST_CELL stops it much sooner
# If there are too many cells, their least width starts at this share of the range and grows by this factor.
_COARSE_WIDTH, _COARSENING, _MOST_COARSENINGS = 1e-4, 4, 9
_STEPS_PER_CELL = 8  # bounds the work where cells merge, and so never fill their array
_STEP_OPERATIONS = 200  # for each step of a function's tape, in one round of the bisection
_DEEPEST = 1e100  # a lower value is taken for a pole, since arithmetic with it could overflow
_SAMPLES = 16  # intervals of the sampling that estimates the variation
_LARGEST_SAMPLE = 1e-3 * HUGE  # a larger one is at a pole, and would swamp the estimate
# A nearly constant function is given at least this variation, relative to its value and absolute.
_LEAST_RELATIVE_VARIATION, _LEAST_VARIATION = 1e-6, 1e-12

# The failures that `_bisect` returns in place of a count.
_TOO_MANY, _NO_BOUND = -1, -2
# The rows of its `cells`.
_KNOT, _VALUE, _CURVATURE, _FLOOR = range(4)
# The columns of `Tape.stack` that bound the value from below and above, and the second derivative from above.
VALUE_LOW, VALUE_HIGH, CURVATURE_HIGH = 0, 1, 5


class Mesh(NamedTuple):
    """The cells of all nonconvex costs. The knots of function t are `start[t]` to `start[t + 1]`."""

    start: Indices
    knots: Floats
    values: Floats  # at the knots, rounded down
    curvature: Floats  # an upper bound on the second derivative in the cell that follows the knot
    floor: Floats  # a lower bound on the function in that cell
    variation: Floats  # for each function, an estimate of its greatest less its least value


class NoUnderestimatorError(Exception):
    """Somewhere in its range a function has no value, or no provable lower bound."""


def build_mesh(tape: Tape, low: Floats, high: Floats) -> Mesh:
    work, pending, parts = np.empty((4, _MOST_CELLS + 1)), np.empty(MOST_DEPTH), []
    variation = np.zeros(len(low))
    for t in range(len(low)):
        count, variation[t] = divide(tape, t, low[t], high[t], work, pending)
        checkpoint()
        if count < 0:
            raise NoUnderestimatorError
        parts.append(work[:, :count].copy())
    start = np.cumsum([0, *(part.shape[1] for part in parts)])
    knots, values, curvature, floor = np.hstack(parts)
    return Mesh(start=start, knots=knots, values=values, curvature=curvature, floor=floor, variation=variation)


@inner
def value_at(tape: Tape, t: int, x: float) -> float:
    """The value of function t at x, rounded down."""
    enclose(tape, t, x, x)
    return float(tape.stack[0, VALUE_LOW])


@kernel
def divide(tape: Tape, t: int, low: float, high: float, cells: Floats, pending: Floats) -> tuple[int, float]:
    """Bisect as finely as `cells` has room for. A fast-varying function gets coarse cells, which branching refines.

    Return the number of knots, which is negative if there is no mesh, and the variation.
    """
    least_width = 0.0
    for _ in range(_MOST_COARSENINGS):
        count, variation = _bisect(tape, t, low, high, least_width, cells, pending)
        if count != _TOO_MANY:
            break
        least_width = max(_COARSENING * least_width, _COARSE_WIDTH * (high - low))
    return count, variation


@inner
def _bisect(
    tape: Tape, t: int, low: float, high: float, least_width: float, cells: Floats, pending: Floats
) -> tuple[int, float]:
    """Fill `cells` by adaptive bisection, and return the number of knots, or a negative code, and the variation."""
    if enclose(tape, t, low, low) == UNDEFINED:
        return _NO_BOUND, 1.0
    least, most = np.inf, -np.inf
    for k in range(_SAMPLES + 1):
        value = value_at(tape, t, min(low + (high - low) * k / _SAMPLES, high))
        if abs(value) < _LARGEST_SAMPLE:
            least, most = min(least, value), max(most, value)
    variation = max(most - least, _LEAST_RELATIVE_VARIATION * abs(least), _LEAST_VARIATION) if least <= most else 1.0
    narrowest = max(_NARROWEST_CELL * (high - low), _RESOLUTION * max(abs(low), abs(high)))
    count, depth, pending[0], spent = 0, 0, high, 0.0
    cells[_KNOT, 0], cells[_VALUE, 0] = low, value_at(tape, t, low)
    for _ in range(_STEPS_PER_CELL * cells.shape[1]):
        spent = paced(spent + _STEP_OPERATIONS * (tape.start[t + 1] - tape.start[t]))
        a, b = cells[_KNOT, count], pending[depth]
        state = enclose(tape, t, a, b)
        floor, ceiling, curvature = tape.stack[0, VALUE_LOW], tape.stack[0, VALUE_HIGH], tape.stack[0, CURVATURE_HIGH]
        accurate = (
            curvature <= 0
            or curvature * (b - a) ** 2 / 4 <= _LARGEST_SAG * variation
            or ceiling - floor <= _FLAT_CELL * variation
        )
        # Far above the least value, as beside a pole, the constant lower bound is good enough.
        accurate |= floor > least + _FAR_ABOVE * variation
        divisible = b - a > max(narrowest, least_width) and a < (a + b) / 2 < b and depth + 1 < len(pending)
        if not (accurate and floor > -HUGE) and state != UNDEFINED and divisible:
            depth += 1
            pending[depth] = (a + b) / 2
            continue
        defined = enclose(tape, t, b, b) != UNDEFINED
        value = tape.stack[0, VALUE_LOW]
        if state == UNDEFINED or not defined or not min(value, cells[_VALUE, count], floor) > -_DEEPEST:
            return _NO_BOUND, variation
        least, variation, depth = min(least, value), max(variation, least - value), depth - 1
        if count and max(curvature, cells[_CURVATURE, count - 1]) <= 0:  # merge adjacent concave cells
            count -= 1
            floor = min(floor, cells[_FLOOR, count])
        cells[_CURVATURE, count], cells[_FLOOR, count] = curvature, floor
        count += 1
        if count == cells.shape[1]:
            return _TOO_MANY, variation
        cells[_KNOT, count], cells[_VALUE, count] = b, value
        cells[_CURVATURE, count], cells[_FLOOR, count] = 0.0, value
        if depth < 0:
            return count + 1, variation
    return _TOO_MANY, variation
