"""The options of the solution methods."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from voltbound.digital.tolerances import ABSOLUTE_GAP, GAMMA, GAP, SMALLEST_GAP


@dataclass(frozen=True)
class Options:
    gap: float = GAP
    absolute_gap: float = ABSOLUTE_GAP
    node_limit: float = math.inf
    presolve: bool = True
    cuts: bool = True
    plain: bool = False  # branch as Burkov et al. do: best bound first, on the variable deepest in a gap
    gamma: float = GAMMA
    depth_tolerances: tuple[float, ...] = ()  # relative, by depth of the tree; the last holds for deeper levels too
    leontief_solver: str = "auto"
    start: Mapping[str, float] | None = None  # a feasible point for the support method

    def allowed_gap(self, objective: float) -> float:
        """How far a bound may lie below an objective that counts as optimal."""
        return max(self.absolute_gap, max(self.gap, SMALLEST_GAP) * max(1.0, abs(objective)))
