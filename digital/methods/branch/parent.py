"""Make the children of a node, by splitting a range or a special ordered set."""

from collections.abc import Sequence
from dataclasses import dataclass

from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.methods.branch import ordered_sets
from voltbound.digital.methods.branch.nodes import Branch, Node, NodeQueue
from voltbound.digital.methods.branch.splitting import within_box
from voltbound.digital.model.domain_table import DomainTable
from voltbound.digital.reformulation.lifting.lifted import OrderedSet
from voltbound.numerics.arrays import Floats, Indices


@dataclass(frozen=True)
class Parent:
    """A node that is about to be split, with its relaxation and the bounds of all its ports."""

    node: Node
    relaxation: Relaxation
    lower: Floats
    upper: Floats
    queue: NodeQueue
    table: DomainTable

    @property
    def box(self) -> tuple[Floats, Floats]:
        """The bounds of the variables."""
        return self.lower[self.queue.rows :], self.upper[self.queue.rows :]

    def halves(self, j: int, at: float, x: Floats) -> list[Node]:
        """Split variable j. The child that holds x comes first."""
        low, high = self.box
        split = within_box(self.table, j, below=at, above=at, high=high[j])
        sides = [(False, split.below), (True, split.above)]
        return [
            self._child(Branch(j, up, value, share=0.0, objective=0.0), self.lower, self.upper)
            for up, value in (sides if x[j] <= at else sides[::-1])
            if low[j] <= value <= high[j]
        ]

    def at_set(self, sets: Sequence[OrderedSet], x: Floats) -> list[Node] | None:
        """Split the set that x breaks most. None if the bounds keep them all."""
        if not (sets := [ordered for ordered in sets if not ordered_sets.is_decided(ordered, *self.box)]):
            return None
        worst = max(sets, key=lambda ordered: ordered_sets.violation(ordered, x))
        return self.zeroed(ordered_sets.zeroed_sides(worst, x, *self.box))

    def zeroed(self, sides: tuple[Indices, Indices]) -> list[Node]:
        """Fix the variables of one side at 0 in each child."""
        children = []
        for columns in sides:
            lower, upper = self.lower.copy(), self.upper.copy()
            if ordered_sets.zero(self.queue.rows + columns, lower, upper):
                branch = Branch(int(columns[0]), up=False, value=0.0, share=0.0, objective=0.0)
                children.append(self._child(branch, lower, upper))
        return children

    def _child(self, branch: Branch, lower: Floats, upper: Floats) -> Node:
        node = self.node
        return Node(node.bound, self.queue.changes(lower, upper), branch, self.relaxation.start, node.unsettled)
