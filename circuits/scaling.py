"""Scale a program so that its coefficients, limits and costs are all near one.

Geometric-mean scaling is followed by Ruiz equilibration (D. Ruiz, "A scaling algorithm to equilibrate both rows and
columns norms in matrices", 2001).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.numerics import operations
from voltbound.numerics.arrays import Floats, Matrix, Rows, rescaled, row_numbers, sums_by, with_values
from voltbound.numerics.kernels import inner, kernel

_GEOMETRIC_ROUNDS, _RUIZ_ROUNDS = 8, 5  # fixed counts suffice, as the factors are rounded to powers of two
_ENTRY_OPERATIONS = 150  # in all those rounds, for each nonzero and port
# An entry this many powers of two below the largest of both its row and its column is left out of the means.
_NEGLIGIBLE_LOG2 = 20
# The weight of a limit or cost in a mean, where an entry has 1. Without it, weakly linked blocks drift apart.
_ANCHOR_WEIGHT = 0.4
_OUTLIER_RATIO = 100  # a value above this multiple of the median, such as a loose bound, does not set the scale
_LARGEST_FORCED = 1e3  # the most, in full scales, that a signal which must occur may be scaled to
_STIFF_DIAGONAL = 2.0  # a scaled diagonal entry of Q above this is reduced for nonideal hardware
# A limit below the first is probably rounding error, and one above the second stands for infinity.
_TINY_LIMIT, _HUGE_LIMIT = 1e-11, 1e9
# The slope of a smooth term is clipped to this range, so that its logarithm is finite.
_LEAST_STEEPNESS, _MOST_STEEPNESS = 1e-9, 1e15


@dataclass(frozen=True)
class Scaling:
    """A scaled port is `port` times the program's, and the scaled objective is `cost` times the program's.

    Every factor is a power of two, so scaling rounds nothing.
    """

    port: Floats
    cost: float
    variable: Floats  # the value of each variable that is scaled to one


def equilibrate(program: ConvexProgram, near: Floats | None = None) -> Scaling:
    """Find the scaling of a program. A smooth term counts with its slope at `near`, or at a nominal point."""
    program = _with_steepness(program, near)
    rows, ports = program.rows, len(program.lower)
    powers, work = np.zeros(ports), np.empty((7, ports))
    limits = np.array([-program.lower, program.upper])  # negative where zero lies outside
    limits[(np.abs(limits) < _TINY_LIMIT) | (limits >= _HUGE_LIMIT)] = 0.0
    operations.count(_ENTRY_OPERATIONS * (program.matrix.nnz + ports), "wiring")
    pattern = program.by_rows._replace(values=np.empty(program.matrix.nnz))
    _find_exponents(pattern, np.log2(np.abs(program.matrix.data)), limits, program.cost, powers, work)
    powers[rows:] *= -1
    port = np.exp2(powers.round())
    limits *= port
    port /= _typical(limits, -limits.min())
    unit = 1 / port[rows:]
    linear = np.abs(program.cost) * unit
    slopes = linear + program.quadratic.diagonal() * unit**2 if program.quadratic.nnz else linear
    return Scaling(port=port, cost=1 / _typical(slopes, linear.max()), variable=unit)


def limit_stiffness(program: ConvexProgram, scaling: Scaling) -> Scaling:
    """Shrink the units of variables with a large diagonal entry in Q, and rescale the rows to match.

    Converters of few bits cannot set a large conductance's current and read its voltage on the same scale. Where Q
    is most of the program, its whole diagonal is made even, which is Jacobi's preconditioner.
    """
    squares = program.quadratic.diagonal() * scaling.variable**2 * scaling.cost
    if _is_mostly_quadratic(program.matrix, program.quadratic):
        stiffness = squares / np.median(squares)
    elif (squares > _STIFF_DIAGONAL).any():
        stiffness = np.maximum(squares / _STIFF_DIAGONAL, 1.0)
    else:
        return scaling
    unit = scaling.variable / np.exp2((np.log2(stiffness) / 2).round())
    rows, largest = scaling.port[: program.rows], np.zeros(program.rows)
    np.maximum.at(largest, row_numbers(program.matrix), np.abs(rescaled(program.matrix, rows, unit).data))
    rows = rows / np.exp2(np.log2(np.where(largest > 0, largest, 1.0)).round())
    return Scaling(port=np.concatenate([rows, 1 / unit]), cost=scaling.cost, variable=unit)


def _is_mostly_quadratic(matrix: Matrix, quadratic: Matrix) -> bool:
    """Whether every variable has a square, and the cost couples the variables more than the rows do."""
    return bool(quadratic.nnz > matrix.nnz + matrix.shape[1] and (quadratic.diagonal() > 0).all())


def _with_steepness(program: ConvexProgram, near: Floats | None) -> ConvexProgram:
    """Replace each smooth term by a linear coefficient of about the size of its slope."""
    if not (smooth_terms := program.smooth_terms):
        return program
    at = smooth_terms.nominal if near is None else smooth_terms.inside(near[smooth_terms.columns])
    _, slope, curvature = smooth_terms.derivatives(at)
    reach = np.minimum(np.maximum(np.abs(at), 1.0), np.minimum(at - smooth_terms.low, smooth_terms.high - at))
    steepness = np.clip(np.nan_to_num(np.abs(slope) + curvature * reach / 2), _LEAST_STEEPNESS, _MOST_STEEPNESS)
    matrix, slots = smooth_terms.slotted(program.matrix)
    entries = np.abs(matrix.data) + sums_by(slots, steepness[smooth_terms.in_rows], matrix.nnz)
    cost = np.abs(program.cost) + sums_by(smooth_terms.columns, steepness * ~smooth_terms.in_rows, program.variables)
    return replace(program, matrix=with_values(matrix, entries), cost=cost, smooth_terms=None)


@kernel
def _find_exponents(matrix: Rows, logs: Floats, sides: Floats, cost: Floats, powers: Floats, work: Floats) -> None:
    """Write the base-2 logarithm of each row's and column's factor to `powers`.

    Geometric means reduce the spread of the entries, and Ruiz rounds then bring the largest of each row and column to
    one. The matrix's values are work space.
    """
    rows = len(matrix.start) - 1
    total, count, largest, limits, costs, sums, entries = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    counted, by_column = matrix.values, total[rows:]
    for p in range(len(powers)):
        limits[p] = np.log2(max(abs(sides[0, p]), abs(sides[1, p])))
        costs[p] = -np.inf if p < rows else np.log2(abs(cost[p - rows]))
    _find_largest(matrix, logs, powers, largest)
    (start, columns, _), of_columns = matrix, powers[rows:]
    for p in range(len(powers)):
        sums[p] = entries[p] = 0.0
    for i in range(rows):
        for k in range(start[i], start[i + 1]):
            j = rows + columns[k]
            counted[k] = logs[k] > min(largest[i], largest[j]) - _NEGLIGIBLE_LOG2
            sums[i], entries[i] = sums[i] + counted[k] * logs[k], entries[i] + counted[k]
            sums[j], entries[j] = sums[j] + counted[k] * logs[k], entries[j] + counted[k]
    for sweep in range(2 * _GEOMETRIC_ROUNDS):
        for p in range(len(powers)):
            total[p], count[p] = sums[p] + entries[p] * powers[p], entries[p]
        if sweep > 1:
            _anchor(limits, powers, rows, total, count)
            _anchor(costs, powers, len(powers), total, count)
        for i in range(rows):
            own = powers[i] if sweep % 2 else total[i]
            for k in range(start[i], start[i + 1]):
                if sweep % 2:
                    by_column[columns[k]] += counted[k] * own
                else:
                    own += counted[k] * of_columns[columns[k]]
            total[i] = own
        for p in range(len(powers)):
            if count[p] and (p >= rows) == (sweep % 2 == 1):
                powers[p] -= total[p] / count[p]
    for _ in range(_RUIZ_ROUNDS):
        _find_largest(matrix, logs, powers, largest)
        for p in range(len(powers)):
            if largest[p] > -np.inf:
                powers[p] -= largest[p] / 2


@inner
def _anchor(logs: Floats, powers: Floats, inverted_from: int, total: Floats, count: Floats) -> None:
    """Add terms to the means that pull scaled limits or costs toward their common size.

    Entries from `inverted_from` on are variables' bounds, which shrink as their columns grow.
    """
    mean, sizes = 0.0, 0
    for p in range(len(logs)):
        if logs[p] > -np.inf:
            mean, sizes = mean + logs[p] + (powers[p] if p < inverted_from else -powers[p]), sizes + 1
    for p in range(len(logs)):
        if logs[p] > -np.inf:
            excess = logs[p] - mean / sizes
            total[p] += _ANCHOR_WEIGHT * (powers[p] + (excess if p < inverted_from else -excess))
            count[p] += _ANCHOR_WEIGHT


@inner
def _find_largest(matrix: Rows, logs: Floats, powers: Floats, largest: Floats) -> None:
    """Write the logarithm of the largest scaled entry of each row and column to `largest`."""
    rows = len(matrix.start) - 1
    for p in range(len(powers)):
        largest[p] = -np.inf
    for i in range(rows):
        for k in range(matrix.start[i], matrix.start[i + 1]):
            j = rows + matrix.columns[k]
            entry = logs[k] + powers[i] + powers[j]
            largest[i], largest[j] = max(largest[i], entry), max(largest[j], entry)


def _typical(values: Floats, forced: float) -> float:
    """Return a power of two near the root mean square of the nonzero values, leaving out outliers.

    `forced` is the largest value that the network is sure to carry, which must not end up far beyond full scale.
    """
    sizes = np.abs(values)
    sizes = np.sort(sizes[(sizes > 0) & (sizes < np.inf)])
    if not len(sizes):
        return 1.0
    sizes = sizes[: sizes.searchsorted(_OUTLIER_RATIO * sizes[len(sizes) // 2], "right")]
    mean = sizes[-1] * math.sqrt(np.square(sizes / sizes[-1]).sum() / len(sizes))
    return 2.0 ** round(math.log2(max(mean, forced / _LARGEST_FORCED)))
