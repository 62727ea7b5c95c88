"""Seeded trees of linear programs, and HiGHS on their deterministic equivalents, written without our own."""

import networkx as nx
import numpy as np
from scipy.optimize import linprog

import voltbound as vb


class RandomTree:
    """Each node's rows use the variables of all its ancestors. Some trees are infeasible, and some unbounded."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.graph, self.weights, self.columns = nx.DiGraph(), {0: 1.0}, {}
        self.variables, self.costs, self.rows, self.owners, at = [], [], [], [], []
        depth, loose, tight = rng.integers(1, 4), rng.choice([0, 0.3, 0.8]), rng.random() < 0.25
        pending = [(0, [], 0)]
        while pending:
            node, above, level = pending.pop()
            own = list(range(len(at), len(at) + rng.integers(1, 4)))
            for j in own:
                at.append(rng.integers(0, 5))
                high = None if rng.random() < loose else at[j] + int(rng.integers(0, 5))
                self.variables.append(vb.Variable(f"x{j}", min=None if rng.random() < loose / 3 else 0, max=high))
                self.costs.append(round(rng.normal(0.5), 1))
                self.owners.append(node)
            self.columns[node], constraints = above + own, []
            for _ in range(rng.integers(1, 4)):
                row = {j: float(rng.integers(-3, 4)) for j in above + own if rng.random() < 0.7}
                side, equal = sum(a * at[j] for j, a in row.items()), rng.random() < 0.2
                side += 0 if equal else rng.integers(-3 if tight else 0, 4)
                body = sum((a * self.variables[j] for j, a in row.items()), 0 * self.variables[own[0]])
                constraints.append(body == side if equal else body <= side)
                self.rows += [(node, row, side)] + [(node, {j: -a for j, a in row.items()}, -side)] * equal
            objective = sum(self.costs[j] * self.variables[j] for j in own)
            self.graph.add_node(node, objective=objective, constraints=constraints)
            for share in rng.dirichlet(np.ones(rng.integers(1, 4))) if level < depth and rng.random() < 0.9 else ():
                child = len(self.weights)
                self.graph.add_edge(node, child, probability=share)
                self.weights[child] = self.weights[node] * share
                pending.append((child, above + own, level + 1))

    def optimum(self, nodes=None, fixed=None):
        """Of these nodes' rows and costs, with some variables fixed: infinite if infeasible or unbounded."""
        nodes = self.graph if nodes is None else nodes
        rows = [(row, side) for node, row, side in self.rows if node in nodes]
        matrix = [[row.get(j, 0.0) for j in range(len(self.costs))] for row, _ in rows]
        cost = [c * self.weights[node] * (node in nodes) for c, node in zip(self.costs, self.owners, strict=True)]
        bounds = [
            ((fixed or {})[j],) * 2 if j in (fixed or {}) else v.domain.hull for j, v in enumerate(self.variables)
        ]
        return lp_value(cost, matrix, [side for _, side in rows], bounds)


def lp_value(cost, matrix, sides, bounds):
    if linprog(np.zeros(len(cost)), matrix, sides, bounds=bounds).status == 2:
        return np.inf
    found = linprog(cost, matrix, sides, bounds=bounds)
    return found.fun if found.status == 0 else -np.inf


def assert_agrees(result, best):
    assert result.status == {np.inf: "infeasible", -np.inf: "unbounded"}.get(best, "optimal")
    if np.isfinite(best):
        size = max(1, abs(best))
        assert abs(result.objective - best) <= 5e-6 * size
        assert all(moment.bound is None or moment.bound <= best + 1e-7 * size for moment in result.history)
