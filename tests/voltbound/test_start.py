"""A start serves every method."""

import json

import pytest

import voltbound as vb
from tests.programs import EXAMPLES

CASES = [
    ("knapsack.mps", "branch"),
    ("blend.lp", "branch"),
    ("turbines.toml", "branch"),
    ("workshop.toml", "benders"),
    ("alloy.toml", "support"),
    ("alloy.toml", "auto"),
    ("economy.csv", "leontief"),
    ("hydro.cor", "nested"),
    ("hydro.cor", "branch"),
]


@pytest.mark.parametrize(("name", "method"), CASES)
def test_a_start_is_the_first_point_and_changes_no_answer(name, method):
    problem = vb.read(EXAMPLES / name)
    best = vb.solve(problem, engine="ode", method=method)
    again = vb.solve(problem, engine="ode", method=method, start=best.x)
    assert (again.status, again.objective) == ("optimal", pytest.approx(best.objective, rel=1e-5))
    early = [moment.objective for moment in again.history if moment.bound is None]
    assert early[-1] == pytest.approx(best.objective, rel=1e-2 if method == "nested" else 1e-6)


@pytest.mark.parametrize(("name", "method"), CASES)
def test_an_infeasible_start_is_ignored_with_a_warning(name, method):
    problem = vb.read(EXAMPLES / name)
    with pytest.warns(vb.ModelWarning, match="the start is infeasible, and is ignored"):
        assert vb.solve(problem, engine="ode", method=method, start={problem.names[0]: -1e6}).status == "optimal"


def test_a_start_comes_from_a_file_and_a_malformed_one_is_an_error(run, tmp_path):
    model, path = EXAMPLES / "knapsack.mps", tmp_path / "start.sol"
    best = vb.solve(vb.read(model), engine="ode", solution=path)
    assert vb.solve(vb.read(model), engine="ode", start=path, node_limit=0).objective == best.objective
    _, out, _ = run("solve", model, "--engine", "ode", "--start", path, "--node-limit", 0, "--json")
    assert json.loads(out)["objective"] == best.objective
    for text, cause in (("a 1\nb one\n", "start.sol, line 2"), ("stranger 1\n", "'stranger', which is no variable")):
        path.write_text(text)
        code, _, err = run("solve", model, "--start", path)
        assert (code, cause in err) == (2, True)
