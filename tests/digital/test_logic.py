"""Special ordered sets and indicators, against HiGHS on each of their cases."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.trees import assert_agrees, lp_value

COUNT = 6


def random_logic(seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.integers(-3, 4, (3, COUNT)), rng.integers(-2, 9, 3), rng.integers(-5, 5, COUNT)
    low = np.where(rng.random(COUNT) < 0.2, -2.0, 0.0)
    high = np.where(rng.random(COUNT) < 0.25, np.inf, rng.integers(1, 6, COUNT))
    x, u = vb.variables("x", COUNT, min=low, max=high), vb.variables("u", 2, min=0, max=1, integer=True)
    first, second, values, prices = (
        rng.permutation(COUNT)[:3],
        rng.permutation(COUNT)[:4],
        rng.integers(0, 2, 2),
        rng.integers(-4, 5, 2),
    )
    switched, sides = rng.integers(-2, 3, (2, COUNT)), rng.integers(-2, 5, 2)
    rows = [a @ x <= b, vb.sos1(x[first]), vb.sos2(x[second[::-1]], weights=range(4, 0, -1))]
    rows += [
        vb.indicator(u[0], switched[0] @ x <= sides[0], values[0]),
        vb.indicator(u[1], switched[1] @ x == sides[1], values[1]),
    ]
    best = np.inf
    for i, k, *on in product(range(3), range(3), (0, 1), (0, 1)):
        zero = np.isin(range(COUNT), [*np.delete(first, i), *np.delete(second, [k, k + 1])])
        active = np.array([True] * 3 + [on[0] == values[0]] + [on[1] == values[1]] * 2)
        matrix, limits = np.vstack([a, switched, -switched[1]])[active], np.array([*b, *sides, -sides[1]])[active]
        best = min(best, prices @ on + lp_value(c, matrix, limits, np.where(zero, 0, [low, high]).T))
    return vb.Problem(minimize=c @ x + prices @ u, constraints=rows), best


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_random_sets_and_indicators_match_highs_on_every_case(seed):
    problem, best = random_logic(seed)
    assert_agrees(vb.solve(problem, engine="ode"), best)


def test_an_indicator_needs_no_bound_on_its_row(engine):
    x, u = vb.Variable("x", min=0), vb.Variable("u", min=0, max=1, integer=True)
    rows = [vb.indicator(u, x <= 2), vb.indicator(u, x <= 7e7, value=0)]
    result = vb.solve(vb.Problem(maximize=x + 1e8 * u, constraints=rows), engine=engine, gap=0)
    assert result.x == pytest.approx({"x": 2, "u": 1}, abs=0.2)


def test_lazy_rows_and_cuts_are_enforced():
    n = vb.Variable("n", min=0, max=9, integer=True)
    problem = vb.Problem(maximize=n, lazy=[2 * n <= 7], cuts={"rounded": n <= 3})
    assert (problem.row_names, vb.solve(problem, engine="ode").objective) == (("lazy1", "rounded"), 3)


def test_faulty_logic_is_refused():
    x, y, u = vb.Variable("x"), vb.Variable("y"), vb.Variable("u", min=0, max=1, integer=True)
    for build, cause in [
        (lambda: vb.sos1([x, x]), "'x' is twice"),
        (lambda: vb.sos1([x, 2 * y]), "one or more variables"),
        (lambda: vb.sos2([x, y], weights=[1, 1]), "same weight"),
        (lambda: vb.indicator(x, y <= 1), "must be a binary variable"),
        (lambda: vb.indicator(u, y <= 1, value=2), "0 or 1"),
        (lambda: vb.indicator(u, y.between(0, 1)), "two rows"),
        (lambda: vb.indicator(u, vb.sos1([x, y])), "not a set"),
    ]:
        with pytest.raises(vb.InputError, match=cause):
            build()
