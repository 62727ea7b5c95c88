"""The master's linear program on a box: the rows in y alone, the features' bounds, and the cuts that hold there."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats, Indices, Mask, as_csr
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.methods.benders.features import FeatureHull
from voltbound.digital.methods.benders.structure import BendersStructure

_FEWEST_WIRED, _WIRED_PER_VARIABLE = 12, 2
_MOST_STORED = 5000


class Cut(NamedTuple):
    """On the box, slopes y + height is at most the cost of `block`, or at most 0 if that is None."""

    block: int | None
    slopes: Floats
    height: float
    low: Floats
    high: Floats


class Master:
    """Its variables are the decided ones, then one for the cost of each block."""

    def __init__(self, structure: BendersStructure) -> None:
        self._structure, whole = structure, structure.whole
        self._decided, self._blocks = len(structure.decided), len(structure.blocks)
        self._own = whole.matrix[structure.master_rows][:, structure.decided]
        self._table: Floats = np.zeros((64, 3, self._decided))  # the slopes and the box of each cut
        self._heights: Floats = np.zeros(64)
        self._owners: Indices = np.zeros(64, dtype=np.int64)
        self._count = 0
        self._wired: tuple[object, ConvexProgram] | None = None
        self._serial = 0

    def add(self, cut: Cut) -> int:
        """Returns its number. When the store is full the oldest makes way; a subproblem can always give it again."""
        if self._count == len(self._heights) < _MOST_STORED:
            self._table = np.concatenate([self._table] * 2)
            self._heights, self._owners = np.tile(self._heights, 2), np.tile(self._owners, 2)
        k, self._serial = self._serial % len(self._heights), self._serial + 1
        self._count = max(self._count, k + 1)
        self._table[k], self._heights[k] = (cut.slopes, cut.low, cut.high), cut.height
        self._owners[k], self._wired = -1 if cut.block is None else cut.block, None
        return k

    def valid(self, low: Floats, high: Floats) -> list[int]:
        table = self._table[: self._count]
        return list(np.flatnonzero(((table[:, 1] <= low) & (high <= table[:, 2])).all(axis=1)))

    def excesses(self, cuts: list[int], point: Floats) -> Floats:
        """How far a point of the master is beyond each cut, as a share of the cut's terms."""
        slopes, owners = self._table[cuts, 0], self._owners[cuts]
        decided, cost = point[: self._decided], np.append(point[self._decided :], 0.0)[owners]
        terms = np.abs(slopes) @ np.abs(decided) + np.abs(cost)
        return (slopes @ decided + self._heights[cuts] - cost) / np.maximum(terms, 1.0)

    def choose(self, cuts: list[int], near: Floats) -> list[int]:
        """Those that matter most near a point, with the best of each block among them."""
        order = np.array(cuts, dtype=np.int64)[np.argsort(-self.excesses(cuts, near), kind="stable")]
        firsts = np.unique(self._owners[order], return_index=True)[1]
        return sorted({*order[firsts], *order[: _FEWEST_WIRED + _WIRED_PER_VARIABLE * (self._decided + self._blocks)]})

    def floored(self, cuts: list[int]) -> Mask:
        return np.isin(np.arange(self._blocks), self._owners[cuts])

    def program(self, cuts: list[int], enclosures: list[FeatureHull]) -> ConvexProgram:
        """With the root's bounds, so that it need not be wired again while only they change."""
        key = tuple(cuts), tuple(map(id, enclosures))
        if self._wired is None or self._wired[0] != key:
            self._wired = key, self._program(cuts, enclosures)
        return self._wired[1]

    def _program(self, cuts: list[int], enclosures: list[FeatureHull]) -> ConvexProgram:
        structure, whole, decided = self._structure, self._structure.whole, self._structure.decided
        width, first = self._decided + self._blocks, self._decided - len(enclosures)
        dense = [np.zeros((len(cuts), width + 1))]
        dense[0][:, : self._decided] = self._table[cuts, 0]
        dense[0][
            np.arange(len(cuts)), np.where(self._owners[cuts] < 0, width, self._decided + self._owners[cuts])
        ] = -1.0
        for k, (feature, enclosure) in enumerate(zip(structure.features, enclosures, strict=True)):
            dense.append(np.zeros((len(enclosure.limits), width + 1)))
            dense[-1][:, [*decided.searchsorted(feature.columns), first + k]] = enclosure.slopes
        limits = np.concatenate([-self._heights[cuts], *(enclosure.limits for enclosure in enclosures)])
        own = sparse.csr_array((self._own.data, self._own.indices, self._own.indptr), (self._own.shape[0], width))
        reach, ports = np.where(self.floored(cuts), np.inf, 0.0), whole.rows + decided
        return ConvexProgram(
            np.concatenate([whole.cost[decided], np.ones(self._blocks)]),
            as_csr((width, width)),
            as_csr(sparse.vstack([own, sparse.csr_array(np.vstack(dense)[:, :width])], format="csr")),
            np.concatenate(
                [whole.lower[structure.master_rows], np.full(len(limits), -np.inf), whole.lower[ports], -reach]
            ),
            np.concatenate([whole.upper[structure.master_rows], limits, whole.upper[ports], reach]),
            whole.constant,
        )
