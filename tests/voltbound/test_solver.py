"""`Solver` keeps a network wired, and answers as a fresh solve of the changed model would."""

import runpy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import EXAMPLES
from voltbound.analog.ode.rest.machine import RestMachine
from voltbound.testing.generators import generate

INF = np.inf


def changes(random, rows, variables):
    """Some new vectors, with limits that may be infinite, equal or contradictory."""
    found = {"c": random.integers(-5, 6, variables)} if random.random() < 0.7 else {}
    for names, size, chance in ((("row_lower", "row_upper"), rows, 0.7), (("lower", "upper"), variables, 0.4)):
        if random.random() < chance:
            low = random.integers(-4, 2, size) * 1.0
            high = low + random.choice([0, 2.5, 6, 9], size, p=[0.1, 0.2, 0.3, 0.4])
            low[random.random(size) < 0.15], high[random.random(size) < 0.15] = -INF, INF
            found |= dict(zip(names, (low, high), strict=True))
    return found


@pytest.mark.slow_on_spice
@pytest.mark.parametrize("kind", ["linear", "quadratic", "discrete"])
@given(seed=st.integers(0, 10**6), maximize=st.booleans())
@settings(max_examples=4)
def test_each_call_matches_a_fresh_solve(engine, kind, seed, maximize):
    random = np.random.default_rng(seed)
    root, fixed = random.normal(size=(4, 4)), {"A": random.integers(-3, 4, (3, 4)), "maximize": maximize}
    if kind == "quadratic":
        fixed["Q"] = (root @ root.T + np.eye(4)) * (-1 if maximize else 1)
    if kind == "discrete":
        fixed |= {"integer": [True, False, False, False], "values": {1: [-5, (-1, 0.5), (2, 5)]}}
    vectors = {"c": np.ones(4), "row_lower": -3, "row_upper": 3, "lower": -5, "upper": 5}
    with vb.Solver(vb.Problem.from_arrays(**fixed, **vectors), engine=engine) as solver:
        for _ in range(6):
            vectors |= (changed := changes(random, 3, 4))
            result, fresh = (
                solver.solve(**changed),
                vb.solve(vb.Problem.from_arrays(**fixed, **vectors), engine="highs"),
            )
            assert result.status == fresh.status and result.proven
            assert (result.objective or 0) == pytest.approx(fresh.objective or 0, rel=1e-5, abs=1e-5)
            if kind == "quadratic" and fresh.duals:
                assert result.duals == pytest.approx(fresh.duals, abs=1e-3)


@pytest.mark.parametrize("name", ["blend.lp", "turbines.toml", "knapsack.mps"])
def test_only_the_first_call_wires_the_network(monkeypatch, name):
    loads, load, problem = [], RestMachine.load, vb.read(EXAMPLES / name)
    monkeypatch.setattr(RestMachine, "load", lambda self, network: loads.append(network) or load(self, network))
    costs = np.linspace(1, 2, len(problem.names))
    with vb.Solver(problem, engine="ode", hardware="bench") as solver:
        first, wired = solver.solve(), len(loads)
        second = solver.solve(c=costs)
    assert first.objective == pytest.approx(vb.solve(problem, engine="highs").objective, rel=1e-5)
    assert second.status == "optimal" and second.objective != first.objective and len(loads) == wired
    assert first.budget["programming"] > 0 == second.budget["programming"] < second.budget["settling"]
    assert sum(second.budget.values()) == pytest.approx(second.modelled_seconds)


def test_a_repeated_call_starts_from_the_last_answer_and_counts_its_own_work():
    solver = vb.Solver(vb.read(EXAMPLES / "blend.lp"), engine="ode", hardware="bench")
    first, second = solver.solve(), solver.solve()
    assert second.passes < first.passes / 2 and second.relaxations == first.relaxations == {"ode": 1}


@pytest.mark.parametrize("kind", ["convex", "multiextremal", "nonconvex", "bilinear", "columns", "leontief"])
def test_nonlinear_and_structured_models_can_be_solved_again(kind):
    case = generate(kind)
    with vb.Solver(case.problem, engine="ode", method=case.method) as solver:
        assert [solver.solve().objective for _ in range(2)] == pytest.approx([case.objective] * 2, rel=1e-5, abs=1e-5)


def test_bad_input_changes_nothing():
    problem = vb.read(EXAMPLES / "bakery.toml")
    with vb.Solver(problem, engine="ode") as solver:
        for bad, cause in (({"upper": [1, 2, 3]}, "2 of them"), ({"lower": np.nan}, "NaN"), ({"c": INF}, "finite")):
            with pytest.raises(vb.InputError, match=cause):
                solver.solve(**{"row_upper": 0, **bad})
        assert solver.solve().objective == pytest.approx(13.7)
        assert solver.solve(lower=2, upper=1).status == "infeasible"
    assert vb.solve(problem, engine="ode").objective == pytest.approx(13.7)
    with pytest.raises(vb.InputError, match="closed"):
        solver.solve()
    for options, cause in (({"gapp": 1}, "gap"), ({"report": "a.html"}, "no files"), ({"engine": "x"}, "engine must")):
        with pytest.raises(vb.InputError, match=cause):
            vb.Solver(problem, **options)
    with pytest.raises(vb.InputError, match="tree"):
        vb.Solver(generate("tree").problem)


def test_the_example_steers_the_cart_as_highs_does(tmp_path):
    example = runpy.run_path(str(EXAMPLES / "predictive_control.py"))
    steps, digital = example["steer"](engine="ode", hardware="bench"), example["steer"](engine="highs")
    path = np.array([step[:3] for step in steps])
    assert path == pytest.approx(np.array([step[:3] for step in digital]), abs=1e-2)
    assert path[-1, 0] == pytest.approx(0.5, abs=0.02) and np.abs(path[:, 1]).max() == pytest.approx(0.8, abs=1e-5)
    example["draw"](steps, tmp_path / "cart.png")
    assert (tmp_path / "cart.png").read_bytes().startswith(b"\x89PNG")
