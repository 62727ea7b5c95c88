"""The pool of Benders cuts that approximate a node's children. Nodes with equal subtrees share one pool."""

import numpy as np

from voltbound.digital.methods.cut_cleaning import cleaned_cut
from voltbound.numerics.arrays import Floats

# The pool holds this many cuts, and this many more for each variable in them, to keep the node's network small.
_BASE_CAPACITY, _CAPACITY_PER_VARIABLE = 60, 4
_CUTS_PER_EXTRA_PLACE = 10  # it also grows slowly with the cuts added, so that dropping cuts cannot cycle for ever


class SharedCuts:
    """Cut k says that slopes[k]'x + heights[k] is at most the children's cost if `optimality[k]`, and otherwise 0."""

    def __init__(self, variables: int) -> None:
        self.slopes, self.heights = np.zeros((0, variables)), np.zeros(0)
        self.optimality, self.serials = np.zeros(0, dtype=bool), np.zeros(0, dtype=np.int64)
        self.version = 0  # the number of cuts ever added
        self.has_optimality_cut = False
        self._last_used = np.zeros(0, dtype=np.int64)

    def add(self, slopes: Floats, at: Floats, value: float, optimality: bool, low: Floats, high: Floats) -> None:
        """Add the cut that has this value at this point. A full pool drops its least recently used cut.

        `low` and `high` must bound the variables wherever the cut will be used.
        """
        slopes, value = cleaned_cut(slopes, at=at, value=value, low=low, high=high)
        size = 1.0 if optimality else np.abs(slopes).max(initial=0.0) or value
        self.version += 1
        self.has_optimality_cut |= optimality
        kept = np.arange(len(self.heights))
        if (
            len(kept)
            >= _BASE_CAPACITY
            + _CAPACITY_PER_VARIABLE * self.slopes.any(axis=0).sum()
            + self.version // _CUTS_PER_EXTRA_PLACE
        ):
            kept = np.delete(kept, np.argmin(self._last_used))
        self.slopes = np.vstack([self.slopes[kept], slopes / size])
        self.heights = np.append(self.heights[kept], (value - slopes @ at) / size)
        self.optimality, self.serials = (
            np.append(self.optimality[kept], optimality),
            np.append(self.serials[kept], self.version),
        )
        self._last_used = np.append(self._last_used[kept], self.version)

    def note_use(self, multipliers: Floats) -> None:
        self._last_used[multipliers != 0] = self.version

    def floor(self, x: Floats) -> float:
        """The lower bound that the cuts give on the children's cost."""
        return float((self.slopes @ x + self.heights).max(where=self.optimality, initial=-np.inf))

    def depth(self, x: Floats) -> float:
        """The worst violation of a feasibility cut, as a share of its terms."""
        excess = (self.slopes @ x + self.heights) / np.maximum(np.abs(self.slopes) @ np.abs(x), 1.0)
        return float(excess.max(where=~self.optimality, initial=0.0))
