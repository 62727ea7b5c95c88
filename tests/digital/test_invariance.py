"""Restating a problem, with large numbers too, changes neither its status nor its optimum."""

from fractions import Fraction
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb

WIDTH = 3  # of each variable's range
seeds = st.integers(0, 2**32 - 1)


class Stated(NamedTuple):
    """Minimise constant + c'x with low <= ax <= high and lower <= x <= upper."""

    c: np.ndarray
    a: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    constant: float = 0.0
    names: tuple | None = None

    def problem(self):
        limits = {"row_lower": self.low, "row_upper": self.high, "lower": self.lower, "upper": self.upper}
        more = {"integer": self.integer, "constant": self.constant, "names": self.names}
        return vb.Problem.from_arrays(c=self.c, A=self.a, **limits, **more)


def drawn(rng):
    """Small whole numbers. At most two variables are continuous, so that the vertices can be listed."""
    continuous, rows = rng.integers(0, 3), rng.integers(2, 5)
    n = continuous + rng.integers(0 if continuous == 2 else 2, 4)
    a = rng.integers(-3, 4, (rows, n)).astype(float)
    middle, kind = a @ rng.integers(0, WIDTH + 1, n) + rng.integers(-2, 3, rows), rng.integers(0, 6, rows)
    low, high = np.where(kind < 3, -np.inf, middle), np.where((kind == 3) | (kind == 4), np.inf, middle)
    return Stated(
        rng.integers(-5, 6, n) * 1.0, a, low, high, np.zeros(n), np.full(n, WIDTH * 1.0), np.arange(n) >= continuous
    )


def exact_optimum(stated):
    """The least objective over every integer point and vertex, in rational arithmetic; None if there is none."""
    k, n = int((~stated.integer).sum()), len(stated.c)
    a, low, high = np.vstack([stated.a, np.eye(n)]), [*stated.low, *stated.lower], [*stated.high, *stated.upper]
    sides = [(row, limit) for row, limit in zip([*a, *-a], [*high, *-np.array(low)], strict=True) if limit < np.inf]
    values = []
    for whole in product(range(WIDTH + 1), repeat=n - k):
        planes = [([*map(int, row[:k]), 0, 0][:2], int(limit - row[k:] @ whole)) for row, limit in sides]
        planes += [([0, sign], 0) for sign in (1, -1)] * (k < 2) + [([sign, 0], 0) for sign in (1, -1)] * (k < 1)
        for ((p, q), r), ((s, t), u) in combinations([plane for plane in planes if any(plane[0])], 2):
            if d := p * t - q * s:
                x, y, d = (number * (1 if d > 0 else -1) for number in (r * t - q * u, p * u - r * s, d))
                if all(e * x + f * y <= g * d for (e, f), g in planes):
                    c = [*map(int, stated.c[:k]), 0, 0]
                    values.append(Fraction(c[0] * x + c[1] * y, d) + int(stated.c[k:] @ whole))
    return min(values, default=None)


def shifted(stated, rng):
    shift = np.rint(rng.choice([-1, 0, 1, 1], len(stated.c)) * 10 ** rng.uniform(4, 9, len(stated.c)))
    low, high, lower, upper = (
        stated.low + stated.a @ shift,
        stated.high + stated.a @ shift,
        stated.lower + shift,
        stated.upper + shift,
    )
    return stated._replace(low=low, high=high, lower=lower, upper=upper, constant=stated.constant - stated.c @ shift)


def scaled(stated, rng):
    factor = 10.0 ** rng.integers(0, 10, len(stated.a))
    return stated._replace(a=stated.a * factor[:, None], low=stated.low * factor, high=stated.high * factor)


def shrunk(stated, rng):
    factor = 10.0 ** -rng.integers(0, 7, len(stated.a))
    return stated._replace(a=stated.a * factor[:, None], low=stated.low * factor, high=stated.high * factor)


def reordered_and_repeated(stated, rng):
    """The variables get new names, too."""
    rows = rng.permutation(np.concatenate([np.arange(len(stated.a)), rng.integers(0, len(stated.a), 3)]))
    j = rng.permutation(len(stated.c))
    columns = {name: getattr(stated, name)[j] for name in ("c", "lower", "upper", "integer")}
    names = tuple(rng.permutation(["end", "e1", "0", "max", "a b"])[: len(j)])
    return stated._replace(a=stated.a[rows][:, j], low=stated.low[rows], high=stated.high[rows], names=names, **columns)


def bounds_as_rows(stated, _):
    low, high = np.concatenate([stated.low, stated.lower]), np.concatenate([stated.high, stated.upper])
    a, free = np.vstack([stated.a, np.eye(len(stated.c))]), np.full(len(stated.c), np.inf)
    return stated._replace(a=a, low=low, high=high, lower=-free, upper=free)


RESTATEMENTS = {
    "shifted": [shifted],
    "scaled": [scaled],
    "shrunk": [shrunk],
    "reordered": [reordered_and_repeated],
    "all at once": [shifted, bounds_as_rows, reordered_and_repeated, scaled],
}


def restated(seed, name):
    stated = drawn(rng := np.random.default_rng(seed))
    optimum = exact_optimum(stated)
    for change in RESTATEMENTS[name]:
        stated = change(stated, rng)
    return stated.problem(), optimum


def agrees(result, optimum):
    if optimum is None:
        return result.status == "infeasible"
    return result.status == "optimal" and result.objective == pytest.approx(float(optimum), rel=1e-5, abs=2e-5)


@pytest.mark.slow_on_spice
@pytest.mark.parametrize("name", RESTATEMENTS)
@settings(max_examples=20)
@given(seeds, st.booleans())
def test_a_restated_problem_keeps_its_exact_answer(engine, name, seed, presolve):
    problem, optimum = restated(seed, name)
    result = vb.solve(problem, engine=engine, presolve=presolve)
    assert agrees(result, optimum), (optimum, str(result))


def schedule(seed, big, start=0.0):
    """Jobs on one machine, ordered by binaries with a big M. Returns it with the least weighted completion time."""
    rng, jobs = np.random.default_rng(seed), range(3 + seed % 2)
    length, weight, release = rng.integers(1, 9, (3, len(jobs))).tolist()
    t = [vb.Variable(f"t{j}", min=start + release[j]) for j in jobs]
    rows = []
    for i, j in combinations(jobs, 2):
        first = vb.Variable(f"y{i}{j}", min=0, max=1, integer=True)
        rows += [t[i] + length[i] <= t[j] + big * (1 - first), t[j] + length[j] <= t[i] + big * first]

    def cost(order):
        now = total = 0
        for j in order:
            now = max(now, release[j]) + length[j]
            total += weight[j] * now
        return total

    objective = sum(weight[j] * (t[j] - start + length[j]) for j in jobs)
    return vb.Problem(minimize=objective, constraints=rows), min(map(cost, permutations(jobs)))


def tour(seed, big):
    """A tour of two clusters of cities, whose order is kept by times and a big M. Returns it with its length."""
    rng, cities = np.random.default_rng(seed), range(4 + seed % 2)
    distance = rng.integers(1, 5, (len(cities),) * 2) + 40 * np.not_equal.outer(*[np.array(cities) < 2] * 2)
    x = {arc: vb.Variable(f"x{arc}", min=0, max=1, integer=True) for arc in permutations(cities, 2)}
    t = [vb.Variable(f"t{i}", min=0) for i in cities]
    rows = [sum(x[arc] for arc in x if arc[end] == i) == 1 for i in cities for end in (0, 1)]
    rows += [t[i] - t[j] + big * x[i, j] <= big - 1 for i, j in x if i and j]
    best = min(sum(distance[arc] for arc in zip((0, *p), (*p, 0), strict=True)) for p in permutations(cities[1:]))
    return vb.Problem(minimize=sum(int(distance[arc]) * x[arc] for arc in x), constraints=rows), best


@pytest.mark.slow_on_spice
@pytest.mark.parametrize("model", [schedule, tour])
@pytest.mark.parametrize(("seed", "big"), [(0, 1e6), (1, 1e8), (2, 1e9)])
def test_a_big_m_buys_no_violation(engine, model, seed, big):
    problem, optimum = model(seed, big)
    assert agrees(vb.solve(problem, engine=engine), optimum)


def test_a_schedule_in_timestamps(engine):
    problem, optimum = schedule(1, 1e4, start=1.7e9)
    assert agrees(vb.solve(problem, engine=engine), optimum)
