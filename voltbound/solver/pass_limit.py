"""A limit on the passes of a solve, which stands in for another solver's limit on iterations."""

import math

from voltbound.analog.board.meter import Meter
from voltbound.digital.clock import Clock


class PassLimitedClock(Clock):
    """The interruptible clock of a solve, which also expires once the meter has counted this many passes."""

    def __init__(self, limit: float, meter: Meter, passes: int | None) -> None:
        super().__init__(limit, interruptible=True)
        self._meter, self._passes = meter, math.inf if passes is None else passes

    @property
    def expired(self) -> bool:
        return self._meter.passes >= self._passes or super().expired
