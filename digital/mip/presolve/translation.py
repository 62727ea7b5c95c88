"""Move the origin of a program close to its feasible points, so that timestamps and the like lose no digits."""

from dataclasses import replace

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.model.domain_table import DomainTable, continuous
from voltbound.digital.tolerances import DATA_ROUNDING, EXACT_SUM_DENOMINATOR
from voltbound.numerics.arrays import Floats, Mask, row_numbers, sums_by, with_values
from voltbound.numerics.exact import exact_affine, exact_quadratic

FAR = 1e5  # nearer than this, a unit is still visible beside the value at the accuracy of a rough relaxation
_EXACT_FRACTIONS = 2.0**40  # below this, a multiple of 1/1024 did not become one by rounding


def far_origin(program: ConvexProgram) -> Floats | None:
    """Return whole numbers near the variables that bounds and rows keep far from zero, or None if there are none."""
    if max(program.lower.max(initial=0.0), -program.upper.min(initial=0.0)) < FAR:
        return None
    lower, upper = program.lower.copy(), program.upper.copy()
    Propagator(program, continuous(program.variables)).tighten(lower, upper)  # even a failure leaves a useful guess
    return origin_near(np.minimum(np.maximum(0.0, lower[program.rows :]), upper[program.rows :]))


def origin_near(x: Floats) -> Floats | None:
    """Return the far-off entries of x, rounded, and 0 for the others; or None if none is far off."""
    far = np.isfinite(x) & (np.abs(x) >= FAR)
    return np.where(far, np.rint(x), 0.0) if far.any() else None


def translated(program: ConvexProgram, origin: Floats) -> ConvexProgram:
    """Restate a program without smooth terms in the variables x - origin. Its multipliers stay the same."""
    rows, matrix = program.rows, program.matrix
    lower, upper = (
        np.concatenate([exact_affine(side[:rows], matrix, -origin), side[rows:] - origin])
        for side in (program.lower, program.upper)
    )
    # The large terms are gone, and with them the margin that kept the rounding of decimal data from proving anything.
    rounded = _is_rounded(program.lower) | _is_rounded(program.upper)
    entries = _is_rounded(matrix.data) | rounded[rows + matrix.indices]
    inexact = rounded[:rows] | (sums_by(row_numbers(matrix), entries * 1.0, rows) > 0)
    slack = DATA_ROUNDING * inexact * (with_values(matrix, np.abs(matrix.data)) @ np.abs(origin))
    lower[:rows] -= slack
    upper[:rows] += slack
    return replace(
        program,
        cost=exact_affine(program.cost, program.quadratic, origin),
        constant=exact_quadratic(program.constant, program.cost, program.quadratic, origin),
        lower=lower,
        upper=upper,
    )


def translated_table(table: DomainTable, origin: Floats) -> DomainTable:
    shift = np.repeat(origin, np.diff(table.start))
    return table._replace(lows=table.lows - shift, highs=table.highs - shift)


def _is_rounded(values: Floats) -> Mask:
    """Whether each value may stand for a decimal number that binary cannot hold. Whole numbers are taken as exact."""
    scaled = np.where(np.isfinite(values), values, 0.0) * EXACT_SUM_DENOMINATOR
    return (scaled != np.rint(scaled)) | ((np.abs(values) > _EXACT_FRACTIONS) & (values != np.rint(values)))
