"""Detect an objective that takes only evenly spaced values, so that a bound can be rounded up to the next one."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.tolerances import OBJECTIVE_STEP_MARGIN, OBJECTIVE_STEP_MAX_COUNT
from voltbound.numerics.arrays import Mask

_MAX_DENOMINATOR = 10**4  # a finer step would raise a bound too little to matter


class ObjectiveStep(NamedTuple):
    """The values origin + k * step. With a step of 0, any value."""

    origin: float = 0.0
    step: float = 0.0

    def raised(self, bound: float) -> float:
        """The least value of the objective that a bound leaves possible."""
        if not abs(bound - self.origin) < OBJECTIVE_STEP_MAX_COUNT * self.step:
            return bound
        return max(
            bound, self.origin + self.step * math.ceil((bound - self.origin) / self.step - OBJECTIVE_STEP_MARGIN)
        )

    def least_rising_to(self, target: float) -> float:
        """A bound that `raised` takes to the target or past it."""
        if not abs(target - self.origin) < (OBJECTIVE_STEP_MAX_COUNT - 2) * self.step:
            return target
        below = math.ceil((target - self.origin) / self.step) - 1
        return min(target, self.origin + self.step * (below + 2 * OBJECTIVE_STEP_MARGIN))


def find_objective_step(program: ConvexProgram, integer: Mask) -> ObjectiveStep:
    """The greatest common divisor of the costs, if they are simple fractions and all on integer variables."""
    has_cost = program.cost != 0
    if program.quadratic.nnz or not integer[has_cost].all():
        return ObjectiveStep()
    step = Fraction(0)
    for cost in np.unique(np.abs(program.cost[has_cost])).tolist():
        exact = Fraction(cost).limit_denominator(_MAX_DENOMINATOR)
        step = Fraction(math.gcd(step.numerator, exact.numerator), math.lcm(step.denominator, exact.denominator))
        if float(exact) != cost or step.denominator > _MAX_DENOMINATOR:
            return ObjectiveStep()
    return ObjectiveStep(program.constant, float(step))
