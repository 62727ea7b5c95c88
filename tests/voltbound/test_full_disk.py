"""An output that cannot be written is an ordinary error, and costs neither the answer nor the other outputs."""

import json
import os
import resource
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

import voltbound as vb
from tests.programs import EXAMPLES

FULL, BLEND = Path("/dev/full"), EXAMPLES / "blend.lp"
pytestmark = pytest.mark.skipif(not FULL.exists(), reason="there is no device that is always full")
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.lp").write_bytes(BLEND.read_bytes())
    Path("zero.sol").write_text("=obj= 0\n")


@pytest.mark.parametrize(
    "line",
    [
        *("--help", "--version", "-=", "solve --help", "examples", "netlist m.lp", "verify zero.sol m.lp"),
        "solve m.lp --engine ode --json",
        "simulate m.lp --engine ode",
        pytest.param("study m.lp --seeds 1 --jobs 1", marks=slow),
    ],
)
def test_a_full_standard_output_is_an_error(run, line):
    with FULL.open("w") as full, redirect_stdout(full):
        code, _, err = run(*line.split())
    assert code == 2 and err.endswith("error: cannot write to standard output: No space left on device\n")


def test_a_full_standard_error_costs_nothing(run):
    with FULL.open("w") as full, redirect_stderr(full):
        code, out, _ = run("solve", "m.lp", "--engine", "ode", "-v", "--json")
    assert (code, json.loads(out)["status"]) == (0, "optimal")


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("solve m.lp --engine ode --certificate /dev/full --solution kept.sol", "optimal"),
        ("solve m.lp --engine ode --solution /dev/full --certificate kept.vipr", "optimal"),
        ("solve m.lp --engine ode --solution /dev/full --certificate /dev/full --waveforms kept.csv", "optimal"),
        pytest.param("netlist m.lp --parts /dev/full --schematic kept.svg", ".end", marks=slow),
        pytest.param("simulate m.lp --engine ode --csv /dev/full --plot kept.svg", "objective", marks=slow),
        pytest.param("study m.lp --seeds 1 --jobs 1 --csv /dev/full --plot kept.svg", "1", marks=slow),
        pytest.param("compare m.lp --engine highs --peer HiGHS --csv /dev/full --plot kept.svg", "252", marks=slow),
    ],
)
def test_the_answer_and_the_other_files_outlive_one_that_fails(run, line, shown):
    code, out, err = run(*line.split())
    assert code == 2 and shown in out and Path(line.split()[-1]).stat().st_size
    assert err.count("/dev/full: cannot write here: No space left on device") == line.count("/dev/full")


def test_in_python_the_error_holds_the_answer():
    with pytest.raises(vb.InputError, match="No space left") as error:
        vb.solve(vb.read(BLEND), engine="ode", certificate=FULL, solution="kept.sol")
    assert error.value.result.status == "optimal" and error.value.result.certificate["file"] is None
    assert vb.verify("kept.sol", vb.read(BLEND)).verified


@slow
def test_a_disk_that_fills_up_halfway_is_noticed():
    """A limit on the size of files stands in for it. Without buffers, Python would overlook the short write."""
    Path("old.vipr").write_text("old")
    with Path("out").open("w") as out:
        done = subprocess.run(
            [sys.executable, "-u", "-m", "voltbound", "solve", BLEND, "--engine", "ode", "--certificate", "old.vipr"],
            stdout=out,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20)),
        )
    assert done.returncode == 2 and Path("old.vipr").read_text() == "old"
    assert "old.vipr: cannot write here" in done.stderr and "cannot write to standard output" in done.stderr


def test_a_log_that_is_the_standard_output_is_added_to(capfd):
    os.write(1, b"earlier\n")
    vb.solve(vb.read(BLEND), engine="ode", solution="/dev/stdout")
    assert capfd.readouterr().out.startswith("earlier\n=obj= 252.03")
