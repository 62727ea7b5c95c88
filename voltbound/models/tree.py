"""Linear programs on a NetworkX tree."""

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
class _Part:
    objective: Any
    constraints: Mapping[str, Constraint]
    depth: int
    own: list[Variable] = field(default_factory=list)
    state: dict[Variable, None] = field(default_factory=dict)


class Tree(Problem):
    """A linear program at each node of a directed tree, which may use the variables of all the node's ancestors.

    A node has the attributes `objective`, `constraints` and `variables`, all optional. A variable is decided at the
    highest node that mentions or lists it. An edge's `probability`, 1 if missing, multiplies every cost below it.
    See docs/nested.md.
    """

    def __init__(self, graph: Any, *, maximize: bool = False) -> None:
        if not (isinstance(graph, nx.DiGraph) and not graph.is_multigraph() and graph and nx.is_arborescence(graph)):
            raise InputError("a tree is a networkx.DiGraph with one root, and one edge into every other node")
        order = list(nx.dfs_preorder_nodes(graph, next(node for node, count in graph.in_degree if not count)))
        parts, interner = _parts(graph, order), TreeInterner()
        nodes: dict[Hashable, TreeNode] = {}
        for name in reversed(order):
            above = [parts[parent] for parent in graph.predecessors(name)]
            try:
                weights = [_probability(child, data) for child, data in graph.succ[name].items()]
                fan = interner.fan([nodes.pop(child) for child in graph.succ[name]], weights)
                nodes[name] = interner.node(_node(parts[name], above, interner, fan, bool(maximize)))
            except InputError as error:
                raise InputError(f"node {name!r}: {error.cause}") from None
        names = [variable.name for name in order for variable in parts[name].own]
        row_names = tuple(parts[order[0]].constraints)
        self._model = TreeModel(root=nodes[order[0]], names=tuple(names), row_names=row_names, maximize=bool(maximize))


def _parts(graph: Any, order: list[Hashable]) -> dict[Hashable, _Part]:
    parts: dict[Hashable, _Part] = {}
    owners: dict[str, tuple[Variable, Hashable]] = {}
    path: list[Hashable] = []
    for name in order:
        data, depth = graph.nodes[name], sum(parts[parent].depth + 1 for parent in graph.predecessors(name))
        path[depth:] = [name]
        try:
            part = parts[name] = _Part(
                data.get("objective", 0.0), named_constraints(data.get("constraints", ())), depth
            )
            if not isinstance(data.get("objective", 0.0), Expression | Real):
                raise InputError(f"the objective must be an expression or a number, found {part.objective!r}")
            used = Expression("list", part.objective, *(row.body for row in part.constraints.values())).variables()
            for variable in dict.fromkeys([*data.get("variables", ()), *sorted(used, key=lambda found: found.serial)]):
                known, owner = owners.setdefault(variable.name, (variable, name))
                if known is not variable:
                    raise InputError(f"two variables are named {variable.name!r}")
                if path[parts[owner].depth : parts[owner].depth + 1] != [owner]:
                    raise InputError(
                        f"{variable.name!r} belongs to node {owner!r}, which is no ancestor; to share it, "
                        "list it among the variables of a common ancestor"
                    )
                part.own += [variable] * (owner == name)
                for below in path[parts[owner].depth + 1 :]:
                    parts[below].state[variable] = None
        except InputError as error:
            raise InputError(f"node {name!r}: {error.cause}") from None
    return parts


def _node(part: _Part, above: list[_Part], interner: TreeInterner, fan: Any, maximize: bool) -> TreeNode:
    builder = Builder(maximize=maximize)
    for variable in [*part.state, *part.own]:
        builder.add_variable(variable.name, variable.domain)
    set_objective(builder, part.objective)
    for name, constraint in part.constraints.items():
        add_constraint(builder, name, constraint)
    program = builder.program()
    if builder.nonlinear() or program.quadratic.nnz:
        rows = [f"constraint {list(builder.rows)[row]!r}" for row in builder.nonlinear_rows]
        raise InputError(f"{[*rows, 'the objective'][0]} is not linear")
    places = {variable: k for parent in above for k, variable in enumerate([*parent.state, *parent.own])}
    inherited = np.array([places[variable] for variable in part.state], dtype=np.int64)
    domains = tuple((k, v.domain) for k, v in enumerate(part.own) if v.domain.integer or len(v.domain.pieces) > 1)
    matrix = interner.matrix(program.matrix)
    return TreeNode(matrix, inherited, program.cost, program.constant, program.lower, program.upper, domains, fan)


def _probability(child: Hashable, data: Mapping[str, Any]) -> float:
    value = data.get("probability", 1.0)
    if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
        raise InputError(f"the probability of its child {child!r} must be a number, 0 or more; found {value!r}")
    return float(value)
