"""Outer approximation by Kelley's cutting-plane method, for an engine that cannot take smooth terms.

Each term is replaced by an epigraph variable that is bounded below by the term's tangents.
"""

from dataclasses import replace

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import equilibrate
from voltbound.circuits.smooth_terms import SmoothTerms
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.certificates.tangents import TangentCertifier, slope_payment
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine, log_relaxation
from voltbound.digital.tolerances import ROUNDING
from voltbound.numerics.arrays import Floats, Indices, Mask, as_csr, row_numbers

_ROUNDS, _QUICK_ROUNDS = 200, 4  # caps on the rounds of tangents; a heuristic gets only a few
_MOST_FAILURES = 10  # rounds in a row that the inner engine could not solve
_TANGENTS_KEPT = 12  # for each term, from one solve to the next
_CURVATURE_GROWTH = 1e3  # the largest ratio of the curvature at a new tangent point to that at the last
_SLOPE_FLOOR = 1e-3  # lets a tangent point leave a place with no slope and no curvature
_GAP_DIVISOR = 4  # the inner solve uses only part of the gap, which leaves the rest for the tangents' error
_MAX_DOUBLINGS = 50  # of the step along an unbounded ray, which keeps the step finite


class OuterEngine:
    """Wraps an engine for linear and quadratic programs so that it also solves programs with smooth terms."""

    def __init__(self, engine: AbstractEngine) -> None:
        self.name, self.slow, self.solved, self._engine = engine.name, engine.slow, engine.solved.copy(), engine
        self._smooth_terms: SmoothTerms | None = None

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        before, self._program, self._smooth_terms = self._smooth_terms, program, program.smooth_terms
        if not self._smooth_terms:
            self._engine.open(program, movable)
            return
        scaling = equilibrate(program)
        self._certifier, self._unit = TangentCertifier(program, scaling), scaling.variable[self._smooth_terms.columns]
        # The tangents still hold, and the next point is likely to be near them. But many that are nearly the same
        # make HiGHS's quadratic solver cycle.
        if before is self._smooth_terms and not program.quadratic.nnz:
            return
        self._terms: Indices = np.zeros(0, dtype=np.int64)
        self._tangent_points, self._last = np.zeros(0), self._smooth_terms.nominal
        for shift in (-1.0, 1.0, 0.0):
            self._add_tangents(self._smooth_terms.nominal + shift * self._unit)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        if self._smooth_terms:
            self._program = replace(self._program, lower=lower.copy(), upper=upper.copy())
        (self._certifier if self._smooth_terms else self._engine).set_bounds(lower, upper)

    def set_costs(self, cost: Floats) -> None:
        if self._smooth_terms:
            self._program = replace(self._program, cost=cost.copy())
        (self._certifier if self._smooth_terms else self._engine).set_costs(cost)

    def close(self) -> None:
        self._engine.close()

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        self.solved[self.name] += 1
        log_relaxation(self, answer := self._solve(request, clock))
        return answer

    def _solve(self, request: Request, clock: Clock) -> Relaxation:
        if not self._smooth_terms:
            return self._engine.solve(request, clock)
        program, columns, certifier = self._program, self._smooth_terms.columns, self._certifier
        answer, kept = Relaxation("unsettled", request.known_bound), _TANGENTS_KEPT * len(columns)
        self._terms, self._tangent_points = self._terms[-kept:], self._tangent_points[-kept:]
        self._add_tangents(self._last)
        finer = Request(
            gap=request.gap / _GAP_DIVISOR,
            absolute_gap=request.absolute_gap / _GAP_DIVISOR,
            feasibility=request.feasibility,
            strictness=request.strictness,
            cutoff=request.cutoff,
            heuristic=request.heuristic,
        )
        failures = 0
        for round_number in range(_QUICK_ROUNDS if request.quick else _ROUNDS):
            outer = self._outer_program()
            self._engine.open(outer)
            found = self._engine.solve(finer, clock)
            if found.outcome == "infeasible" and found.slope_bound > self._payment(found.ray):
                return Relaxation("infeasible", found.bound)
            before = self._last
            if found.outcome != "infeasible" and found.y is not None:
                answer.bound = max(answer.bound, found.bound - self._payment(found.y))
            if found.outcome == "unbounded" and found.ray is not None:
                ray = found.ray[: program.variables]
                if proof := certifier.descent(ray):
                    return proof
                step = 2.0 ** min(round_number, _MAX_DOUBLINGS)
                self._add_tangents(before + step * ray[columns] / (np.abs(ray[columns] / self._unit).max() or 1))
            elif found.x is not None and found.y is not None:
                y = np.concatenate([found.y[: program.rows], found.y[outer.rows :][: program.variables]])
                if certifier.check(found.x[: program.variables], y, request, answer):
                    break
                allowed = max(request.absolute_gap, request.gap * abs(answer.objective))
                close = answer.objective - found.objective <= allowed and certifier.violation <= request.feasibility
                if request.heuristic and found.outcome == "optimal" and close:
                    return replace(answer, outcome="optimal")
                self._add_tangents(found.x[columns])
            failures = failures + 1 if found.outcome == "unsettled" else 0
            if clock.expired or failures > _MOST_FAILURES or np.array_equal(before, self._last):
                break
        return answer

    def _payment(self, y: Floats | None) -> float:
        """What the errors of the tangents' slopes can take off a bound that has these multipliers."""
        assert self._smooth_terms
        if y is None:
            return np.inf
        program, at = self._program, self._tangent_points
        ports = program.rows + self._smooth_terms.columns[self._terms]
        return slope_payment(y[program.rows :][: len(at)], at, self._doubt, program.lower[ports], program.upper[ports])

    def _add_tangents(self, wanted: Floats) -> None:
        """Add a tangent to each term, at or toward the wanted point.

        A tangent near a pole would be too steep for the simplex method, so steep regions are approached in steps.
        """
        assert self._smooth_terms
        smooth_terms, last = self._smooth_terms, self._last
        _, slope, curvature = smooth_terms.derivatives(last)
        max_curvature = _CURVATURE_GROWTH * (curvature + (np.abs(slope) + _SLOPE_FLOOR) / self._unit)
        self._last = np.clip(wanted, *smooth_terms.knees(last, self._unit, max_curvature))
        self._terms = np.concatenate([self._terms, np.arange(len(last))])
        self._tangent_points = np.concatenate([self._tangent_points, self._last])

    def _outer_program(self) -> ConvexProgram:
        """The program with an epigraph variable for each term and a row for each tangent."""
        assert self._smooth_terms
        program, smooth_terms, terms, at = self._program, self._smooth_terms, self._terms, self._tangent_points
        count, rows, variables = len(smooth_terms.rows), program.rows, program.variables
        value, slope, self._doubt = np.hstack([smooth_terms.tangents(points) for points in at.reshape(-1, count)])
        limits = slope * at - value + ROUNDING * (np.abs(slope * at) + np.abs(value))
        cuts, each = rows + np.arange(len(terms)), np.flatnonzero(smooth_terms.in_rows)
        entries = np.concatenate([program.matrix.data, np.ones(len(each)), slope, -np.ones(len(cuts))])
        places = (
            np.concatenate([row_numbers(program.matrix), smooth_terms.rows[each], cuts, cuts]),
            np.concatenate([program.matrix.indices, variables + each, smooth_terms.columns[terms], variables + terms]),
        )
        quadratic = program.quadratic.copy()
        quadratic.resize(variables + count, variables + count)
        free = np.full(count, np.inf)
        return ConvexProgram(
            cost=np.concatenate([program.cost, ~smooth_terms.in_rows]),
            quadratic=quadratic,
            matrix=as_csr((entries, places), (rows + len(cuts), variables + count)),
            lower=np.concatenate([program.lower[:rows], np.full(len(cuts), -np.inf), program.lower[rows:], -free]),
            upper=np.concatenate([program.upper[:rows], limits, program.upper[rows:], free]),
            constant=program.constant,
        )
