"""Seeded problems of every class. Each optimum is planted, enumerated, in closed form or found by NetworkX."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from voltbound.digital.errors import InputError
from voltbound.digital.model.expression import Variable
from voltbound.models.functions import cos, exp, fixed, log
from voltbound.models.leontief import Leontief
from voltbound.models.problem import Problem
from voltbound.models.transport import Transport
from voltbound.models.tree import Tree
from voltbound.models.variable_columns import Column, VariableColumns
from voltbound.parsing.words import unknown

Random: TypeAlias = np.random.Generator
WithOptimum: TypeAlias = tuple[Problem, float]  # the optimum is +inf if infeasible, -inf if unbounded


class Case(NamedTuple):
    """A generated problem and its known answer.

    Attributes:
        problem: The problem.
        status: Its true status: `"optimal"`, `"infeasible"` or `"unbounded"`.
        objective: Its optimal objective, or `None` if it has none.
        method: The `method` of `voltbound.solve` that this kind of problem is meant for.
    """

    problem: Problem
    status: str
    objective: float | None
    method: str


def _sum(weights: Any, terms: Any) -> Any:
    return sum(float(weight) * term for weight, term in zip(weights, terms, strict=True))


def _planted(random: Random, rank: int) -> WithOptimum:
    """An LP, or a QP of this rank, whose limits, bounds and costs make a chosen point meet the KKT conditions."""
    count, rows = 6, 4
    matrix, root, x = random.normal(size=(rows, count)), random.normal(size=(rank, count)), random.normal(size=count)
    ports = np.vstack([matrix, np.eye(count)])
    side = random.permutation([-1, -1, -1, 1, 1, 1, 0, 0, 0, 0])
    slack = np.where(random.random((2, len(side))) < 0.3, np.inf, random.uniform(0.5, 3, (2, len(side))))
    lower, upper = ports @ x - np.where(side < 0, 0, slack[0]), ports @ x + np.where(side > 0, 0, slack[1])
    quadratic = root.T @ root
    cost = -quadratic @ x - (side * random.uniform(0.3, 2, len(side))) @ ports
    box: dict[str, Any] = {"lower": lower[rows:], "upper": upper[rows:]}
    problem = Problem.from_arrays(cost, matrix, lower[:rows], upper[:rows], Q=quadratic, **box)
    return problem, cost @ x + x @ quadratic @ x / 2


def _infeasible(random: Random) -> WithOptimum:
    """An LP whose rows add up to 0 <= -1."""
    matrix, sides = random.integers(-4, 5, (4, 5)), random.integers(-3, 8, 4)
    matrix[-1], sides[-1] = -matrix[:-1].sum(axis=0), -sides[:-1].sum() - 1
    return Problem.from_arrays(random.normal(size=5), matrix, row_upper=sides, lower=-20, upper=20), np.inf


def _unbounded(random: Random) -> WithOptimum:
    """An LP in which zero is feasible, and raising all variables alike lowers the cost and changes no row."""
    matrix, cost = random.integers(-4, 5, (4, 5)), random.integers(-3, 4, 5)
    matrix[:, -1], cost[-1] = -matrix[:, :-1].sum(axis=1), -cost[:-1].sum() - 1
    return Problem.from_arrays(cost, matrix, row_upper=random.integers(1, 8, 4), lower=0), -np.inf


def _discrete(random: Random) -> WithOptimum:
    """A convex QP in which each variable takes one of three values, solved by enumeration."""
    root, domains = random.normal(size=(3, 4)) / 2, [[0, *np.cumsum(random.integers(1, 5, 2)) / 2] for _ in range(4)]
    quadratic = root.T @ root
    points = np.array(list(product(*domains)), dtype=float)
    matrix, cost = random.integers(1, 9, (2, len(domains))), -random.uniform(1, 9, len(domains))
    sides = np.ceil(np.median(points @ matrix.T, axis=0)) + 0.25
    points = points[(points @ matrix.T <= sides).all(axis=1)]
    problem = Problem.from_arrays(cost, matrix, row_upper=sides, Q=quadratic, values=dict(enumerate(domains)))
    return problem, (points @ cost + ((points @ quadratic) * points).sum(axis=1) / 2).min()


def _integer(random: Random) -> WithOptimum:
    """An integer knapsack problem with two rows, solved by enumeration."""
    points = np.array(list(product(range(3), repeat=5)))
    matrix, cost = random.integers(1, 9, (2, 5)), random.uniform(1, 9, 5)
    sides = matrix.sum(axis=1) - 1
    problem = Problem.from_arrays(cost, matrix, row_upper=sides, lower=0, upper=2, integer=True, maximize=True)
    return problem, (points[(points @ matrix.T <= sides).all(axis=1)] @ cost).max()


def _convex(random: Random) -> WithOptimum:
    """A smooth convex problem. Its KKT conditions hold at a chosen point, on a hyperplane and the surface of a ball."""
    at, (steep, deep, row), x = random.uniform(0.6, 2, 3), random.uniform(0.3, 1.5, (3, 3)), _variables(3, 0.1, 5)
    cost = -(steep * np.exp(at) - deep / at + 0.8 * row + 0.5 * 2 * at)
    objective = _sum(steep, map(exp, x)) - _sum(deep, map(log, x)) + _sum(cost, x)
    constraints = [_sum(row, x) == float(row @ at), _sum([1] * 3, (v**2 for v in x)) <= float(at @ at)]
    optimum = steep @ np.exp(at) - deep @ np.log(at) + cost @ at
    return Problem(minimize=objective, constraints=constraints), optimum


def _multiextremal(random: Random) -> WithOptimum:
    """A separable cost with many local minima. Its nonlinear terms are nonnegative, and zero at one feasible point."""
    at, wave, x = random.uniform(-2, 2, 3).tolist(), random.uniform(2, 4, 3).tolist(), _variables(3, -4, 4)
    total = _sum([1] * 3, x)
    terms = (0.2 * (v - a) ** 2 + 1 - cos(k * (v - a)) for v, a, k in zip(x, at, wave, strict=True))
    return Problem(minimize=sum(terms) + 0.3 * total, constraints=[total == sum(at)]), 0.3 * sum(at)


def _fixed_charge(random: Random) -> WithOptimum:
    """A purchase with fixed charges. Any supplier can fill the whole order, so the cheapest single one is optimal."""
    (charge, price), x = random.uniform([[5], [1]], [[30], [4]], (2, 4)), _variables(4, 0, 10)
    problem = Problem(minimize=_sum(charge, map(fixed, x)) + _sum(price, x), constraints=[_sum([1] * 4, x) == 8])
    return problem, (charge + 8 * price).min()


def _nonconvex(random: Random) -> WithOptimum:
    """A concave QP. Its minimum is at a vertex, and all vertices are 0-1 points, so they are enumerated."""
    root, cost, corners = random.normal(size=(3, 4)), random.uniform(0, 2, 4), np.array(list(product((0, 1), repeat=4)))
    corners = corners[corners.sum(axis=1) <= 2]
    problem = Problem.from_arrays(cost, [[1] * 4], row_upper=2, Q=-root.T @ root, lower=0, upper=1)
    return problem, (corners @ cost - ((corners @ root.T) ** 2).sum(axis=1) / 2).min()


def _transport(random: Random) -> WithOptimum:
    """A minimum-cost flow problem with two sources and three sinks, solved by NetworkX."""
    graph = nx.complete_bipartite_graph(2, 3).to_directed()
    nx.set_node_attributes(graph, dict(enumerate([-9, -6, 4, 5, 6])), "demand")
    for _, _, edge in graph.edges(data=True):
        edge.update(weight=int(random.integers(1, 10)), capacity=int(random.integers(4, 9)))
    return Transport(graph), nx.min_cost_flow_cost(graph)


def _bilinear(random: Random) -> WithOptimum:
    """A bilinear cost: rented machines cut the unit cost and add capacity, and the rest costs more to buy."""
    unit, rent, size = random.uniform([7, 20, 5], [10, 45, 9]).tolist()
    machines, (made, bought) = Variable("machines", min=0, max=4, integer=True), _variables(2, 0, 20)
    cost = (unit - machines) * made + 12 * bought + rent * machines
    best = min(rent * k + 240 - (12 - unit + k) * min(size * k, 20) for k in range(5))
    return Problem(minimize=cost, constraints=[made + bought >= 20, made <= size * machines]), best


def _tree(random: Random) -> WithOptimum:
    """A newsvendor problem with three scenarios. The best order equals one of the demands."""
    demands, shares, price = random.integers(10, 60, 3), random.dirichlet([4] * 3), float(random.uniform(1.5, 4))
    order, graph = Variable("order", min=0, max=100), nx.DiGraph()
    graph.add_node("today", objective=order, constraints=[])
    for k, (demand, share) in enumerate(zip(demands.tolist(), shares.tolist(), strict=True)):
        sold = Variable(f"sold{k}", min=0, max=demand)
        graph.add_node(k, objective=-price * sold, constraints=[sold <= order])
        graph.add_edge("today", k, probability=share)
    return Tree(graph), min(amount - price * shares @ np.minimum(demands, amount) for amount in demands)


def _columns(random: Random) -> WithOptimum:
    """A blend as a variable column. No bound binds, so it takes only the ingredient cheapest for its strength."""
    strength, price = random.uniform(1, 3, (2, 3))
    blend = Column(C=[strength], q=price, t=(0, 20), B=[[1, 1, 1]], a=1, y=(0, 1))
    return VariableColumns([4], [[1]], [12], [blend], lower=0), 12 * (price / strength).min()


def _leontief(random: Random) -> WithOptimum:
    """A productive input-output model, whose least output solves (I - A) x = demand."""
    inputs, demand = random.uniform(0, 0.18, (5, 5)), random.uniform(5, 20, 5)
    return Leontief.least_output(inputs, demand), np.linalg.solve(np.eye(5) - inputs, demand).sum()


def _variables(count: int, low: float, high: float) -> list[Variable]:
    return [Variable(f"x{j}", min=low, max=high) for j in range(count)]


_GENERATORS: dict[str, Callable[[Random], WithOptimum]] = {
    "linear": lambda random: _planted(random, 0),
    "quadratic": lambda random: _planted(random, 4),
    "infeasible": _infeasible,
    "unbounded": _unbounded,
    "integer": _integer,
    "discrete": _discrete,
    "convex": _convex,
    "multiextremal": _multiextremal,
    "fixed_charge": _fixed_charge,
    "nonconvex": _nonconvex,
    "transport": _transport,
    "bilinear": _bilinear,
    "tree": _tree,
    "columns": _columns,
    "leontief": _leontief,
}
_METHODS = {"bilinear": "benders", "tree": "nested", "columns": "support", "leontief": "leontief"}
KINDS = tuple(_GENERATORS)
"""The kinds of problem that `generate` makes: `linear`, `quadratic`, `infeasible`, `unbounded`, `integer`, `discrete`,
`convex`, `multiextremal`, `fixed_charge`, `nonconvex`, `transport`, `bilinear`, `tree`, `columns` and `leontief`."""


def generate(kind: str, seed: int = 0) -> Case:
    """Generate a small random problem whose answer is known without voltbound.

    Args:
        kind: One of `KINDS`.
        seed: The seed of the random data. The same kind and seed give the same problem.

    Returns:
        The problem, its true status and optimum, and the method that it is meant for.

    Raises:
        InputError: If the kind is unknown.
    """
    if kind not in _GENERATORS:
        raise InputError(f"{unknown('kind', str(kind), KINDS)} (the kinds are {', '.join(KINDS)})")
    problem, best = _GENERATORS[kind](np.random.default_rng(seed))
    status = {np.inf: "infeasible", -np.inf: "unbounded"}.get(best, "optimal")
    objective = float(best) if status == "optimal" else None
    return Case(problem=problem, status=status, objective=objective, method=_METHODS.get(kind, "branch"))
