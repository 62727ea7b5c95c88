import contextlib
import json
import os
import pty
import subprocess
import sys

import pytest

from tests.programs import EXAMPLES

TURBINES, KNAPSACK = EXAMPLES / "turbines.toml", EXAMPLES / "knapsack.mps"


def test_json_has_the_keys_of_the_contract(run, engine):
    code, out, _ = run("solve", KNAPSACK, "--engine", engine, "--json")
    answer = json.loads(out, parse_constant=pytest.fail)
    analog = engine != "highs"
    expected = {"status": "optimal", "stop": "converged", "objective": 241, "engine": engine, "method": "branch"}
    expected |= {"network": "voltage" if analog else None, "hardware": "ideal" if analog else None}
    assert code == 0 and expected.items() <= answer.items()
    assert answer["bound"] >= 241 and answer["gap"] <= 1e-6 and answer["nodes"] >= 1 and answer["seconds"] > 0
    assert list(answer["relaxations"]) == [engine] and answer["x"]["tunnel"] == 1


def test_the_summary_shows_the_plan(run):
    code, out, _ = run("solve", TURBINES)
    assert code == 0 and "optimal (proven)" in out and "turbine2 = 75" in out


def test_an_unproven_run_exits_1_and_leaves_an_old_solution_alone(run, tmp_path):
    (old := tmp_path / "old.sol").write_text("precious")
    code, out, err = run("solve", TURBINES, "--engine", "ode", "--node-limit", 0, "--solution", old, "--json")
    assert (code, json.loads(out)["x"], old.read_text()) == (1, None, "precious") and "no solution" in err


def test_solution_files(run, tmp_path):
    run("solve", KNAPSACK, "--engine", "ode", "--solution", tmp_path / "a.sol")
    expected = "=obj= 241\nbridge 1\ncanal 1\ndepot 1\nharbour 0\nrailway 0\ntunnel 1\n"
    assert (tmp_path / "a.sol").read_text() == expected
    (tmp_path / "none.lp").write_text("min\n x\nst\n x <= -1\nend")
    assert run("solve", tmp_path / "none.lp", "--engine", "ode", "--solution", tmp_path / "a.sol")[0] == 0
    assert (tmp_path / "a.sol").read_text() == "=infeas=\n"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.sol", "none.lp"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.mps"], "absent.mps: cannot read"),
        (["notes.txt"], "cannot tell the format"),
        (["bad.lp"], "bad.lp, line 2"),
        (["good.lp", "--engine", "abacus"], "engine must be one of"),
        (["good.lp", "--time-limit", "-1"], "time_limit must be"),
        (["good.lp", "--gap", "wide"], "--gap"),
        (["good.lp", "--solution", "good.lp"], "this is the model file"),
        (["good.lp", "--solution", "nowhere/a.sol"], "cannot write here"),
    ],
)
def test_bad_input_exits_2(run, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "good.lp").write_text("min\n x\nend")
    (tmp_path / "bad.lp").write_text("min\n x y\nend")
    code, out, err = run("solve", *arguments)
    assert (code, out) == (2, "") and cause in err
    assert (tmp_path / "good.lp").read_text() == "min\n x\nend"


def test_names_stay_text_in_the_terminal(run, tmp_path):
    (tmp_path / "m.mps").write_text("ROWS\n N c\nCOLUMNS\n x[i]\x1b[2J c 1\nENDATA")
    assert r"x[i]\x1b[2J = 0" in run("solve", tmp_path / "m.mps", "--engine", "ode")[1]


def test_netlist_prints_a_deck(run):
    code, out, _ = run("netlist", TURBINES, "--network", "current")
    assert code == 0 and out.startswith("* voltbound network, current form") and out.endswith(".end\n")


def test_doctor_names_the_command_for_what_is_missing(run, monkeypatch, tmp_path):
    monkeypatch.setenv("NGSPICE_LIBRARY_PATH", str(tmp_path / "absent.so"))
    code, out, _ = run("doctor")
    states = {line.split()[0]: line.split()[1] for line in out.splitlines()}
    assert code == 0 and (states["spice"], states["ode"], states["highs"]) == ("missing", "ok", "ok")
    assert "install it with" in out


def test_a_terminal_gets_live_progress_and_json_stays_clean():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "voltbound", "solve", TURBINES, "--engine", "ode", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as child:
        os.close(theirs)
        shown = b""
        with os.fdopen(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):  # Linux ends with EIO
            while chunk := terminal.read(4096):
                shown += chunk
        assert json.load(child.stdout)["status"] == "optimal"
    assert all(word in shown for word in (b"nodes", b"objective", b"bound", b"gap"))


@pytest.mark.parametrize("closed", [pytest.param(["stdout"], marks=pytest.mark.slow), ["stdout", "stderr"]])
def test_a_closed_pipe_costs_neither_the_file_nor_the_exit_status(tmp_path, closed):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "voltbound", "solve", KNAPSACK, "--engine", "highs", "-v", "--solution"]
    streams = {"stderr": subprocess.PIPE} | dict.fromkeys(closed, writer)
    done = subprocess.run([*command, tmp_path / "x.sol"], **streams)
    os.close(writer)
    assert done.returncode == 0 and b"BrokenPipe" not in (done.stderr or b"")
    assert "=obj= 241" in (tmp_path / "x.sol").read_text()


def test_files_are_there_when_the_result_is_printed(run, tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr("builtins.print", lambda *_, **__: seen.append(sorted(p.name for p in tmp_path.iterdir())))
    run("solve", KNAPSACK, "--engine", "highs", "--solution", tmp_path / "x.sol", "--report", tmp_path / "x.html")
    assert seen[-1] == ["x.html", "x.sol"]


@pytest.mark.slow
def test_compile_leaves_nothing_for_a_first_solve_to_compile(run):
    assert run("compile")[0] == 0 and run("compile", "--jobs", "0")[0] == 2
    script = f"""
import voltbound as vb
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    vb.solve(vb.read({str(EXAMPLES / "turbines.toml")!r}), engine="ode", hardware="bench")
assert not compiled.buffer
"""
    subprocess.run([sys.executable, "-c", script], check=True)
