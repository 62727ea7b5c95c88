"""Time limits and Ctrl-C inside long work. They strike at a counted checkpoint, so no test depends on speed."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count

import highspy
import numpy as np
import pytest

import voltbound as vb
from tests.boards import VOLTAGE
from tests.programs import as_problem, planted
from voltbound.analog.board.meter import Meter
from voltbound.analog.ode.nodal import simulator
from voltbound.analog.ode.rest import companion
from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog import ideal
from voltbound.digital.engines.factory import EngineFactory
from voltbound.digital.engines.highs import interruption
from voltbound.numerics.checkpoints import OutOfTimeError, TimeLimit
from voltbound.numerics.elimination import is_positive_definite

REQUEST = Request(1e-7, 1e-7)


def factorise(size=500):
    """Enough work to pass a checkpoint inside the kernel."""
    first, second = np.triu_indices(size, 1)
    return is_positive_definite(first, second, np.ones(len(first)), np.full(size, 2.0))


def run_out():
    raise OutOfTimeError


def press_ctrl_c():
    raise KeyboardInterrupt


def strike(monkeypatch, blow, at):
    """Call `blow` at this checkpoint of the `ode` machine's steps, and return the counter of those checkpoints."""
    passed = count(1)

    class Striking(companion.Deadline):
        def __init__(self):
            TimeLimit.__init__(self, lambda: next(passed) == at and blow())

    for module in (companion, simulator):
        monkeypatch.setattr(module, "Deadline", lambda _: Striking())
    return passed


@pytest.fixture(scope="module")
def dense():
    """A program whose factorisations pass checkpoints, and its optimum."""
    convex, x, _ = planted(0, variables=520, rows=30, rank=520)
    return convex, convex.objective(x)


def test_a_limit_ends_a_kernel_only_in_its_own_block_and_thread():
    with TimeLimit(lambda: True), ThreadPoolExecutor(1) as other:
        assert other.submit(factorise).result()
        with TimeLimit(lambda: False):
            assert factorise()
        with pytest.raises(OutOfTimeError):
            factorise()
    assert factorise()


@pytest.mark.parametrize("at", [1, 2])
def test_an_engine_that_was_interrupted_in_a_factorisation_solves_again(monkeypatch, dense, at):
    convex, best = dense
    strike(monkeypatch, press_ctrl_c, at)
    monkeypatch.setattr(ideal, "_LEAST_SOFT_PORTS", math.inf)
    with closing(EngineFactory("ode", VOLTAGE)(Meter())) as engine:
        engine.open(convex)
        first = engine.solve(REQUEST, clock := Clock(interruptible=True))
        assert clock.interrupted and first.outcome == "unsettled" and first.bound <= best + 1e-8 * abs(best)
        again = engine.solve(REQUEST, Clock())
    assert again.outcome == "optimal" and again.objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("hardware", ["ideal", "bench"])
def test_ctrl_c_in_a_factorisation_leaves_a_valid_result(monkeypatch, dense, hardware):
    convex, best = dense
    strike(monkeypatch, press_ctrl_c, at=2)
    result = vb.solve(as_problem(convex), engine="ode", hardware=hardware, presolve=False)
    assert result.stop == "interrupted" and not result.proven
    assert result.bound is None or result.bound <= best + 1e-8 * abs(best)


def test_a_step_that_ran_out_of_time_is_taken_again(monkeypatch, dense):
    """This happens when compiling, which the solve's clock leaves out, takes a step past its deadline."""
    convex, best = dense
    passed = strike(monkeypatch, run_out, at=1)
    result = vb.solve(as_problem(convex), engine="ode", presolve=False)
    assert next(passed) > 2 and result.status == "optimal" and result.objective == pytest.approx(best, rel=1e-6)


def test_the_limit_holds_in_the_test_of_convexity():
    problem = vb.Problem.from_arrays(np.ones(500), Q=np.ones((500, 500)) + np.eye(500), lower=-1, upper=1)
    result = vb.solve(problem, engine="ode", time_limit=0)
    assert (result.status, result.stop, result.bound) == ("unknown", "time_limit", None)


@pytest.fixture
def large_lp():
    convex, x, _ = planted(0, variables=150, rows=120)
    with closing(EngineFactory("highs", VOLTAGE)(Meter())) as engine:
        engine.open(convex)
        yield engine, convex.objective(x)


def test_the_limit_does_not_wait_for_an_iteration_of_highs(monkeypatch, large_lp):
    (engine, best), run, released, ended = large_lp, highspy.Highs.run, threading.Event(), threading.Event()

    def stuck(highs):
        released.wait(60)
        ended.set()
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", stuck)
    monkeypatch.setattr(interruption, "_GRACE", 0.0)
    assert engine.solve(REQUEST, Clock(0.0)).outcome == "unsettled" and not ended.is_set()
    assert interruption.runs_left_behind()
    released.set()
    assert engine.solve(REQUEST, Clock()).objective == pytest.approx(best, rel=1e-6)
    assert not interruption.runs_left_behind()


def test_ctrl_c_stops_highs_at_its_next_iteration(monkeypatch, large_lp):
    (engine, best), run, statuses = large_lp, highspy.Highs.run, []
    wait, waits, asked = interruption.wait, count(), threading.Event()

    def interrupted_wait(futures, _timeout=None):
        if next(waits) == 0:
            press_ctrl_c()
        asked.set()
        wait(futures)

    def run_when_asked_to_stop(highs):
        asked.wait(60)
        run(highs)
        statuses.append(highs.getModelStatus())

    monkeypatch.setattr(interruption, "wait", interrupted_wait)
    monkeypatch.setattr(highspy.Highs, "run", run_when_asked_to_stop)
    first = engine.solve(REQUEST, clock := Clock(interruptible=True))
    assert clock.interrupted and first.outcome == "unsettled" and statuses == [highspy.HighsModelStatus.kInterrupt]
    assert engine.solve(REQUEST, Clock()).objective == pytest.approx(best, rel=1e-6)
