"""Decide, from one reading to the next, how long to wait and when to move the frame."""

import math

from voltbound.digital.engines.analog.residual_scaling import ResidualScaling

_GROWTH = 6.0
_SHORTEST_CEILING = 1e3  # of the wait, in time constants
_SMALLEST_SIGNAL = 1e-14
# Powers of two by which the balance may change at once, and in all.
_PRIMAL_WEIGHT_STEP, _PRIMAL_WEIGHT_LIMIT = 4, 30


class Schedule:
    """`primal_weight` is the zoom of the reactions over that of the levels. A large one makes x move faster than y."""

    def __init__(self, wait: float, longest_wait: float) -> None:
        self.wait, self._longest, self._ceiling = wait, longest_wait, longest_wait
        self._primal_weight, self._last_error = 1.0, math.inf
        self.stalls = 0  # how many of the longest waits have barely helped

    def back_off(self) -> None:
        """The machine failed, so approach the state of rest in shorter steps."""
        self._ceiling = max(min(self._ceiling, self.wait) / 4, _SHORTEST_CEILING)
        self.wait = max(self.wait / 100, 1.0)

    def next_gains(
        self, residual_scaling: ResidualScaling, port_error: float, node_error: float, x_moved: float, y_moved: float
    ) -> tuple[float, float] | None:
        """The zooms of a new frame at the last reading, or None if waiting longer will do."""
        # A perfect machine moves at the rate of its error. What is left over is the machine's own.
        error = max(port_error * residual_scaling.level_gain, node_error * residual_scaling.reaction_gain)
        noisy = (
            max(x_moved * residual_scaling.level_gain, y_moved * residual_scaling.reaction_gain) / self.wait
            < 0.1 * error
        )
        at_ceiling, slow = self.wait >= self._ceiling, max(port_error, node_error) > 0.05 * self._last_error
        self._last_error = max(port_error, node_error)
        if slow and at_ceiling:
            self.stalls += 1
            if noisy:  # long steps and a lopsided balance both magnify a simulator's rounding
                self._ceiling, wanted = max(self._ceiling / _GROWTH, _SHORTEST_CEILING), 1.0
            else:
                self._ceiling, wanted = min(2 * self._ceiling, self._longest), (x_moved + 1e-14) / (y_moved + 1e-14)
            change = _clip(round(math.log2(wanted / self._primal_weight) / 2), _PRIMAL_WEIGHT_STEP)
            self._primal_weight = 2.0 ** _clip(math.log2(self._primal_weight) + change, _PRIMAL_WEIGHT_LIMIT)
        self.wait = min(self.wait * _GROWTH, self._ceiling)
        if not (at_ceiling or noisy):
            return None
        primal_weight = self._primal_weight
        signal = max(
            port_error, node_error * primal_weight, x_moved / 100, y_moved * primal_weight / 100, _SMALLEST_SIGNAL
        )
        gain = 2.0 ** -round(math.log2(signal))
        return gain, gain * primal_weight


def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
