"""The request that a method makes for one convex relaxation, and the certified answer."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from voltbound.digital.tolerances import (
    DEFAULT_RELAXATION_GAP,
    RELAXATION_FEASIBILITY,
    RELAXATION_STRICTNESS,
    STATIONARY,
)
from voltbound.numerics.arrays import Floats

# `cutoff`: the bound reached the request's cutoff. `unbounded`: a ray was checked, but perhaps no point is feasible.
Outcome: TypeAlias = Literal["optimal", "cutoff", "infeasible", "unbounded", "unsettled"]


class PrimalDual(NamedTuple):
    """A point and the multipliers of all ports."""

    x: Floats
    y: Floats


class Request(NamedTuple):
    """How well a program must be solved for the decision at hand."""

    gap: float = DEFAULT_RELAXATION_GAP  # between the point and the bound, as a share of the objective
    absolute_gap: float = DEFAULT_RELAXATION_GAP
    feasibility: float = RELAXATION_FEASIBILITY
    strictness: float = RELAXATION_STRICTNESS  # a violation also counts for this share of its row's least size
    stationarity: float = STATIONARY  # what `polish` asks of the multipliers
    cutoff: float = math.inf  # any bound this high is enough
    known_bound: float = -math.inf
    start: PrimalDual | None = None  # a state near the answer, such as the parent's
    quick: bool = False  # whether to give up after a few readings: the answer only guides a heuristic
    polish: bool = False  # whether a few more digits are worth a little more work
    cut: bool = False  # whether the answer becomes a cut, so that a ray should be the steepest and not the first
    nearby: bool = False  # whether the last program was much like this one, and speed matters more than spare digits
    rough: bool = False  # whether a branch can follow if the program does not settle
    heuristic: bool = False  # whether only the point is of use, so that a solver's own word on optimality is enough


@dataclass(slots=True)
class Relaxation:
    """An engine's answer. The bound is proven whatever the outcome. The point is the last reading, clipped to its
    bounds.
    """

    outcome: Outcome
    bound: float
    x: Floats | None = None
    y: Floats | None = None  # for all ports; positive at an upper limit
    objective: float = math.inf
    # Reduced costs: how fast `slope_bound`, the dual bound of these multipliers, rises as a variable leaves its bound.
    # For `infeasible` they are those of the proof, whose bound would have to be 0 or less for a point to exist.
    slopes: Floats | None = None
    slope_bound: float = -math.inf
    dual_lines: Floats | None = None  # the same for nonconvex costs; see digital/reformulation/envelopes/laddered.py
    stationary: bool = True  # after polishing, whether y is optimal and not merely good enough for the bound
    ray: Floats | None = None  # multipliers that prove `infeasible`, or the direction that proves `unbounded`
    drift: PrimalDual | None = None  # of a machine that did not settle: the change between its last readings

    @property
    def start(self) -> PrimalDual | None:
        return None if self.x is None or self.y is None else PrimalDual(self.x, self.y)
