"""The best point so far, and the bound at which a subproblem cannot improve on it."""

import math
from collections.abc import Callable

from voltbound.circuits.numerics.arrays import Floats
from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.methods.branch.objective_step import ObjectiveStep
from voltbound.digital.methods.options import Options


class Incumbent:
    """A point is restored to the user's own problem, and rounded into its domains, checked and valued there.

    Unless `optimising`, any feasible point is as good as any other, and `objective` is 0 whatever its `value`.
    """

    def __init__(
        self,
        checker: FeasibilityChecker,
        options: Options,
        restore: Callable[[Floats], Floats],
        objective_step: ObjectiveStep,
        optimising: bool = True,
    ) -> None:
        self.x: Floats | None = None
        self.found_at: Floats | None = None  # the same point, as the search knows it
        self.value = self.objective = self.cutoff = math.inf
        self.objective_step = objective_step
        self._checker, self._options, self._restore, self._optimising = checker, options, restore, optimising

    def offer(self, x: Floats, tolerance: float) -> bool:
        """Say whether the point is feasible, and keep it if it is also the best."""
        point, true_value, violation = self._checker.assess(self._restore(x))
        value = true_value if self._optimising else 0.0
        if violation <= tolerance and value < self.objective:
            cutoff = self.objective_step.least_rising_to(value - 0.99 * self._options.allowed_gap(value))
            self.x, self.found_at, self.value, self.objective, self.cutoff = point, x, true_value, value, cutoff
        return violation <= tolerance
