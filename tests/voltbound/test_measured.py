"""The controller's measured time, the replay behind it, and the counted account."""

import math
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import EXAMPLES, as_problem, planted, program
from voltbound.analog.board.board import Board
from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.bounds import assess_point, program_arrays
from voltbound.digital.certificates.certifier import Certifier
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.engines.analog import proximal
from voltbound.digital.engines.analog.workspace import READINGS
from voltbound.solver.controller import Controller

MEASURED = {"engine": "ode", "hardware": {"base": "chip", "controller": "measured"}}


@pytest.fixture
def calls(monkeypatch):
    """The result of each call of a controller, with the number of times that it ran or loaded a simulator."""
    found, runs, solve = [], [], Controller.solve
    for name in ("load", "follow", "rest"):
        method = getattr(Board, name)
        monkeypatch.setattr(Board, name, lambda *given, m=method, **more: runs.append(1) or m(*given, **more))

    def noted(*given, **more):
        runs.clear()
        found.append((result := solve(*given, **more), len(runs)))
        return result

    monkeypatch.setattr(Controller, "solve", noted)
    return found


@pytest.mark.parametrize("name", ["turbines.toml", "knapsack.mps", "channels.toml", "suppliers.toml"])
def test_a_replay_repeats_the_solve_bit_for_bit_with_no_simulator(calls, name):
    result = vb.solve(vb.read(EXAMPLES / name), **MEASURED)
    (live, runs), *replays = calls
    assert result.proven and result.controller == "measured" and runs >= live.passes > 0 and replays
    for replay, simulated in replays:
        assert (replay.x, replay.bound, replay.passes, simulated) == (live.x, live.bound, live.passes, 0)
    assert result.budget["digital"] >= min(replay.seconds for replay, _ in replays)
    assert result.modelled_seconds == pytest.approx(sum(result.budget.values())) and "measured" in str(result)


def test_each_step_of_a_loop_is_replayed(calls):
    convex = planted(0, variables=12, rows=5)[0]
    with vb.Solver(as_problem(convex), **MEASURED) as solver:
        for factor in (1.0, 1.1, 0.8):
            calls.clear()
            result = solver.solve(c=factor * convex.cost)
            assert len(calls) > 1 and all((step.x, step.passes) == (result.x, result.passes) for step, _ in calls)


def test_a_solve_that_cannot_be_replayed_is_timed_between_its_passes(calls, monkeypatch):
    follow = Board.follow
    monkeypatch.setattr(Board, "follow", lambda *given, **more: time.sleep(0.02) or follow(*given, **more))
    result = vb.solve(vb.read(EXAMPLES / "turbines.toml"), callback=lambda _: True, **MEASURED)
    assert result.stop == "interrupted" and len(calls) == 1
    assert 0 < result.budget["digital"] <= result.seconds - 0.02 * result.passes


def test_the_counted_account_is_broken_down_by_job():
    result = vb.solve(vb.read(EXAMPLES / "knapsack.mps"), engine="ode", hardware="chip")
    assert result.controller == "counted" and len(result.budget) == 4
    assert sum(result.digital_budget.values()) == pytest.approx(result.budget["digital"])
    assert all(result.digital_budget[job] > 0 for job in ("refinement", "proofs", "wiring", "search"))


def test_a_larger_network_than_the_machine_is_refused():
    for name in ("max_variables", "max_rows"):
        with pytest.raises(vb.InputError, match=f"{name} = 2"):
            vb.solve(vb.read(EXAMPLES / "blend.lp"), hardware={"base": "chip", name: 2}, presolve=False)
    with pytest.raises(vb.InputError, match="no jobs"):
        vb.solve(vb.read(EXAMPLES / "blend.lp"), jobs=2, **MEASURED)


def test_the_kept_products_stay_those_of_the_state(monkeypatch):
    errors, take = [], proximal._Run.take
    convex = planted(3, variables=20, rows=12)[0]
    matrix, quadratic = convex.matrix.toarray(), convex.quadratic.toarray()

    def checked(run, clock):
        sample = take(run, clock)
        for state in run._work.states[: READINGS + 1]:
            x, y, products = np.split(state, [20, 52])
            errors.append(abs(products - np.concatenate([matrix @ x, quadratic @ x, y[:12] @ matrix])).max())
        return sample

    monkeypatch.setattr(proximal._Run, "take", checked)
    with vb.Solver(as_problem(convex), engine="ode", hardware="bench") as solver:
        assert solver.solve().proven and solver.solve(c=convex.cost * 1.2).proven
    assert errors and max(errors) < 1e-11


@settings(max_examples=10)
@given(st.integers(0, 1000), st.booleans())
def test_a_full_row_is_summed_rightly_in_whatever_order_it_is_stored(seed, shuffled):
    rng = np.random.default_rng(seed)
    root, x = rng.normal(size=(20, 20)), rng.normal(size=20)
    convex = program(np.zeros(20), np.zeros((0, 20)), [-math.inf] * 20, [math.inf] * 20, root @ root.T)
    exact = x @ convex.quadratic.toarray() @ x / 2
    if shuffled:
        quadratic = convex.quadratic
        quadratic.indices[:20], quadratic.data[:20] = quadratic.indices[19::-1].copy(), quadratic.data[19::-1].copy()
        quadratic.has_canonical_format = quadratic.has_sorted_indices = False
    data = program_arrays(convex, equilibrate(convex).port)
    assert assess_point(data, x, np.zeros(20), np.empty(20), 0.0)[0] == pytest.approx(exact, rel=1e-12)


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.sampled_from([1.0, 1e-2, 3e-3, 1e-6, 3e-7, 1e-9, 0.0]), st.integers(0, 8))
def test_a_bound_from_strong_convexity_never_passes_the_optimum(seed, least, spread):
    rng = np.random.default_rng(seed)
    units, basis = 10.0 ** rng.uniform(-spread, spread, 6), np.linalg.qr(rng.normal(size=(6, 6)))[0]
    quadratic = (basis * [least, 0.5, 1, 1, 2, 3]) @ basis.T
    quadratic, best = (quadratic + quadratic.T) / 2 / units / units[:, None], rng.normal(size=6) * units
    convex = program(-quadratic @ best, np.zeros((0, 6)), [-math.inf] * 6, [math.inf] * 6, quadratic)
    (certifier := Certifier(convex, equilibrate(convex))).use_curvature(convex)
    assert certifier.data.curvature.any() == (least >= 1e-6) or 1e-9 < least < 1e-5
    for distance in (1e3, 1.0, 1e-4):  # along the flattest direction, where the bound is tightest
        answer = Relaxation("unsettled", -math.inf)
        certifier.check(best + distance * basis[:, 0] * units, np.zeros(6), Request(polish=True), answer)
        assert least < 1e-6 or -math.inf < answer.bound <= convex.objective(best) + 1e-12
    assert least < 1e-2 or answer.bound > convex.objective(best) - 1e-4
