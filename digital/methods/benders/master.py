"""The master's linear program on a box of y: the rows in y alone, the features' hulls, and the cuts valid there."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.methods.benders.features import FeatureHull
from voltbound.digital.methods.benders.structure import BendersStructure
from voltbound.digital.model.builder import Entries
from voltbound.numerics.arrays import Floats, Indices, Mask, as_csr

# The master starts a node with this many cuts, and this many more for each variable, to keep its network small.
_BASE_ACTIVE_CUTS, _ACTIVE_CUTS_PER_VARIABLE = 12, 2
# Between nodes the pool is cut back to this many cuts, or this many for each block, to limit the time to scan it.
_MAX_STORED, _MAX_STORED_PER_BLOCK = 8192, 4


class Cut(NamedTuple):
    """A cut in the master's variables y of these `columns`, which is valid for low <= y <= high.

    It says that slopes'y + height is at most the cost of `block` (an optimality cut), or at most 0 if that is None (a
    feasibility cut).
    """

    block: int | None
    columns: Indices
    slopes: Floats
    height: float
    low: Floats
    high: Floats


class _Pool(NamedTuple):
    """Cuts as arrays. The first three have an entry for each cut, and the rest for each column of each cut in turn."""

    owners: Indices  # the block, or -1
    heights: Floats
    lengths: Indices
    columns: Indices
    slopes: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, cuts: list[Cut]) -> "_Pool":
        return cls(
            owners=np.array([-1 if cut.block is None else cut.block for cut in cuts], dtype=np.int64),
            heights=np.array([cut.height for cut in cuts], dtype=float),
            lengths=np.array([len(cut.columns) for cut in cuts], dtype=np.int64),
            columns=np.concatenate([np.zeros(0, dtype=np.int64), *(cut.columns for cut in cuts)]),
            slopes=np.concatenate([[], *(cut.slopes for cut in cuts)]),
            low=np.concatenate([[], *(cut.low for cut in cuts)]),
            high=np.concatenate([[], *(cut.high for cut in cuts)]),
        )

    @property
    def cut_of_entry(self) -> Indices:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def sums(self, entries: Floats | Mask) -> Floats:
        return np.bincount(self.cut_of_entry, entries, len(self.lengths)).astype(float)

    def joined(self, other: "_Pool") -> "_Pool":
        return _Pool._make(np.concatenate(pair) for pair in zip(self, other, strict=True))

    def last(self, cuts: int) -> "_Pool":
        first = self.lengths[:-cuts].sum()
        return _Pool._make([*(part[-cuts:] for part in self[:3]), *(part[first:] for part in self[3:])])


class Master:
    """The pool of cuts, and the master program: its variables are the master columns, then the cost of each block.

    Everything is sparse, since there may be many thousands of blocks, each with a few y of its own.
    """

    def __init__(self, structure: BendersStructure) -> None:
        self._structure, whole = structure, structure.whole
        self._columns, self._blocks = len(structure.master_columns), len(structure.blocks)
        self._own = whole.matrix[structure.master_rows][:, structure.master_columns]
        self._pool = _Pool.of([])
        self._added: list[Cut] = []  # these join the pool when it is next read, all at once
        self._cached: tuple[object, ConvexProgram] | None = None

    def add(self, cut: Cut) -> int:
        """Store a cut and return its index, which holds until `trim` is called."""
        self._added.append(cut)
        return len(self._pool.heights) + len(self._added) - 1

    def trim(self) -> None:
        """Drop the oldest cuts of a full pool, which the subproblems can generate again."""
        most = max(_MAX_STORED, _MAX_STORED_PER_BLOCK * self._blocks)
        if len((pool := self._stored()).heights) > most:
            self._pool, self._cached = pool.last(most), None

    def _stored(self) -> "_Pool":
        if self._added:
            self._pool, self._added = self._pool.joined(_Pool.of(self._added)), []
        return self._pool

    def valid(self, low: Floats, high: Floats) -> list[int]:
        """The cuts that are valid on this whole box."""
        pool = self._stored()
        outside = (pool.low > low[pool.columns]) | (high[pool.columns] > pool.high)
        return list(np.flatnonzero(pool.sums(outside) == 0))

    def violations(self, cuts: list[int], point: Floats) -> Floats:
        """How far a point of the master is beyond each cut, as a share of the cut's terms."""
        pool = self._stored()
        terms, cost = pool.slopes * point[pool.columns], np.append(point[self._columns :], 0.0)[pool.owners]
        excess, size = pool.sums(terms) + pool.heights - cost, pool.sums(np.abs(terms)) + np.abs(cost)
        return (excess / np.maximum(size, 1.0))[cuts]

    def choose(self, cuts: list[int], near: Floats) -> list[int]:
        """The cuts that are most violated at a point, including the most violated one of each block."""
        order = np.array(cuts, dtype=np.int64)[np.argsort(-self.violations(cuts, near), kind="stable")]
        firsts = np.unique(self._stored().owners[order], return_index=True)[1]
        return sorted(
            {*order[firsts], *order[: _BASE_ACTIVE_CUTS + _ACTIVE_CUTS_PER_VARIABLE * (self._columns + self._blocks)]}
        )

    def bounded_blocks(self, cuts: list[int]) -> Mask:
        """Which blocks have an optimality cut among these, and so a lower bound on their cost."""
        return np.isin(np.arange(self._blocks), self._stored().owners[cuts])

    def program(self, cuts: list[int], hulls: list[FeatureHull]) -> ConvexProgram:
        """The master with these cuts. It has the root's bounds, so that a change of bounds alone reuses the network."""
        key = tuple(cuts), tuple(map(id, hulls))
        if self._cached is None or self._cached[0] != key:
            self._cached = key, self._program(cuts, hulls)
        return self._cached[1]

    def _program(self, cuts: list[int], hulls: list[FeatureHull]) -> ConvexProgram:
        structure, whole, columns = self._structure, self._structure.whole, self._structure.master_columns
        width, first = self._columns + self._blocks, self._columns - len(hulls)
        pool = self._stored()
        priced = np.flatnonzero(pool.owners >= 0)
        places = np.append(pool.cut_of_entry, priced), np.append(pool.columns, self._columns + pool.owners[priced])
        every_cut = sparse.csr_array((np.append(pool.slopes, -np.ones(len(priced))), places), (len(pool.owners), width))
        hull_rows, rows = Entries(), 0
        for k, (feature, hull) in enumerate(zip(structure.features, hulls, strict=True)):
            used = [*columns.searchsorted(feature.columns).tolist(), first + k]
            for facet in hull.slopes.tolist():
                for j, slope in zip(used, facet, strict=True):
                    hull_rows.add(rows, j, slope)
                rows += 1
        limits = np.concatenate([-pool.heights[cuts], *(hull.limits for hull in hulls)])
        own = sparse.csr_array((self._own.data, self._own.indices, self._own.indptr), (self._own.shape[0], width))
        matrix = sparse.vstack([own, every_cut[np.array(cuts, dtype=np.int64)], hull_rows.matrix(rows, width)], "csr")
        matrix.eliminate_zeros()
        cost_bound, ports = np.where(self.bounded_blocks(cuts), np.inf, 0.0), whole.rows + columns
        return ConvexProgram(
            cost=np.concatenate([whole.cost[columns], np.ones(self._blocks)]),
            quadratic=as_csr((width, width)),
            matrix=as_csr(matrix),
            lower=np.concatenate(
                [whole.lower[structure.master_rows], np.full(len(limits), -np.inf), whole.lower[ports], -cost_bound]
            ),
            upper=np.concatenate([whole.upper[structure.master_rows], limits, whole.upper[ports], cost_bound]),
            constant=whole.constant,
        )
