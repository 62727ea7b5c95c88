"""The bound memory: the limits and bound of every open subproblem."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Indices
from voltbound.digital.certificates.relaxation import PrimalDual

# Beyond this, new nodes keep no state of their parent, and start from wherever the engine is.
_BYTES_OF_STARTS = 300e6


class Changes(NamedTuple):
    """The ports whose limits differ from the root's."""

    ports: Indices
    lower: Floats
    upper: Floats


class Branch(NamedTuple):
    """One side of a gap: x >= limit if `up`, else x <= limit."""

    variable: int
    up: bool
    limit: float
    share: float  # of the gap that the parent's reading must cross; 0 if there is nothing to learn from that
    objective: float  # the parent's


@dataclass(slots=True)
class Node:
    bound: float
    changes: Changes | None = None  # the parent's, shared with the sibling
    branch: Branch | None = None
    start: PrimalDual | None = None
    unsettled: int = 0  # how many ancestors in a row did not settle
    stale: bool = False  # whether the changes have yet to be propagated
    repeats: int = 0  # how often this subproblem was solved before, with other ladders
    parent: int | None = None  # with its depth, known only to a trace
    depth: int = 0


class BoundMemory:
    def __init__(self, lower: Floats, upper: Floats, rows: int) -> None:
        self.lower, self.upper, self.rows = lower.copy(), upper.copy(), rows
        self._open: list[tuple[float, int, Node]] = []
        self._serials = count()
        self._most_starts = _BYTES_OF_STARTS / (16 * len(lower) + 200)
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
        """A subproblem closed within the gap, or given up, still limits what can be claimed."""
        return min(self.open_bound, self._closed_bound)

    def add(self, node: Node) -> None:
        if len(self._open) > self._most_starts:
            node.start = None
        heapq.heappush(self._open, (node.bound, -next(self._serials), node))  # of equals, the newest first

    def take_best(self) -> Node:
        return heapq.heappop(self._open)[2]

    def close(self, bound: float) -> None:
        self._closed_bound = min(self._closed_bound, bound)

    def changes(self, lower: Floats, upper: Floats) -> Changes:
        ports = np.flatnonzero((lower != self.lower) | (upper != self.upper))
        return Changes(ports, lower[ports], upper[ports])

    def limits(self, node: Node) -> tuple[Floats, Floats]:
        lower, upper = self.lower.copy(), self.upper.copy()
        if node.changes:
            ports = node.changes.ports
            lower[ports], upper[ports] = node.changes.lower, node.changes.upper
        if node.branch:
            (lower if node.branch.up else upper)[self.rows + node.branch.variable] = node.branch.limit
        return lower, upper
