"""The master's linear program on a box of y: the rows in y alone, the features' hulls, and the cuts valid there."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats, Indices, Mask, as_csr
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.methods.benders.features import FeatureHull
from voltbound.digital.methods.benders.structure import BendersStructure

# The master starts a node with this many cuts, and this many more for each variable, to keep its network small.
_BASE_ACTIVE_CUTS, _ACTIVE_CUTS_PER_VARIABLE = 12, 2
# The pool doubles from the first size until it passes the second, which limits memory and the time to scan it.
_INITIAL_CAPACITY, _MAX_STORED = 64, 5000


class Cut(NamedTuple):
    """A cut that is valid for low <= y <= high.

    It says that slopes'y + height is at most the cost of `block` (an optimality cut), or at most 0 if that is None (a
    feasibility cut).
    """

    block: int | None
    slopes: Floats
    height: float
    low: Floats
    high: Floats


class Master:
    """The pool of cuts, and the master program: its variables are the master columns, then the cost of each block."""

    def __init__(self, structure: BendersStructure) -> None:
        self._structure, whole = structure, structure.whole
        self._columns, self._blocks = len(structure.master_columns), len(structure.blocks)
        self._own = whole.matrix[structure.master_rows][:, structure.master_columns]
        self._table: Floats = np.zeros((_INITIAL_CAPACITY, 3, self._columns))  # the slopes and the box of each cut
        self._heights: Floats = np.zeros(_INITIAL_CAPACITY)
        self._owners: Indices = np.zeros(_INITIAL_CAPACITY, dtype=np.int64)
        self._count = 0
        self._cached: tuple[object, ConvexProgram] | None = None
        self._serial = 0

    def add(self, cut: Cut) -> int:
        """Store a cut and return its index. A full pool drops its oldest cut, which a subproblem can generate again."""
        if self._count == len(self._heights) < _MAX_STORED:
            self._table = np.concatenate([self._table] * 2)
            self._heights, self._owners = np.tile(self._heights, 2), np.tile(self._owners, 2)
        k, self._serial = self._serial % len(self._heights), self._serial + 1
        self._count = max(self._count, k + 1)
        self._table[k], self._heights[k] = (cut.slopes, cut.low, cut.high), cut.height
        self._owners[k], self._cached = -1 if cut.block is None else cut.block, None
        return k

    def valid(self, low: Floats, high: Floats) -> list[int]:
        """The cuts that are valid on this whole box."""
        table = self._table[: self._count]
        return list(np.flatnonzero(((table[:, 1] <= low) & (high <= table[:, 2])).all(axis=1)))

    def violations(self, cuts: list[int], point: Floats) -> Floats:
        """How far a point of the master is beyond each cut, as a share of the cut's terms."""
        slopes, owners = self._table[cuts, 0], self._owners[cuts]
        y, cost = point[: self._columns], np.append(point[self._columns :], 0.0)[owners]
        terms = np.abs(slopes) @ np.abs(y) + np.abs(cost)
        return (slopes @ y + self._heights[cuts] - cost) / np.maximum(terms, 1.0)

    def choose(self, cuts: list[int], near: Floats) -> list[int]:
        """The cuts that are most violated at a point, including the most violated one of each block."""
        order = np.array(cuts, dtype=np.int64)[np.argsort(-self.violations(cuts, near), kind="stable")]
        firsts = np.unique(self._owners[order], return_index=True)[1]
        return sorted(
            {*order[firsts], *order[: _BASE_ACTIVE_CUTS + _ACTIVE_CUTS_PER_VARIABLE * (self._columns + self._blocks)]}
        )

    def bounded_blocks(self, cuts: list[int]) -> Mask:
        """Which blocks have an optimality cut among these, and so a lower bound on their cost."""
        return np.isin(np.arange(self._blocks), self._owners[cuts])

    def program(self, cuts: list[int], hulls: list[FeatureHull]) -> ConvexProgram:
        """The master with these cuts. It has the root's bounds, so that a change of bounds alone reuses the network."""
        key = tuple(cuts), tuple(map(id, hulls))
        if self._cached is None or self._cached[0] != key:
            self._cached = key, self._program(cuts, hulls)
        return self._cached[1]

    def _program(self, cuts: list[int], hulls: list[FeatureHull]) -> ConvexProgram:
        structure, whole, columns = self._structure, self._structure.whole, self._structure.master_columns
        width, first = self._columns + self._blocks, self._columns - len(hulls)
        dense = [np.zeros((len(cuts), width + 1))]
        dense[0][:, : self._columns] = self._table[cuts, 0]
        dense[0][
            np.arange(len(cuts)), np.where(self._owners[cuts] < 0, width, self._columns + self._owners[cuts])
        ] = -1.0
        for k, (feature, hull) in enumerate(zip(structure.features, hulls, strict=True)):
            dense.append(np.zeros((len(hull.limits), width + 1)))
            dense[-1][:, [*columns.searchsorted(feature.columns), first + k]] = hull.slopes
        limits = np.concatenate([-self._heights[cuts], *(hull.limits for hull in hulls)])
        own = sparse.csr_array((self._own.data, self._own.indices, self._own.indptr), (self._own.shape[0], width))
        cost_bound, ports = np.where(self.bounded_blocks(cuts), np.inf, 0.0), whole.rows + columns
        return ConvexProgram(
            cost=np.concatenate([whole.cost[columns], np.ones(self._blocks)]),
            quadratic=as_csr((width, width)),
            matrix=as_csr(sparse.vstack([own, sparse.csr_array(np.vstack(dense)[:, :width])], format="csr")),
            lower=np.concatenate(
                [whole.lower[structure.master_rows], np.full(len(limits), -np.inf), whole.lower[ports], -cost_bound]
            ),
            upper=np.concatenate([whole.upper[structure.master_rows], limits, whole.upper[ports], cost_bound]),
            constant=whole.constant,
        )
