"""Notice when the passes on imperfect hardware have stopped helping."""

import math

from voltbound.digital.tolerances import ROUNDING

_FIRST_CRAWL = 20  # passes in which the error has hardly fallen
# Passes in which it has not halved: before the sources are calibrated, and before the program is given up.
_STALL, _HOPELESS = 500, 20_000
_AT_ROUNDING = 12  # passes
_NEAR_ROUNDING = 1e-11


class StallDetector:
    """`stalls` counts the ever longer runs of passes in which the error has hardly fallen."""

    def __init__(self) -> None:
        self.stalls, self.stalled, self.over = 0, False, False
        self._idle = self._flat = self._rounded = 0
        self._least = self._level = math.inf

    def note(self, error: float, share: float) -> None:
        """`share` is the error as a share of the state."""
        self._idle, self._least = (0, error) if error < self._least / 2 else (self._idle + 1, self._least)
        self._flat, self._level = (0, error) if error < 0.8 * self._level else (self._flat + 1, self._level)
        self.stalls += self._flat >= _FIRST_CRAWL * 2**self.stalls
        self._rounded += share <= ROUNDING
        self.stalled = self._idle > _STALL
        self.over = self._idle > (2 * _STALL if share < _NEAR_ROUNDING else _HOPELESS) or self._rounded > _AT_ROUNDING
