"""Choose the origin of each pass from the readings so far.

Small proximal steps can circle the optimum, or creep along a line. The mean of a circle is near its centre, and along
a line the origin can run ahead of the last reading.
"""

import math
from collections.abc import Callable

import numpy as np

from voltbound.circuits.numerics.arrays import Floats
from voltbound.digital.engines.analog.autoranging import Autoranger

_WINDOW = 4  # passes between two looks at the mean
# A leg ends when its error has fallen to the first share, or to the second and is rising, or when it is this long.
_ENOUGH, _SOME, _LONGEST_LEG = 0.2, 0.8, 0.25
_ROUNDED = 1e-13  # a shorter way than this share of the state is lost in rounding
_ALIGNED = 0.95  # the cosine between two corrections on a line
_OVERSHOOT = 1.2  # a run ends when its correction has grown by this factor


class Extrapolator:
    """A state is the levels and then the reactions, in scaled units. `error_of` measures one."""

    def __init__(
        self, start: Floats, variables: int, autoranger: Autoranger, error_of: Callable[[Floats], float]
    ) -> None:
        self._variables, self._autoranger, self._error_of = variables, autoranger, error_of
        self.origin = self._last = start
        self._passes, self._weights = 0, np.ones(len(start))
        self._run = 0  # the passes for which the origin has been ahead
        self._caution = 1  # the aligned passes that must come before a run
        self._aligned, self._heading, self._first_size, self._least_size = 0, np.zeros(len(start)), 0.0, 0.0
        self._begin_leg(start)

    def _begin_leg(self, start: Floats) -> None:
        self._start, self._total, self._length = start, np.zeros(len(start)), 0
        self._first_error = self._last_error = self._error_of(start)

    def follow(self, reading: Floats) -> None:
        correction, count = reading - self.origin, self._variables
        self._autoranger.moved(np.abs(correction[:count]).max(), np.abs(correction[count:]).max())
        self._weights[count:] = self._autoranger.primal_weight
        self._pace(correction * self._weights, (reading - self._last) * self._weights)
        self.origin = reading
        if self._run:
            self.origin = reading + (reading - self._last) * (self._run / (self._run + 3))
            self.origin[count:] *= self.origin[count:] * reading[count:] > 0
        self._last, self._total = reading, self._total + reading
        self._length, self._passes = self._length + 1, self._passes + 1
        if self._length % _WINDOW == 0:
            self._review(reading)

    def _pace(self, correction: Floats, velocity: Floats) -> None:
        size = math.sqrt(correction @ correction)
        if not self._run:
            self._aligned = self._aligned + 1 if correction @ self._heading > _ALIGNED * size else 0
            self._run, self._first_size, self._least_size = int(self._aligned > self._caution), size, size
        elif correction @ velocity > 0 and size < _OVERSHOOT * self._least_size:
            self._run, self._least_size = self._run + 1, min(size, self._least_size)
        else:
            self._caution = self._caution * 2 if size > self._first_size else max(self._caution // 2, 1)
            self._run = self._aligned = 0
        self._heading = correction / (size or 1.0)

    def _review(self, reading: Floats) -> None:
        overdue, best, count = self._length >= _LONGEST_LEG * self._passes, reading, self._variables
        if not self._run:
            mean = self._total / self._length
            error, best = min(((self._error_of(state), state) for state in (reading, mean)), key=lambda pair: pair[0])
            rising, self._last_error = error > self._last_error, error
            overdue |= error < (_SOME if rising else _ENOUGH) * self._first_error
        if overdue:
            way, before = np.abs(best - self._start) + _ROUNDED * np.abs(best), self._autoranger.primal_weight
            self._autoranger.update_primal_weight(
                float(np.linalg.norm(way[:count])), float(np.linalg.norm(way[count:]))
            )
            if self._autoranger.primal_weight != before:  # sizes are no longer comparable
                self._least_size = math.inf
            if best is not reading:
                self.origin = self._last = best
            self._begin_leg(best)
