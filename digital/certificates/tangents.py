"""Certify readings of a program with smooth convex terms, by replacing each term with a tangent below it."""

import math
from dataclasses import replace

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import Scaling
from voltbound.digital.certificates.bounds import ProgramArrays, lagrangian_bound
from voltbound.digital.certificates.certifier import Certifier
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.tolerances import BRACKET_MARGIN_FACTOR, ROUNDING
from voltbound.numerics.arrays import Floats, row_numbers, sums_by, with_values
from voltbound.numerics.enclosures import enclose
from voltbound.numerics.operations import count
from voltbound.numerics.patterns import grouped

_WIDENINGS, _WIDENING = 14, 8.0  # how often and by what factor a bracket grows, before the variable's bound is used
_NARROWEST_BRACKET = 1e-13  # relative to the variable, so that the ends differ from the centre in floating point
_CLEANING_ROUNDS = 3  # cleaning the multipliers moves the brackets, so they are found again
_INFINITE_SLOPE = 1e100  # a ray may not move a variable whose term becomes this steep
_TERM_OPERATIONS = 100  # assumed for a function of one variable with its two derivatives


def certifier_for(program: ConvexProgram, scaling: Scaling) -> Certifier:
    return (TangentCertifier if program.smooth_terms else Certifier)(program, scaling)


def slope_payment(weights: Floats, at: Floats, doubt: Floats, low: Floats, high: Floats) -> float:
    """The most that weighted tangents can pass their functions between `low` and `high`, if slopes are so much off.

    Toward an infinite side the error is charged over the variable's own size, as the rounding of a reduced cost is.
    """
    far = np.maximum(np.abs(at), 1.0)
    reach = np.maximum(np.where(np.isinf(low), far, at - low), np.where(np.isinf(high), far, high - at))
    used = (weights > 0) & (reach > 0)
    payment = float((weights[used] * doubt[used]) @ reach[used])
    return math.inf if math.isnan(payment) else payment


class TangentCertifier(Certifier):
    """A certifier for programs with smooth terms. `data` holds the tangents at the last point of linearisation."""

    def __init__(self, program: ConvexProgram, scaling: Scaling) -> None:
        assert program.smooth_terms
        self._program, self._smooth_terms = program, program.smooth_terms
        matrix, self._slots = self._smooth_terms.slotted(program.matrix)
        self._entries, self._cost, self._upper = matrix.data.copy(), program.cost.copy(), program.upper.copy()
        self._rows = self._smooth_terms.rows[self._smooth_terms.in_rows]
        super().__init__(replace(program.linear_part, matrix=matrix), scaling)
        self._matrix = with_values(matrix, self.data.rows.values)
        self._by_columns = grouped(matrix.indices, row_numbers(matrix), matrix.data, program.variables)[1]
        self._ports = program.rows + self._smooth_terms.columns
        self._unit = scaling.variable[self._smooth_terms.columns]
        self._point = np.zeros(program.variables)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._upper[:] = upper
        linear = upper.copy()
        linear[self._rows] = np.inf
        super().set_bounds(lower, linear)

    def set_costs(self, cost: Floats) -> None:
        self._cost[:] = cost

    def linearised(self, x: Floats) -> ProgramArrays:
        smooth_terms, data = self._smooth_terms, self.data
        self._at = at = smooth_terms.inside(x[smooth_terms.columns])
        value, slope, self._doubt = smooth_terms.tangents(at)
        self._slope = slope
        self._set_slopes(slope)
        count(_TERM_OPERATIONS * len(at) + len(self._entries), "proofs")
        intercept = value - slope * at - ROUNDING * (np.abs(value) + np.abs(slope * at))
        data.upper[:] = self._upper - sums_by(self._rows, intercept[smooth_terms.in_rows], len(self._upper))
        self.constant = self._program.constant + float(intercept[~smooth_terms.in_rows].sum())
        return data

    def _set_slopes(self, slope: Floats) -> None:
        smooth_terms, data = self._smooth_terms, self.data
        data.cost[:] = self._cost + sums_by(
            smooth_terms.columns, np.where(smooth_terms.in_rows, 0.0, slope), len(self._cost)
        )
        data.rows.values[:] = self._entries + sums_by(self._slots, slope[smooth_terms.in_rows], len(self._entries))
        data.columns.values[:] = data.rows.values[self._by_columns]

    def check(self, x: Floats, y: Floats, request: Request, answer: Relaxation) -> bool:
        rows = self._program.rows
        self._point = np.clip(x, self.data.lower[rows:], self._upper[rows:])
        self.linearised(self._point)
        return super().check(self._point, y, request, answer)

    def farkas(self, y: Floats) -> Relaxation | None:
        self.linearised(self._point)
        return super().farkas(y)

    def descent(self, direction: Floats) -> Relaxation | None:
        """Check a descent ray, giving each term the steepest slope that it reaches along the ray."""
        smooth_terms, direction = self._smooth_terms, direction.copy()
        slopes, at = np.zeros(len(smooth_terms.rows)), smooth_terms.inside(self._point[smooth_terms.columns])
        for t, j in enumerate(smooth_terms.columns.tolist()):
            rising = bool(direction[j] > 0)
            enclose(smooth_terms.tape, t, *((at[t], math.inf) if rising else (-math.inf, at[t])))
            slopes[t] = smooth_terms.tape.stack[0, 2 + rising]
        steep = ~(np.abs(slopes) < _INFINITE_SLOPE)
        direction[smooth_terms.columns[steep]] = slopes[steep] = 0.0
        self.linearised(self._point)
        self._set_slopes(slopes)
        return super().descent(direction)

    def _bound(self, x: Floats, y: Floats, weight: float) -> float:
        """The Lagrangian bound, with each nonlinear variable restricted to a bracket around its minimiser.

        A tangent is weak far from its point, and useless toward an infinite bound. But the true Lagrangian is least
        where its slope changes sign, so the tangent need cover only a bracket around that place.
        """
        data, rows, ports = self.data, self._program.rows, self._ports
        bounds = data.lower[ports], data.upper[ports]
        prices = np.where(np.isfinite(np.where(y[:rows] > 0, data.upper[:rows], data.lower[:rows])), y[:rows], 0.0)
        x = self._point
        for _ in range(_CLEANING_ROUNDS):
            low, high = data.lower[ports], data.upper[ports] = self._brackets(weight * x, prices, weight, *bounds)
            bound = lagrangian_bound(data, x, prices, weight) - self._payment(low, high, weight)
            data.lower[ports], data.upper[ports] = bounds
            if np.array_equal(data.multipliers, prices) and np.array_equal(data.tangent, weight * x):
                data.slopes[self._smooth_terms.columns[(low != bounds[0]) | (high != bounds[1])]] = 0.0
                return bound
            prices, x = data.multipliers.copy(), data.tangent.copy()
        return lagrangian_bound(data, self._point, prices, weight) - self._payment(*bounds, weight)

    def _payment(self, low: Floats, high: Floats, weight: float) -> float:
        """What the errors of the slopes can take off the last bound, with each term's variable in this range."""
        weights = np.full(len(low), weight)
        weights[self._smooth_terms.in_rows] = self.data.multipliers[self._rows]
        return slope_payment(weights, self._at, self._doubt, low, high)

    def _brackets(self, x: Floats, y: Floats, weight: float, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """For each term, an interval of its variable that contains the Lagrangian's minimiser."""
        smooth_terms, at, slope = self._smooth_terms, self._at, self._slope
        curvature = smooth_terms.derivatives(at)[2]
        columns, count = smooth_terms.columns, len(x)
        weights = np.full(len(at), weight)
        weights[smooth_terms.in_rows] = y[self._rows]

        def summed(values: Floats) -> Floats:
            return sums_by(columns, np.where(weights > 0, weights * values, 0.0), count)[columns]

        reduced = (weight * self.data.cost + self._program.quadratic @ x + y @ self._matrix)[columns]
        rounding = BRACKET_MARGIN_FACTOR * ROUNDING * summed(np.abs(slope))
        size = np.maximum(np.abs(at), self._unit)
        ends = []
        with np.errstate(all="ignore"):
            reach = np.fmin(2 * np.abs(reduced) / summed(curvature), size) + _NARROWEST_BRACKET * size
            for sign, side in ((-1.0, low), (1.0, high)):
                end, pending = side.copy(), summed(np.ones(len(at))) > 0
                for turn in range(_WIDENINGS):
                    probe = np.clip(at + sign * reach * _WIDENING**turn, low, high)
                    pending &= probe != side
                    if not pending.any():
                        break
                    least_turned = smooth_terms.enclosures(probe)[2 if sign > 0 else 3]
                    turned = pending & (sign * (reduced + summed(least_turned - slope)) > rounding)
                    end[turned], pending[turned] = probe[turned], False
                ends.append(end)
        # The terms of one variable may have their tangents at different points; then they share no bracket.
        apart = sums_by(columns, at != self._point[columns], count)[columns] > 0
        return np.where(apart, low, ends[0]), np.where(apart, high, ends[1])
