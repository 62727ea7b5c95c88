"""Signals, limits and failures, with the real ngspice process."""

import gc
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

import voltbound as vb
from tests.programs import EXAMPLES, as_problem, planted
from voltbound.analog.machine import MachineError
from voltbound.analog.spice.machine import SpiceSimulator
from voltbound.testing import generate

pytestmark = pytest.mark.usefixtures("ngspice")


@pytest.fixture
def endless(tmp_path):
    """A parity that no relaxation sees: points are easy to find, and the proof is out of reach."""
    weights = np.random.default_rng(0).integers(10**5, 10**6, 41) * 2
    total, names = " + ".join(f"{w} x{j}" for j, w in enumerate(weights)), " ".join(f"x{j}" for j in range(41))
    rows = f"Subject To\n {total} + slack = {weights.sum() // 2 | 1}\n 0.001 x0 + 0.001 x1 <= 1"
    (path := tmp_path / "endless.lp").write_text(f"Minimize\n slack\n{rows}\nBinary\n {names}\nEnd\n")
    return path


def start(*arguments, cwd):
    """With SIGINT ignored, as a script starts a background job."""
    command = ["sh", "-c", 'trap "" INT; exec "$@"', "sh", sys.executable, "-m", "voltbound", *map(str, arguments)]
    streams = subprocess.PIPE
    return psutil.Popen(
        command, cwd=cwd, env=os.environ | {"TMPDIR": str(cwd)}, stdout=streams, stderr=streams, text=True
    )


def at_work(process, seconds):
    """Its descendants, once one of them has worked for this long."""
    while not any(sum(child.cpu_times()[:2]) > seconds for child in process.children(recursive=True)):
        assert process.poll() is None, process.communicate()
        time.sleep(0.05)
    return process.children(recursive=True)


def all_gone(processes):
    alive = psutil.wait_procs(processes, timeout=10)[1]
    return all(process.status() == psutil.STATUS_ZOMBIE for process in alive)


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_returns_the_best_point_and_bound(endless, sign):
    process = start("solve", endless, "--engine", "spice", "--json", "--solution", "best.sol", cwd=endless.parent)
    children = at_work(process, 2.5)
    process.send_signal(sign)
    out, err = process.communicate(timeout=30)
    answer = json.loads(out)
    assert (process.returncode, answer["status"], answer["stop"]) == (1, "feasible", "interrupted")
    assert answer["bound"] <= answer["objective"] and "Traceback" not in err
    assert (endless.parent / "best.sol").read_text().startswith("=obj=") and all_gone(children)


@pytest.mark.parametrize(
    "command",
    [
        ["solve", "--engine", "spice", "--solution", "x.sol"],
        ["study", "--engine", "spice", "--jobs", "2"],
        ["compare", "--engine", "spice"],
    ],
    ids=lambda command: command[0],
)
@pytest.mark.slow
def test_nothing_outlives_a_sigkill(endless, command):
    process = start(*command, endless, cwd=endless.parent)
    children = at_work(process, 1.5)
    process.kill()
    process.communicate()
    assert all_gone(children) and list(endless.parent.iterdir()) == [endless]


def test_the_time_limit_holds_inside_one_relaxation(engine):
    problem = as_problem(planted(0, variables=900, rows=700, rank=0)[0])
    result = vb.solve(problem, engine=engine, time_limit=0.3, presolve=False)
    assert result.stop == "time_limit" and result.seconds < 5


@pytest.mark.parametrize("kind", ["integer", "multiextremal", "bilinear", "tree", "columns", "leontief"])
def test_the_time_limit_holds_in_every_method(monkeypatch, kind):
    settle, case = SpiceSimulator.settle, generate(kind)

    def stuck(machine, *arguments):
        if machine.process.alive:
            os.kill(machine.process.pid, signal.SIGSTOP)
        return settle(machine, *arguments)

    monkeypatch.setattr(SpiceSimulator, "settle", stuck)
    result = vb.solve(case.problem, engine="spice", method=case.method, time_limit=0.2, presolve=False)
    assert result.stop == "time_limit" and result.seconds < 4  # which is less than ngspice is given to answer


def test_a_failed_relaxation_leaves_its_deck(run, run_deck, monkeypatch, tmp_path):
    def failing(*_, **__):
        raise MachineError("timestep too small")

    monkeypatch.setattr(SpiceSimulator, "settle", failing)
    monkeypatch.setattr(SpiceSimulator, "run", failing)
    monkeypatch.chdir(tmp_path)
    Path("blend-failed.cir").write_text("mine")
    code, out, err = run("solve", EXAMPLES / "blend.lp", "--engine", "spice")
    assert code == 1 and "inaccurate" in out and "blend-failed-2.cir" in err
    assert Path("blend-failed.cir").read_text() == "mine"
    assert run_deck(Path("blend-failed-2.cir").read_text()) == pytest.approx(252.038835, rel=1e-5)
    rough = vb.solve(vb.read(EXAMPLES / "blend.lp"), engine="spice", hardware="precision")
    assert run_deck(rough.failed_deck) == pytest.approx(252, rel=0.05)
    assert vb.solve(vb.read(EXAMPLES / "blend.lp"), engine="ode").failed_deck is None


@pytest.mark.slow
def test_an_output_is_whole_or_untouched(tmp_path):
    """A limit on the size of files stands in for a full disk."""
    (old := tmp_path / "plan.sol").write_text("old")
    old.chmod(0o600)
    command = [
        sys.executable,
        "-m",
        "voltbound",
        "solve",
        EXAMPLES / "blend.lp",
        "--engine",
        "spice",
        "--solution",
        old,
    ]
    full = subprocess.run(
        command, capture_output=True, text=True, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20, 20))
    )
    assert full.returncode == 2 and "cannot write here" in full.stderr and "optimal" in full.stdout
    assert list(tmp_path.iterdir()) == [old] and old.read_text() == "old"
    vb.solve(vb.read(EXAMPLES / "blend.lp"), engine="ode", solution=old)
    assert old.read_text().startswith("=obj=") and old.stat().st_mode & 0o777 == 0o600


def test_an_unwritable_path_is_reported_before_the_solve(endless):
    with pytest.raises(vb.InputError, match="cannot write here"):
        vb.solve(vb.read(endless), engine="spice", report=endless.parent / "absent" / "page.html")


def test_solves_from_several_threads_do_not_mix():
    kinds, engines = ["linear", "discrete", "convex", "tree"], ["spice", "ode", "highs"]
    jobs = [(generate(kinds[k % 4], k), engines[k % 3]) for k in range(12)]
    with ThreadPoolExecutor(6) as pool:
        found = pool.map(lambda job: vb.solve(job[0].problem, engine=job[1]).objective, jobs)
    assert list(found) == pytest.approx([case.objective for case, _ in jobs], rel=1e-5, abs=1e-5)


@pytest.mark.slow
def test_two_thousand_solves_keep_memory_level():
    problems, process = [generate(kind).problem for kind in ("linear", "quadratic")], psutil.Process()

    def held_after(solves):
        for k in range(solves):
            engine = "spice" if k % 400 == 0 else "highs" if k % 3 == 0 else "ode"
            assert vb.solve(problems[k % 2], engine=engine).proven
        gc.collect()
        return np.array([process.memory_info().rss / 1e6, process.num_fds(), len(process.children())])

    warm = held_after(100)
    assert (held_after(2000) - warm <= [5, 0, 0]).all()


def test_another_build_of_ngspice(run, monkeypatch, tmp_path):
    """In an unusual place, with no code models, and with notes on standard error as it starts."""
    (folder := tmp_path / "my {spice} build").mkdir()
    with closing(SpiceSimulator()) as machine:
        library = next(
            part.path for part in psutil.Process(machine.process.pid).memory_maps() if "libngspice" in part.path
        )
    shutil.copy(library, folder / "libngspice.so.0")
    (folder / "spinit").write_text("echo Note: a newer banner\nno_such_command\ncodemodel /absent/analog.cm\n")
    for name in ("NGSPICE_LIBRARY_PATH", "SPICE_SCRIPTS", "SPICE_LIB_DIR"):
        monkeypatch.setenv(name, str(folder))
    code, out, _ = run("doctor")
    assert code == 0 and f"{folder}/libngspice.so.0" in out and out.count("solved a test problem") == 3
    assert vb.solve(vb.read(EXAMPLES / "bakery.toml"), engine="spice", hardware="bench").proven


def test_the_examples_are_copied_to_a_new_folder_only(run, tmp_path):
    assert run("examples", tmp_path / "new")[0] == 0 and (tmp_path / "new/hydro.sto").exists()
    assert run("examples", tmp_path / "new")[0] == 2
