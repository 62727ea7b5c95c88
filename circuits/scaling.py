"""Choose units in which the coefficients, limits and costs of a program are all near one."""

import math
from dataclasses import dataclass

import numpy as np

from circuits.arrays import Floats, Indices, row_numbers
from circuits.program import ConvexProgram

_GEOMETRIC_ROUNDS = 3
_RUIZ_ROUNDS = 6


@dataclass(frozen=True)
class Scaling:
    """A scaled port is `port` times the program's, and the scaled objective is `cost` times the program's.

    Every factor is a power of two, so scaling rounds nothing.
    """

    port: Floats
    cost: float
    rows: int

    @property
    def variable(self) -> Floats:
        """The value of each variable that is scaled to one."""
        return 1 / self.port[self.rows :]


def equilibrate(program: ConvexProgram) -> Scaling:
    row, column = _balance_matrix(program)
    port = np.concatenate([row, 1 / column])
    port /= _typical(np.concatenate([program.lower * port, program.upper * port]))
    port = _power_of_two(port)
    unit = 1 / port[program.rows :]
    slopes = np.abs(program.cost) * unit + program.quadratic.diagonal() * unit**2
    return Scaling(port, float(_power_of_two(np.array(1 / _typical(slopes)))), program.rows)


def _balance_matrix(program: ConvexProgram) -> tuple[Floats, Floats]:
    """Geometric means narrow the spread of the entries; Ruiz rounds then bring the largest in each line to one."""
    rows, columns = row_numbers(program.matrix), program.matrix.indices.astype(np.int64)
    logs = np.log(np.abs(program.matrix.data))
    row, column = np.zeros(program.rows), np.zeros(program.variables)
    row_count = np.maximum(np.bincount(rows, minlength=len(row)), 1)
    column_count = np.maximum(np.bincount(columns, minlength=len(column)), 1)
    for _ in range(_GEOMETRIC_ROUNDS):
        row = -np.bincount(rows, logs + column[columns], len(row)) / row_count
        column = -np.bincount(columns, logs + row[rows], len(column)) / column_count
    for _ in range(_RUIZ_ROUNDS):
        scaled = logs + row[rows] + column[columns]
        row -= _largest(scaled, rows, len(row)) / 2
        column -= _largest(scaled, columns, len(column)) / 2
    return np.exp(row), np.exp(column)


def _largest(values: Floats, groups: Indices, count: int) -> Floats:
    largest = np.full(count, -np.inf)
    np.maximum.at(largest, groups, values)
    return np.where(np.isfinite(largest), largest, 0.0)


def _typical(values: Floats) -> float:
    """The root mean square of the nonzero values, with outliers such as a bound of 1e9 for "no limit" left out."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return 1.0
    sizes.sort()
    sizes = sizes[: sizes.searchsorted(1e3 * sizes[len(sizes) // 2], "right")]
    return math.sqrt(sizes @ sizes / len(sizes))


def _power_of_two(values: Floats) -> Floats:
    return np.asarray(np.exp2(np.round(np.log2(values))))
