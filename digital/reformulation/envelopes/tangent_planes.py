"""An engine wrapper that encloses each exponential or power cone in tangent planes, by Kelley's cutting-plane method.

The cone t >= y f(x / y) has a plane for each ratio r, which is the tangent of f at r, times y. The engine solves the
program within the planes, and more are added around its point until that is in every cone.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from voltbound.circuits.program import ConvexProgram, with_rows
from voltbound.circuits.smooth_terms import SmoothTerms
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.reformulation.lifting.lifted import Perspective
from voltbound.digital.tolerances import DUAL, ROUNDING, TERMS_WEIGHT
from voltbound.numerics.arrays import Floats, Mask, as_csr
from voltbound.numerics.operations import count

_ROUNDS, _QUICK_ROUNDS = 60, 3
_FIRST_RATIOS = (1 / 8, 1 / 2, 1.0, 2.0, 8.0)
_OUTWARD, _EXTREME = 8.0, 1e12  # a new ratio lies at most this factor beyond the others, and never beyond the second
_KEPT = 9  # planes of each cone, the nearest to the last point, from one solve to the next
_FINER = 4  # the engine gets a share of each tolerance, which leaves the rest for the planes
_PLANE_OPERATIONS = 100


class ConeEngine:
    """Wraps an engine, so that its points lie within the cones. Callers see only their own rows."""

    def __init__(self, engine: AbstractEngine, cones: Sequence[Perspective]) -> None:
        self.name, self.slow, self.solved, self._engine = engine.name, engine.slow, engine.solved, engine
        self._columns = np.array([cone[:3] for cone in cones])
        self._signs, each = np.array([cone.sign for cone in cones]), np.arange(len(cones))
        functions = tuple(cone.function for cone in cones)
        self._functions = SmoothTerms(each, each, functions, np.zeros(len(cones)), np.full(len(cones), np.inf))
        # A column for each cone, and a row for each of its planes. NaN stands for none.
        self._ratios, self._last = np.outer(_FIRST_RATIOS, np.ones(len(cones))), np.ones(len(cones))

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        self._program = program

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._program = self._program.with_vectors(self._program.cost, lower.copy(), upper.copy())

    def set_costs(self, cost: Floats) -> None:
        self._program = self._program.with_vectors(cost.copy(), self._program.lower, self._program.upper)

    def close(self) -> None:
        self._engine.close()

    def with_planes(self, program: ConvexProgram) -> ConvexProgram:
        """The program with the present planes. As x and y are nonnegative, their slopes are rounded down."""
        used = ~np.isnan(self._ratios)
        ratios, self._owners = self._ratios[used], used.nonzero()[1]
        ends = np.stack([self._functions.enclosures(row) for row in np.nan_to_num(self._ratios, nan=1.0)], axis=1)
        value, _, flattest, steepest = ends[:, used]
        count(_PLANE_OPERATIONS * len(ratios), "cuts")
        intercept = value - steepest * ratios - ROUNDING * (np.abs(value) + np.abs(steepest * ratios))
        entries = np.column_stack([-self._signs[self._owners], flattest, intercept]).ravel()
        places = np.repeat(np.arange(len(ratios)), 3), self._columns[self._owners].ravel()
        planes = as_csr((entries, places), (len(ratios), program.variables))
        return with_rows(program, np.ones(program.rows, dtype=bool), planes, np.zeros(len(ratios)))

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        program, rows, bound = self._program, self._program.rows, request.known_bound
        nearest = np.argsort(np.abs(np.log(self._ratios[len(_FIRST_RATIOS) :] / self._last)), axis=0)[:_KEPT]
        kept = np.take_along_axis(self._ratios[len(_FIRST_RATIOS) :], nearest, axis=0)
        self._ratios = np.vstack([self._ratios[: len(_FIRST_RATIOS)], kept])
        finer = request._replace(
            gap=request.gap / _FINER,
            absolute_gap=request.absolute_gap / _FINER,
            feasibility=request.feasibility / _FINER,
            start=None,
        )
        for _ in range(_QUICK_ROUNDS if request.quick else _ROUNDS):
            self._engine.open(whole := self.with_planes(program))
            found = self._engine.solve(finer._replace(known_bound=bound), clock)
            bound, prices = found.bound, np.zeros(len(self._signs))
            if found.y is not None:
                np.add.at(prices, self._owners, found.y[rows : whole.rows])
                found.y = np.concatenate([found.y[:rows], found.y[whole.rows :]])
            if found.outcome == "infeasible":
                return replace(found, ray=None)
            if found.outcome == "cutoff" or (x := found.x if found.ray is None else found.ray) is None:
                return found
            errors, sizes = self._errors(x)
            if found.outcome == "unbounded":  # a cone is its own set of rays
                wrong = errors > DUAL * sizes
            else:
                found.objective += (cost := np.abs(prices) * errors).sum()
                allowed = max(request.absolute_gap, request.gap * abs(found.objective)) / 2
                units = np.maximum(sizes, 1.0)
                if not request.rough:  # as for any row, large terms buy little
                    units = np.minimum(units, (1 + TERMS_WEIGHT * sizes) / request.strictness)
                wrong = (errors > request.feasibility * units) | (cost > allowed / len(cost))
            if not wrong.any():
                return found
            if clock.expired or not self._refine(wrong):
                break
        return Relaxation("unsettled", bound) if found.ray is not None else replace(found, outcome="unsettled")

    def _errors(self, point: Floats) -> tuple[Floats, Floats]:
        """By how much the point misses each cone, and the size of its members."""
        t, x, y = point[self._columns].T
        with np.errstate(all="ignore"):
            self._last = np.clip(np.nan_to_num(x / y, nan=1.0), 1 / _EXTREME, _EXTREME)
        value, slope, _ = self._functions.tangents(self._last)
        return np.maximum(slope * x + (value - slope * self._last) * y - self._signs * t, 0.0), np.abs(t) + x + y

    def _refine(self, wrong: Mask) -> bool:
        """Add a plane at the point's ratio, and one halfway to the next on each side. Say whether any is new."""
        ratios = self._ratios
        at = np.clip(self._last, np.nanmin(ratios, axis=0) / _OUTWARD, np.nanmax(ratios, axis=0) * _OUTWARD)
        below, above = np.where(ratios < at, ratios, 0).max(axis=0), np.where(ratios > at, ratios, np.inf).min(axis=0)
        new = np.array([at, np.sqrt(at * below), np.sqrt(at * above)])
        new[~(wrong & (ratios != at).all(axis=0) & (new > 0) & (new < np.inf))] = np.nan
        self._ratios = np.vstack([ratios, new])
        return not np.isnan(new).all()
