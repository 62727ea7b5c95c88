"""A quadratic with rounded digits is solved as written, with a bound that holds for it."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import voltbound as vb

seeds = st.integers(0, 2**32 - 1)


def covariance(rng, n, digits):
    """A matrix of low rank, rounded to this many decimals."""
    factors = rng.uniform(0.1, 0.3, (n, 1)) * np.column_stack([np.ones(n), rng.normal(0, 0.6, (n, n // 4))])
    return np.round(factors @ factors.T, digits)


def form(matrix, x):
    return sum(float(matrix[i, j]) * x[i] * x[j] for i, j in product(range(len(x)), repeat=2))


def faces(n):
    return (list(face) for size in range(1, n + 1) for face in combinations(range(n), size))


def least_on_simplex(matrix, cost):
    """The least of x'Mx + c'x over the stationary points of every face."""
    values = []
    for face in faces(len(cost)):
        own, ones = matrix[np.ix_(face, face)], np.ones((1, len(face)))
        x = np.linalg.lstsq(np.block([[2 * own, ones.T], [ones, 0]]), np.append(-cost[face], 1))[0][:-1]
        if x.min() >= 0 and abs(x.sum() - 1) < 1e-9:
            values.append(x @ own @ x + cost[face] @ x)
    return min(values)


def assert_proven(result, best, sense=1):
    assert result.status == "optimal" and result.objective == pytest.approx(best, rel=1e-5, abs=1e-5)
    assert sense * (result.bound - best) <= 1e-9 * max(1, abs(best))


@pytest.mark.parametrize("upper", [9, None])
def test_a_square_with_rounded_digits(engine, upper):
    a, b = (vb.Variable(name, min=0, max=upper) for name in "ab")
    row = 0.111111 * a**2 + 0.444445 * a * b + 0.444444 * b**2 <= 1
    assert_proven(vb.solve(vb.Problem(maximize=a + 2 * b, constraints=[row]), engine=engine), 0.111111**-0.5, -1)


@pytest.mark.slow_on_spice
@settings(max_examples=6)
@given(seeds, st.sampled_from([3, 4, 6]), st.sampled_from([1, 1e4]))
def test_a_rounded_risk_in_the_objective(engine, seed, digits, scale):
    rng = np.random.default_rng(seed)
    matrix, cost = scale * covariance(rng, 7, digits), -scale * rng.uniform(0, 0.05, 7)
    assume(np.linalg.eigvalsh(matrix)[0] < 0)
    problem = vb.Problem.from_arrays(cost, np.ones((1, 7)), 1, 1, Q=2 * matrix, lower=0)
    assert_proven(vb.solve(problem, engine=engine), least_on_simplex(matrix, cost))


@pytest.mark.slow_on_spice
@settings(max_examples=6)
@given(seeds, st.sampled_from([4, 6]))
def test_a_rounded_risk_in_a_row(engine, seed, digits):
    rng = np.random.default_rng(seed)
    matrix, gain = covariance(rng, 6, digits), rng.uniform(1, 2, 6)
    x = [vb.Variable(f"x{j}", min=0) for j in range(6)]
    problem = vb.Problem(
        maximize=sum(float(g) * v for g, v in zip(gain, x, strict=True)), constraints=[form(matrix, x) <= 1]
    )
    least_risk = least_on_simplex(matrix / gain / gain[:, None], np.zeros(6))  # of a gain of 1
    assume(least_risk > 1e-4)
    assert_proven(vb.solve(problem, engine=engine), least_risk**-0.5, -1)


@settings(max_examples=10)
@given(seeds)
@pytest.mark.slow
def test_whole_lots_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    matrix, gain = covariance(rng, 4, 4), rng.integers(1, 9, 4)
    x = [vb.Variable(f"x{j}", min=0, max=4, integer=True) for j in range(4)]
    total = sum(int(g) * v for g, v in zip(gain, x, strict=True))
    best = max(gain @ p for p in product(range(5), repeat=4) if p @ matrix @ p <= 1.00005)
    assert_proven(
        vb.solve(vb.Problem(maximize=total, constraints=[-form(matrix, x) >= -1.00005]), engine="ode"), best, -1
    )


def test_the_bound_holds_where_the_rounding_matters(engine):
    """The nearest convex quadratic has a least value of 0."""
    a, b = (vb.Variable(name, min=0, max=1000) for name in "ab")
    assert_proven(vb.solve(vb.Problem(minimize=a**2 + b**2 - 2.00001 * a * b), engine=engine), -10)


def test_nothing_is_proven_where_the_rounding_leaves_no_optimum():
    a, b = vb.Variable("a"), vb.Variable("b")
    with pytest.warns(vb.ModelWarning, match="nothing bounds 'a'"):
        assert vb.solve(vb.Problem(minimize=a**2 + b**2 - 2.00001 * a * b), engine="ode").status == "feasible"


@pytest.mark.parametrize("upper", [None, 5])
def test_the_warning_about_a_product_names_the_missing_bound(upper):
    x, y = vb.Variable("x", min=0), vb.Variable("y", min=0)
    with pytest.warns(vb.ModelWarning, match=r"'[xy]' is in a nonconvex term and has no bound"):
        result = vb.solve(
            vb.Problem(maximize=x * vb.sin(y), constraints=[x - y**2 <= upper, x <= y] if upper else [x <= y]),
            engine="ode",
        )
    assert (result.status, result.bound) == ("feasible", None)


def test_a_portfolio_with_as_many_assets_as_factors_needs_few_boxes():
    """The risk is singular on the assets that are held, and only the budget makes it curve there."""
    rng = np.random.default_rng(1)
    matrix, gain = covariance(rng, 30, 4), rng.uniform(0, 0.05, 30)
    x = [vb.Variable(f"x{j}", min=0) for j in range(30)]
    total = sum(float(g) * v for g, v in zip(gain, x, strict=True))
    result = vb.solve(
        vb.Problem(maximize=total, constraints=[sum(x) == 1, form(matrix, x) <= 0.02]), engine="ode", node_limit=20
    )
    rows = [{"type": "eq", "fun": lambda w: w.sum() - 1}, {"type": "ineq", "fun": lambda w: 0.02 - w @ matrix @ w}]
    local = minimize(lambda w: -gain @ w, np.full(30, 1 / 30), bounds=[(0, 1)] * 30, constraints=rows, tol=1e-12)
    assert_proven(result, -local.fun, -1)
