"""The interface of an engine. Every method talks only to this."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, TypeAlias

from circuits.arrays import Floats, Mask
from circuits.program import ConvexProgram
from digital.clock import Clock
from digital.tolerances import RELAXATION_FEASIBILITY

# `cutoff`: the bound reached the request's cutoff. `unbounded`: a ray was checked, but perhaps no point is feasible.
Outcome: TypeAlias = Literal["optimal", "cutoff", "infeasible", "unbounded", "unsettled"]


class Start(NamedTuple):
    """A point and the multipliers of all ports."""

    x: Floats
    y: Floats


class Request(NamedTuple):
    """How well a program must be solved for the decision at hand."""

    gap: float = 1e-9  # between the point and the bound, as a share of the objective
    absolute_gap: float = 1e-9
    feasibility: float = RELAXATION_FEASIBILITY
    cutoff: float = math.inf  # any bound this high is enough
    known_bound: float = -math.inf
    start: Start | None = None  # a state near the answer, such as the parent's
    quick: bool = False  # whether to give up after a few readings: the answer only guides a heuristic
    polish: bool = False  # whether a few more digits are worth a little more work
    cut: bool = False  # whether the answer becomes a cut, so that a ray should be the steepest and not the first
    rough: bool = False  # whether a branch can follow if the program does not settle


@dataclass(slots=True)
class Relaxation:
    """The bound is proven whatever the outcome. The point is the last reading, clipped to the variables' bounds."""

    outcome: Outcome
    bound: float
    x: Floats | None = None
    y: Floats | None = None  # for all ports; positive at an upper limit
    objective: float = math.inf
    # With `slope_bound`, the bound that these multipliers gave: how it rises as each variable leaves its limit.
    # For `infeasible` they are those of the proof, whose bound would have to be 0 or less for a point to exist.
    slopes: Floats | None = None
    slope_bound: float = -math.inf
    tilts: Floats | None = None  # the same for nonconvex costs; see digital/envelopes/laddered.py
    stationary: bool = True  # after polishing, whether y is optimal and not merely good enough for the bound
    ray: Floats | None = None  # multipliers that prove `infeasible`, or the direction that proves `unbounded`

    @property
    def start(self) -> Start | None:
        return None if self.x is None or self.y is None else Start(self.x, self.y)


class Engine(Protocol):
    name: str
    solved: Counter[str]  # how many programs were solved, and by what

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        """Take up a program. `movable` marks the variables whose infinite or fixed bounds may change."""

    def set_limits(self, lower: Floats, upper: Floats) -> None:
        """Change the limits of all ports, rows first."""

    def set_costs(self, cost: Floats) -> None:
        """Change the linear costs."""

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        """Solve, warm where possible, until the request is met or the clock runs out."""

    def close(self) -> None:
        """Release whatever the engine holds."""
