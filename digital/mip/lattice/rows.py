"""Read a model's equalities and ranges as forms with whole coefficients, widened by the rows' tolerance."""

import math
from fractions import Fraction

import numpy as np

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.margins import row_size, row_unit
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.mip.lattice.system import Form
from voltbound.digital.model.model import Model
from voltbound.digital.tolerances import (
    FEASIBILITY,
    LATTICE_DECIMAL_DIGITS,
    LATTICE_LARGEST_RATIO,
    LATTICE_REACH,
    ROUNDING,
)
from voltbound.numerics.arrays import Floats, Indices, submatrix

_SAME_DIRECTION = 1e-11  # rows whose fingerprints agree to this share are compared exactly
LARGEST_EXACT = 2**53  # floating point holds every whole number up to this


class ExactRows:
    """The linear rows of a model, over the variables that their implied bounds do not fix."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.low, self.high = _implied_bounds(model)
        self.free = self.low < self.high
        self.nearest = np.clip(0.0, self.low, self.high)  # the point of the bounds that is nearest to zero
        sides = np.abs([self.low, self.high])
        self._reach = np.where(np.isfinite(sides), sides, LATTICE_REACH).max(axis=0)

    def two_sided(self) -> Indices:
        """The rows that are limited on both sides, by themselves or by a parallel row."""
        program = self._model.program
        matrix = program.matrix
        if not self.free.all():
            matrix = submatrix(matrix, np.ones(program.rows, dtype=bool), self.free)
        usable = np.diff(matrix.indptr) > 0
        usable[[row for row in self._model.nonlinear if row != OBJECTIVE]] = False
        rows = np.flatnonzero(usable)
        first = matrix.data[matrix.indptr[rows]]
        # Parallel rows take the same value at any point, once each is divided by its first entry.
        fingerprints = (matrix @ (2 + np.sin(np.arange(matrix.shape[1]) ** 2.0)))[rows] / first
        order = np.argsort(fingerprints)
        rows, first, fingerprints = rows[order], first[order], fingerprints[order]
        groups = np.cumsum(np.diff(fingerprints, prepend=-np.inf) > _SAME_DIRECTION * (1 + np.abs(fingerprints)))
        finite = np.isfinite([program.lower[rows], program.upper[rows]])
        below, above = (np.bincount(groups, side)[groups] > 0 for side in np.where(first > 0, finite, finite[::-1]))
        return np.sort(rows[below & above & finite.any(axis=0)])

    def form(self, row: int) -> Form | None:
        """A form that every point meets which meets the row to its tolerance. None if the row has no common measure."""
        program = self._model.program
        span = slice(*program.matrix.indptr[row : row + 2])
        columns, values = program.matrix.indices[span], program.matrix.data[span]
        free, integer = self.free[columns], self._model.table.integer[columns]
        if not (measured := common_measure(values[free].tolist())):
            return None
        step, multiples = measured
        products = values * self.nearest[columns]
        limits = [float(program.lower[row]), float(program.upper[row])]
        finite = [limit for limit in limits if math.isfinite(limit)]
        whole = all(a.is_integer() and abs(a) <= LARGEST_EXACT for a in (*finite, *values.tolist()))
        terms = float(np.abs(products).sum() if whole else np.abs(values) @ self._reach[columns])
        largest = max(map(abs, finite))
        sizes, loose = np.abs(values), free & ~integer
        left = largest + float(np.abs(products[~loose]).sum())  # the limit that the exact terms leave to the others
        size = row_size(left, np.abs(products[loose]).sum(), sizes[loose].max(initial=0.0), row_unit(sizes.max()))
        slack, fixed = FEASIBILITY * size + 2 * ROUNDING * (largest + terms), float(products[~free].sum())
        low, high = (
            (Fraction(limit) + Fraction(margin - fixed)) / step if math.isfinite(limit) else None
            for limit, margin in zip(limits, (-slack, slack), strict=True)
        )
        entries = dict(zip(columns[free].tolist(), multiples, strict=True))
        return Form(entries, low, high) if step > 0 else Form(entries, high, low)


def _implied_bounds(model: Model) -> Floats:
    """The variables' lower and upper bounds, tightened by the linear rows."""
    program = model.program
    bounds = np.array([program.lower, program.upper])
    bounds[:, [row for row in model.nonlinear if row != OBJECTIVE]] = [[-np.inf], [np.inf]]
    if not Propagator(program, model.table).tighten(*bounds):  # the method will find that out, and prove it
        bounds = np.array([program.lower, program.upper])
    return bounds[:, program.rows :]


def common_measure(values: list[float]) -> tuple[Fraction, list[int]] | None:
    """A step, and coprime whole multiples of it that equal the values up to rounding. The first is positive."""
    distinct = {abs(value) for value in values}
    if not (exact := _as_decimals(distinct) or _as_ratios(distinct)):
        return None
    denominator = math.lcm(*(number.denominator for number in exact.values()))
    whole = {value: number.numerator * (denominator // number.denominator) for value, number in exact.items()}
    divisor = math.gcd(*whole.values()) * (1 if values[0] > 0 else -1)
    return Fraction(divisor, denominator), [(whole[v] if v > 0 else -whole[-v]) // divisor for v in values]


def _as_decimals(values: set[float]) -> dict[float, Fraction] | None:
    """The values as whole numbers or short decimals, if they all are."""
    if all(value.is_integer() and value <= LARGEST_EXACT for value in values):
        return {value: Fraction(value) for value in values}
    texts = {value: f"{value:.{LATTICE_DECIMAL_DIGITS}g}" for value in values}
    if all(abs(float(text) - value) <= ROUNDING / 2 * value for value, text in texts.items()):
        return {value: Fraction(text) for value, text in texts.items()}
    return None


def _as_ratios(values: set[float]) -> dict[float, Fraction] | None:
    """The values as simple fractions of the least one, if they all are. That finds thirds, and any scaled row."""
    unit, exact = Fraction(min(values)), {}
    for value in values:
        ratio = Fraction(value) / unit
        if ratio > LATTICE_LARGEST_RATIO:
            return None
        simple = ratio.limit_denominator(math.isqrt(int(LATTICE_LARGEST_RATIO / ratio)))
        if abs(simple - ratio) > ROUNDING / 2 * ratio:
            return None
        exact[value] = simple * unit
    return exact
