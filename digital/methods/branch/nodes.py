"""The nodes of the search, and the queue of open ones (the "bound memory" of Burkov et al.)."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from voltbound.digital.certificates.relaxation import PrimalDual
from voltbound.numerics.arrays import Floats, Indices

# Beyond this much memory, new nodes keep no warm start, and start from the engine's present state.
_MAX_START_BYTES = 300e6
_START_BYTES_PER_PORT, _START_OVERHEAD_BYTES = 16, 200  # at most two floats for each port, and the arrays' headers


class BoundChanges(NamedTuple):
    """The ports whose bounds differ from the root's, with those bounds."""

    ports: Indices
    lower: Floats
    upper: Floats


class Branch(NamedTuple):
    """One side of a gap: x >= value if `up`, else x <= value."""

    variable: int
    up: bool
    value: float
    share: float  # of the gap that the parent's point must cross; 0 if the pseudocosts are not to be updated
    objective: float  # the parent's


@dataclass(slots=True)
class Node:
    """A subproblem, with a proven lower bound on its objective."""

    bound: float
    changes: BoundChanges | None = None  # the parent's, shared with the sibling
    branch: Branch | None = None
    start: PrimalDual | None = None
    unsettled: int = 0  # how many ancestors in a row had a relaxation that did not converge
    stale: bool = False  # whether the changes have yet to be propagated
    repeats: int = 0  # how often this subproblem was solved before, with other underestimators
    parent: int | None = None  # this and `depth` are set only when the search is traced
    depth: int = 0


class NodeQueue:
    """The open nodes, best bound first. `lower` and `upper` are the root's bounds on all ports."""

    def __init__(self, lower: Floats, upper: Floats, rows: int) -> None:
        self.lower, self.upper, self.rows = lower.copy(), upper.copy(), rows
        self._open: list[tuple[float, int, Node]] = []
        self._serials = count()
        self._max_starts = _MAX_START_BYTES / (_START_BYTES_PER_PORT * len(lower) + _START_OVERHEAD_BYTES)
        self._closed_bound = math.inf

    def __len__(self) -> int:
        return len(self._open)

    def __iter__(self) -> Iterator[Node]:
        return (node for _, _, node in self._open)

    @property
    def open_bound(self) -> float:
        return self._open[0][0] if self._open else math.inf

    @property
    def bound(self) -> float:
        """The least bound of any node, including those that were pruned within the gap or given up."""
        return min(self.open_bound, self._closed_bound)

    def add(self, node: Node) -> None:
        if len(self._open) > self._max_starts:
            node.start = None
        heapq.heappush(self._open, (node.bound, -next(self._serials), node))  # of equals, the newest first

    def take_best(self) -> Node:
        return heapq.heappop(self._open)[2]

    def clear(self) -> None:
        self._open.clear()

    def close(self, bound: float) -> None:
        """Record the bound of a part of the search space that will not be explored."""
        self._closed_bound = min(self._closed_bound, bound)

    def changes(self, lower: Floats, upper: Floats) -> BoundChanges:
        ports = np.flatnonzero((lower != self.lower) | (upper != self.upper))
        return BoundChanges(ports, lower[ports], upper[ports])

    def port_bounds(self, node: Node) -> tuple[Floats, Floats]:
        lower, upper = self.lower.copy(), self.upper.copy()
        if node.changes:
            ports = node.changes.ports
            lower[ports], upper[ports] = node.changes.lower, node.changes.upper
        if node.branch:
            (lower if node.branch.up else upper)[self.rows + node.branch.variable] = node.branch.value
        return lower, upper
