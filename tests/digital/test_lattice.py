"""Integer equalities with no solution are refuted before the search, and those with one never are."""

from itertools import combinations, product
from math import gcd

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from voltbound.digital.mip.lattice.search import find_lattice_point
from voltbound.digital.termination import NoPointError

seeds = st.integers(0, 2**32 - 1)
a, b = (vb.Variable(name, min=0, integer=True) for name in "ab")
x, y, z = (vb.Variable(name, integer=True) for name in "xyz")
s, t = (vb.Variable(name, min=0) for name in "st")


def refuted(problem):
    try:
        find_lattice_point(problem._model)
    except NoPointError:
        return True
    return False


def solvable(matrix, limits):
    """Heger's theorem: the limits must change neither the rank nor the common divisor of the largest minors."""

    def invariants(m):
        rank = np.linalg.matrix_rank(m)
        picks = product(*(combinations(range(size), rank) for size in m.shape))
        return rank, gcd(*(round(np.linalg.det(m[np.ix_(*pick)])) for pick in picks)) if rank else 0

    return invariants(matrix) == invariants(np.column_stack([matrix, limits]))


def stated(matrix, limits, rng, style):
    """The equalities over free integers, in one of the ways that people write them."""
    (rows, n), matrix, limits = matrix.shape, 1.0 * matrix, 1.0 * limits
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    if style == "far":
        limits = limits + matrix @ rng.integers(-(10**9), 10**9, n)
    if style == "through continuous":  # the first half of each row is named by a continuous variable
        half, eye = matrix * (np.arange(n) < n // 2), np.eye(rows)
        matrix, limits = np.block([[half, -eye], [matrix - half, eye]]), np.append(np.zeros(rows), limits)
        lower, upper = np.full(n + rows, -np.inf), np.full(n + rows, np.inf)
    if style == "with slacks":
        matrix = np.hstack([matrix, np.eye(rows)])
        lower, upper = np.append(lower, [-0.25] * rows), np.append(upper, [0.5] * rows)
    low = high = limits
    if style == "inequalities":
        matrix, low, high = np.vstack([matrix, -3 * matrix]), np.append(limits, -3 * limits), np.full(2 * rows, np.inf)
    factor = rng.choice([1, 0.1, 0.07, 1 / 3, np.pi, 1e-8, 1e9], len(matrix))
    factor = np.ones(len(matrix)) if style == "far" else factor
    count = matrix.shape[1]
    bounds = {"lower": lower, "upper": upper, "integer": np.arange(count) < n}
    return vb.Problem.from_arrays(np.zeros(count), matrix * factor[:, None], low * factor, high * factor, **bounds)


STYLES = ["scaled", "far", "inequalities", "through continuous", "with slacks"]


@pytest.mark.parametrize("style", STYLES)
@settings(max_examples=40)
@given(seeds)
def test_the_verdict_on_free_integers_is_exact(style, seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(1, 4)
    matrix = rng.integers(1, 5, (rows, rows + rng.integers(0, 3))) * rng.choice([-1, 1, 2], (rows, 1))
    limits = matrix @ rng.integers(-5, 6, matrix.shape[1]) + rng.integers(0, 2, rows)
    assert refuted(stated(matrix, limits, rng, style)) != solvable(matrix, limits)


@settings(max_examples=60)
@given(seeds)
def test_bounded_equalities_and_ranges_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    matrix, cost = rng.integers(-4, 5, (2, 4)) * rng.integers(1, 4, (2, 1)), rng.integers(-5, 6, 4)
    upper = rng.integers(0, 5, 4)
    low = matrix @ rng.integers(0, upper + 1) - rng.integers(0, 2, 2)
    high = low + rng.integers(0, 3, 2)
    points = np.array(list(product(*map(range, upper + 1))))
    values = points[((low <= points @ matrix.T) & (points @ matrix.T <= high)).all(axis=1)] @ cost
    problem = vb.Problem.from_arrays(cost, matrix / 10, low / 10, high / 10, lower=0, upper=upper, integer=True)
    result = vb.solve(problem, engine="ode")
    assert (result.status, result.objective) == (("optimal", values.min()) if len(values) else ("infeasible", None))


@pytest.mark.parametrize("style", STYLES)
def test_a_large_system_whose_rows_fail_only_together(style):
    rng = np.random.default_rng(0)
    matrix = rng.integers(-9, 10, (20, 40))
    matrix[-1] = matrix[:-1].sum(axis=0) + 7 * rng.integers(-3, 4, 40)
    limits = matrix @ rng.integers(-5, 6, 40)
    assert not refuted(stated(matrix, limits, rng, style))
    limits[-1] += 1  # now the last row less the others is a multiple of 7 that equals 1 modulo 7
    assert refuted(stated(matrix, limits, rng, style))


@pytest.mark.parametrize(
    "rows",
    [
        [2 * a + 2 * b == 4000001],
        [4 * y - z == 0, 8 * x + z == -19],
        [0.15 * x + 0.35 * y == 100.01],
        [3 * x - 3 * y >= 1, 3 * x - 3 * y <= 2],
        [2 * a + 2 * b + s + t == 4000001, s + t <= 0.4],
        [2 * x + 4 * y + z == 7, z >= 2, z <= 2],
        [2 * x + vb.Variable("four", min=4, max=4) * y == 7],
    ],
)
def test_no_node_is_needed(engine, rows):
    result = vb.solve(vb.Problem(minimize=a + b, constraints=rows), engine=engine, node_limit=50)
    assert (result.status, result.nodes) == ("infeasible", 0)


@pytest.mark.parametrize(
    "row", [(10**15 + 1) * x - 10**15 * y == 1, 2 * x + 2 * y + s == 1, 0.1 * x + 0.2 * y == 0.1 + 0.2]
)
def test_a_row_with_a_solution_is_not_refuted(row):
    assert not refuted(vb.Problem(minimize=0 * x, constraints=[row]))


def test_a_solution_of_free_integers_is_found(engine):
    problem = vb.Problem(minimize=0 * x, constraints=[1001 * x + 1309 * y + 2431 * z == 11])
    result = vb.solve(problem, engine=engine, node_limit=50)
    assert result.status == "optimal"
    assert 1001 * result.x["x"] + 1309 * result.x["y"] + 2431 * result.x["z"] == 11
