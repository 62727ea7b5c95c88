"""A record of the branch-and-bound tree, for a report. The first nodes are kept in full, and the rest are counted."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple

from voltbound.analog.board.timeline import Timeline


class TracedNode(NamedTuple):
    """One node of the tree, and how it ended."""

    parent: int | None  # its index in `Trace.visits`
    depth: int
    branch: tuple[str, bool, float] | None  # the variable, whether this is the up branch, and the new bound
    bounds: list[tuple[str, float, float]]  # the first variables whose bounds differ from the root's
    changed: int  # how many such variables there are
    bound: float
    fate: str


class Trace:
    """The first nodes in the order of their visits, and counts of how all nodes ended."""

    def __init__(self, timeline: Timeline | None = None) -> None:
        self.timeline = timeline  # of the modelled machine, if there is one
        self.visits: list[TracedNode] = []
        self.fates = Counter[tuple[int, str]]()  # of all nodes, by depth
        self.names: Sequence[str] = ()  # of the variables of the present search
        self.row_names: Sequence[str] = ()
        self.count = 0

    def rename(self, names: Sequence[str], row_names: Sequence[str]) -> None:
        """Say which variables the network holds from now on, and which are its first rows."""
        self.names, self.row_names = names, row_names
        if self.timeline:
            self.timeline.names, self.timeline.row_names = names, row_names

    def restrict(self, kept: Iterable[bool], kept_rows: Iterable[bool]) -> None:
        self.rename(list(compress(self.names, kept)), list(compress(self.row_names, kept_rows)))
