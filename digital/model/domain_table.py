"""The domains of all variables as arrays, and the two questions that the search asks of a domain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Indices, Mask
from voltbound.circuits.numerics.kernels import kernel
from voltbound.digital.model.domain import Domain


class DomainTable(NamedTuple):
    """Variable j lies in one of the intervals `start[j]` to `start[j + 1]`. With none listed, it has no gaps."""

    integer: Mask
    discrete: Mask  # integer, or with gaps
    start: Indices
    lows: Floats
    highs: Floats


def tabulate(domains: Sequence[Domain]) -> DomainTable:
    counts = np.array([len(domain.pieces) if len(domain.pieces) > 1 else 0 for domain in domains], dtype=np.int64)
    ends = np.array([piece for j in np.flatnonzero(counts).tolist() for piece in domains[j].pieces]).reshape(-1, 2)
    integer = np.array([domain.integer for domain in domains], dtype=bool)
    start = np.concatenate([[0], np.cumsum(counts)])
    return DomainTable(integer, integer | (counts > 0), start, ends[:, 0].copy(), ends[:, 1].copy())


def subset(table: DomainTable, kept: Mask) -> DomainTable:
    counts = np.diff(table.start)
    pieces, start = np.repeat(kept, counts), np.concatenate([[0], np.cumsum(counts[kept])])
    return DomainTable(table.integer[kept], table.discrete[kept], start, table.lows[pieces], table.highs[pieces])


def extended(table: DomainTable, count: int) -> DomainTable:
    """With more variables, all continuous."""
    integer, discrete = (np.append(flags, np.zeros(count, dtype=bool)) for flags in table[:2])
    return table._replace(integer=integer, discrete=discrete, start=np.append(table.start, [table.start[-1]] * count))


def at_ends(table: DomainTable, chosen: Mask, low: Floats, high: Floats) -> DomainTable:
    """The chosen variables, which have no gaps, keep only their two bounds."""
    places, ends = np.repeat(table.start[:-1][chosen], 2), np.column_stack([low, high])[chosen].ravel()
    start = table.start + 2 * np.concatenate([[0], np.cumsum(chosen)])
    lows, highs = np.insert(table.lows, places, ends), np.insert(table.highs, places, ends)
    return DomainTable(table.integer, table.discrete | chosen, start, lows, highs)


def continuous(variables: int) -> DomainTable:
    nowhere = np.zeros(variables, dtype=bool)
    return DomainTable(nowhere, nowhere, np.zeros(variables + 1, dtype=np.int64), np.zeros(0), np.zeros(0))


@kernel
def value_above(table: DomainTable, j: int, value: float) -> float:
    """The least value of the domain that is not below this one; infinite if there is none."""
    if table.integer[j]:
        value = np.ceil(value)
    for k in range(table.start[j], table.start[j + 1]):
        if value <= table.highs[k]:
            return float(max(value, table.lows[k]))
    return value if table.start[j] == table.start[j + 1] else np.inf


@kernel
def value_below(table: DomainTable, j: int, value: float) -> float:
    """The greatest value of the domain that is not above this one; minus infinity if there is none."""
    if table.integer[j]:
        value = np.floor(value)
    for k in range(table.start[j + 1] - 1, table.start[j] - 1, -1):
        if value >= table.lows[k]:
            return float(min(value, table.highs[k]))
    return value if table.start[j] == table.start[j + 1] else -np.inf


@kernel
def neighbours(table: DomainTable, x: Floats, below: Floats, above: Floats, depth: Floats) -> None:
    """The values of its domain on either side of each variable, and the share of that gap to the nearer one."""
    for j in range(len(x)):
        below[j], above[j] = value_below(table, j, x[j]), value_above(table, j, x[j])
        depth[j] = min(x[j] - below[j], above[j] - x[j]) / (above[j] - below[j]) if below[j] < above[j] else 0.0


@kernel
def round_into_domains(table: DomainTable, x: Floats, rounded: Floats) -> None:
    for j in range(len(x)):
        below, above = value_below(table, j, x[j]), value_above(table, j, x[j])
        rounded[j] = below if x[j] - below <= above - x[j] else above
