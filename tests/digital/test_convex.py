import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from voltbound import exp, log, maximum, minimum, pwl, sqrt

x, y = vb.Variable("x", min=0), vb.Variable("y", min=0)
u, v = vb.Variable("u"), vb.Variable("v")
CLOSED_FORMS = {
    "logarithms far from one": (-log(x) - 2 * log(y), [x + y <= 3e6], -math.log(4e18)),
    "an exponential row": (-u, [exp(u) <= 1e6], -math.log(1e6)),
    "roots": (-sqrt(x) - 3 * sqrt(y), [x + y <= 10], -10),
    "a root held at zero": (-sqrt(x) - y, [x + y <= 1, y >= 1], -1),
    "an ellipse": (u, [u * u + u * v + v * v <= 3], -2),
    "a concave row": (x + y, [log(x) + log(y) >= 0], 2),
    "a range with an idle side": (-u, [(u * u).between(0, 4)], -2),
    "entropy": (x * log(x) + y * log(y), [x + y == 1], -math.log(2)),
    "a negative power": (100 / x + 4 * x, [], 40),
    "convex only where the rows allow": (u**3 - 3 * u, [u >= 0], -2),
    "a sum of exponentials": (log(exp(u + v) + exp(-u) + exp(-v)), [], math.log(3)),
    "kinks": (abs(u - 3) + maximum(u, 2 * v, 1) - minimum(v, 0.25), [], 2.75),
    "a polyline": (pwl(x, [0, 1, 3, 9], [3, 1, 2, 9]) + y, [x + y >= 2, x <= 9], 1.5),
    "a rising function of a convex one": (exp(u**2 + v**2) + maximum(0, 1 - u) ** 2, [u <= 0], 2),
    "a falling function of a concave one": (-log(4 - u**2 - v**2), [u + v >= 2], -math.log(2)),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
@pytest.mark.slow_on_spice
def test_closed_forms(engine, name):
    objective, rows, best = CLOSED_FORMS[name]
    result = vb.solve(vb.Problem(minimize=objective, constraints=rows), engine=engine)
    assert (result.status, result.nodes) == ("optimal", 1)
    assert result.objective == pytest.approx(best, rel=2e-6, abs=2e-6)
    assert result.bound <= best + 1e-9 * max(1, abs(best))


@settings(max_examples=6)
@given(st.integers(0, 10**6))
@pytest.mark.slow_on_spice
def test_planted_optima_and_their_duals(analog_engine, form, seed):
    rng = np.random.default_rng(seed)
    best, rate, price = rng.uniform(0.5, 2, 4), rng.uniform(0.2, 1, 4), rng.uniform(0.5, 2)
    xs = [vb.Variable(f"x{j}", min=0) for j in range(4)]
    slopes = rate * np.exp(rate * best) - 1 / best + price * 2 * best
    objective = sum(exp(r * z) - log(z) - s * z for z, r, s in zip(xs, rate, slopes, strict=True))
    problem = vb.Problem(minimize=objective, constraints={"ball": -sum(z * z for z in xs) >= -best @ best})
    result = vb.solve(problem, engine=analog_engine, network=form)
    assert list(result.x.values()) == pytest.approx(best, abs=1e-4)
    assert result.duals["ball"] == pytest.approx(price, rel=1e-4)


def test_discrete_domains_match_enumeration(engine):
    xs = [vb.Variable("a", min=0, max=5, integer=True), vb.Variable("b", values=[0.5, 2.2, 4]), x]

    def cost(a, b, c, exp, log):
        return exp(0.4 * a) - 5 * log(a + 1) + (a - b) ** 2 / 3 + abs(b - 3) - c

    best = min(
        cost(a, b, math.sqrt(20 - a * a - b * b), math.exp, math.log)
        for a, b in product(range(6), (0.5, 2.2, 4))
        if a * a + b * b <= 20
    )
    problem = vb.Problem(minimize=cost(*xs, exp, log), constraints=[sum(z * z for z in xs) <= 20])
    result = vb.solve(problem, engine=engine)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=2e-6)


def test_infeasible_and_unbounded_are_proven(engine):
    def status(objective, *rows):
        return vb.solve(vb.Problem(minimize=objective, constraints=rows), engine=engine).status

    assert status(u, u * u + v * v <= 1, u + v >= 1.5) == "infeasible"
    assert status(exp(-x) - x) == "unbounded"
    assert status(v + u * u, exp(u) + v <= 3) == "unbounded"


def test_a_cost_that_only_nears_its_best_value_is_never_called_unbounded():
    assert vb.solve(vb.Problem(minimize=1 / vb.log(x + 2)), engine="ode").status in ("feasible", "inaccurate")


@pytest.mark.parametrize(
    ("objective", "row", "best"),
    [
        (x, u * u >= 2, 0),
        (abs(u), u * u >= 2, 2**0.5),
        (x, abs(x * x - 1) <= 0.5, 0.5**0.5),
        (abs(u), u**-2 <= 4, 0.5),
        (u, pwl(u, [0, 1, 2], [1, 0, 1]) <= 0.5, 0.5),
        (u, exp(u) == 2, np.log(2)),
    ],
)
def test_a_row_that_only_looks_convex_is_not_relaxed_as_one(objective, row, best):
    result = vb.solve(vb.Problem(minimize=objective, constraints=[row]), engine="ode")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-5))
