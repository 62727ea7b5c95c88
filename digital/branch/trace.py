"""What became of each subproblem, for a report. The first nodes are kept whole, and the rest are only counted."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from digital.branch.memory import BoundMemory, Node

_WHOLE, _LIMITS = 300, 12  # nodes, and the changed limits of each


class Visit(NamedTuple):
    parent: int | None  # its place among the visits
    depth: int
    branch: tuple[str, bool, float] | None  # the variable, whether it is held from below, and the limit
    limits: list[tuple[str, float, float]]  # some that differ from the root's
    changed: int  # how many do
    bound: float
    fate: str


class Trace:
    def __init__(self) -> None:
        self.visits: list[Visit] = []
        self.fates = Counter[tuple[int, str]]()  # of all nodes, by depth
        self.names: Sequence[str] = ()  # of the variables of the present search
        self._count = 0

    def note(self, node: Node, memory: BoundMemory, fate: str, children: Sequence[Node] = ()) -> None:
        if self._count < _WHOLE:
            ports, lower, upper = memory.changes(*memory.limits(node))
            own = [(p - memory.rows, *box) for p, *box in zip(ports, lower, upper, strict=True) if p >= memory.rows]
            limits = [(self.names[j], float(low), float(high)) for j, low, high in own[:_LIMITS]]
            branch = node.branch and (self.names[node.branch.variable], node.branch.up, float(node.branch.limit))
            self.visits.append(Visit(node.parent, node.depth, branch, limits, len(own), node.bound, fate))
        for child in children:
            child.parent, child.depth = self._count, node.depth + 1
        self.fates[node.depth, fate] += 1
        self._count += 1
