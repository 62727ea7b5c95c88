import csv
import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import voltbound as vb
from tests.programs import EXAMPLES, code_of
from voltbound.arguments import hardware_of
from voltbound.circuits.families.kennedy_chua import KennedyChua
from voltbound.studies import fingerprint

BAKERY = EXAMPLES / "bakery.toml"
SWEEP = {"tolerance": [0.001, 0.05], "diode": ["ideal"]}


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def study(path=None, **options):
    return vb.study(vb.read(BAKERY), **{"sweep": SWEEP, "seeds": 2, "jobs": 1, "csv": path} | options)


def test_each_row_is_one_simulation_and_one_solve(tmp_path):
    rows = study(tmp_path / "s.csv", seed=4, plot=tmp_path / "s.png")
    assert [(row["tolerance"], row["seed"]) for row in rows] == [(0.001, 4), (0.001, 5), (0.05, 4), (0.05, 5)]
    machine = {"hardware": {"base": "bench", "tolerance": 0.05, "diode": "ideal"}, "seed": 5, "engine": "ode"}
    raw, result = vb.simulate(vb.read(BAKERY), **machine), vb.solve(vb.read(BAKERY), **machine)
    assert (rows[3]["raw_error"], rows[3]["settling_time"]) == (raw.error, raw.settling_time)
    assert (rows[3]["passes"], rows[3]["nodes"], rows[3]["proven"]) == (result.passes, result.nodes, True)
    with (tmp_path / "s.csv").open() as file:
        assert [float(row["raw_error"]) for row in csv.DictReader(file)] == [row["raw_error"] for row in rows]
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_processes_and_a_dask_cluster_give_the_same_file(analog_engine, tmp_path):
    from distributed import LocalCluster

    study(tmp_path / "local.csv", jobs=2, engine=analog_engine)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        study(tmp_path / "dask.csv", scheduler=cluster.scheduler_address, engine=analog_engine)
    assert (tmp_path / "dask.csv").read_text() == (tmp_path / "local.csv").read_text()


def test_a_scheduler_that_does_not_answer_is_bad_input():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address in (f"127.0.0.1:{deaf.getsockname()[1]}", "nonsense://127.0.0.1"):
            with pytest.raises(vb.InputError, match="no Dask scheduler answers"):
                study(scheduler=address)


@pytest.mark.slow
def test_a_killed_study_resumes_without_redoing_or_losing_runs(tmp_path):
    path, flags = tmp_path / "s.csv", ["--sweep", "tolerance=0.001,0.05", "--sweep", "diode=ideal", "--seeds", "20"]
    command = [sys.executable, "-m", "voltbound", "study", BAKERY, *flags, "--jobs", "1", "--csv", path]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None and not (path.exists() and path.read_text().count("\n") > 3):
            time.sleep(0.01)
        os.kill(child.pid, signal.SIGKILL)
    finished = path.read_text().splitlines()
    path.write_text("\n".join(finished) + "\n0.05,ideal,19,0.0")  # as if the kill had cut a row short
    with Counting(1) as executor:
        rows = study(path, seeds=20, executor=executor)
    assert 0 < executor.submitted == 40 - (len(finished) - 1)
    assert len(rows) == 40 and path.read_text().splitlines()[: len(finished)] == finished
    assert rows[:2] + rows[20:22] == study()


def test_a_narrower_sweep_keeps_the_other_rows(tmp_path):
    study(path := tmp_path / "s.csv")
    before = set(path.read_text().splitlines())
    with Counting(1) as executor:
        assert len(study(path, sweep=SWEEP | {"tolerance": [0.05]}, seeds=3, executor=executor)) == 3
    assert executor.submitted == 1 and before < set(path.read_text().splitlines())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"hardware": "precision"}, "line 2: this row is from another"),
        ({"gap": 1e-3}, "line 2: this row is from another"),
        ({"sweep": {"leak": [0]}}, "line 1: this file is not from a study"),
    ],
)
def test_the_file_of_another_study_is_left_alone(tmp_path, change, cause):
    study(path := tmp_path / "s.csv", seeds=1)
    before = path.read_bytes()
    with pytest.raises(vb.InputError, match=cause):
        study(path, **change)
    assert path.read_bytes() == before


def test_a_parameter_that_the_presets_gain_later_leaves_the_fingerprint_alone(monkeypatch):
    """Here `adc_noise` plays the later parameter, so the first release would have described the bench without it."""
    monkeypatch.setattr(fingerprint, "_FIRST_PARAMETERS", fingerprint._FIRST_PARAMETERS - {"adc_noise"})
    bench = hardware_of({"base": "bench", "tolerance": 0.02})
    released = {name: getattr(bench, name) for name in fingerprint._FIRST_PARAMETERS}
    released = {name: value for name, value in released.items() if value != getattr(hardware_of("ideal"), name)}
    assert fingerprint.identifying_parameters(bench, ()) == released
    changed = hardware_of({"base": "bench", "tolerance": 0.02, "adc_noise": 0})
    assert fingerprint.identifying_parameters(changed, ()) == released | {"adc_noise": 0}


def test_a_fingerprint_follows_the_contents():
    names = ["bakery.toml", "channels.toml", "hydro.cor", "knapsack.mps", "gravel.graphml"]
    first, again = ([code_of(vb.read(EXAMPLES / name)) for name in names] for _ in range(2))
    assert first == again and len(set(first)) == len(names)
    x = vb.Variable("x", min=0, max=1)
    assert code_of(vb.Problem(minimize=vb.exp(2 * x))) != code_of(vb.Problem(minimize=vb.exp(2.0000001 * x)))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--sweep", "tolerence=0.1"], "did you mean 'tolerance'"),
        (["--sweep", "tolerance"], "as in tolerance="),
        (["--sweep", "tolerance=0.1,x"], "found 'x'"),
        (["--seeds", "0"], "seeds must"),
        (["--jobs", "0"], "jobs must"),
        (["--method", "nested"], "needs a tree"),
        (["--time-limit", "-1"], "time_limit must"),
        (["--engine", "highs"], "digital solver"),
    ],
)
def test_bad_flags_write_nothing(run, tmp_path, flags, cause):
    code, _, err = run("study", BAKERY, "--csv", tmp_path / "s.csv", *flags)
    assert code == 2 and cause in err and not list(tmp_path.iterdir())


def test_a_study_records_its_timing_and_budget_and_keeps_to_that_timing(tmp_path):
    for timing in ("transient", "steady"):
        study(path := tmp_path / f"{timing}.csv", seeds=1, timing="auto" if timing == "transient" else timing)
        rows = study(path, seeds=2)
        assert {row["timing"] for row in rows} == {timing}
        for unit in ("seconds", "joules"):
            parts = [rows[-1][f"{part}_{unit}"] for part in ("settling", "conversion", "programming", "digital")]
            assert sum(parts) == pytest.approx(rows[-1][f"modelled_{unit}"]) and min(parts) > 0
    with pytest.raises(vb.InputError, match="line 2: this row was run with steady timing"):
        study(path, timing="transient")


class Steep(KennedyChua):
    """A family with a parameter of its own, as a file of cells has."""

    parameters = {"slope": 20.0, "leak": 0.0}  # noqa: RUF012

    def build(self, network, hardware):
        return super().build(network, replace(hardware, penalty_slope=self.parameters["slope"]))


def test_a_parameter_of_the_circuit_is_swept_by_name(tmp_path):
    bakery, options = vb.read(EXAMPLES / "bakery.toml"), {"network": Steep(), "seeds": 1, "jobs": 1}
    options |= {"hardware": "precision", "csv": tmp_path / "slope.csv"}
    gentle, steep = rows = vb.study(bakery, sweep={"SLOPE": [10, "0.1k"]}, **options)
    assert steep["slope"] == 100 and gentle["violation"] == pytest.approx(10 * steep["violation"], rel=0.3)
    assert vb.study(bakery, sweep={"slope": [10, 100]}, **options) == rows
    for sweep, cause in (({"leak": [0]}, "rename"), ({"slope": ["steep"]}, "finite"), ({"slop": [1]}, "slope")):
        with pytest.raises(vb.InputError, match=cause):
            vb.study(bakery, sweep=sweep, **options)
