"""Branching rules that need no history of earlier branches."""

from typing import NamedTuple

import numpy as np

from voltbound.digital.methods.branch.relaxer import Gaps
from voltbound.digital.model.domain_table import DomainTable, value_above, value_below
from voltbound.numerics.arrays import Floats


class Split(NamedTuple):
    """The disjunction x <= below or x >= above."""

    variable: int
    below: float
    above: float


def at_variable(gaps: Gaps, j: int) -> Split:
    return Split(j, gaps.below[j], gaps.above[j])


def deepest(gaps: Gaps) -> Split:
    """Branch on the variable that is deepest in a gap: the most fractional one, for integers."""
    return at_variable(gaps, int(np.argmax(gaps.depth)))


def within_box(table: DomainTable, j: int, below: float, above: float, high: float) -> Split:
    """Move a split to values of the domain, so that each side is smaller than the range, which ends at `high`."""
    below, above = value_below(table, j, below), value_above(table, j, above)
    if below == above and table.integer[j]:
        below, above = (
            (below, value_above(table, j, below + 1)) if below < high else (value_below(table, j, above - 1), above)
        )
    return Split(j, below, above)


def anywhere(table: DomainTable, x: Floats | None, low: Floats, high: Floats) -> Split | None:
    """Split at any gap within the variables' bounds. This serves when the relaxation's point lies in no gap."""
    for j in np.flatnonzero(table.discrete & (low < high)).tolist():
        if table.integer[j]:
            inside = min(max(0.0 if x is None else x[j], low[j]), high[j] - 1) + 0.5
        else:
            ends = table.highs[table.start[j] : table.start[j + 1]]
            ends = ends[(low[j] <= ends) & (ends < high[j])]
            if not len(ends):
                continue
            inside = np.nextafter(ends[len(ends) // 2], np.inf)
        return Split(j, value_below(table, j, inside), value_above(table, j, inside))
    return None
