"""Judge an engine's readings against the program that it was given."""

import math

import numpy as np

from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.numerics.kernels import kernel
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import Scaling
from voltbound.digital.certificates.bounds import (
    ProgramArrays,
    assess_point,
    is_descent_ray,
    lagrangian_bound,
    program_arrays,
)
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.model.domain_table import continuous
from voltbound.digital.tolerances import RAY_MARGIN, ROUNDING

# In scaled units. A farther implied bound would magnify the noise of a reduced cost past any gap.
_FARTHEST_IMPLIED = 1e4
_RAY_NOISE = 1e-5  # of the largest multiplier, in scaled units


class Certifier:
    """It holds the current limits and costs, in `data`."""

    def __init__(self, program: ConvexProgram, scaling: Scaling) -> None:
        self.constant = program.constant
        self.data = program_arrays(program, scaling.port)
        self._propagator = Propagator(program, continuous(program.variables))
        self._imply_bounds()
        self.violation = self.error = math.inf

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        if not _copy_limits(lower, upper, *self._outer, self.data.lower, self.data.upper):
            self._imply_bounds()

    def set_costs(self, cost: Floats) -> None:
        self.data.cost[:] = cost

    def linearised(self, x: Floats) -> ProgramArrays:
        """The program, with any smooth terms replaced by their tangents at x."""
        return self.data

    def _bound(self, x: Floats, y: Floats, weight: float) -> float:
        return lagrangian_bound(self.data, x, y, weight)

    def _imply_bounds(self) -> None:
        """They hold for as long as the limits stay within the present ones."""
        data = self.data
        self._outer = data.lower.copy(), data.upper.copy()
        lower, upper = data.lower.copy(), data.upper.copy()
        if not self._propagator.tighten(lower, upper):
            lower, upper = self._outer
        data.implied_lower[:] = np.where(np.abs(lower) * data.scale < _FARTHEST_IMPLIED, lower, -np.inf)
        data.implied_upper[:] = np.where(np.abs(upper) * data.scale < _FARTHEST_IMPLIED, upper, np.inf)

    def check(self, x: Floats, y: Floats, request: Request, answer: Relaxation) -> bool:
        """Take a reading into `answer`, and say whether the request is met."""
        point = np.empty_like(x)
        value, self.violation, bought = assess_point(self.data, x, y, point)
        bound = self._bound(x, y, 1.0) + self.constant
        answer.x, answer.y, answer.objective = point, y, value + self.constant
        if bound > answer.slope_bound:
            answer.slopes, answer.slope_bound = self.data.slopes.copy(), bound
            answer.bound = max(answer.bound, bound)
        self.error = max(answer.objective - answer.bound, bought)
        allowed = max(request.absolute_gap, request.gap * abs(answer.objective))
        if self.violation <= request.feasibility and self.error <= allowed:
            answer.outcome = "optimal"
        elif answer.bound >= request.cutoff:
            answer.outcome = "cutoff"
        return answer.outcome != "unsettled"

    def farkas(self, y: Floats) -> Relaxation | None:
        """The verdict `infeasible`, if these multipliers of the rows prove it."""
        data, proof = self.data, None
        for _ in range(2):  # the second time without its noise, which a cut made from it would keep
            if not (margin := self._bound(data.cost, y, 0.0)) > 0:
                break
            # A cut needs no margin beyond rounding, and with more it would never quite restore feasibility.
            y, margin = data.multipliers.copy(), margin + (RAY_MARGIN - ROUNDING) * data.size[0]
            proof = Relaxation("infeasible", math.inf, slopes=data.slopes.copy(), slope_bound=margin, ray=y)
            sizes = np.abs(y) / data.scale[: len(y)]
            y = np.where(sizes > _RAY_NOISE * sizes.max(), y, 0.0)
        return proof

    def descent(self, direction: Floats) -> Relaxation | None:
        """The verdict `unbounded`, if this direction proves it."""
        if is_descent_ray(self.data, direction):
            return Relaxation("unbounded", -math.inf, ray=self.data.tangent.copy())
        return None


@kernel
def _copy_limits(lower: Floats, upper: Floats, floor: Floats, ceiling: Floats, low: Floats, high: Floats) -> bool:
    """Copy the limits into `low` and `high`, and say whether they lie between floor and ceiling."""
    within = True
    for p in range(len(lower)):
        low[p], high[p] = lower[p], upper[p]
        within &= lower[p] >= floor[p] and upper[p] <= ceiling[p]
    return within
