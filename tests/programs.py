"""Seeded programs whose answers are known without any solver of ours."""

from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import voltbound as vb
from voltbound.circuits.program import ConvexProgram
from voltbound.models.problem import model_of
from voltbound.numerics.arrays import as_csr
from voltbound.studies.fingerprint import fingerprint

EXAMPLES = Path(__file__).parents[1] / "examples"
INF = np.inf


def program(cost, matrix, lower, upper, quadratic=None):
    """`lower` and `upper` list the rows first, then the variables."""
    n = len(cost)
    return ConvexProgram(
        np.array(cost, float),
        as_csr((n, n) if quadratic is None else np.array(quadratic, float)),
        as_csr(np.array(matrix, float).reshape(-1, n)),
        np.array(lower, float),
        np.array(upper, float),
    )


def as_problem(convex):
    rows = convex.rows
    keywords = {"lower": convex.lower[rows:], "upper": convex.upper[rows:], "Q": convex.quadratic}
    return vb.Problem.from_arrays(convex.cost, convex.matrix, convex.lower[:rows], convex.upper[:rows], **keywords)


def planted(seed, variables=8, rows=6, rank=0, spread=0.0):
    """Choose a point and multipliers, then limits, bounds and costs that make them optimal. Returns (program, x, y)."""
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(-spread, spread, variables)
    size = 10 ** rng.uniform(-spread, spread, rows)
    matrix = rng.normal(size=(rows, variables)) * (rng.random((rows, variables)) < 0.6) * size[:, None] / unit
    root = rng.normal(size=(rank, variables)) / unit
    x = rng.normal(size=variables) * unit
    ports, size = np.vstack([matrix, np.eye(variables)]), np.concatenate([size, unit])
    at = ports @ x
    side = rng.choice([-1, 0, 0, 1], len(at))
    y = side * rng.uniform(0.2, 2, len(at)) / size
    slack = np.where(rng.random((2, len(at))) < 0.4, INF, rng.uniform(0.5, 3, (2, len(at))) * size)
    slack[:, (side != 0) & (rng.random(len(at)) < 0.2)] = 0
    lower, upper = np.where(side < 0, at, at - slack[0]), np.where(side > 0, at, at + slack[1])
    quadratic = root.T @ root
    return program(-quadratic @ x - ports.T @ y, matrix, lower, upper, quadratic), x, y


def mixed_integer(seed, size=8):
    """Arguments of `Problem.from_arrays` with the structures that presolve and cuts look for."""
    rng = np.random.default_rng(seed)
    binaries, integers, flows = size, size // 3, size // 2 + seed % 3
    n = binaries + integers + flows
    b, z, f = np.split(np.arange(n), [binaries, binaries + integers])
    lower, upper = np.zeros(n), np.ones(n)
    lower[z] = rng.integers(-3, 2, integers)
    upper[z] = lower[z] + rng.integers(1, 7, integers)
    lower[f], upper[f] = rng.choice([0, 0, 0, 0, -2.5, 1], flows), rng.choice([INF, INF, 7.5, 20], flows)
    point = np.concatenate([rng.integers(lower[:-flows], upper[:-flows] + 1), lower[f] + rng.integers(0, 5, flows)])
    rows, sides = [], []

    def add(columns, weights, sense):
        row = np.zeros(n)
        row[columns] = weights
        at, slack = row @ point, rng.choice([0, 0.3, 1, 2, 4, -0.5]) * (abs(row).max() > 1)
        rows.append(row)
        sides.append({"<": (-INF, at + slack), ">": (at - slack, INF), "=": (at, at), "~": (at - 2, at + 1.5)}[sense])

    for flow in f[rng.random(flows) < 0.8]:
        switch, capacity = rng.choice(b), rng.choice([5, 6.5, 12, 1000])
        point[switch] = 1
        rows.append(np.eye(n)[flow] - capacity * np.eye(n)[switch])
        sides.append((-INF, max(lower[flow], 0)))
    for _ in range(2 + size // 2):
        among = [b, b, f, f, np.r_[b, z], np.arange(n)][rng.integers(6)]
        columns = rng.choice(among, rng.integers(1, min(len(among), 7) + 1), replace=False)
        weights = [np.ones, lambda k: rng.integers(1, 30, k), lambda k: rng.integers(1, 90, k) / 10][rng.integers(3)]
        add(columns, weights(len(columns)) * rng.choice([1, 1, 1, -1], len(columns)), rng.choice(list("<<>>=~")))
    cost = rng.integers(-20, 20, n) / rng.choice([1, 1, 4, 7])
    cost[f] = rng.integers(-1, 5, flows) * (seed % 4 > 0)
    row_lower, row_upper = np.array(sides).T
    arguments = {"c": cost, "A": np.array(rows), "row_lower": row_lower, "row_upper": row_upper}
    return arguments | {"lower": lower, "upper": upper, "integer": np.arange(n) < n - flows}


def by_highs(arguments, cost=None):
    """The status and objective from HiGHS's own solver, which shares no code with our branch and bound."""
    rows = LinearConstraint(arguments["A"], arguments["row_lower"], arguments["row_upper"])
    box, cost = Bounds(arguments["lower"], arguments["upper"]), arguments["c"] if cost is None else cost
    options = {"mip_rel_gap": 0, "presolve": False}
    found = milp(cost, integrality=arguments["integer"], bounds=box, constraints=rows, options=options)
    if found.status == 1:  # HiGHS now and then stalls without its presolve
        found = milp(cost, integrality=arguments["integer"], bounds=box, constraints=rows, options={"mip_rel_gap": 0})
    if found.status in (3, 4) and cost.any():
        return "unbounded" if by_highs(arguments, 0 * cost)[0] == "optimal" else "infeasible", None
    return {0: "optimal", 2: "infeasible"}[found.status], found.fun


def code_of(problem):
    """A code that two problems share only if their contents are the same."""
    return fingerprint(model_of(problem))


def cubic():
    """A convex cubic cost, whose optimum is (0.339563, 0.330219)."""
    x, y = vb.Variable("x", min=0), vb.Variable("y", min=0)
    cost = 0.4 * y + x**2 + y**2 - x * y + x**3 / 30
    return vb.Problem(minimize=cost, constraints=[x + y / 2 >= 0.4, x / 2 + y >= 0.5])
