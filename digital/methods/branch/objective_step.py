"""An objective that can take only evenly spaced values."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Mask
from voltbound.circuits.program import ConvexProgram

_LARGEST_DENOMINATOR = 10**4
_LARGEST_COUNT = 1e9  # of steps; beyond it, rounding errors could reach the margin
_MARGIN = 1e-4  # of a step


class ObjectiveStep(NamedTuple):
    """The values origin + k * step. With a step of 0, any value."""

    origin: float = 0.0
    step: float = 0.0

    def raised(self, bound: float) -> float:
        """The least value of the objective that a bound leaves possible."""
        if not abs(bound - self.origin) < _LARGEST_COUNT * self.step:
            return bound
        return max(bound, self.origin + self.step * math.ceil((bound - self.origin) / self.step - _MARGIN))

    def least_rising_to(self, target: float) -> float:
        """A bound that `raised` takes to the target or past it."""
        if not abs(target - self.origin) < (_LARGEST_COUNT - 2) * self.step:
            return target
        below = math.ceil((target - self.origin) / self.step) - 1
        return min(target, self.origin + self.step * (below + 2 * _MARGIN))


def find_objective_step(program: ConvexProgram, integer: Mask) -> ObjectiveStep:
    priced = program.cost != 0
    if program.quadratic.nnz or not integer[priced].all():
        return ObjectiveStep()
    step = Fraction(0)
    for cost in np.unique(np.abs(program.cost[priced])).tolist():
        exact = Fraction(cost).limit_denominator(_LARGEST_DENOMINATOR)
        step = Fraction(math.gcd(step.numerator, exact.numerator), math.lcm(step.denominator, exact.denominator))
        if float(exact) != cost or step.denominator > _LARGEST_DENOMINATOR:
            return ObjectiveStep()
    return ObjectiveStep(program.constant, float(step))
