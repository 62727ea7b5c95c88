"""The smooth convex terms of a program, and the nonlinear resistors and ports that stand for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from voltbound.numerics.arrays import Floats, Indices, Mask, Matrix, row_numbers
from voltbound.numerics.enclosures import enclose_each, evaluate
from voltbound.numerics.univariate import Tape, Univariate, record

OBJECTIVE = -1  # the row number of a term in the objective
# Knees are tried at these fractions of the distance from a point to its variable's bound, farthest first.
_KNEES = (1.0, *(1 - 8.0**-k for k in (6, 4, 3, 2, 1)), *(2.0**-k for k in range(1, 80)))
_FARTHEST_KNEE = 1e4  # times the variable's size; it keeps the knees of an unbounded variable finite
# A point with infinite derivatives is moved these fractions of the distance to the nominal point, nearest first.
_INWARD_STEPS = (1e-16, 1e-14, 1e-12, 1e-8, 1e-4, *(1 - 4.0**-k for k in range(1, 20)), 1.0)
_INFINITE_DERIVATIVE = 1e100  # anything larger counts as infinite, as products of it would overflow
# The margin at an infinitely steep end, as fractions of the end's size and of its distance to the nominal point.
_END_MARGIN, _DISTANCE_MARGIN = 1e-10, 1e-14


@dataclass(frozen=True)
class SmoothTerms:
    """Univariate convex terms of a program's rows and objective.

    Term t adds `functions[t]` of variable `columns[t]` to the objective, or to row `rows[t]`, which has no lower limit.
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
        """Return the `kept` terms, or None if there are none."""
        functions = tuple(function for function, keep in zip(self.functions, kept, strict=True) if keep)
        if not functions:
            return None
        return SmoothTerms(
            rows=self.rows[kept],
            columns=self.columns[kept],
            functions=functions,
            low=self.low[kept],
            high=self.high[kept],
        )

    def derivatives(self, at: Floats) -> Floats:
        """Return three rows: the value, slope and curvature of each term at its own argument."""
        derivatives = np.empty((3, len(at)))
        evaluate(self.tape, at, derivatives)
        return derivatives

    def enclosures(self, at: Floats) -> Floats:
        """Return four rows: a lower and an upper bound on each term's value at its own argument, and on its slope."""
        ends = np.empty((4, len(at)))
        enclose_each(self.tape, at, ends)
        return ends

    def tangents(self, at: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each term's value rounded down, its slope, and the most by which that slope can be wrong."""
        value, _, flattest, steepest = self.enclosures(at)
        with np.errstate(invalid="ignore"):
            return value, (flattest + steepest) / 2, (steepest - flattest) / 2

    @cached_property
    def nominal(self) -> Floats:
        """For each term, an argument near zero and away from the ends, where it may be infinitely steep."""
        margin = np.minimum((self.high - self.low) / 2, 1.0)
        return np.clip(0.0, self.low + margin, self.high - margin)

    def inside(self, at: Floats) -> Floats:
        """Return the nearest arguments at which every term has a finite slope and curvature."""
        wanted = at = np.clip(at, self.low, self.high)
        for share in _INWARD_STEPS:
            steep = ~(np.abs(self.derivatives(at)) < _INFINITE_DERIVATIVE).all(axis=0)
            if not steep.any():
                break
            at = np.where(steep, wanted + share * (self.nominal - wanted), at)
        return at

    @cached_property
    def followed(self) -> tuple[Floats, Floats]:
        """The range over which a device may follow each function.

        It stops just short of an infinitely steep end, where rounding the argument would change the slope greatly.
        """
        ends = []
        for end in (self.low, self.high):
            finite = np.where(np.isfinite(end), end, self.nominal)
            inward = self.nominal - finite
            shift = np.sign(inward) * np.minimum(
                _END_MARGIN * np.abs(finite) + _DISTANCE_MARGIN * np.abs(inward), np.abs(inward)
            )
            steep = np.isfinite(end) & ~(self.derivatives(finite)[2] < _INFINITE_DERIVATIVE)
            ends.append(np.where(steep, finite + shift, end))
        return ends[0], ends[1]

    def knees(self, at: Floats, size: Floats, stiffest: Floats) -> tuple[Floats, Floats]:
        """Return the arguments below and above `at` up to which each curvature is at most `stiffest`."""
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
        """Return the matrix with an entry stored for each term in a row, and those entries' indices in its data."""
        return with_slots(matrix, self.rows[self.in_rows], self.columns[self.in_rows])


def with_slots(matrix: Matrix, rows: Indices, columns: Indices) -> tuple[Matrix, Indices]:
    """Store explicit zeros at any of these positions that are empty. Also return each position's index in the data."""
    width = matrix.shape[1]
    present, wanted = row_numbers(matrix) * width + matrix.indices, rows * width + columns
    keys = np.union1d(present, wanted)
    values = np.zeros(len(keys))
    values[keys.searchsorted(present)] = matrix.data
    start = keys.searchsorted(np.arange(matrix.shape[0] + 1) * width)
    return sparse.csr_array((values, keys % width, start), shape=matrix.shape), keys.searchsorted(wanted)


@dataclass(frozen=True)
class Devices:
    """The nonlinear devices of a network, one for each smooth term f. Signals are fractions of full scale.

    At the level v a device's argument is u = origin + stretch v. As a resistor it draws weight (f'(u) - slope) from its
    variable. As part of a port with the reaction y it also draws ratio f'(u) y, and adds ratio (f(u) - value) / stretch
    to the port's level. Beyond its knees f continues as a parabola, so that no transient meets a pole or an overflow.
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

    @cached_property
    def knee_curvatures(self) -> Floats:
        return np.array([self.smooth_terms.derivatives(knee)[2] for knee in (self.low_knee, self.high_knee)])

    def derivatives(self, levels: Floats) -> tuple[Floats, Floats, Floats]:
        """The value, slope and curvature of each device's function at its own level, continued beyond its knees."""
        argument = self.origin + self.stretch * levels
        followed = np.clip(argument, self.low_knee, self.high_knee)
        (value, slope, curvature), beyond = self.smooth_terms.derivatives(followed), argument - followed
        return value + beyond * (slope + beyond * curvature / 2), slope + beyond * curvature, curvature
