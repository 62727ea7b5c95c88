"""Choose units in which the coefficients, limits and costs of a program are all near one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Rows, rescaled, row_numbers, sums_by, with_values
from voltbound.circuits.numerics.kernels import inner, kernel
from voltbound.circuits.program import ConvexProgram

_GEOMETRIC_ROUNDS, _RUIZ_ROUNDS = 8, 5
# An entry this far below the largest of both its row and its column, in powers of two, has no say in the means.
_NEGLIGIBLE = 20
# The say of a line's limit or cost, against one of its entries. Without any, parts that are barely linked drift apart.
_ANCHOR = 0.4
_OUTLIER = 100  # times the median
_LARGEST_FORCED = 1e3
_STIFF = 2.0
# A limit below the first is more likely left over from rounding than meant, and one above the second means "none".
_RESIDUE, _STAND_IN = 1e-11, 1e9


@dataclass(frozen=True)
class Scaling:
    """A scaled port is `port` times the program's, and the scaled objective is `cost` times the program's.

    Every factor is a power of two, so scaling rounds nothing.
    """

    port: Floats
    cost: float
    variable: Floats  # the value of each variable that is scaled to one


def equilibrate(program: ConvexProgram, near: Floats | None = None) -> Scaling:
    """Smooth terms count with their steepness `near` a point, or near a nominal one."""
    program = _with_steepness(program, near)
    rows, ports = program.rows, len(program.lower)
    powers, work = np.zeros(ports), np.empty((5, ports))
    limits = np.array([-program.lower, program.upper])  # negative where zero lies outside
    limits[(np.abs(limits) < _RESIDUE) | (limits >= _STAND_IN)] = 0.0
    _balance(program.by_rows, np.log2(np.abs(program.matrix.data)), limits, program.cost, powers, work)
    powers[rows:] *= -1
    port = np.exp2(powers.round())
    limits *= port
    port /= _typical(limits, -limits.min())
    unit = 1 / port[rows:]
    slopes = np.abs(program.cost) * unit
    if program.quadratic.nnz:
        slopes += program.quadratic.diagonal() * unit**2
    return Scaling(port, 1 / _typical(slopes, slopes.max()), unit)


def softened(program: ConvexProgram, scaling: Scaling) -> Scaling:
    """With smaller units for variables whose squares are far dearer than the rest, and rows brought back toward one.

    Converters of few bits cannot set a large conductance's current and read its voltage on the same scale.
    """
    squares = program.quadratic.diagonal() * scaling.variable**2 * scaling.cost
    if not (squares > _STIFF).any():
        return scaling
    unit = scaling.variable / np.exp2((np.log2(np.maximum(squares / _STIFF, 1.0)) / 2).round())
    rows, largest = scaling.port[: program.rows], np.zeros(program.rows)
    np.maximum.at(largest, row_numbers(program.matrix), np.abs(rescaled(program.matrix, rows, unit).data))
    rows = rows / np.exp2(np.log2(np.where(largest > 0, largest, 1.0)).round())
    return Scaling(np.concatenate([rows, 1 / unit]), scaling.cost, unit)


def _with_steepness(program: ConvexProgram, near: Floats | None) -> ConvexProgram:
    if not (smooth_terms := program.smooth_terms):
        return program
    at = smooth_terms.nominal if near is None else smooth_terms.inside(near[smooth_terms.columns])
    _, slope, curvature = smooth_terms.derivatives(at)
    reach = np.minimum(np.maximum(np.abs(at), 1.0), np.minimum(at - smooth_terms.low, smooth_terms.high - at))
    steepness = np.clip(np.nan_to_num(np.abs(slope) + curvature * reach / 2), 1e-9, 1e15)
    matrix, slots = smooth_terms.slotted(program.matrix)
    entries = np.abs(matrix.data) + sums_by(slots, steepness[smooth_terms.in_rows], matrix.nnz)
    cost = np.abs(program.cost) + sums_by(smooth_terms.columns, steepness * ~smooth_terms.in_rows, program.variables)
    return replace(program, matrix=with_values(matrix, entries), cost=cost, smooth_terms=None)


@kernel
def _balance(matrix: Rows, logs: Floats, sides: Floats, cost: Floats, powers: Floats, work: Floats) -> None:
    """Find a power of two for each row and column. Geometric means narrow the spread of the entries, and Ruiz rounds
    then bring the largest entry of each line to one."""
    rows = len(matrix.start) - 1
    total, count, largest, limits, costs = work[0], work[1], work[2], work[3], work[4]
    for p in range(len(powers)):
        limits[p] = np.log2(max(abs(sides[0, p]), abs(sides[1, p])))
        costs[p] = -np.inf if p < rows else np.log2(abs(cost[p - rows]))
    _find_largest(matrix, logs, powers, largest)
    for turn in range(2 * _GEOMETRIC_ROUNDS):
        for p in range(len(powers)):
            total[p] = count[p] = 0.0
        if turn > 1:
            _anchor(limits, powers, rows, total, count)
            _anchor(costs, powers, len(powers), total, count)
        for i in range(rows):
            for k in range(matrix.start[i], matrix.start[i + 1]):
                j = rows + matrix.columns[k]
                if logs[k] > min(largest[i], largest[j]) - _NEGLIGIBLE:
                    line = j if turn % 2 else i
                    total[line] += logs[k] + powers[i] + powers[j]
                    count[line] += 1
        for p in range(len(powers)):
            if count[p] and (p >= rows) == (turn % 2 == 1):
                powers[p] -= total[p] / count[p]
    for _ in range(_RUIZ_ROUNDS):
        _find_largest(matrix, logs, powers, largest)
        for p in range(len(powers)):
            if largest[p] > -np.inf:
                powers[p] -= largest[p] / 2


@inner
def _anchor(logs: Floats, powers: Floats, inverted_from: int, total: Floats, count: Floats) -> None:
    """Pull scaled sizes toward their common mean. The later ones, variables' bounds, shrink as their columns grow."""
    mean, sizes = 0.0, 0
    for p in range(len(logs)):
        if logs[p] > -np.inf:
            mean, sizes = mean + logs[p] + (powers[p] if p < inverted_from else -powers[p]), sizes + 1
    for p in range(len(logs)):
        if logs[p] > -np.inf:
            excess = logs[p] - mean / sizes
            total[p] += _ANCHOR * (powers[p] + (excess if p < inverted_from else -excess))
            count[p] += _ANCHOR


@inner
def _find_largest(matrix: Rows, logs: Floats, powers: Floats, largest: Floats) -> None:
    rows = len(matrix.start) - 1
    for p in range(len(powers)):
        largest[p] = -np.inf
    for i in range(rows):
        for k in range(matrix.start[i], matrix.start[i + 1]):
            j = rows + matrix.columns[k]
            entry = logs[k] + powers[i] + powers[j]
            largest[i], largest[j] = max(largest[i], entry), max(largest[j], entry)


def _typical(values: Floats, forced: float) -> float:
    """A power of two near the root mean square of the nonzero values, less outliers such as a loose bound.

    `forced` is the largest value that the network is sure to carry, which must not end up far beyond full scale.
    """
    sizes = np.abs(values)
    sizes = np.sort(sizes[(sizes > 0) & (sizes < np.inf)])
    if not len(sizes):
        return 1.0
    sizes = sizes[: sizes.searchsorted(_OUTLIER * sizes[len(sizes) // 2], "right")]
    mean = sizes[-1] * math.sqrt(np.square(sizes / sizes[-1]).sum() / len(sizes))
    return 2.0 ** round(math.log2(max(mean, forced / _LARGEST_FORCED)))
