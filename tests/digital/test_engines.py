"""One suite for every engine."""

from contextlib import closing

import highspy
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.boards import VOLTAGE
from tests.programs import EXAMPLES, INF, planted, program
from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import MachineError, Reading
from voltbound.analog.ode.rest.machine import RestMachine
from voltbound.circuits.families import family_named
from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.factory import EngineFactory


@pytest.fixture(scope="module")
def running(engine, form):
    with closing(EngineFactory(engine, family_named(form))(Meter())) as started:
        yield started


def solved(running, convex=None):
    if convex is not None:
        running.open(convex)
    return running.solve(Request(1e-7, 1e-7), Clock())


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0, 0, 2, 8]), st.sampled_from([0, 3]))
def test_planted_optima_are_found_and_proven(running, seed, rank, spread):
    convex, x, _ = planted(seed, rank=rank, spread=spread)
    answer, best = solved(running, convex), convex.objective(x)
    assert answer.outcome == "optimal"
    assert answer.objective == pytest.approx(best, rel=1e-6, abs=1e-6)
    assert answer.bound <= best + 1e-8 * max(1, abs(best))


@pytest.mark.parametrize("quadratic", [None, [[1, 0], [0, 0]]])
def test_infeasibility_comes_with_its_ray(running, quadratic):
    convex = program([1, 2], [[1, 2], [2, 4]], [-INF, 2.01, -INF, -INF], [1, INF, INF, INF], quadratic)
    answer = solved(running, convex)
    assert answer.outcome == "infeasible"
    assert answer.ray / answer.ray[0] == pytest.approx([1, -0.5])


@pytest.mark.parametrize("quadratic", [None, [[1, -1], [-1, 1]]])
def test_unboundedness_comes_with_its_ray(running, quadratic):
    answer = solved(running, program([-1, 0], [[1, -1]], [-1, 0, 0], [1, INF, INF], quadratic))
    assert answer.outcome == "unbounded"
    assert answer.ray / answer.ray[0] == pytest.approx([1, 1])


def test_bounds_and_costs_change_in_place(running):
    assert solved(running, program([-2, -1], [[1, 1]], [-INF, 0, 0], [4, 3, 3])).x == pytest.approx([3, 1], abs=1e-6)
    running.set_bounds(np.array([-INF, 0, 0]), np.array([3.5, 1, 3]))
    assert solved(running).x == pytest.approx([1, 2.5], abs=1e-6)
    running.set_costs(np.array([-1.0, -2.0]))
    assert solved(running).x == pytest.approx([0.5, 3], abs=1e-6)


def test_analog_engines_need_no_digital_optimiser(analog_engine, monkeypatch):
    def refuse(*_, **__):
        raise RuntimeError("a digital optimiser was called")

    monkeypatch.setattr(highspy.Highs, "run", refuse)
    for name in ("linprog", "milp", "minimize"):
        monkeypatch.setattr(scipy.optimize, name, refuse)
    problem = vb.read(EXAMPLES / "turbines.toml")
    result = vb.solve(problem, engine=analog_engine, rescue=True)
    assert result.status == "optimal" and list(result.relaxations) == [analog_engine]
    with pytest.raises(RuntimeError, match="digital optimiser"):
        vb.solve(problem, engine="highs")


def test_refinement_removes_a_machines_own_error(monkeypatch):
    exact = RestMachine.settle

    def coarse(self, duration, deadline):
        return Reading(*(1.001 * signal for signal in exact(self, duration, deadline)))

    monkeypatch.setattr(RestMachine, "settle", coarse)
    convex, x, _ = planted(4, rank=8)
    answer = solved(EngineFactory("ode", VOLTAGE)(Meter()), convex)
    assert answer.outcome == "optimal" and answer.x == pytest.approx(x, abs=1e-5)


@pytest.mark.parametrize("fault", ["silent", "noise"])
def test_a_broken_machine_earns_no_claim_unless_rescued(monkeypatch, fault):
    rng = np.random.default_rng(0)

    def broken(self, duration, deadline):
        if fault == "silent":
            raise MachineError("no reading")
        return Reading(rng.normal(size=self._network.variables), 1e-3 * rng.normal(size=self._network.ports))

    monkeypatch.setattr(RestMachine, "settle", broken)
    problem = vb.read(EXAMPLES / "blend.lp")
    result = vb.solve(problem, engine="ode")
    assert (result.status, result.stop) == ("inaccurate", "stalled")
    rescued = vb.solve(problem, engine="ode", rescue=True)
    assert rescued.status == "optimal" and rescued.relaxations["highs"] == 1
    assert result.bound is None or result.bound <= rescued.objective
