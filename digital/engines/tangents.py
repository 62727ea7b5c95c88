"""Judge readings of a program with smooth terms. Each term is replaced by its tangent, which is never above it."""

import math
from dataclasses import replace

import numpy as np

from circuits.arrays import Floats, row_numbers, sums_by, with_values
from circuits.enclosures import enclose
from circuits.patterns import grouped
from circuits.program import ConvexProgram
from circuits.scaling import Scaling
from digital.certificates import Data, lagrangian_bound
from digital.engines.base import Relaxation, Request
from digital.engines.certifier import Certifier
from digital.tolerances import ROUNDING

_WIDENINGS, _WIDENING = 14, 8.0  # of a bracket
_CLEANING_ROUNDS = 3


def certifier_for(program: ConvexProgram, scaling: Scaling) -> Certifier:
    return (TangentCertifier if program.bends else Certifier)(program, scaling)


class TangentCertifier(Certifier):
    """`data` holds the tangents at the last point that was asked for."""

    def __init__(self, program: ConvexProgram, scaling: Scaling) -> None:
        assert program.bends
        self._program, self._bends = program, program.bends
        matrix, self._slots = self._bends.slotted(program.matrix)
        self._entries, self._cost, self._upper = matrix.data.copy(), program.cost.copy(), program.upper.copy()
        self._rows = self._bends.rows[self._bends.in_rows]
        super().__init__(replace(program.linear_part, matrix=matrix), scaling)
        self._matrix = with_values(matrix, self.data.rows.values)
        self._by_columns = grouped(matrix.indices, row_numbers(matrix), matrix.data, program.variables)[1]
        self._ports = program.rows + self._bends.columns
        self._unit = scaling.variable[self._bends.columns]
        self._point = np.zeros(program.variables)

    def set_limits(self, lower: Floats, upper: Floats) -> None:
        self._upper[:] = upper
        linear = upper.copy()
        linear[self._rows] = np.inf
        super().set_limits(lower, linear)

    def set_costs(self, cost: Floats) -> None:
        self._cost[:] = cost

    def linearised(self, x: Floats) -> Data:
        bends, data = self._bends, self.data
        self._at = at = bends.inside(x[bends.columns])
        self._jets = value, slope, _ = bends.jets(at)
        self._set_slopes(slope)
        intercept = value - slope * at - ROUNDING * (np.abs(value) + np.abs(slope * at))
        data.upper[:] = self._upper - sums_by(self._rows, intercept[bends.in_rows], len(self._upper))
        self.constant = self._program.constant + float(intercept[~bends.in_rows].sum())
        return data

    def _set_slopes(self, slope: Floats) -> None:
        bends, data = self._bends, self.data
        data.cost[:] = self._cost + sums_by(bends.columns, np.where(bends.in_rows, 0.0, slope), len(self._cost))
        data.rows.values[:] = self._entries + sums_by(self._slots, slope[bends.in_rows], len(self._entries))
        data.columns.values[:] = data.rows.values[self._by_columns]

    def judge(self, x: Floats, y: Floats, request: Request, answer: Relaxation) -> bool:
        rows = self._program.rows
        self._point = np.clip(x, self.data.lower[rows:], self._upper[rows:])
        self.linearised(self._point)
        return super().judge(self._point, y, request, answer)

    def farkas(self, y: Floats) -> Relaxation | None:
        self.linearised(self._point)
        return super().farkas(y)

    def descent(self, direction: Floats) -> Relaxation | None:
        """Along a ray a term rises no faster than the steepest slope that it ever reaches there."""
        bends, direction = self._bends, direction.copy()
        slopes, at = np.zeros(len(bends.rows)), bends.inside(self._point[bends.columns])
        for t, j in enumerate(bends.columns.tolist()):
            rising = bool(direction[j] > 0)
            enclose(bends.tape, t, *((at[t], math.inf) if rising else (-math.inf, at[t])))
            slopes[t] = bends.tape.stack[0, 2 + rising]
        steep = ~(np.abs(slopes) < 1e100)
        direction[bends.columns[steep]] = slopes[steep] = 0.0
        self.linearised(self._point)
        self._set_slopes(slopes)
        return super().descent(direction)

    def _bound(self, x: Floats, y: Floats, weight: float) -> float:
        """A tangent alone is weak far from its point, and useless toward an infinite side. But the true Lagrangian is
        least where its slope changes sign, so only a bracket around that place needs to be covered."""
        data, rows, ports = self.data, self._program.rows, self._ports
        limits = data.lower[ports], data.upper[ports]
        prices = np.where(np.isfinite(np.where(y[:rows] > 0, data.upper[:rows], data.lower[:rows])), y[:rows], 0.0)
        x = self._point
        for _ in range(_CLEANING_ROUNDS):
            low, high = data.lower[ports], data.upper[ports] = self._brackets(weight * x, prices, weight, *limits)
            bound = lagrangian_bound(data, x, prices, weight)
            data.lower[ports], data.upper[ports] = limits
            if np.array_equal(data.multipliers, prices) and np.array_equal(data.tangent, weight * x):
                data.slopes[self._bends.columns[(low != limits[0]) | (high != limits[1])]] = 0.0
                return bound
            prices, x = data.multipliers.copy(), data.tangent.copy()
        return lagrangian_bound(data, self._point, prices, weight)

    def _brackets(self, x: Floats, y: Floats, weight: float, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        bends, at, (_, slope, curvature) = self._bends, self._at, self._jets
        columns, count = bends.columns, len(x)
        weights = np.full(len(at), weight)
        weights[bends.in_rows] = y[self._rows]

        def summed(values: Floats) -> Floats:
            return sums_by(columns, np.where(weights > 0, weights * values, 0.0), count)[columns]

        reduced = (weight * self.data.cost + self._program.quadratic @ x + y @ self._matrix)[columns]
        rounding = 10 * ROUNDING * summed(np.abs(slope))
        size = np.maximum(np.abs(at), self._unit)
        ends = []
        with np.errstate(all="ignore"):
            reach = np.fmin(2 * np.abs(reduced) / summed(curvature), size) + 1e-13 * size
            for sign, limit in ((-1.0, low), (1.0, high)):
                end, pending = limit.copy(), summed(np.ones(len(at))) > 0
                for turn in range(_WIDENINGS):
                    probe = np.clip(at + sign * reach * _WIDENING**turn, low, high)
                    pending &= probe != limit
                    if not pending.any():
                        break
                    turned = pending & (sign * (reduced + summed(bends.jets(probe)[1] - slope)) > rounding)
                    end[turned], pending[turned] = probe[turned], False
                ends.append(end)
        # The terms of one variable may have their tangents at different points; then they share no bracket.
        apart = sums_by(columns, at != self._point[columns], count)[columns] > 0
        return np.where(apart, low, ends[0]), np.where(apart, high, ends[1])
