"""Tiny programs at extreme scales, and their exact optima by enumerating vertices in rational arithmetic."""

from itertools import combinations, product

import numpy as np
from gmpy2 import mpq

from tests.programs import INF


def extreme(seed, integers=0):
    """Arguments of `Problem.from_arrays` with a finite box, and with scales from 1e-10 to 1e10.

    Rows are often nearly parallel to one another or to the costs, so that a slope of 1e-9 decides the answer.
    """
    rng = np.random.default_rng(seed)
    n, m = integers + rng.integers(1 if integers else 2, 3 if integers else 4), rng.integers(1, 4)
    integer = np.arange(n) < integers
    spread = rng.choice([0, 0, 3, 10])
    unit = np.where(integer, 1.0, 10.0 ** rng.integers(-spread, spread + 1, n))
    matrix = rng.integers(-4, 5, (m + 1, n)) / rng.choice([1, 1, 3, 10])
    for i in range(1, m + 1):
        if rng.random() < 0.5:
            tilt = 10.0 ** -rng.integers(7, 13) * rng.integers(-2, 3, n)
            matrix[i] = rng.choice([-1, 1]) * matrix[rng.integers(i)] * (1 + tilt)
    matrix[:m] *= 10.0 ** (rng.integers(-10, 11, (m, n)) * (rng.random((m, n)) < 0.1))
    reach = np.where(integer, rng.integers(1, 4, n), 10.0 ** rng.choice([0, 1, 6, 9, 10, 12], 1 if seed % 2 else n))
    lower, upper = -reach * (rng.random(n) < 0.3) * unit, reach * unit
    size = 10.0 ** rng.integers(-spread, spread + 1, m)
    limit = rng.integers(-3, 6, m) / rng.choice([1, 10]) * size
    sense = rng.choice([-1, 1, 0], m, p=[0.45, 0.45, 0.1])
    return {
        "c": matrix[m] / unit,
        "A": matrix[:m] / unit * size[:, None],
        "row_lower": np.where(sense <= 0, limit, -INF),
        "row_upper": np.where(sense >= 0, limit, INF),
        "lower": np.maximum(lower, -1e19),
        "upper": np.minimum(upper, 1e19),
        "integer": integer,
    }


def vertices(arguments):
    """Every vertex of the feasible set, for every value of the integers."""
    n, integer = len(arguments["c"]), np.broadcast_to(arguments.get("integer", False), len(arguments["c"]))
    ports = [[mpq(a) for a in row] for row in np.vstack([arguments["A"], np.eye(n)]).tolist()]
    lower, upper = (np.append(arguments[f"row_{side}"], arguments[side]).tolist() for side in ("lower", "upper"))
    first, whole = len(ports) - n, np.flatnonzero(integer).tolist()
    planes = [
        (row, mpq(limit))
        for p, row in enumerate(ports)
        for limit in {lower[p], upper[p]}
        if abs(limit) < INF and p - first not in whole
    ]
    for values in product(*(range(int(lower[first + j]), int(upper[first + j]) + 1) for j in whole)):
        fixed = [(ports[first + j], mpq(value)) for j, value in zip(whole, values, strict=True)]
        for chosen in combinations(planes, n - len(whole)):
            x = _solved([[*row, limit] for row, limit in (*fixed, *chosen)])
            if x and all(low <= exact_dot(row, x) <= high for row, low, high in zip(ports, lower, upper, strict=True)):
                yield x


def optimum(arguments):
    return min((exact_dot(arguments["c"], x) for x in vertices(arguments)), default=INF)


def exact_dot(row, x):
    return sum(mpq(a) * mpq(value) for a, value in zip(row, x, strict=True))


def _solved(rows):
    for k in range(len(rows)):
        if (pivot := next((row for row in rows[k:] if row[k]), None)) is None:
            return None
        rows.remove(pivot)
        pivot = [a / pivot[k] for a in pivot]
        rows = [[a - row[k] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows.insert(k, pivot)
    return [row[-1] for row in rows]
