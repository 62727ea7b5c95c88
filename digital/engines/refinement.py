"""Decide, from one reading to the next, how long to wait and when to move the frame."""

import math

from digital.engines.frame import Frame


_GROWTH = 6.0
_SMALLEST_SIGNAL = 1e-12
# Powers of two by which the balance may change at once, and in all.
_BALANCE_STEP, _BALANCE_LIMIT = 4, 30


class Schedule:
    """`balance` is the zoom of the reactions over that of the levels. A large one makes x move faster than y."""

    def __init__(self, wait: float, longest_wait: float) -> None:
        self.wait, self._longest = wait, longest_wait
        self._balance, self._last_error = 1.0, math.inf
        self.crawls = 0  # how many of the longest waits have barely helped

    def back_off(self) -> None:
        """The machine failed, so approach the state of rest in shorter steps."""
        self._longest = max(min(self._longest, self.wait) / 4, 1e3)
        self.wait = max(self.wait / 100, 1.0)

    def next_zooms(
        self, frame: Frame, port_error: float, node_error: float, x_moved: float, y_moved: float
    ) -> tuple[float, float] | None:
        """The zooms of a new frame at the last reading, or None if waiting longer will do."""
        error = max(port_error * frame.level_zoom, node_error * frame.reaction_zoom)
        rate = max(x_moved * frame.level_zoom, y_moved * frame.reaction_zoom) / self.wait
        at_longest = self.wait >= self._longest
        crawling = at_longest and max(port_error, node_error) > 0.05 * self._last_error
        self._last_error = max(port_error, node_error)
        self.wait = min(self.wait * _GROWTH, self._longest)
        # A perfect machine moves at the rate of its error. What is left over is the machine's own.
        if not at_longest and rate >= 0.1 * error:
            return None
        if crawling:
            self.crawls += 1
            wanted = (x_moved + 1e-14) / (y_moved + 1e-14)
            change = _clip(round(math.log2(wanted / self._balance) / 2), _BALANCE_STEP)
            self._balance = 2.0 ** _clip(math.log2(self._balance) + change, _BALANCE_LIMIT)
        balance = self._balance
        signal = max(port_error, node_error * balance, x_moved / 100, y_moved * balance / 100, _SMALLEST_SIGNAL)
        zoom = 2.0 ** -round(math.log2(signal))
        return zoom, zoom * balance


def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
