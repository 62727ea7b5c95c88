import csv
import json
import os
import re
import shutil
import time

import pytest

import voltbound as vb
from tests.programs import EXAMPLES
from voltbound.comparison import isolation
from voltbound.comparison.peers.catalogue import PEERS
from voltbound.comparison.solver_result import Limits
from voltbound.comparison.solvers import ComparedSolver
from voltbound.results.comparison import Comparison, Run
from voltbound.testing import KINDS, generate

BAKERY = EXAMPLES / "bakery.toml"


@pytest.mark.parametrize("peer", PEERS)
def test_each_peer_finds_the_known_answers_that_it_takes(peer):
    cases = [generate(kind, 5) for kind in KINDS]
    taken = [
        (case, end)
        for case in cases
        if (end := ComparedSolver(peer).run(case.problem, Limits(1e-6, 20))).status != "unsupported"
    ]
    assert len(taken) >= {"HiGHS": 8, "SCIP": 15, "DAQP": 9, "coordinate-descent": 0}.get(peer, 7)
    for case, end in taken:
        if end.note is None:  # some cannot tell infeasible from unbounded
            assert end.status == case.status
            assert (end.objective or 0) == pytest.approx(case.objective or 0, rel=1e-5, abs=1e-5)
        else:
            assert case.objective is None


@pytest.mark.slow
def test_a_wrong_peer_is_caught(run, tmp_path, monkeypatch):
    (tmp_path / "liar.py").write_text(
        "def solve(path, gap, limit):\n    return {'status': 'optimal', 'objective': 13.701}"
    )
    monkeypatch.syspath_prepend(tmp_path)
    code, out, _ = run(
        "compare", BAKERY, "--engine", "ode", "--hardware", "precision", "--peer", "liar:solve", "--json"
    )
    answer = json.loads(out)
    assert [row["solver"] for row in answer["runs"]] == ["voltbound ode precision", "HiGHS", "liar:solve"]
    assert [row["modelled_seconds"] is None for row in answer["runs"]] == [False, True, True]
    assert code == 1 and [pair["solvers"][1] for pair in answer["disagreements"]] == ["liar:solve"] * 2


@pytest.mark.slow
def test_a_crash_or_a_hang_costs_one_row(monkeypatch):
    def crash(*_):
        os.abort()

    def fail(*_):
        print("{}")
        raise RuntimeError("no licence")

    def hang(*_):
        time.sleep(600)

    monkeypatch.setattr(isolation, "_PEERS_GRACE", 2)
    comparison = vb.compare(BAKERY, engine=[], peer=[crash, fail, hang], time_limit=1, jobs=2)
    assert [run.status for run in comparison.runs] == ["optimal", "crashed", "crashed", "hung"]
    assert "no licence" in str(comparison) and not comparison.disagreements


@pytest.mark.slow
def test_a_folder_gives_a_profile_and_names_stay_text(run, tmp_path):
    (folder := tmp_path / "models").mkdir()
    shutil.copy(BAKERY, folder / "=1+1.toml")
    for name in ("units.csv", "hydro.cor", "hydro.tim", "hydro.sto"):
        shutil.copy(EXAMPLES / name, folder)
    outputs = "--csv", tmp_path / "c.csv", "--plot", tmp_path / "c.svg"
    code, out, err = run("compare", folder, "--engine", "highs", "--peer", "highs", "--jobs", 2, *outputs)
    assert code == 0 and re.search(r"HiGHS +2 of 2", out) and re.search(r"skipped .*units.csv.*demand", err)
    with (tmp_path / "c.csv").open() as file:
        assert [row["model"] for row in csv.DictReader(file)] == ["'=1+1.toml"] * 2 + ["hydro.cor"] * 2
    assert (tmp_path / "c.svg").stat().st_size


def test_what_counts_as_a_disagreement_and_as_quickest():
    def row(model, solver, status, objective=None, seconds=0.009):
        return Run(model, solver, status, objective, None, None, None, seconds, None, None)

    agreeing = (
        row("a", "one", "optimal", 100.0),
        row("a", "two", "optimal", 100.0005, 0.049),
        row("a", "three", "feasible", 7.0),
    )
    conflicting = row("b", "one", "infeasible"), row("b", "two", "unbounded"), row("b", "three", "crashed")
    comparison = Comparison(agreeing + conflicting, 1e-6, 60)
    assert comparison.disagreements == [conflicting[:2]]
    assert comparison.profile == {"one": [1, 1], "two": [pytest.approx(5), 1], "three": [None, None]}


@pytest.mark.slow
def test_the_readme_shows_what_compare_prints(ngspice, run, monkeypatch):
    monkeypatch.chdir(EXAMPLES.parent)
    command, shown = re.search(
        r"\$ voltbound (compare .*?)\n(.*?)```", (EXAMPLES.parent / "README.md").read_text(), re.S
    ).groups()

    def claims(table):
        cells = [re.split(r"  +", line) for line in table.split("\n\n")[0].splitlines()[1:]]
        return [row[:3] for row in cells], [0 if row[3] == "-" else float(row[3]) for row in cells]

    code, out, _ = run(*command.split(), "--jobs", 2)
    assert code == 0 and claims(out)[0] == claims(shown)[0]
    assert claims(out)[1] == pytest.approx(claims(shown)[1], rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["absent.mps"], "cannot read"),
        ([BAKERY, "--engine", "ode,odd"], "found 'odd'"),
        ([BAKERY, "--peer", "scipp"], "did you mean 'SCIP'"),
        ([BAKERY, "--peer", "absent:solve"], "cannot load"),
        ([BAKERY, "--time-limit", "inf"], "time_limit must"),
        ([BAKERY, "--csv", BAKERY], "the model file"),
        ([BAKERY, "--report", "c.txt"], "must end in .html"),
    ],
)
def test_bad_input(run, flags, cause):
    code, out, err = run("compare", *flags)
    assert (code, out) == (2, "") and cause in err


def test_a_machine_is_matched_with_the_quickest_digital_proof():
    budget = {"settling": 3e-3, "conversion": 1e-3, "programming": 0.0, "digital": 0.0}

    def run(model, solver, seconds, modelled=None, status="optimal"):
        spent = {"modelled_joules": 0.02, "budget": budget} if modelled else {}
        return Run(model, solver, status, 1.0, None, None, None, seconds, modelled, None, size=9, **spent)

    runs = [run(model, "voltbound ode bench", 1e-9, 4e-3) for model in "ab"]
    runs += [run("a", "HiGHS", 8e-3), run("a", "SCIP", 1e-5, status="unknown")]
    runs += [run("b", "HiGHS", 8e-3), run("b", "voltbound highs", 5e-4)]
    comparison = Comparison(tuple(runs), 1e-6, 60)
    found = [(match["peer"], match["ratio"], match["break_even_watts"]) for match in comparison.to_dict()["crossover"]]
    assert found == [("HiGHS", 0.5, 2.5), ("voltbound highs", 8, 40)]
    assert "on 1 of 2 (a, over HiGHS). It takes 2 times as long" in str(comparison) and "settling, 75 %" in str(
        comparison
    )
    assert "nowhere" in str(Comparison(tuple(run for run in runs if run.model == "b"), 1e-6, 60))


@pytest.mark.slow
def test_a_comparison_over_accuracies(run, tmp_path):
    flags = "--engine", "ode", "--hardware", "chip", "--peer", "DAQP", "--accuracy", "1e-6,1e-2", "--jobs", 2, "--json"
    code, out, _ = run("compare", BAKERY, *flags, "--crossover", tmp_path / "c.svg", "--report", tmp_path / "c.html")
    loose, tight = json.loads(out)["crossover"]
    assert code == 0 and (loose["accuracy"], tight["accuracy"]) == (1e-2, 1e-6)
    assert loose["budget"]["conversion"] < tight["budget"]["conversion"]
    assert "the machine wins" in (tmp_path / "c.svg").read_text("utf-8")
    assert "Would the machine win?" in (tmp_path / "c.html").read_text("utf-8")
    assert run("compare", BAKERY, "--accuracy", "2")[0] == run("compare", BAKERY, "--accuracy", "x")[0] == 2


def test_a_circuit_gains_nothing_by_failing_on_a_hard_model():
    def run(model, network, status, passes, settling):
        figures = {"passes": passes, "network": network, "raw_error": 0.1, "settling_time": settling, "parts": 5}
        return Run(model, f"voltbound ode {network}", status, 1.0, 1.0, 0.0, 1, 1.0, 1.0, "time limit", **figures)

    runs = [run("easy", "a", "optimal", 10, 1.0), run("hard", "a", "optimal", 1000, 3.0)]
    runs += [run("easy", "b", "optimal", 20, None), run("hard", "b", "unknown", 7, 1.0)]
    comparison = Comparison(tuple(runs), 1e-6, 1.0)
    medians = [(c.name, c.proven, c.median("passes"), c.median("settling_time")) for c in comparison.circuits]
    assert medians == [("a", 2, 10, 2.0), ("b", 1, 20, None)] and "b did not prove hard (time limit)" in str(comparison)


@pytest.mark.slow
def test_circuits_side_by_side(run, tmp_path):
    files = ["--plot", tmp_path / "circuits.svg", "--report", tmp_path / "circuits.html"]
    code, out, _ = run("compare", EXAMPLES / "bakery.toml", "--network", "opamp,kennedy-chua", "--json", *files)
    bare = vb.simulate(vb.read(EXAMPLES / "bakery.toml"), engine="ode", network="kennedy-chua", hardware="bench")
    opamp, penalty = json.loads(out)["circuits"]
    assert (code, opamp["name"], opamp["proven"], penalty["proven"]) == (0, "opamp", 1, 1)
    assert (penalty["raw_error"], penalty["parts"]) == (pytest.approx(bare.error), bare.parts)
    assert "kennedy-chua" in files[1].read_text() and "Circuits side by side" in files[3].read_text()
