"""A problem that is given as a tree, and its deterministic equivalent."""

from collections.abc import Callable, Sequence

import numpy as np

from circuits.arrays import Indices, row_numbers
from digital.errors import InputError
from digital.model.builder import Builder, Entries
from digital.model.domain import Domain
from digital.model.polynomial import Polynomial
from digital.model.problem import Problem
from digital.nested.tree import TreeNode, distinct_nodes

LARGEST_EQUIVALENT = 20_000_000  # nonzeros, rows and variables together


class TreeProblem(Problem):
    """`names` are those of the variables that a result reports: the first ones, when nodes are listed parents first."""

    def _plant(self, root: TreeNode, names: Sequence[str], row_names: Sequence[str], maximize: bool) -> None:
        self.names, self.row_names, self.maximize = tuple(names), tuple(row_names), maximize
        self._root = root
        self._path = self._objective_line = self._line_of_row = None

    @property
    def _discrete(self) -> bool:
        return any(node.domains for node in distinct_nodes(self._root))

    def __repr__(self) -> str:
        sense = "maximize" if self.maximize else "minimize"
        return f"<Problem: {sense} over a tree with {_total(self._root, lambda node: node.fan is None)} leaves>"

    def _equivalent(self) -> Problem:
        if (size := _total(self._root, lambda node: node.matrix.nnz + len(node.lower))) > LARGEST_EQUIVALENT:
            cause = f"the deterministic equivalent has {size:,} nonzeros, rows and variables"
            raise InputError(f"{cause}, and the limit is {LARGEST_EQUIVALENT:,}", self._path)
        builder, sign = Builder(maximize=self.maximize), -1.0 if self.maximize else 1.0
        entries, costs = Entries(), Polynomial({(): 0.0})
        pending: list[tuple[TreeNode, Indices, float]] = [(self._root, np.zeros(0, dtype=np.int64), sign)]
        while pending:
            node, above, weight = pending.pop()
            first, state, domains = len(builder.columns), len(node.inherited), dict(node.domains)
            columns = np.concatenate([above[node.inherited], first + np.arange(len(node.cost) - state)])
            entries.rows += (row_numbers(node.matrix) + len(builder.rows)).tolist()
            entries.columns += columns[node.matrix.indices].tolist()
            entries.values += node.matrix.data.tolist()
            limits = list(zip(node.lower.tolist(), node.upper.tolist(), strict=True))
            for lower, upper in limits[: node.rows]:
                builder.add_row(_name(self.row_names, len(builder.rows)), {}, lower, upper)
            for j, box in enumerate(limits[node.rows + state :]):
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
        return Problem._built(builder, self._path)


def _name(known: Sequence[str], number: int) -> str:
    return known[number] if number < len(known) else f"(later {number})"


def _total(root: TreeNode, measure: Callable[[TreeNode], int]) -> int:
    """Over the whole tree, without expanding it."""
    total, level = measure(root), {root.fan: 1}
    while fans := [(fan, count) for fan, count in level.items() if fan]:
        level = {}
        for fan, count in fans:
            for child in fan.children:
                total, level[child.fan] = total + count * measure(child), level.get(child.fan, 0) + count
    return int(total)
