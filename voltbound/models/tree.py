"""Multistage linear programs, stated on a NetworkX tree."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import networkx as nx
import numpy as np

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.expression import Constraint, Expression, Variable
from voltbound.digital.model.tree import TreeInterner, TreeNode
from voltbound.digital.model.tree_model import TreeModel
from voltbound.models.from_expressions import add_constraint, named_constraints, set_objective
from voltbound.models.problem import Problem


@dataclass
class _NodeData:
    """One node's program. It decides `own`; `state` holds the ancestors' variables that it or a descendant uses."""

    objective: Any
    constraints: Mapping[str, Constraint]
    depth: int
    own: list[Variable] = field(default_factory=list)
    state: dict[Variable, None] = field(default_factory=dict)


class Tree(Problem):
    """A linear program at each node of a directed tree, which may use the variables of all the node's ancestors.

    The objective is the sum of the nodes' objectives, each weighted by the product of the probabilities on its path
    from the root. A variable is decided at the highest node that mentions or lists it. See docs/guides/nested.md.

    Args:
        graph: A `networkx.DiGraph` with one root and one edge into every other node. A node may have the attributes
            `objective` (a linear expression), and `constraints` and `variables` as for `Problem`. An edge may have a
            nonnegative `probability`, which is 1 if missing.
        maximize: Whether to maximise, and not minimise.

    Raises:
        InputError: If the graph is not such a tree, an objective or a constraint is not linear, a probability is
            invalid, two variables have the same name, or a node uses a variable of a node that is not its ancestor.
    """

    def __init__(self, graph: Any, *, maximize: bool = False) -> None:
        if not (isinstance(graph, nx.DiGraph) and not graph.is_multigraph() and graph and nx.is_arborescence(graph)):
            raise InputError("a tree is a networkx.DiGraph with one root, and one edge into every other node")
        order = list(nx.dfs_preorder_nodes(graph, next(node for node, count in graph.in_degree if not count)))
        collected, interner = _collect_nodes(graph, order), TreeInterner()
        nodes: dict[Hashable, TreeNode] = {}
        for name in reversed(order):
            parents = [collected[parent] for parent in graph.predecessors(name)]
            try:
                weights = [_probability(child, data) for child, data in graph.succ[name].items()]
                fan = interner.fan([nodes.pop(child) for child in graph.succ[name]], weights)
                nodes[name] = interner.node(_node(collected[name], parents, interner, fan, maximize=bool(maximize)))
            except InputError as error:
                raise InputError(f"node {name!r}: {error.cause}") from None
        names = [variable.name for name in order for variable in collected[name].own]
        row_names = tuple(collected[order[0]].constraints)
        self._model = TreeModel(root=nodes[order[0]], names=tuple(names), row_names=row_names, maximize=bool(maximize))


def _collect_nodes(graph: Any, order: list[Hashable]) -> dict[Hashable, _NodeData]:
    """Read the nodes in depth-first `order`, and find which node decides each variable and which inherit it."""
    collected: dict[Hashable, _NodeData] = {}
    owners: dict[str, tuple[Variable, Hashable]] = {}
    path: list[Hashable] = []
    for name in order:
        data, depth = graph.nodes[name], sum(collected[parent].depth + 1 for parent in graph.predecessors(name))
        path[depth:] = [name]
        try:
            node_data = collected[name] = _NodeData(
                objective=data.get("objective", 0.0),
                constraints=named_constraints(data.get("constraints", ())),
                depth=depth,
            )
            if not isinstance(data.get("objective", 0.0), Expression | Real):
                raise InputError(f"the objective must be an expression or a number, found {node_data.objective!r}")
            used = Expression(
                "list", node_data.objective, *(row.body for row in node_data.constraints.values())
            ).variables()
            for variable in dict.fromkeys([*data.get("variables", ()), *sorted(used, key=lambda found: found.serial)]):
                known, owner = owners.setdefault(variable.name, (variable, name))
                if known is not variable:
                    raise InputError(f"two variables are named {variable.name!r}")
                if path[collected[owner].depth : collected[owner].depth + 1] != [owner]:
                    raise InputError(
                        f"{variable.name!r} belongs to node {owner!r}, which is no ancestor; to share it, "
                        "list it among the variables of a common ancestor"
                    )
                node_data.own += [variable] * (owner == name)
                for below in path[collected[owner].depth + 1 :]:
                    collected[below].state[variable] = None
        except InputError as error:
            raise InputError(f"node {name!r}: {error.cause}") from None
    return collected


def _node(node_data: _NodeData, parents: list[_NodeData], interner: TreeInterner, fan: Any, maximize: bool) -> TreeNode:
    """Build one node's linear program. `parents` holds its parent, or is empty at the root."""
    builder = Builder(maximize=maximize)
    for variable in [*node_data.state, *node_data.own]:
        builder.add_variable(variable.name, variable.domain)
    set_objective(builder, node_data.objective)
    for name, constraint in node_data.constraints.items():
        add_constraint(builder, name, constraint)
    program = builder.program()
    if builder.nonlinear() or program.quadratic.nnz:
        rows = [f"constraint {list(builder.rows)[row]!r}" for row in builder.nonlinear_rows]
        raise InputError(f"{[*rows, 'the objective'][0]} is not linear")
    positions = {variable: k for parent in parents for k, variable in enumerate([*parent.state, *parent.own])}
    inherited = np.array([positions[variable] for variable in node_data.state], dtype=np.int64)
    domains = tuple((k, v.domain) for k, v in enumerate(node_data.own) if v.domain.integer or len(v.domain.pieces) > 1)
    matrix = interner.matrix(program.matrix)
    return TreeNode(
        matrix=matrix,
        inherited=inherited,
        cost=program.cost,
        constant=program.constant,
        lower=program.lower,
        upper=program.upper,
        domains=domains,
        fan=fan,
    )


def _probability(child: Hashable, data: Mapping[str, Any]) -> float:
    value = data.get("probability", 1.0)
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise InputError(f"the probability of its child {child!r} must be a number, 0 or more; found {value!r}")
    return float(value)
