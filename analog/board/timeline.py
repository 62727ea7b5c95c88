"""A record of a whole solve on the modelled machine's clock: its signals, its looks and the controller's progress."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltbound.analog.machine import Recording

# These keep the record small: the signals of each kind, the moments of a pass, and the passes that keep their shape.
MOST_SIGNALS, _MOST_MOMENTS, MOST_TRACED = 50, 30, 2000


class Pass(NamedTuple):
    """The signals of one pass, in volts and amperes. Its last moment is the look."""

    signals: Recording
    rows: int
    # Those of the first variables and rows, as far as they are known.
    names: Sequence[str]
    row_names: Sequence[str]


class Check(NamedTuple):
    """What the controller proved from one look."""

    seconds: float
    error: float  # the relaxation's gap, or what its violations could be worth if that is more
    # These are the whole problem's, and so are NaN unless the problem is one convex program.
    objective: float
    bound: float


class Milestone(NamedTuple):
    """The state of the search when it reported progress."""

    seconds: float
    nodes: int
    objective: float
    bound: float


class Timeline:
    """A search sets `names` and `row_names` to its own, and `convex` if its one relaxation is the whole problem."""

    def __init__(self) -> None:
        self.passes: list[Pass] = []
        self.checks: list[Check] = []
        self.milestones: list[Milestone] = []
        self.names: Sequence[str] = ()
        self.row_names: Sequence[str] = ()
        self.convex = False

    @property
    def traced(self) -> bool:
        """Whether the next pass is to be kept with its shape, and not just as a look."""
        return len(self.passes) < MOST_TRACED

    def add_pass(self, began: float, signals: Recording, rows: int) -> None:
        """Keep a pass whose own times count from `began`."""
        last = len(signals.times) - 1
        kept = np.linspace(last, 0, min(last + 1, _MOST_MOMENTS) if self.traced else 1).round().astype(int)[::-1]
        levels, reactions = (part[kept, :MOST_SIGNALS] for part in signals[1:3])
        thinned = Recording(began + signals.times[kept], levels, reactions, signals.watts[kept])
        self.passes.append(Pass(thinned, rows, self.names, self.row_names))

    def extend(self, other: "Timeline", began: float) -> None:
        """Append the passes and checks of work that was done elsewhere, on a clock that started at `began`."""
        for signals, rows, *_ in other.passes:
            self.add_pass(began, signals, rows)
        self.checks += [check._replace(seconds=began + check.seconds) for check in other.checks]
