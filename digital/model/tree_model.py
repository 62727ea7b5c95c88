"""A problem that is given as a tree, and its deterministic equivalent."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder, Entries
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Polynomial
from voltbound.digital.model.tree import TreeNode, distinct_nodes
from voltbound.numerics.arrays import Indices, row_numbers

LARGEST_EQUIVALENT = 20_000_000  # nonzeros, rows and variables together


@dataclass(kw_only=True, eq=False, repr=False)
class TreeModel:
    """A model given as a tree of linear programs.

    `names` are those of the variables that a result reports: the first ones, when nodes are listed parents first.
    """

    root: TreeNode
    names: tuple[str, ...]
    row_names: tuple[str, ...]
    maximize: bool
    path: str | None = None
    other_paths: tuple[str, ...] = ()

    @property
    def discrete(self) -> bool:
        return any(node.domains for node in distinct_nodes(self.root))

    def __str__(self) -> str:
        sense = "maximize" if self.maximize else "minimize"
        return f"{sense} over a tree with {_total(self.root, lambda node: node.fan is None)} leaves"

    def equivalent(self) -> Model:
        """Build the deterministic equivalent: one program with the variables and rows of every node."""
        if (size := _total(self.root, lambda node: node.matrix.nnz + len(node.lower))) > LARGEST_EQUIVALENT:
            cause = f"the deterministic equivalent has {size:,} nonzeros, rows and variables"
            raise InputError(f"{cause}, and the limit is {LARGEST_EQUIVALENT:,}", self.path)
        builder, sign = Builder(maximize=self.maximize), -1.0 if self.maximize else 1.0
        entries, costs = Entries(), Polynomial({(): 0.0})
        pending: list[tuple[TreeNode, Indices, float]] = [(self.root, np.zeros(0, dtype=np.int64), sign)]
        while pending:
            node, above, weight = pending.pop()
            first, state, domains = len(builder.columns), len(node.inherited), dict(node.domains)
            columns = np.concatenate([above[node.inherited], first + np.arange(len(node.cost) - state)])
            entries.rows += (row_numbers(node.matrix) + len(builder.rows)).tolist()
            entries.columns += columns[node.matrix.indices].tolist()
            entries.values += node.matrix.data.tolist()
            sides = list(zip(node.lower.tolist(), node.upper.tolist(), strict=True))
            for lower, upper in sides[: node.rows]:
                builder.add_row(_name(self.row_names, len(builder.rows)), {}, lower, upper)
            for j, box in enumerate(sides[node.rows + state :]):
                builder.add_variable(
                    _name(self.names, first + j), domains.get(j) or Domain((box,) * (box[0] <= box[1]))
                )
            costs[()] += weight * node.constant
            for j, cost in zip(columns.tolist(), node.cost.tolist(), strict=True):
                costs[(j,)] = costs.get((j,), 0.0) + weight * cost
            if node.fan:
                branches = zip(node.fan.children, node.fan.weights, strict=True)
                pending += reversed([(child, columns, weight * share) for child, share in branches])
        builder.entries, builder.objective = entries, costs
        return builder.model(self.path)


AnyModel: TypeAlias = Model | TreeModel


def _name(known: Sequence[str], number: int) -> str:
    return known[number] if number < len(known) else f"(later {number})"


def _total(root: TreeNode, measure: Callable[[TreeNode], int]) -> int:
    """Sum a measure over all nodes of the tree, without expanding its shared subtrees."""
    total, level = measure(root), {root.fan: 1}
    while fans := [(fan, count) for fan, count in level.items() if fan]:
        level = {}
        for fan, count in fans:
            for child in fan.children:
                total, level[child.fan] = total + count * measure(child), level.get(child.fan, 0) + count
    return int(total)


def network_size(model: AnyModel) -> int:
    """The nonzeros and variables of a model. For a tree that can be decomposed, those of its largest node."""
    if not isinstance(model, TreeModel):
        return model.program.nonzeros + model.program.variables
    sizes = [node.matrix.nnz + len(node.cost) for node in distinct_nodes(model.root)]
    return sum(sizes) if model.discrete else max(sizes)
