"""What became of each subproblem, for a report. The first nodes are kept whole, and the rest are only counted."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple


class TracedNode(NamedTuple):
    parent: int | None  # its place among the visits
    depth: int
    branch: tuple[str, bool, float] | None  # the variable, whether it is held from below, and the limit
    limits: list[tuple[str, float, float]]  # some that differ from the root's
    changed: int  # how many do
    bound: float
    fate: str


class Trace:
    def __init__(self) -> None:
        self.visits: list[TracedNode] = []
        self.fates = Counter[tuple[int, str]]()  # of all nodes, by depth
        self.names: Sequence[str] = ()  # of the variables of the present search
        self.count = 0
