"""Seeded problems of every class. Each optimum is planted, enumerated or in closed form."""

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
Made: TypeAlias = tuple[Problem, float]  # an infinite optimum stands for infeasible, or for unbounded


class Case(NamedTuple):
    problem: Problem
    status: str
    objective: float | None
    method: str  # the one that the class is meant for


def _sum(weights: Any, terms: Any) -> Any:
    return sum(float(weight) * term for weight, term in zip(weights, terms, strict=True))


def _planted(random: Random, rank: int) -> Made:
    """Choose a point and multipliers, then the limits and costs that make them optimal."""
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


def _infeasible(random: Random) -> Made:
    """The rows add up to 0 <= -1."""
    matrix, sides = random.integers(-4, 5, (4, 5)), random.integers(-3, 8, 4)
    matrix[-1], sides[-1] = -matrix[:-1].sum(axis=0), -sides[:-1].sum() - 1
    return Problem.from_arrays(random.normal(size=5), matrix, row_upper=sides, lower=-20, upper=20), np.inf


def _unbounded(random: Random) -> Made:
    """From zero, raising every variable alike lowers the cost and no row's room."""
    matrix, cost = random.integers(-4, 5, (4, 5)), random.integers(-3, 4, 5)
    matrix[:, -1], cost[-1] = -matrix[:, :-1].sum(axis=1), -cost[:-1].sum() - 1
    return Problem.from_arrays(cost, matrix, row_upper=random.integers(1, 8, 4), lower=0), -np.inf


def _discrete(random: Random) -> Made:
    root, domains = random.normal(size=(3, 4)) / 2, [[0, *np.cumsum(random.integers(1, 5, 2)) / 2] for _ in range(4)]
    quadratic = root.T @ root
    points = np.array(list(product(*domains)), dtype=float)
    matrix, cost = random.integers(1, 9, (2, len(domains))), -random.uniform(1, 9, len(domains))
    sides = np.ceil(np.median(points @ matrix.T, axis=0)) + 0.25
    points = points[(points @ matrix.T <= sides).all(axis=1)]
    problem = Problem.from_arrays(cost, matrix, row_upper=sides, Q=quadratic, values=dict(enumerate(domains)))
    return problem, (points @ cost + ((points @ quadratic) * points).sum(axis=1) / 2).min()


def _integer(random: Random) -> Made:
    points = np.array(list(product(range(3), repeat=5)))
    matrix, cost = random.integers(1, 9, (2, 5)), random.uniform(1, 9, 5)
    sides = matrix.sum(axis=1) - 1
    problem = Problem.from_arrays(cost, matrix, row_upper=sides, lower=0, upper=2, integer=True, maximize=True)
    return problem, (points[(points @ matrix.T <= sides).all(axis=1)] @ cost).max()


def _convex(random: Random) -> Made:
    """The linear costs balance the slopes at a chosen point, where a linear and a round limit are both active."""
    at, (steep, deep, row), x = random.uniform(0.6, 2, 3), random.uniform(0.3, 1.5, (3, 3)), _boxed(3, 0.1, 5)
    cost = -(steep * np.exp(at) - deep / at + 0.8 * row + 0.5 * 2 * at)
    objective = _sum(steep, map(exp, x)) - _sum(deep, map(log, x)) + _sum(cost, x)
    limits = [_sum(row, x) == float(row @ at), _sum([1] * 3, (v**2 for v in x)) <= float(at @ at)]
    return Problem(minimize=objective, constraints=limits), steep @ np.exp(at) - deep @ np.log(at) + cost @ at


def _multiextremal(random: Random) -> Made:
    """Each term is never negative, and zero only at a point that meets the row."""
    at, wave, x = random.uniform(-2, 2, 3).tolist(), random.uniform(2, 4, 3).tolist(), _boxed(3, -4, 4)
    total = _sum([1] * 3, x)
    terms = (0.2 * (v - a) ** 2 + 1 - cos(k * (v - a)) for v, a, k in zip(x, at, wave, strict=True))
    return Problem(minimize=sum(terms) + 0.3 * total, constraints=[total == sum(at)]), 0.3 * sum(at)


def _fixed_charge(random: Random) -> Made:
    """With concave costs and no capacities, one supplier takes the whole order."""
    (charge, price), x = random.uniform([[5], [1]], [[30], [4]], (2, 4)), _boxed(4, 0, 10)
    problem = Problem(minimize=_sum(charge, map(fixed, x)) + _sum(price, x), constraints=[_sum([1] * 4, x) == 8])
    return problem, (charge + 8 * price).min()


def _nonconvex(random: Random) -> Made:
    """A concave cost is least at a corner, and the corners are whole."""
    root, cost, corners = random.normal(size=(3, 4)), random.uniform(0, 2, 4), np.array(list(product((0, 1), repeat=4)))
    corners = corners[corners.sum(axis=1) <= 2]
    problem = Problem.from_arrays(cost, [[1] * 4], row_upper=2, Q=-root.T @ root, lower=0, upper=1)
    return problem, (corners @ cost - ((corners @ root.T) ** 2).sum(axis=1) / 2).min()


def _transport(random: Random) -> Made:
    graph = nx.complete_bipartite_graph(2, 3).to_directed()
    nx.set_node_attributes(graph, dict(enumerate([-9, -6, 4, 5, 6])), "demand")
    for _, _, edge in graph.edges(data=True):
        edge.update(weight=int(random.integers(1, 10)), capacity=int(random.integers(4, 9)))
    return Transport(graph), nx.min_cost_flow_cost(graph)


def _bilinear(random: Random) -> Made:
    """Machines cut the unit cost and add capacity; what they cannot make is bought, always at a higher price."""
    unit, rent, size = random.uniform([7, 20, 5], [10, 45, 9]).tolist()
    machines, (made, bought) = Variable("machines", min=0, max=4, integer=True), _boxed(2, 0, 20)
    cost = (unit - machines) * made + 12 * bought + rent * machines
    best = min(rent * k + 240 - (12 - unit + k) * min(size * k, 20) for k in range(5))
    return Problem(minimize=cost, constraints=[made + bought >= 20, made <= size * machines]), best


def _tree(random: Random) -> Made:
    """A newsvendor's best order is one of the demands."""
    demands, shares, price = random.integers(10, 60, 3), random.dirichlet([4] * 3), float(random.uniform(1.5, 4))
    order, graph = Variable("order", min=0, max=100), nx.DiGraph()
    graph.add_node("today", objective=order, constraints=[])
    for k, (demand, share) in enumerate(zip(demands.tolist(), shares.tolist(), strict=True)):
        sold = Variable(f"sold{k}", min=0, max=demand)
        graph.add_node(k, objective=-price * sold, constraints=[sold <= order])
        graph.add_edge("today", k, probability=share)
    return Tree(graph), min(amount - price * shares @ np.minimum(demands, amount) for amount in demands)


def _columns(random: Random) -> Made:
    """With room for any amount, the recipe is the one ingredient that is cheapest for its strength."""
    strength, price = random.uniform(1, 3, (2, 3))
    blend = Column(C=[strength], q=price, t=(0, 20), B=[[1, 1, 1]], a=1, y=(0, 1))
    return VariableColumns([4], [[1]], [12], [blend], lower=0), 12 * (price / strength).min()


def _leontief(random: Random) -> Made:
    inputs, demand = random.uniform(0, 0.18, (5, 5)), random.uniform(5, 20, 5)
    return Leontief.least_output(inputs, demand), np.linalg.solve(np.eye(5) - inputs, demand).sum()


def _boxed(count: int, low: float, high: float) -> list[Variable]:
    return [Variable(f"x{j}", min=low, max=high) for j in range(count)]


_MAKERS: dict[str, Callable[[Random], Made]] = {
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
KINDS = tuple(_MAKERS)


def generate(kind: str, seed: int = 0) -> Case:
    """A small problem of one of the KINDS."""
    if kind not in _MAKERS:
        raise InputError(f"{unknown('kind', str(kind), KINDS)} (the kinds are {', '.join(KINDS)})")
    problem, best = _MAKERS[kind](np.random.default_rng(seed))
    status = {np.inf: "infeasible", -np.inf: "unbounded"}.get(best, "optimal")
    return Case(problem, status, float(best) if status == "optimal" else None, _METHODS.get(kind, "branch"))
