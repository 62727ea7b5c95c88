"""Seeded programs whose answers are known without any solver of ours."""

from pathlib import Path

import numpy as np

from circuits.arrays import tidy
from circuits.program import ConvexProgram

EXAMPLES = Path(__file__).parents[1] / "examples"
INF = np.inf


def program(cost, matrix, lower, upper, quadratic=None):
    """`lower` and `upper` list the rows first, then the variables."""
    n = len(cost)
    return ConvexProgram(
        np.array(cost, float),
        tidy((n, n) if quadratic is None else np.array(quadratic, float)),
        tidy(np.array(matrix, float).reshape(-1, n)),
        np.array(lower, float),
        np.array(upper, float),
    )


def planted(seed, variables=8, rows=6, rank=0, spread=0.0):
    """Choose a point and multipliers, then the limits and costs that make them optimal. Returns (program, x, y)."""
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
