"""A limit on the passes of a solve, such as an embedded controller has."""

import math

from voltbound.analog.board.meter import Meter
from voltbound.digital.clock import Clock
from voltbound.digital.termination import Stop


class PassLimitedClock(Clock):
    """The interruptible clock of a solve, which also expires once the meter has counted this many passes."""

    def __init__(self, limit: float, meter: Meter, passes: int | None) -> None:
        super().__init__(limit, interruptible=True)
        self._meter, self._passes = meter, math.inf if passes is None else passes

    @property
    def expired(self) -> bool:
        return self._meter.passes >= self._passes or super().expired

    @property
    def overdue(self) -> bool:
        """A pass is counted as it begins, and the last must still be read. Nor is a calibration ever cut short."""
        return (self._meter.passes > self._passes and self._meter.hardware.ideal) or super().expired

    def named(self, stop: Stop) -> Stop:
        """The true reason for a stop. A method knows only that its clock has expired."""
        return "pass_limit" if stop == "time_limit" and self._meter.passes >= self._passes else stop
