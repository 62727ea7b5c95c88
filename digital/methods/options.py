"""The options of the solution methods."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from voltbound.digital.tolerances import (
    ABSOLUTE_GAP,
    DOMAIN,
    FEASIBILITY,
    GAMMA,
    GAP,
    RELAXATION_FEASIBILITY,
    SMALLEST_GAP,
)


@dataclass(frozen=True)
class Options:
    gap: float = GAP
    absolute_gap: float = ABSOLUTE_GAP
    feasibility: float = FEASIBILITY
    node_limit: float = math.inf
    presolve: bool = True
    cuts: bool = True
    fixed_wiring: bool = False  # whether one network must serve throughout, which also rules out presolve and cuts
    plain: bool = False  # branch as Burkov et al. do: best bound first, on the variable deepest in a gap
    printed: bool = False  # follow the papers even where their rules may cycle or fail to certify
    gamma: float = GAMMA
    depth_tolerances: tuple[float, ...] = ()  # relative, by depth of the tree; the last holds for deeper levels too
    leontief_solver: str = "auto"
    start: Mapping[str, float] | None = None

    @property
    def looseness(self) -> float:
        """The tolerance of a point's rows, as a multiple of the default."""
        return self.feasibility / FEASIBILITY

    @property
    def relaxation_feasibility(self) -> float:
        """What a search asks of its engine. A loose tolerance needs no more room than rounding into domains takes."""
        return max(RELAXATION_FEASIBILITY * self.looseness, self.feasibility / 2 - DOMAIN)

    def allowed_gap(self, objective: float) -> float:
        """How far a bound may lie below an objective that counts as optimal."""
        return max(self.absolute_gap, max(self.gap, SMALLEST_GAP) * max(1.0, abs(objective)))
