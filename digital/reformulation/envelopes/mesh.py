"""Cut a curve's range into cells on which interval arithmetic bounds it closely from below.

With curvature at most M on a cell of width h, a curve is never below its chord less a parabola. The parabola's tangents
at both ends meet M h^2 / 4 under the chord's middle. Around a kink or a jump M is infinite, so the cell is made a
sliver, and the floor of the curve's enclosure serves instead. No sample of the curve is ever taken for a bound.
"""

from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Indices
from voltbound.circuits.numerics.enclosures import UNDEFINED, enclose
from voltbound.circuits.numerics.intervals import HUGE
from voltbound.circuits.numerics.kernels import inner, kernel
from voltbound.circuits.numerics.univariate import Tape

_SAG = 2e-3  # of the curve's variation; each node refines the cells in its own box
SLIVER = 1e-13  # of the range
_SLIVER_HEIGHT = 1e-11  # of the variation
_MOST_CELLS = 20_000
_SAMPLES = 16
_TOO_MANY, _UNDEFINED, _BOTTOMLESS = -1, -2, -3


class Mesh(NamedTuple):
    """The knots of curve t are `start[t]` to `start[t + 1]`. Curvature and floor belong to the cell that follows."""

    start: Indices
    knots: Floats
    values: Floats  # never above the curve
    curvature: Floats
    floor: Floats
    variation: Floats  # of each curve, roughly


class NoUnderestimatorError(Exception):
    def __init__(self, term: int, place: float, undefined: bool) -> None:
        self.term, self.place, self.undefined = term, place, undefined


def build_mesh(tape: Tape, low: Floats, high: Floats) -> Mesh:
    work, pending, parts = np.empty((4, _MOST_CELLS + 1)), np.empty(200), []
    variation = np.zeros(len(low))
    for t in range(len(low)):
        count, widest = _TOO_MANY, 0.0
        while count == _TOO_MANY:  # a curve too busy to resolve gets coarse cells, and branching does the rest
            count, variation[t] = _bisect(tape, t, low[t], high[t], widest, work, pending)
            widest = max(4 * widest, 1e-4 * (high[t] - low[t]))
        if count < 0:
            raise NoUnderestimatorError(t, float(pending[0]), count == _UNDEFINED)
        parts.append(work[:, :count].copy())
    return Mesh._make([np.cumsum([0, *(part.shape[1] for part in parts)]), *np.hstack(parts), variation])


@inner
def value_at(tape: Tape, t: int, x: float) -> float:
    enclose(tape, t, x, x)
    return float(tape.stack[0, 0])


@kernel
def _bisect(
    tape: Tape, t: int, low: float, high: float, fine_enough: float, cells: Floats, pending: Floats
) -> tuple[int, float]:
    """Fill `cells` with knots, values, curvatures and floors. Returns the count of knots, and the variation."""
    least, most = np.inf, -np.inf
    for k in range(_SAMPLES + 1):
        value = value_at(tape, t, min(low + (high - low) * k / _SAMPLES, high))
        if abs(value) < 1e-3 * HUGE:
            least, most = min(least, value), max(most, value)
    variation = max(most - least, 1e-6 * abs(least), 1e-12) if least <= most else 1.0
    sliver = max(SLIVER * (high - low), 1e-15 * max(abs(low), abs(high)))
    count, depth, pending[0] = 0, 0, high
    cells[0, 0], cells[1, 0] = low, value_at(tape, t, low)
    while depth >= 0:
        a, b = cells[0, count], pending[depth]
        state = enclose(tape, t, a, b)
        floor, ceiling, bend = tape.stack[0, 0], tape.stack[0, 1], tape.stack[0, 5]
        close = (
            bend <= 0 or bend * (b - a) ** 2 / 4 <= _SAG * variation or ceiling - floor <= _SLIVER_HEIGHT * variation
        )
        # High above the least value, as beside a pole, the floor alone tells all that matters.
        close |= floor > least + 1e3 * variation
        if not (close and floor > -HUGE) and state != UNDEFINED and b - a > max(sliver, fine_enough):
            depth += 1
            pending[depth] = (a + b) / 2
            continue
        defined = enclose(tape, t, b, b) != UNDEFINED
        value = tape.stack[0, 0]
        if state == UNDEFINED or not defined or not min(value, cells[1, count], floor) > -HUGE:
            pending[0] = b if not defined else a
            return _BOTTOMLESS if defined and state != UNDEFINED else _UNDEFINED, variation
        least, variation, depth = min(least, value), max(variation, least - value), depth - 1
        if count and max(bend, cells[2, count - 1]) <= 0:
            count -= 1
            floor = min(floor, cells[3, count])
        cells[2, count], cells[3, count] = bend, floor
        count += 1
        if count == cells.shape[1]:
            return _TOO_MANY, variation
        cells[0, count], cells[1, count], cells[2, count], cells[3, count] = b, value, 0.0, value
    return count + 1, variation
