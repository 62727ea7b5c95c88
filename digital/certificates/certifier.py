"""Certify an engine's readings against the program that it was given."""

import math

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import Scaling
from voltbound.digital.certificates.bounds import (
    CONTRADICTION,
    OF_SLOPES,
    STRICT,
    ProgramArrays,
    assess_point,
    count_products,
    is_descent_ray,
    lagrangian_bound,
    program_arrays,
)
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.certificates.repair import proven_bound, repaired_direction
from voltbound.digital.model.convexity import strong_convexity
from voltbound.digital.model.domain_table import continuous
from voltbound.digital.tolerances import DUAL, ROUNDING
from voltbound.numerics.arrays import Floats
from voltbound.numerics.kernels import kernel
from voltbound.numerics.operations import count

_NEGLIGIBLE_IN_RAY = 1e-5  # of the largest multiplier, in scaled units


class Certifier:
    """Turns approximate points, multipliers and rays into proven results. `data` holds the current bounds and costs."""

    def __init__(self, program: ConvexProgram, scaling: Scaling) -> None:
        self.constant = program.constant
        self.data = program_arrays(program, scaling.port)
        self._propagator = Propagator(program, continuous(program.variables))
        self._imply_bounds()
        self.violation = self.error = math.inf

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        count(2 * len(lower), "proofs")
        if not _copy_bounds(lower, upper, *self._outer, self.data.lower, self.data.upper):
            self._imply_bounds()

    def use_curvature(self, program: ConvexProgram) -> None:
        """Let bounds rest on the cost's strong convexity, if it has any. A gap then falls as the residual squared."""
        is_coupled = program.quadratic.nnz > program.variables
        if is_coupled and not program.smooth_terms and (share := strong_convexity(program.quadratic)):
            np.maximum(self.data.curvature, share * program.squares, out=self.data.curvature)

    def set_costs(self, cost: Floats) -> None:
        self.data.cost[:] = cost

    def linearised(self, x: Floats) -> ProgramArrays:
        """The program, with any smooth terms replaced by their tangents at x."""
        return self.data

    def _bound(self, x: Floats, y: Floats, weight: float) -> float:
        return lagrangian_bound(self.data, x, y, weight)

    def _imply_bounds(self) -> None:
        """Find implied bounds by propagation. They stay valid while the bounds stay within the present ones."""
        data = self.data
        self._outer = data.lower.copy(), data.upper.copy()
        lower, upper = data.lower.copy(), data.upper.copy()
        if not self._propagator.tighten(lower, upper):
            lower, upper = self._outer
        data.implied_lower[:], data.implied_upper[:] = lower, upper

    def check(self, x: Floats, y: Floats, request: Request, answer: Relaxation) -> bool:
        """Update `answer` with a reading's point and proven bound, and return whether the request is met."""
        x, y, point = np.ascontiguousarray(x, float), np.ascontiguousarray(y, float), np.empty(len(x))
        count_products(self.data, 4, "proofs")  # two each for the point and the bound, which also sum their terms
        strictness = 0.0 if request.rough else request.strictness
        value, self.violation, violation_cost = assess_point(self.data, x, y, point, strictness)
        answer.x, answer.y, answer.objective = point, y, value + self.constant
        allowed = max(request.absolute_gap, request.gap * abs(answer.objective))
        feasible = self.violation <= request.feasibility and violation_cost <= allowed
        enough = min(answer.objective - allowed if feasible else math.inf, request.cutoff)
        wanted = enough - self.constant if answer.bound < enough or request.cut else math.inf
        self.data.modes[STRICT] = request.polish
        bound = proven_bound(self.data, self._bound, x, y, 1.0, wanted) + self.constant
        if (slope_bound := bound - self.data.margins[OF_SLOPES]) > answer.slope_bound:
            answer.slopes, answer.slope_bound = self.data.slopes.copy(), slope_bound
        answer.bound = max(answer.bound, bound)
        self.error = max(answer.objective - answer.bound, violation_cost)
        if feasible and self.error <= allowed:
            answer.outcome = "optimal"
        elif answer.bound >= request.cutoff:
            answer.outcome = "cutoff"
        return answer.outcome != "unsettled"

    def farkas(self, y: Floats) -> Relaxation | None:
        """Return the outcome `infeasible` if these multipliers of the rows are a Farkas ray, or else None."""
        data, proof, y = self.data, None, np.ascontiguousarray(y, float)
        for _ in range(2):  # the second time without negligible multipliers, which would clutter a cut
            count_products(data, 2, "proofs")
            if not (margin := proven_bound(data, self._bound, data.cost, y, 0.0, 0.0)) > 0:
                break
            # A cut needs no margin beyond rounding, and with more it would never quite restore feasibility.
            y, margin = data.multipliers.copy(), margin + data.margins[CONTRADICTION] - data.margins[OF_SLOPES]
            proof = Relaxation("infeasible", math.inf, slopes=data.slopes.copy(), slope_bound=margin, ray=y)
            sizes = np.abs(y) / data.scale[: len(y)]
            y = np.where(sizes > _NEGLIGIBLE_IN_RAY * sizes.max(), y, 0.0)
        return proof

    def descent(self, direction: Floats) -> Relaxation | None:
        """Return the outcome `unbounded` if this direction is a descent ray, or else None."""
        data = self.data
        count_products(data, 2, "proofs")
        if not is_descent_ray(data, direction, DUAL):
            return None
        count_products(data, 2, "proofs")
        ray = data.tangent.copy()
        if is_descent_ray(data, ray, ROUNDING) or is_descent_ray(data, repaired_direction(data, ray), ROUNDING):
            return Relaxation("unbounded", -math.inf, ray=data.tangent.copy())
        return None


@kernel
def _copy_bounds(lower: Floats, upper: Floats, floor: Floats, ceiling: Floats, low: Floats, high: Floats) -> bool:
    """Copy the bounds into `low` and `high`, and return whether they lie between `floor` and `ceiling`."""
    within = True
    for p in range(len(lower)):
        low[p], high[p] = lower[p], upper[p]
        within &= lower[p] >= floor[p] and upper[p] <= ceiling[p]
    return within
