"""A fixed variable counts as a number when a model is classed."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb

a, b, u = vb.Variable("a"), vb.Variable("b"), vb.Variable("u")
t = vb.Variable("t", min=0.5, max=0.5)


@pytest.mark.parametrize(
    ("rows", "best"),
    [
        ([a**2 + b**2 - 2 * t * vb.Variable("one", min=1, max=1) <= 0], 2**0.5),
        ([a**2 + b**2 - 2 * t * u <= 0, u + 2 * t == 2], 2**0.5),
        ([a**2 + b**2 - 2 * t * u <= 0, u <= 1, u >= 1], 2**0.5),
        ([t * u == 2, u * a + u * b == 6], 1.5),
        ([t * a * a + vb.exp(t * b) <= 1.5, b == 0], 1),
    ],
)
def test_products_with_fixed_variables_are_solved(engine, rows, best):
    result = vb.solve(vb.Problem(maximize=a + b, constraints=rows), engine=engine)
    assert result.status == "optimal" and result.objective == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(("limit", "status"), [(0.01, "optimal"), (0.0101, "infeasible")])
def test_a_row_of_fixed_variables_is_decided(limit, status):
    p, q = (vb.Variable(name, min=0.1, max=0.1) for name in "pq")
    assert vb.solve(vb.Problem(minimize=a**2, constraints=[p * q == limit]), engine="ode").status == status


@pytest.mark.parametrize("fixing", [{"fix": u == 2}, {"floor": u >= 2, "fix": u <= 2}])
def test_the_dual_of_a_fixing_row_is_the_slope_of_the_optimum(fixing):
    result = vb.solve(vb.Problem(minimize=a, constraints={**fixing, "need": u * a >= 6}), engine="ode")
    assert result.duals == pytest.approx(dict.fromkeys(fixing, 0) | {"fix": -6 / 2**2, "need": 1 / 2}, abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "branch", "benders", "support"])
def test_a_method_that_takes_a_product_takes_it_with_a_fixed_factor(method):
    v = vb.Variable("v", min=0, max=3, integer=method == "benders")
    problem = vb.Problem(minimize=a, constraints=[a + t * v >= 4, a >= 0])
    assert vb.solve(problem, engine="ode", method=method).objective == pytest.approx(2.5, abs=1e-5)


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_fixed_factors_agree_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    p, q = rng.integers(-3, 4, 2).tolist()
    c, limit = rng.integers(-4, 5, 6).tolist(), int(rng.integers(-6, 7))

    def cost(x, y, p, q):
        return c[0] * p * x + c[1] * q * y + c[2] * p * q * x * y

    def activity(x, y, p, q):
        return c[3] * p * x + c[4] * q * y + c[5] * p * q

    x, y = (vb.Variable(name, min=0, max=3, integer=True) for name in "xy")
    symbols = x, y, vb.Variable("p", min=p, max=p), u
    problem = vb.Problem(minimize=cost(*symbols), constraints=[activity(*symbols) <= limit, 3 * u == 3 * q])
    values = [cost(*point, p, q) for point in product(range(4), repeat=2) if activity(*point, p, q) <= limit]
    result = vb.solve(problem, engine="ode")
    assert (result.status, result.objective) == (("optimal", min(values)) if values else ("infeasible", None))
