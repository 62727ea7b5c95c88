"""Transport problems on NetworkX graphs."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import networkx as nx

from voltbound.circuits.numerics.enclosures import enclosure
from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.expression import Expression, Operand, Variable
from voltbound.digital.model.polynomial import Polynomial, expand
from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.digital.reformulation.lifting.arguments import as_univariate
from voltbound.models.functions import fixed as fixed_charge
from voltbound.models.problem import Problem
from voltbound.parsing.expressions import Parser
from voltbound.results.solve import Result

LINE = object()  # the key under which a reader notes the line of a node or an edge
_ONLY = object()  # the commodity, when there is just one


class _Keys(NamedTuple):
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

    The keywords name attributes. An edge costs `weight` for each unit, `fixed` if it is used at all, and `curve` of its
    total flow: a function of an expression, or text such as "24*sqrt(flow)". For several commodities a demand, and if
    need be a weight, is a dictionary by commodity; they share each edge's capacity. See docs/transport.md.
    """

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
        model = _FlowModel(graph, _Keys(demand, capacity, weight, fixed, curve), bool(integer))
        self._nodes, self._flows = list(graph), model.flows
        self.commodities = tuple(commodity for commodity in model.flows if commodity is not _ONLY)
        self._model = model.builder.model()

    def flows(self, result: Result) -> dict[Any, Any]:
        """`flows[u][v]`, or `flows[u][v][key]` in a multigraph. With commodities, one such dictionary for each."""
        if result.x is None or tuple(result.x) != self.names:
            raise InputError(f"the result holds no flow of this problem; its status is {result.status}")
        found: dict[Any, Any] = {}
        for commodity, names in self._flows.items():
            found[commodity] = {node: {} for node in self._nodes}
            for (*path, last), name in names.items():
                place = found[commodity]
                for step in path:
                    place = place.setdefault(step, {})
                place[last] = result.x[name]
        return found if self.commodities else found[_ONLY]


class _FlowModel:
    def __init__(self, graph: Any, keys: _Keys, integer: bool) -> None:
        self.builder, self._keys, self._integer = Builder(), keys, integer
        self._parser, self._flow = Parser(flow := dict[str, Variable]()), flow
        demands = self._demands(graph)
        self.flows: dict[Hashable, dict[tuple[Hashable, ...], str]] = {commodity: {} for commodity in demands}
        edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
        arcs = [
            _Arc(tuple(ends), data, "{}->{}".format(*ends) + "".join(f"[{k}]" for k in ends[2:]))
            for *ends, data in edges
        ]
        check_nonzeros((2 * len(arcs) + len(graph)) * len(demands), "the model")
        self._useful = self._most_useful_flow(arcs, demands)
        self._balances: dict[tuple[Hashable, Hashable], Polynomial] = defaultdict(lambda: defaultdict(float))
        for arc in arcs:
            with _blaming(f"edge {arc.name}", arc.data):
                self._add_arc(arc)
        for commodity, amounts in demands.items():
            for node in graph:
                name = _unused(str(node) if commodity is _ONLY else f"{node}:{commodity}", self.builder.rows)
                amount = amounts.get(node, 0.0)
                self.builder.add_row(name, self._balances[node, commodity], amount, amount)

    def _demands(self, graph: Any) -> dict[Hashable, dict[Hashable, float]]:
        demands: dict[Hashable, dict[Hashable, float]] = defaultdict(dict)
        for node, data in graph.nodes(data=True):
            with _blaming(f"node {node}", data):
                value = data.get(self._keys.demand, 0)
                amounts = value if isinstance(value, Mapping) else {_ONLY: value} if value != 0 else {}
                for commodity, amount in amounts.items():
                    demands[commodity][node] = _number(self._keys.demand, amount)
                if _ONLY in demands and len(demands) > 1:
                    raise InputError("some demands name a commodity and some do not")
        return dict(demands) or {_ONLY: {}}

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

    def _curve(self, arc: _Arc, flow: Variable) -> Operand:
        curve, self._flow["flow"] = arc.data.get(self._keys.curve, 0), flow
        cost = self._parser.expression(curve) if isinstance(curve, str) else curve(flow) if callable(curve) else curve
        if not isinstance(cost, Expression | Real) or (curve != 0 and not (isinstance(curve, str) or callable(curve))):
            raise InputError(f"{self._keys.curve} must be a function of the flow or text, found {curve!r}")
        if isinstance(cost, Expression) and any(variable is not flow for variable in cost.variables()):
            raise InputError(f"{self._keys.curve} may depend on the edge's own flow only")
        charge = _number(self._keys.fixed, arc.data.get(self._keys.fixed, 0))
        total: Operand = cost if isinstance(cost, Expression) else float(cost)
        return total + charge * fixed_charge(flow) if charge else total

    def _most_useful_flow(self, arcs: list[_Arc], demands: Mapping[Hashable, Mapping[Hashable, float]]) -> float:
        """A bound that some optimum keeps on every edge. Flow round a cycle pays only if a cost on it falls."""
        useful = sum(max(amount, 0.0) for amounts in demands.values() for amount in amounts.values())
        capacities, falling, free = 0.0, False, nx.MultiDiGraph()
        for arc in arcs:
            with _blaming(f"edge {arc.name}", arc.data):
                cost = self._curve(arc, Variable("flow"))
                expand(cost, {"flow": 0})
                found, capacity = as_univariate(cost, {"flow": 0}), self._capacity(arc)
                slope = min(self._weight(arc, commodity) for commodity in demands)
                slope += enclosure(found[1], 0.0, capacity).slope[0] if found else 0.0
            falling |= slope < 0
            if capacity < math.inf:
                capacities += capacity
            else:
                free.add_edge(*arc.ends[:2], weight=max(slope, -1e100))
        if falling and free and nx.negative_edge_cycle(free):
            return math.inf
        return useful + falling * capacities

    def _add_arc(self, arc: _Arc) -> None:
        builder, capacity, single = self.builder, self._capacity(arc), _ONLY in self.flows
        curved = bool(arc.data.get(self._keys.curve) or arc.data.get(self._keys.fixed))
        most = min(capacity, self._useful) if curved else capacity
        carried: Polynomial = {}
        for commodity, names in self.flows.items():
            total = self._variable(arc.name if single else f"{arc.name}:{commodity}", most if single else math.inf)
            names[arc.ends], column = total.name, (builder.columns[total.name],)
            builder.objective[column], carried[column] = self._weight(arc, commodity), 1.0
            self._balances[arc.ends[0], commodity][column] -= 1.0
            self._balances[arc.ends[1], commodity][column] += 1.0
        if curved and not single:
            total = self._variable(arc.name, most)
            builder.add_row(_unused(arc.name, builder.rows), carried | {(builder.columns[total.name],): -1.0}, 0, 0)
        elif not single and capacity < math.inf:
            builder.add_row(_unused(arc.name, builder.rows), carried, -math.inf, capacity)
        if curved:
            terms, atoms = expand(self._curve(arc, total), builder.columns)
            builder.objective_atoms += atoms
            for monomial, coefficient in terms.items():
                builder.objective[monomial] = builder.objective.get(monomial, 0.0) + coefficient

    def _variable(self, name: str, most: float) -> Variable:
        variable = Variable(_unused(name, self.builder.columns), min=0, max=most, integer=self._integer)
        self.builder.add_variable(variable.name, variable.domain)
        return variable


def _unused(name: str, taken: Mapping[str, int]) -> str:
    """The nodes 1 and "1" print alike."""
    while name in taken or not name:
        name += "'"
    return name


def _number(attribute: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{attribute} must be a finite number, found {value!r}")
    return float(value)


@contextmanager
def _blaming(subject: str, data: Mapping[Any, Any]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error.cause}", line=data.get(LINE)) from None
