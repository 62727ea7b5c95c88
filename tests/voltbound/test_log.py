"""The solver's log."""

import json
import logging
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

import voltbound as vb
from tests.programs import EXAMPLES

KNAPSACK = EXAMPLES / "knapsack.mps"


def table(log):
    return [line[1:].split() for line in log.splitlines() if re.match(r"[ *] +\d+ +\d+ +\d+ .* s$", line)]


def test_the_log_goes_to_standard_error_and_agrees_with_the_result(run):
    code, out, log = run("solve", KNAPSACK, "--engine", "ode", "--json", "-v")
    result, last = json.loads(out), table(log)[-1]
    assert code == 0
    assert [float(cell) for cell in last[:5]] == [
        result[key] for key in ("nodes", "iterations", "passes", "objective", "bound")
    ]
    for start in ("Model: maximize", "Presolve:", "Cuts:", "Method: branch, on the engine ode", "Status: optimal"):
        assert re.search(f"^{start}", log, re.MULTILINE), start


def test_coefficient_ranges_leave_out_zero_and_infinity(capsys):
    x, y = vb.Variable("x", min=0, max=300), vb.Variable("y", min=0)
    vb.solve(vb.Problem(maximize=2 * x + 70 * y, constraints=[0.004 * x + 5 * y <= 6e4]), engine="ode", verbose=True)
    ranges = dict(re.findall(r"^  (\w[\w ]*?) +(\[.*\])$", capsys.readouterr().err, re.MULTILINE))
    assert ranges == {
        "matrix": "[4e-03, 5e+00]",
        "cost": "[2e+00, 7e+01]",
        "bounds": "[3e+02, 3e+02]",
        "row limits": "[6e+04, 6e+04]",
    }


def test_twice_verbose_shows_each_relaxation(capsys, engine):
    result = vb.solve(vb.read(KNAPSACK), engine=engine, verbose=2)
    assert capsys.readouterr().err.count("Relaxation") == result.relaxations[engine]


@pytest.mark.parametrize("name", ["hydro.cor", "economy.csv", "channels.toml"])
def test_every_kind_of_model_has_a_log(capsys, name):
    result = vb.solve(vb.read(EXAMPLES / name), engine="ode", verbose=True)
    assert float(table(capsys.readouterr().err)[-1][3]) == pytest.approx(result.objective)


def test_it_is_silent_unless_asked_and_leaves_the_logger_as_it_was(capsys, caplog):
    problem, logger = vb.read(KNAPSACK), logging.getLogger("voltbound")
    before = logger.level, list(logger.handlers)
    with ThreadPoolExecutor(1) as other:  # a quiet solve in the midst of a verbose one
        quiet = lambda _: not other.submit(vb.solve, problem, engine="ode", node_limit=1).result()  # noqa: E731
        vb.solve(problem, engine="ode", verbose=True, callback=quiet)
    assert capsys.readouterr().err.count("Model:") == 1
    assert (logger.level, logger.handlers) == before
    caplog.clear()
    with caplog.at_level(logging.INFO, "voltbound"):
        vb.solve(problem, engine="ode")
    assert "Status: optimal (proven)" in caplog.messages and capsys.readouterr() == ("", "")


def test_a_bad_verbosity_is_refused():
    with pytest.raises(vb.InputError, match="verbose must"):
        vb.solve(vb.read(KNAPSACK), verbose="yes")
