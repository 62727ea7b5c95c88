"""The domains of all variables as arrays, and kernels that find the nearest allowed values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltbound.digital.model.domain import Domain
from voltbound.numerics.arrays import Floats, Indices, Mask
from voltbound.numerics.kernels import kernel, repeated


class DomainTable(NamedTuple):
    """All domains as arrays. Variable j lies in one of the intervals `start[j]` to `start[j + 1]`, or has no gaps if
    none is listed.
    """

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
    return DomainTable(
        integer=integer, discrete=integer | (counts > 0), start=start, lows=ends[:, 0].copy(), highs=ends[:, 1].copy()
    )


def subset(table: DomainTable, kept: Mask) -> DomainTable:
    """The table of the kept variables only."""
    counts = np.diff(table.start)
    pieces, start = np.repeat(kept, counts), np.concatenate([[0], np.cumsum(counts[kept])])
    return DomainTable(
        integer=table.integer[kept],
        discrete=table.discrete[kept],
        start=start,
        lows=table.lows[pieces],
        highs=table.highs[pieces],
    )


def extended(table: DomainTable, count: int) -> DomainTable:
    """The table with `count` continuous variables appended."""
    integer, discrete = (np.append(flags, np.zeros(count, dtype=bool)) for flags in (table.integer, table.discrete))
    return table._replace(integer=integer, discrete=discrete, start=np.append(table.start, [table.start[-1]] * count))


def at_ends(table: DomainTable, chosen: Mask, low: Floats, high: Floats) -> DomainTable:
    """The table with each chosen variable, which must have no gaps, restricted to its two bounds."""
    places, ends = np.repeat(table.start[:-1][chosen], 2), np.column_stack([low, high])[chosen].ravel()
    start = table.start + 2 * np.concatenate([[0], np.cumsum(chosen)])
    lows, highs = np.insert(table.lows, places, ends), np.insert(table.highs, places, ends)
    return DomainTable(integer=table.integer, discrete=table.discrete | chosen, start=start, lows=lows, highs=highs)


def continuous(variables: int) -> DomainTable:
    """The table of this many continuous variables."""
    nowhere = np.zeros(variables, dtype=bool)
    return DomainTable(
        integer=nowhere,
        discrete=nowhere,
        start=np.zeros(variables + 1, dtype=np.int64),
        lows=np.zeros(0),
        highs=np.zeros(0),
    )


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


@repeated
@kernel
def neighbours(table: DomainTable, x: Floats, below: Floats, above: Floats, depth: Floats) -> None:
    """Find the nearest allowed values below and above each x. `depth` is the distance to the nearer, over their gap."""
    for j in range(len(x)):
        below[j], above[j] = value_below(table, j, x[j]), value_above(table, j, x[j])
        depth[j] = min(x[j] - below[j], above[j] - x[j]) / (above[j] - below[j]) if below[j] < above[j] else 0.0


@kernel
def round_into_domains(table: DomainTable, x: Floats, rounded: Floats) -> None:
    for j in range(len(x)):
        below, above = value_below(table, j, x[j]), value_above(table, j, x[j])
        rounded[j] = below if x[j] - below <= above - x[j] else above
