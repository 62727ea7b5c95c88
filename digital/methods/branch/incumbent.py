"""The best feasible point so far, and the cutoff: the bound at which a node can be pruned."""

import math
from collections.abc import Callable

import numpy as np

from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.methods.branch.objective_step import ObjectiveStep
from voltbound.digital.methods.options import Options
from voltbound.digital.mip.presolve.reduction import Reduction
from voltbound.digital.model.conditioning import is_noise, may_divide
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.digital.tolerances import CUTOFF_GAP_SHARE
from voltbound.numerics.arrays import Floats


class Incumbent:
    """The best feasible point. `restore` maps a point of the search to the user's model, where it is checked.

    Unless `optimising`, any feasible point is as good as any other, and `objective` is 0 whatever its `value`.
    If the search is of a `lifted` model with functions, an infeasible point is tried again with less rounding.
    """

    def __init__(
        self,
        checker: FeasibilityChecker,
        options: Options,
        restore: Callable[[Floats], Floats],
        objective_step: ObjectiveStep,
        optimising: bool = True,
        lifted: Lifted | None = None,
    ) -> None:
        atoms = [atom for part in lifted.model.nonlinear.values() for _, atom in part.atoms] if lifted else []
        self._lifted, self._quotients = lifted if atoms else None, list(filter(may_divide, atoms))
        self.x: Floats | None = None
        self.found_at: Floats | None = None  # the same point, in the variables of the search
        self.value = self.objective = self.cutoff = math.inf
        self.objective_step = objective_step
        self._checker, self._options, self._restore, self._optimising = checker, options, restore, optimising

    def offer(self, x: Floats, strictly: bool = False) -> bool:
        """Say whether the point is feasible, and keep it if it is also the best.

        Its rows must hold as those of any reported point do, and if `strictly` as those of a settled relaxation do.
        """
        if self.offer_restored(first := self._restore(x), strictly, x):
            return True
        second = self._lifted.point(x, snapping=False) if self._lifted else first
        return second is not first and not np.array_equal(first, second) and self.offer_restored(second, strictly, x)

    def offer_restored(self, restored: Floats, strictly: bool = False, x: Floats | None = None) -> bool:
        """The same for a point of the user's model, which is x in the variables of the search if it came from there."""
        tolerance = self._options.relaxation_feasibility if strictly else self._options.feasibility
        point, true_value, violation = self._checker.assess(restored, tolerance / self._options.feasibility)
        value = true_value if self._optimising else 0.0
        if violation <= tolerance and value < self.objective:
            if self._quotients and self._is_noise(point):
                return False
            cutoff = self.objective_step.least_rising_to(value - CUTOFF_GAP_SHARE * self._options.allowed_gap(value))
            self.x, self.found_at, self.value, self.objective, self.cutoff = point, x, true_value, value, cutoff
        return violation <= tolerance

    def _is_noise(self, point: Floats) -> bool:
        assert self._lifted
        values = dict(zip(self._lifted.model.names, point.tolist(), strict=True))
        return any(is_noise(term, values) for term in self._quotients)


class RestrictedIncumbent(Incumbent):
    """The same incumbent, seen from a search of a reduced program."""

    def __init__(self, whole: Incumbent, reduction: Reduction) -> None:
        self._whole, self._reduction, self.objective_step = whole, reduction, whole.objective_step
        self._follow()

    def offer(self, x: Floats, strictly: bool = False) -> bool:
        feasible = self._whole.offer(self._reduction.point(x), strictly)
        self._follow()
        return feasible

    def _follow(self) -> None:
        whole = self._whole
        self.x, self.value, self.objective, self.cutoff = whole.x, whole.value, whole.objective, whole.cutoff
        self.found_at = None if whole.found_at is None else whole.found_at[self._reduction.kept]
