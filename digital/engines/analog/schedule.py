"""Decide after each reading on ideal hardware how long to wait, and when to move the origin and change the gains."""

import math

from voltbound.digital.engines.analog.residual_scaling import Residuals, ResidualScaling
from voltbound.numerics.intervals import HUGE

_GROWTH = 6.0  # of the wait from pass to pass, so that slow modes are reached in few passes
_SHORTEST_CEILING = 1e3  # of the wait, in time constants
_CEILING_BACKOFF, _WAIT_BACKOFF = 4, 100  # divisors after a failure of the machine
_SMALLEST_SIGNAL = 1e-14  # smaller signals are rounding error
_NOISY_RATE = 0.1  # a state that moves slower than this share of its residual is limited by the machine's accuracy
_SLOW_DECAY = 0.05  # a pass is slow if it leaves more than this share of the residual
_MAX_TRAVEL = 100  # in units of full scale; the gains keep a move like the last one within this
# Powers of two by which the primal weight may change at once, and in all.
_PRIMAL_WEIGHT_STEP, _PRIMAL_WEIGHT_LIMIT = 4, 30


class Schedule:
    """The waits and gains of successive passes.

    The primal weight is the reactions' gain over the levels' gain. A large one makes x move faster than y.
    """

    def __init__(self, wait: float, longest_wait: float) -> None:
        self.wait, self._longest, self._ceiling = wait, longest_wait, longest_wait
        self._primal_weight, self._last_error = 1.0, math.inf
        self.stalls = 0  # how many of the longest waits have barely helped

    def back_off(self) -> None:
        """Shorten the waits after a failure of the machine."""
        self._ceiling = max(min(self._ceiling, self.wait) / _CEILING_BACKOFF, _SHORTEST_CEILING)
        self.wait = max(self.wait / _WAIT_BACKOFF, 1.0)

    def next_gains(self, residual_scaling: ResidualScaling, residuals: Residuals) -> tuple[float, float] | None:
        """Update the wait. Return the gains for a new origin at the last reading, or None if waiting longer will do."""
        port_error, node_error, x_moved, y_moved = residuals
        # An ideal network moves at the rate of its residual, so a residual without motion is the machine's own error.
        error = max(port_error * residual_scaling.level_gain, node_error * residual_scaling.reaction_gain)
        noisy = (
            max(x_moved * residual_scaling.level_gain, y_moved * residual_scaling.reaction_gain) / self.wait
            < _NOISY_RATE * error
        )
        at_ceiling, slow = self.wait >= self._ceiling, max(port_error, node_error) > _SLOW_DECAY * self._last_error
        self._last_error = max(port_error, node_error)
        if slow and at_ceiling:
            self.stalls += 1
            if noisy:  # long steps and an extreme primal weight both magnify a simulator's rounding
                self._ceiling, wanted = max(self._ceiling / _GROWTH, _SHORTEST_CEILING), 1.0
            else:
                self._ceiling = min(2 * self._ceiling, self._longest)
                wanted = (x_moved + _SMALLEST_SIGNAL) / (y_moved + _SMALLEST_SIGNAL)
            change = _clip(round(math.log2(wanted / self._primal_weight) / 2), _PRIMAL_WEIGHT_STEP)
            self._primal_weight = 2.0 ** _clip(math.log2(self._primal_weight) + change, _PRIMAL_WEIGHT_LIMIT)
        self.wait = min(self.wait * _GROWTH, self._ceiling)
        if not (at_ceiling or noisy):
            return None
        primal_weight = self._primal_weight
        signal = max(
            port_error,
            node_error * primal_weight,
            x_moved / _MAX_TRAVEL,
            y_moved * primal_weight / _MAX_TRAVEL,
            _SMALLEST_SIGNAL,
        )
        gain = 2.0 ** -round(math.log2(signal if signal < HUGE else HUGE))
        return gain, gain * primal_weight


def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
