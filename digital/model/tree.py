"""A tree of linear programs. Equal subtrees are stored once, so a tree of independent stages is tiny."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from voltbound.digital.model.domain import Domain
from voltbound.numerics.arrays import Floats, Indices, Matrix


@dataclass(frozen=True, eq=False)
class TreeNode:
    """The linear program at one node of a tree.

    Its variables are its *state*, which its ancestors have decided, and then its own. `lower` and `upper` list the
    rows' limits and then the variables' bounds.
    """

    matrix: Matrix
    inherited: Indices  # where its state is among its parent's variables
    cost: Floats
    constant: float
    lower: Floats
    upper: Floats
    domains: tuple[tuple[int, Domain], ...]  # of those of its own variables that are discrete
    fan: "Fan | None"

    @property
    def rows(self) -> int:
        return int(self.matrix.shape[0])


@dataclass(frozen=True, eq=False)
class Fan:
    """A node's children, and the weights of their costs."""

    children: tuple[TreeNode, ...]
    weights: tuple[float, ...]


class TreeInterner:
    """Interns the parts of a tree as it is built from the leaves up: equal contents give the same object."""

    def __init__(self) -> None:
        self._known: dict[Any, Any] = {}

    def matrix(self, matrix: Matrix) -> Matrix:
        key = (
            matrix.shape,
            *(np.asarray(part, float).tobytes() for part in (matrix.indptr, matrix.indices, matrix.data)),
        )
        return self._known.setdefault(key, matrix)

    def node(self, node: TreeNode) -> TreeNode:
        """Intern a node, whose matrix and fan must come from this interner."""
        arrays = (array.tobytes() for array in (node.inherited, node.cost, node.lower, node.upper))
        found: TreeNode = self._known.setdefault(
            (id(node.matrix), *arrays, node.constant, node.domains, node.fan), node
        )
        return found

    def fan(self, children: Sequence[TreeNode], weights: Sequence[float]) -> Fan | None:
        key = tuple(children), tuple(weights)
        return self._known.setdefault(key, Fan(*key)) if children else None


def distinct_nodes(root: TreeNode) -> Iterator[TreeNode]:
    """Yield each stored node once, however many times the tree repeats it."""
    pending = [root]
    seen: set[TreeNode | Fan] = set()
    while pending:
        yield (node := pending.pop())
        if node.fan and node.fan not in seen:
            fresh = [child for child in dict.fromkeys(node.fan.children) if child not in seen]
            seen.update([node.fan, *fresh])
            pending += fresh


def weights_by_depth(root: TreeNode) -> list[float]:
    """The total weight of the nodes at each depth: 1 for a stochastic program."""
    totals, level = [1.0], {root.fan: 1.0}
    while fans := [(fan, weight) for fan, weight in level.items() if fan]:
        level = {}
        for fan, weight in fans:
            for child, share in zip(fan.children, fan.weights, strict=True):
                level[child.fan] = level.get(child.fan, 0.0) + weight * share
        totals.append(sum(level.values()))
    return totals
