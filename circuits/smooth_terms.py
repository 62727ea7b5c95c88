"""The smooth convex terms of a program, and the nonlinear resistors and ports that stand for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats, Indices, Mask, Matrix, row_numbers
from voltbound.circuits.numerics.enclosures import evaluate
from voltbound.circuits.numerics.univariate import Tape, Univariate, record

OBJECTIVE = -1
# Knees are tried at these shares of the way from a point to its variable's bound.
_KNEES = (1.0, *(1 - 8.0**-k for k in (6, 4, 3, 2, 1)), *(2.0**-k for k in range(1, 80)))
_FARTHEST_KNEE = 1e4  # times the variable's size


@dataclass(frozen=True)
class SmoothTerms:
    """Term t adds `functions[t]` of variable `columns[t]` to a row with no lower limit, or to the objective.

    It is convex from `low[t]` to `high[t]`, and the variable's bounds never leave that range.
    """

    rows: Indices
    columns: Indices
    functions: tuple[Univariate, ...]
    low: Floats
    high: Floats

    @cached_property
    def tape(self) -> Tape:
        return record(self.functions)

    @cached_property
    def in_rows(self) -> Mask:
        return self.rows != OBJECTIVE

    def only(self, kept: Mask) -> "SmoothTerms | None":
        functions = tuple(function for function, keep in zip(self.functions, kept, strict=True) if keep)
        return (
            SmoothTerms(self.rows[kept], self.columns[kept], functions, self.low[kept], self.high[kept])
            if functions
            else None
        )

    def derivatives(self, at: Floats) -> Floats:
        """Three rows: the value, slope and curvature of each term at its own argument."""
        derivatives = np.empty((3, len(at)))
        evaluate(self.tape, at, derivatives)
        return derivatives

    @cached_property
    def nominal(self) -> Floats:
        """An argument of modest size, away from the ends, where a curve may be infinitely steep."""
        margin = np.minimum((self.high - self.low) / 2, 1.0)
        return np.clip(0.0, self.low + margin, self.high - margin)

    def inside(self, at: Floats) -> Floats:
        """The nearest arguments at which every term has a finite slope and curvature."""
        wanted = at = np.clip(at, self.low, self.high)
        for share in (1e-16, 1e-14, 1e-12, 1e-8, 1e-4, *(1 - 4.0**-k for k in range(1, 20)), 1.0):
            steep = ~(np.abs(self.derivatives(at)) < 1e100).all(axis=0)
            if not steep.any():
                break
            at = np.where(steep, wanted + share * (self.nominal - wanted), at)
        return at

    @cached_property
    def followed(self) -> tuple[Floats, Floats]:
        """The range, less a hair at an infinitely steep end, where rounding the argument would jolt the slope."""
        ends = []
        for end in (self.low, self.high):
            finite = np.where(np.isfinite(end), end, self.nominal)
            way = self.nominal - finite
            hair = np.sign(way) * np.minimum(1e-10 * np.abs(finite) + 1e-14 * np.abs(way), np.abs(way))
            ends.append(np.where(np.isfinite(end) & ~(self.derivatives(finite)[2] < 1e100), finite + hair, end))
        return ends[0], ends[1]

    def knees(self, at: Floats, size: Floats, stiffest: Floats) -> tuple[Floats, Floats]:
        """How far each curve can be followed, downward and upward, before its curvature passes `stiffest`."""
        reach, knees = _FARTHEST_KNEE * np.maximum(np.abs(at), size), []
        for end in (np.maximum(self.followed[0], at - reach), np.minimum(self.followed[1], at + reach)):
            knee, pending = at.copy(), np.ones(len(at), dtype=bool)
            for share in _KNEES:
                trial = end + (1 - share) * (at - end) if share > 0.5 else at + share * (end - at)
                found = pending & (self.derivatives(trial)[2] <= stiffest)
                knee[found], pending[found] = trial[found], False
                if not pending.any():
                    break
            knees.append(knee)
        return knees[0], knees[1]

    def slotted(self, matrix: Matrix) -> tuple[Matrix, Indices]:
        """The matrix with an entry stored for each term in a row, and where those are."""
        return with_slots(matrix, self.rows[self.in_rows], self.columns[self.in_rows])


def with_slots(matrix: Matrix, rows: Indices, columns: Indices) -> tuple[Matrix, Indices]:
    width = matrix.shape[1]
    present, wanted = row_numbers(matrix) * width + matrix.indices, rows * width + columns
    keys = np.union1d(present, wanted)
    values = np.zeros(len(keys))
    values[keys.searchsorted(present)] = matrix.data
    start = keys.searchsorted(np.arange(matrix.shape[0] + 1) * width)
    return sparse.csr_array((values, keys % width, start), shape=matrix.shape), keys.searchsorted(wanted)


@dataclass(frozen=True)
class Devices:
    """One for each term, with signals as shares of full scale. At the level v its argument is u = origin + stretch v.

    As a resistor it draws weight (f'(u) - slope) from its variable. As part of a port with the reaction y it also draws
    ratio f'(u) y, and adds ratio (f(u) - value) / stretch to the port's level. Beyond its knees f goes on as a
    parabola, so that no transient meets a pole or an overflow.
    """

    smooth_terms: SmoothTerms
    origin: Floats
    stretch: Floats
    weight: Floats
    ratio: Floats
    value: Floats
    slope: Floats
    low_knee: Floats
    high_knee: Floats

    def derivatives(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        argument = self.origin + self.stretch * levels[self.smooth_terms.columns]
        followed = np.clip(argument, self.low_knee, self.high_knee)
        (value, slope, curvature), beyond = self.smooth_terms.derivatives(followed), argument - followed
        return value + beyond * (slope + beyond * curvature / 2), slope + beyond * curvature, curvature
