import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import voltbound as vb
from tests.programs import EXAMPLES
from voltbound.digital.methods.branch.relaxer import Relaxer


def check_against(result, best):
    if best is None:
        assert result.status == "infeasible" and result.x is None
    else:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(best, rel=2e-6, abs=2e-6)
        assert result.bound <= best + 1e-7


def check_points_only(seed, **options):
    rng = np.random.default_rng(seed)
    n = 5
    values = [sorted(set(rng.integers(-9, 10, 4) / 2)) if rng.random() < 0.5 else [-1, 0, 1, 2] for _ in range(n)]
    integer = [points == [-1, 0, 1, 2] for points in values]
    c, a, root = rng.integers(-9, 10, n), rng.integers(-5, 6, (3, n)), rng.integers(-2, 3, (seed % 3, n))
    upper = rng.integers(-6, 9, 3)
    lower, q = upper - rng.choice([0, 3, np.inf, np.inf], 3), root.T @ root
    domains = {j: [(-1, 2)] if integer[j] else values[j] for j in range(n)}
    result = vb.solve(vb.Problem.from_arrays(c, a, lower, upper, Q=q, integer=integer, values=domains), **options)
    points = [x for x in map(np.array, itertools.product(*values)) if ((lower <= a @ x) & (a @ x <= upper)).all()]
    check_against(result, min((c @ x + x @ q @ x / 2 for x in points), default=None))
    if result.x:
        assert any(x.tolist() == list(result.x.values()) for x in points)


def check_intervals(seed, **options):
    rng = np.random.default_rng(seed)
    n = 4
    pieces = [[(0, 0), *np.sort(rng.choice(np.arange(1, 20), 4, replace=False)).reshape(2, 2)] for _ in range(n)]
    c, a, b = rng.normal(size=n), rng.uniform(-1, 3, (2, n)), rng.uniform(5, 40, 2)
    result = vb.solve(vb.Problem.from_arrays(c, a, [b[0], -np.inf], b, values=dict(enumerate(pieces))), **options)
    boxes = (linprog(c, a[1:], b[1:], a[:1], b[:1], list(map(tuple, box))) for box in itertools.product(*pieces))
    check_against(result, min((box.fun for box in boxes if box.status == 0), default=None))


@pytest.mark.parametrize("check", [check_points_only, check_intervals])
@pytest.mark.parametrize("name", ["ode", "highs"])
@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
def test_small_problems_match_enumeration(check, name, seed):
    check(seed, engine=name)


@pytest.mark.parametrize("check", [check_points_only, check_intervals])
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
@pytest.mark.slow
def test_small_problems_match_enumeration_in_ngspice(ngspice, form, check, seed):
    check(seed, engine="spice", network=form)


def test_a_big_coefficient_cannot_hide_a_fraction(engine):
    on, flow = vb.Variable("on", min=0, max=1, integer=True), vb.Variable("flow", min=0)
    bought = vb.Variable("bought", min=0)
    problem = vb.Problem(minimize=on + 5 * bought, constraints=[flow + bought == 1, flow <= 1e7 * on])
    result = vb.solve(problem, engine=engine)
    assert result.status == "optimal" and result.x["on"] == 1


def test_an_unbounded_relaxation_needs_a_feasible_point(engine):
    x, a, b = vb.Variable("x"), *(vb.Variable(name, min=0, max=9, integer=True) for name in "ab")
    unbounded = vb.solve(vb.Problem(minimize=x, constraints=[3 * a + 5 * b == 8]), engine=engine)
    assert (unbounded.status, unbounded.bound, unbounded.objective) == ("unbounded", None, None)
    assert (unbounded.x["a"], unbounded.x["b"]) == (1, 1)
    assert vb.solve(vb.Problem(minimize=x, constraints=[3 * a + 5 * b == 7]), engine=engine).status == "infeasible"


def test_integers_without_bounds(engine):
    x, y = vb.Variable("x", integer=True), vb.Variable("y", integer=True)
    result = vb.solve(vb.Problem(minimize=(x - 1000.4) ** 2 + (x + y - 0.7) ** 2), engine=engine)
    assert result.status == "optimal" and result.x == {"x": 1000, "y": -999}


def test_limits_stop_the_search_with_a_true_bound():
    problem = vb.read(EXAMPLES / "turbines.toml")
    stopped = vb.solve(problem, engine="ode", node_limit=1)
    assert (stopped.stop, stopped.nodes, stopped.proven) == ("node_limit", 1, False)
    assert 253 < stopped.bound < 257.8595
    late = vb.solve(problem, engine="ode", time_limit=0)
    assert (late.status, late.stop, late.bound) == ("unknown", "time_limit", None)


def test_a_wide_gap_ends_sooner_and_keeps_its_promise():
    problem = vb.read(EXAMPLES / "turbines.toml")
    exact = vb.solve(problem, engine="ode", gap=0, abs_gap=0)
    assert exact.status == "optimal" and exact.gap <= 1e-9
    for loose in (vb.solve(problem, engine="ode", gap=0.1), vb.solve(problem, engine="ode", abs_gap=25)):
        assert loose.status == "optimal" and loose.gap <= 0.1 and loose.nodes < exact.nodes
        assert loose.bound <= exact.objective <= loose.objective + 1e-6


def test_the_history_closes_in_from_both_sides():
    history = vb.solve(vb.read(EXAMPLES / "turbines.toml"), engine="ode").history
    bounds = [moment.bound for moment in history if moment.bound is not None]
    objectives = [moment.objective for moment in history if moment.objective is not None]
    assert len(bounds) > 1 and np.diff(bounds).min() > -1e-6 and objectives == sorted(objectives, reverse=True)


def test_an_interrupt_returns_what_is_known(monkeypatch):
    solve, calls = Relaxer.solve, itertools.count()

    def interrupted(*arguments):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return solve(*arguments)

    monkeypatch.setattr(Relaxer, "solve", interrupted)
    result = vb.solve(vb.read(EXAMPLES / "turbines.toml"), engine="ode")
    assert result.stop == "interrupted" and not result.proven and 253 < result.bound < 257.8595
