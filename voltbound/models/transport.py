"""Minimum-cost flow problems on NetworkX graphs, with fixed charges, nonlinear costs and several commodities."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import networkx as nx

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.expression import Expression, Operand, Variable
from voltbound.digital.model.polynomial import Polynomial, expand
from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.digital.reformulation.lifting.arguments import as_univariate
from voltbound.models.functions import fixed as fixed_charge
from voltbound.models.problem import Problem
from voltbound.numerics.enclosures import enclosure
from voltbound.parsing.expressions import Parser
from voltbound.results.solve import Result

LINE = object()  # the key under which a reader stores the line number of a node or an edge
_SINGLE = object()  # the key of the commodity in a single-commodity problem
# Stands in for a slope of minus infinity, so that the search for a negative cycle adds finite numbers.
_STEEPEST_SLOPE = -1e100


class _AttributeNames(NamedTuple):
    demand: str
    capacity: str
    weight: str
    fixed: str
    curve: str


@dataclass
class _Arc:
    ends: tuple[Hashable, ...]  # with the key, in a multigraph
    data: Mapping[Any, Any]
    name: str


class Transport(Problem):
    """Meet the demands of a directed graph's nodes at least cost, with the conventions of `networkx.min_cost_flow`.

    The string keywords give the names of node and edge attributes, each of which is optional.
    See docs/guides/transport.md.

    Args:
        graph: A `networkx.DiGraph` or `MultiDiGraph`.
        demand: The node attribute for inflow minus outflow, so a supply is negative. For several commodities it holds
            a dictionary by commodity.
        capacity: The edge attribute for the largest total flow of all commodities. If it is missing there is no limit.
        weight: The edge attribute for the cost of one unit of flow: a number, or a dictionary by commodity.
        fixed: The edge attribute for a charge that is paid if the edge carries any flow.
        curve: The edge attribute for a further cost of the total flow: a function that takes and returns an
            expression, or text such as "24*sqrt(flow)".
        integer: Whether all flows must be integers.

    Attributes:
        commodities: The commodities that the demands name, as a tuple. It is empty if the demands are plain numbers.

    Raises:
        InputError: If the graph is not directed, an attribute is invalid, or the model would be too large.
    """

    # A problem from the inherited `from_arrays` has no graph, and keeps these.
    commodities: tuple[Hashable, ...] = ()
    _flows: dict[Hashable, dict[tuple[Hashable, ...], str]] | None = None

    def __init__(
        self,
        graph: Any,
        *,
        demand: str = "demand",
        capacity: str = "capacity",
        weight: str = "weight",
        fixed: str = "fixed",
        curve: str = "curve",
        integer: bool = False,
    ) -> None:
        if not isinstance(graph, nx.DiGraph):
            raise InputError(
                "transport needs a directed NetworkX graph; G.to_directed() gives each edge both directions"
            )
        model = _FlowModel(
            graph,
            _AttributeNames(demand=demand, capacity=capacity, weight=weight, fixed=fixed, curve=curve),
            bool(integer),
        )
        self._nodes, self._flows = list(graph), model.flows
        self.commodities = tuple(commodity for commodity in model.flows if commodity is not _SINGLE)
        self._model = model.builder.model()

    def flows(self, result: Result) -> dict[Any, Any]:
        """Arrange a solution by edge, as `networkx.min_cost_flow` does.

        Args:
            result: The result of solving this problem.

        Returns:
            Nested dictionaries `flows[u][v]`, or `flows[u][v][key]` for a multigraph. With commodities, the commodity
                comes first: `flows[commodity][u][v]`.

        Raises:
            InputError: If the result has no solution, or its variables are not this problem's, or the problem
                was made by `from_arrays`.
        """
        if self._flows is None:
            raise InputError("this problem was made from arrays, so it has no edges; build it as Transport(graph)")
        if result.x is None or tuple(result.x) != self.names:
            raise InputError(f"the result holds no flow of this problem; its status is {result.status}")
        found: dict[Any, Any] = {}
        for commodity, names in self._flows.items():
            found[commodity] = {node: {} for node in self._nodes}
            for (*path, last), name in names.items():
                inner = found[commodity]
                for step in path:
                    inner = inner.setdefault(step, {})
                inner[last] = result.x[name]
        return found if self.commodities else found[_SINGLE]


class _FlowModel:
    """Builds the node-arc formulation: a variable for each arc and commodity, and flow conservation at each node."""

    def __init__(self, graph: Any, keys: _AttributeNames, integer: bool) -> None:
        self.builder, self._keys, self._integer = Builder(), keys, integer
        self._parser, self._flow = Parser(flow := dict[str, Variable]()), flow
        demands = self._demands(graph)
        self.flows: dict[Hashable, dict[tuple[Hashable, ...], str]] = {commodity: {} for commodity in demands}
        edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
        arcs = [
            _Arc(ends=tuple(ends), data=data, name="{}->{}".format(*ends) + "".join(f"[{k}]" for k in ends[2:]))
            for *ends, data in edges
        ]
        check_nonzeros((2 * len(arcs) + len(graph)) * len(demands), "the model")
        self._max_flow = self._flow_bound(arcs, demands)
        self._balances: dict[tuple[Hashable, Hashable], Polynomial] = defaultdict(lambda: defaultdict(float))
        for arc in arcs:
            with _errors_at(f"edge {arc.name}", arc.data):
                self._add_arc(arc)
        for commodity, amounts in demands.items():
            for node in graph:
                name = _unique_name(str(node) if commodity is _SINGLE else f"{node}:{commodity}", self.builder.rows)
                amount = amounts.get(node, 0.0)
                self.builder.add_row(name, self._balances[node, commodity], amount, amount)

    def _demands(self, graph: Any) -> dict[Hashable, dict[Hashable, float]]:
        demands: dict[Hashable, dict[Hashable, float]] = defaultdict(dict)
        for node, data in graph.nodes(data=True):
            with _errors_at(f"node {node}", data):
                value = data.get(self._keys.demand, 0)
                amounts = value if isinstance(value, Mapping) else {_SINGLE: value} if value != 0 else {}
                for commodity, amount in amounts.items():
                    demands[commodity][node] = _number(self._keys.demand, amount)
                if _SINGLE in demands and len(demands) > 1:
                    raise InputError("some demands name a commodity and some do not")
        return dict(demands) or {_SINGLE: {}}

    def _weight(self, arc: _Arc, commodity: Hashable) -> float:
        value = arc.data.get(self._keys.weight, 0)
        if isinstance(value, Mapping):
            if value.keys() != self.flows.keys():
                raise InputError(f"{self._keys.weight} must be one number, or one for each commodity that has a demand")
            value = value[commodity]
        return _number(self._keys.weight, value)

    def _capacity(self, arc: _Arc) -> float:
        value = arc.data.get(self._keys.capacity, math.inf)
        if value != math.inf and _number(self._keys.capacity, value) < 0:
            raise InputError(f"{self._keys.capacity} must not be negative, found {value!r}")
        return float(value)

    def _nonlinear_cost(self, arc: _Arc, flow: Variable) -> Operand:
        """Return an arc's `curve` plus its fixed charge, as an expression in `flow`."""
        curve, self._flow["flow"] = arc.data.get(self._keys.curve, 0), flow
        cost = self._parser.expression(curve) if isinstance(curve, str) else curve(flow) if callable(curve) else curve
        if not isinstance(cost, Expression | Real) or (curve != 0 and not (isinstance(curve, str) or callable(curve))):
            raise InputError(f"{self._keys.curve} must be a function of the flow or text, found {curve!r}")
        if isinstance(cost, Expression) and any(variable is not flow for variable in cost.variables()):
            raise InputError(f"{self._keys.curve} may depend on the edge's own flow only")
        charge = _number(self._keys.fixed, arc.data.get(self._keys.fixed, 0))
        total: Operand = cost if isinstance(cost, Expression) else float(cost)
        return total + charge * fixed_charge(flow) if charge else total

    def _flow_bound(self, arcs: list[_Arc], demands: Mapping[Hashable, Mapping[Hashable, float]]) -> float:
        """Return an upper bound on every arc's flow that some optimal solution satisfies.

        Flow on paths adds up to at most the total demand. Flow round a cycle pays only if some cost decreases. It is
        then limited by the sum of the capacities, unless uncapacitated arcs may form a cycle of negative cost.
        """
        total_demand = sum(max(amount, 0.0) for amounts in demands.values() for amount in amounts.values())
        capacities, decreasing, uncapacitated = 0.0, False, nx.MultiDiGraph()
        for arc in arcs:
            with _errors_at(f"edge {arc.name}", arc.data):
                cost = self._nonlinear_cost(arc, Variable("flow"))
                varies = expand(cost, {"flow": 0}).number is None
                found, capacity = as_univariate(cost, {"flow": 0}), self._capacity(arc)
                slope = min(self._weight(arc, commodity) for commodity in demands)
                slope += enclosure(found[1], 0.0, capacity).slope[0] if found else -math.inf if varies else 0.0
            decreasing |= slope < 0
            if capacity < math.inf:
                capacities += capacity
            else:
                uncapacitated.add_edge(*arc.ends[:2], weight=max(slope, _STEEPEST_SLOPE))
        if decreasing and uncapacitated and nx.negative_edge_cycle(uncapacitated):
            return math.inf
        return total_demand + decreasing * capacities

    def _add_arc(self, arc: _Arc) -> None:
        builder, capacity, single = self.builder, self._capacity(arc), _SINGLE in self.flows
        nonlinear = bool(arc.data.get(self._keys.curve) or arc.data.get(self._keys.fixed))
        upper = min(capacity, self._max_flow) if nonlinear else capacity
        carried: Polynomial = {}
        for commodity, names in self.flows.items():
            total = self._variable(arc.name if single else f"{arc.name}:{commodity}", upper if single else math.inf)
            names[arc.ends], column = total.name, (builder.columns[total.name],)
            builder.objective[column], carried[column] = self._weight(arc, commodity), 1.0
            self._balances[arc.ends[0], commodity][column] -= 1.0
            self._balances[arc.ends[1], commodity][column] += 1.0
        if nonlinear and not single:
            total = self._variable(arc.name, upper)
            builder.add_row(
                _unique_name(arc.name, builder.rows), carried | {(builder.columns[total.name],): -1.0}, 0, 0
            )
        elif not single and capacity < math.inf:
            builder.add_row(_unique_name(arc.name, builder.rows), carried, -math.inf, capacity)
        if nonlinear:
            terms, atoms = expand(self._nonlinear_cost(arc, total), builder.columns)
            builder.objective_atoms += atoms
            for monomial, coefficient in terms.items():
                builder.objective[monomial] = builder.objective.get(monomial, 0.0) + coefficient

    def _variable(self, name: str, upper: float) -> Variable:
        variable = Variable(_unique_name(name, self.builder.columns), min=0, max=upper, integer=self._integer)
        self.builder.add_variable(variable.name, variable.domain)
        return variable


def _unique_name(name: str, taken: Mapping[str, int]) -> str:
    """Append primes until the name is free. Distinct nodes, such as 1 and "1", can print alike."""
    while name in taken or not name:
        name += "'"
    return name


def _number(attribute: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{attribute} must be a finite number, found {value!r}")
    return float(value)


@contextmanager
def _errors_at(subject: str, data: Mapping[Any, Any]) -> Iterator[None]:
    """Prefix any InputError with the node or edge at fault, and give it that element's line if it has one."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error.cause}", line=data.get(LINE)) from None
