"""A worker that dies is replaced, or else the run ends with what it has."""

from concurrent.futures import BrokenExecutor, Executor, Future

import numpy as np
import psutil
import pytest

import voltbound as vb
from tests.programs import EXAMPLES
from voltbound.analog.machine import MachineError
from voltbound.analog.ode.rest.machine import RestMachine
from voltbound.digital.methods.branch import subtrees


class Mortal(Executor):
    """Works in this thread, and loses the tasks whose number `dies` picks."""

    def __init__(self, dies):
        self.dies, self.tasks = dies, 0

    def submit(self, function, /, *arguments):
        future, self.tasks = Future(), self.tasks + 1
        if self.dies(self.tasks):
            future.set_exception(BrokenExecutor())
        else:
            future.set_result(function(*arguments))
        return future


def blocks():
    y = vb.Variable("y", min=0, max=5, integer=True)
    xs = [vb.Variable(f"x{k}", min=0, max=9) for k in range(20)]
    return vb.Problem(
        minimize=30 * y + sum((6 - y) * x for x in xs), constraints=[x + y >= 2 + k / 4 for k, x in enumerate(xs)]
    )


def knapsack():
    weights = np.random.default_rng(0).integers(100, 1000, (3, 22))
    gains = weights.sum(axis=0) + 100
    return vb.Problem.from_arrays(
        gains, weights, None, weights.sum(axis=1) / 2, lower=0, upper=1, integer=True, maximize=True
    )


def outcome(result):
    return result.status, result.x, result.bound, result.nodes, result.relaxations


def test_lost_subproblems_are_solved_again():
    alone, shared = (vb.solve(blocks(), engine="ode", executor=e) for e in (None, Mortal(lambda k: k % 3 == 0)))
    assert outcome(alone) == outcome(shared) and alone.proven


def test_with_no_workers_left_a_search_keeps_its_best_point(monkeypatch):
    monkeypatch.setattr(subtrees, "_RAMP_UP", 50)
    with pytest.warns(vb.ModelWarning, match="worker process died"):
        result = vb.solve(knapsack(), engine="ode", jobs=2, executor=Mortal(lambda k: k > 2))
    assert (result.status, result.stop) == ("feasible", "stalled") and "worker process died" in result.cause
    assert result.objective < result.bound


def test_a_machines_words_come_back_from_a_worker(monkeypatch):
    settle, executor = RestMachine.settle, Mortal(lambda _: False)

    def remotely(function, *arguments):
        def failing(*_):
            raise MachineError("overheated")

        monkeypatch.setattr(RestMachine, "settle", failing)
        future = Mortal.submit(executor, function, *arguments)
        monkeypatch.setattr(RestMachine, "settle", settle)
        return future

    executor.submit = remotely
    assert vb.solve(blocks(), engine="ode", executor=executor).cause == "the machine failed: overheated"


def kill_a_worker(*_):
    """Only a child that loky started for this process, and not its tracker of resources."""
    workers = [child for child in psutil.Process().children() if "LokyProcess" in " ".join(child.cmdline())]
    if workers:
        workers[-1].kill()
    return bool(workers)


@pytest.mark.slow
@pytest.mark.parametrize("problem", [knapsack, blocks])
def test_a_killed_worker_is_replaced(monkeypatch, problem):
    monkeypatch.setattr(subtrees, "_RAMP_UP", 50)
    killed = []

    def kill_once(_):
        if not killed and kill_a_worker():
            killed.append(True)

    result = vb.solve(problem(), engine="ode", jobs=2, callback=kill_once)
    assert killed and result.status == "optimal"
    assert result.objective == pytest.approx(vb.solve(problem(), engine="highs").objective, rel=1e-5)


@pytest.mark.slow
def test_a_study_outlives_a_killed_worker():
    problem, killed = vb.read(EXAMPLES / "bakery.toml"), []
    rows = vb.study(problem, seeds=6, jobs=2, progress=lambda done, _: done == 1 and killed.append(kill_a_worker()))
    assert killed == [True] and rows == vb.study(problem, seeds=6, jobs=1)


def test_a_study_with_no_workers_left_keeps_its_rows(tmp_path):
    with pytest.raises(vb.VoltboundError, match="worker process died"):
        vb.study(vb.read(EXAMPLES / "bakery.toml"), seeds=3, executor=Mortal(lambda k: k > 1), csv=tmp_path / "a.csv")
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 2
