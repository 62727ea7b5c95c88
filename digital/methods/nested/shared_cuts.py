"""The cuts that stand for a node's children. Nodes with equal subtrees share them."""

import numpy as np

from voltbound.circuits.numerics.arrays import Floats
from voltbound.digital.methods.cut_cleaning import cleaned_cut

_FEWEST_KEPT, _KEPT_PER_VARIABLE = 60, 4


class SharedCuts:
    """Cut k says that slopes[k] x + heights[k] is at most the children's cost if `priced[k]`, and otherwise 0."""

    def __init__(self, variables: int) -> None:
        self.slopes, self.heights = np.zeros((0, variables)), np.zeros(0)
        self.priced, self.serials = np.zeros(0, dtype=bool), np.zeros(0, dtype=np.int64)
        self.version = 0
        self.has_floor = False  # whether any cut is priced
        self._last_used = np.zeros(0, dtype=np.int64)

    def add(self, slopes: Floats, at: Floats, value: float, priced: bool, low: Floats, high: Floats) -> None:
        """The cut that has this value at this point. `low` and `high` bound the variables wherever it will be used."""
        slopes, value = cleaned_cut(slopes, at, value, low, high)
        size = 1.0 if priced else np.abs(slopes).max(initial=0.0) or value
        self.version += 1
        self.has_floor |= priced
        kept = np.arange(len(self.heights))
        if len(kept) >= _FEWEST_KEPT + _KEPT_PER_VARIABLE * self.slopes.any(axis=0).sum() + self.version // 10:
            kept = np.delete(kept, np.argmin(self._last_used))
        self.slopes = np.vstack([self.slopes[kept], slopes / size])
        self.heights = np.append(self.heights[kept], (value - slopes @ at) / size)
        self.priced, self.serials = np.append(self.priced[kept], priced), np.append(self.serials[kept], self.version)
        self._last_used = np.append(self._last_used[kept], self.version)

    def note_use(self, multipliers: Floats) -> None:
        self._last_used[multipliers != 0] = self.version

    def floor(self, x: Floats) -> float:
        """What the cuts say that the children cost at least."""
        return float((self.slopes @ x + self.heights).max(where=self.priced, initial=-np.inf))

    def depth(self, x: Floats) -> float:
        """The worst violation of a feasibility cut, as a share of its terms."""
        excess = (self.slopes @ x + self.heights) / np.maximum(np.abs(self.slopes) @ np.abs(x), 1.0)
        return float(excess.max(where=~self.priced, initial=0.0))
