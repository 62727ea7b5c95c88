"""Choose the origin of each proximal pass by restarted averaging and by extrapolation with momentum.

Small proximal steps can circle the optimum, or creep along a line. A restart from the mean of the readings cuts the
circling short, as in PDLP (Applegate et al., 2021). Along a line, Nesterov momentum puts the origin ahead of the last
reading.
"""

import math
from collections.abc import Callable

import numpy as np

from voltbound.digital.engines.analog.autoranging import Autoranger
from voltbound.numerics import operations
from voltbound.numerics.arrays import Floats

_WINDOW = 4  # passes between two tests for a restart
# Restart when the error has fallen to the first share of its value at the last restart, or to the second and is rising.
_SUFFICIENT_DECAY, _NECESSARY_DECAY = 0.2, 0.8
_LONGEST_EPOCH = 0.25  # restart anyway when this share of all passes have come since the last restart
_DISTANCE_FLOOR = 1e-13  # a distance below this share of the state is lost in rounding
_ALIGNED = 0.95  # two corrections count as collinear above this cosine
_OVERSHOOT = 1.2  # momentum is reset when the correction has grown by this factor
_MOMENTUM_DELAY = 3  # Nesterov's momentum after k passes is k / (k + 3)
_ENTRY_OPERATIONS = 25  # in a pass, for each entry of the state


class Extrapolator:
    """Keeps `origin`, the centre of the next proximal step.

    A state is the levels and then the reactions, in scaled units. `error_of` gives the residual of a state.
    """

    def __init__(
        self, start: Floats, variables: int, autoranger: Autoranger, error_of: Callable[[Floats], float]
    ) -> None:
        self._variables, self._autoranger, self._error_of = variables, autoranger, error_of
        self.origin = self._last = start
        self._passes, self._weights = 0, np.ones(len(start))
        self._momentum_passes = 0  # consecutive passes with momentum
        self._aligned_needed = 1  # collinear corrections that must precede momentum
        self._aligned, self._direction, self._first_size, self._least_size = 0, np.zeros(len(start)), 0.0, 0.0
        self._restart(start)

    def _restart(self, start: Floats) -> None:
        self._start, self._total, self._length = start, np.zeros(len(start)), 0
        self._first_error = self._last_error = self._error_of(start)

    def follow(self, reading: Floats) -> None:
        """Take the reading of a pass, and set the next origin."""
        operations.count(_ENTRY_OPERATIONS * len(reading))
        correction, count = reading - self.origin, self._variables
        self._autoranger.record_correction(np.abs(correction[:count]).max(), np.abs(correction[count:]).max())
        self._weights[count:] = self._autoranger.primal_weight
        self._update_momentum(correction * self._weights, (reading - self._last) * self._weights)
        self.origin = reading
        if self._momentum_passes:
            self.origin = reading + (reading - self._last) * (
                self._momentum_passes / (self._momentum_passes + _MOMENTUM_DELAY)
            )
            self.origin[count:] *= self.origin[count:] * reading[count:] > 0
        self._last, self._total = reading, self._total + reading
        self._length, self._passes = self._length + 1, self._passes + 1
        if self._length % _WINDOW == 0:
            self._consider_restart(reading)

    def _update_momentum(self, correction: Floats, velocity: Floats) -> None:
        """Start momentum after enough collinear corrections, and reset it on an overshoot."""
        size = math.sqrt(correction @ correction)
        if not self._momentum_passes:
            self._aligned = self._aligned + 1 if correction @ self._direction > _ALIGNED * size else 0
            self._momentum_passes, self._first_size, self._least_size = (
                int(self._aligned > self._aligned_needed),
                size,
                size,
            )
        elif correction @ velocity > 0 and size < _OVERSHOOT * self._least_size:
            self._momentum_passes, self._least_size = self._momentum_passes + 1, min(size, self._least_size)
        else:
            self._aligned_needed = (
                self._aligned_needed * 2 if size > self._first_size else max(self._aligned_needed // 2, 1)
            )
            self._momentum_passes = self._aligned = 0
        self._direction = correction / (size or 1.0)

    def _consider_restart(self, reading: Floats) -> None:
        """If a restart is due, update the primal weight and restart from the better of the reading and the mean."""
        restart, best, count = self._length >= _LONGEST_EPOCH * self._passes, reading, self._variables
        if not self._momentum_passes:
            mean = self._total / self._length
            error, best = min(((self._error_of(state), state) for state in (reading, mean)), key=lambda pair: pair[0])
            rising, self._last_error = error > self._last_error, error
            restart |= error < (_NECESSARY_DECAY if rising else _SUFFICIENT_DECAY) * self._first_error
        if restart:
            distance, before = (
                np.abs(best - self._start) + _DISTANCE_FLOOR * np.abs(best),
                self._autoranger.primal_weight,
            )
            self._autoranger.update_primal_weight(
                float(np.linalg.norm(distance[:count])), float(np.linalg.norm(distance[count:]))
            )
            if self._autoranger.primal_weight != before:  # sizes are no longer comparable
                self._least_size = math.inf
            if best is not reading:
                self.origin = self._last = best
            self._restart(best)
