"""Branch on special ordered sets, after Beale and Tomlin (1970): each child sets the members on one side to 0."""

from collections.abc import Sequence

import numpy as np

from voltbound.digital.model.logic import outside_window
from voltbound.digital.reformulation.lifting.lifted import OrderedSet
from voltbound.numerics.arrays import Floats, Indices


def is_decided(ordered: OrderedSet, low: Floats, high: Floats) -> bool:
    """Whether the bounds alone keep the set."""
    places = np.flatnonzero((low[list(ordered.columns)] != 0) | (high[list(ordered.columns)] != 0))
    return not len(places) or places[-1] - places[0] < ordered.order


def violation(ordered: OrderedSet, x: Floats) -> float:
    return outside_window(ordered.order, *x[list(ordered.columns)].tolist())


def zeroed_sides(ordered: OrderedSet, x: Floats, low: Floats, high: Floats) -> tuple[Indices, Indices]:
    """The members that each child of an undecided set fixes at 0. The side that holds less of x is the first."""
    columns = np.array(ordered.columns)
    sizes, free = np.abs(x[columns]), np.flatnonzero((low[columns] != 0) | (high[columns] != 0))
    used = np.flatnonzero(sizes)
    first, last = (used if len(used) and used[-1] - used[0] >= ordered.order else free)[[0, -1]]
    centre = sizes @ np.arange(len(sizes)) / sizes.sum() if sizes.any() else (first + last) / 2
    split = min(max(int(centre + (3 - ordered.order) / 2), first + 1), last + 1 - ordered.order)
    before, after = slice(split), slice(split + ordered.order - 1, None)
    return (
        (columns[before], columns[after])
        if sizes[before].sum() < sizes[after].sum()
        else (columns[after], columns[before])
    )


def zero(columns: Indices, low: Floats, high: Floats) -> bool:
    """Fix these variables at 0. Returns whether their bounds allowed that."""
    allowed = bool((low[columns] <= 0).all() and (high[columns] >= 0).all())
    low[columns] = high[columns] = 0.0
    return allowed


def hold_to_windows(sets: Sequence[OrderedSet], x: Floats, low: Floats, high: Floats) -> bool:
    """Fix at 0 all but the heaviest neighbours of each set in x. Returns whether the bounds allowed that."""
    for order, members in sets:
        columns = np.array(members)
        sizes = np.abs(np.clip(x[columns], low[columns], high[columns]))
        first = int(np.convolve(sizes, np.ones(order))[order - 1 :].argmax())
        if not zero(np.delete(columns, slice(first, first + order)), low, high):
            return False
    return True
