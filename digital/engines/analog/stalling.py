"""Detect when the passes on nonideal hardware have stopped reducing the residual."""

import math

from voltbound.digital.tolerances import ROUNDING

_PROGRESS = 0.8  # a plateau ends when the residual falls to this share
_FIRST_PLATEAU = 20  # passes on a plateau that count as the first stall; each further stall needs twice as many
# Passes in which the residual has not halved: before the sources are calibrated, and before the program is given up.
_STALL, _GIVE_UP = 500, 20_000
_AT_ROUNDING = 12  # passes with a residual at rounding level, after which more cannot help
_NEAR_ROUNDING = 1e-11  # a stall at a smaller relative residual is given up early


class StallDetector:
    """Tracks the residual. `stalls` counts ever longer plateaus, `stalled` asks for calibration, and `over` says to
    stop.
    """

    def __init__(self) -> None:
        self.stalls, self.stalled, self.over = 0, False, False
        self._since_halving = self._plateau_length = self._rounded = 0
        self._least = self._plateau_error = math.inf

    def note(self, error: float, share: float) -> None:
        """Record the residual of a pass. `share` is that residual relative to the size of the state."""
        self._since_halving, self._least = (
            (0, error) if error < self._least / 2 else (self._since_halving + 1, self._least)
        )
        self._plateau_length, self._plateau_error = (
            (0, error) if error < _PROGRESS * self._plateau_error else (self._plateau_length + 1, self._plateau_error)
        )
        self.stalls += self._plateau_length >= _FIRST_PLATEAU * 2**self.stalls
        self._rounded += share <= ROUNDING
        self.stalled = self._since_halving > _STALL
        self.over = (
            self._since_halving > (2 * _STALL if share < _NEAR_ROUNDING else _GIVE_UP) or self._rounded > _AT_ROUNDING
        )
