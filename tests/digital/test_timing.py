"""Solving in the machine's own time: the transient, the account, instability and the price of accuracy."""

import logging
import math
from dataclasses import replace

import numpy as np
import pytest

import voltbound as vb
from tests.programs import EXAMPLES, as_problem, planted
from voltbound.analog.board.board import Board
from voltbound.analog.board.converters import Converters
from voltbound.circuits.hardware import imperfections
from voltbound.circuits.hardware.presets import PRESETS
from voltbound.digital.engines import factory
from voltbound.digital.engines.analog import channels, proximal
from voltbound.testing.generators import KINDS, generate

BLEND, TURBINES = vb.read(EXAMPLES / "blend.lp"), vb.read(EXAMPLES / "turbines.toml")
PARTS = ["settling", "conversion", "programming", "digital"]


def solve(problem=BLEND, seed=0, options=None, **hardware):
    return vb.solve(problem, engine="ode", hardware={"base": "bench", **hardware}, seed=seed, **options or {})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("hardware", ["chip", "ideal"])
def test_every_method_proves_its_answer_from_transients(kind, hardware):
    case = generate(kind, 1)
    result = vb.solve(case.problem, engine="ode", method=case.method, hardware=hardware, timing="transient")
    assert (result.status, result.timing) == (case.status, "transient")
    assert (result.objective or 0) == pytest.approx(case.objective or 0, rel=1e-5, abs=1e-5)
    assert list(result.budget) == list(result.energy_budget) == PARTS
    # No pass is shorter than the shortest wait, and each draws the amplifiers' power for as long as it lasts.
    sheet = PRESETS[hardware]
    assert result.budget["settling"] >= 1.5 * sheet.resistance * sheet.capacitance * result.passes * (1 - 1e-9)
    assert result.energy_budget["settling"] >= sheet.amplifier_power * result.budget["settling"]
    assert result.budget["conversion"] >= sheet.adc_time * result.passes * (1 - 1e-9)


def test_auto_timing_follows_the_hardware_and_the_size(monkeypatch):
    assert [vb.solve(BLEND, engine=engine).timing for engine in ("ode", "highs")] == ["steady", None]
    assert vb.solve(BLEND, engine="ode").budget is None
    quick, slow = solve(), solve(options={"timing": "steady"})
    assert (quick.timing, slow.timing) == ("transient", "steady")
    assert 10 * quick.modelled_seconds < slow.modelled_seconds
    monkeypatch.setattr(factory, "_LARGEST_TRANSIENT", 10)
    assert solve().timing == "steady"


def test_both_simulators_settle_for_about_as_long(ngspice):
    times = [vb.solve(BLEND, engine=engine, hardware="bench", seed=2).budget["settling"] for engine in ("spice", "ode")]
    assert 0.5 < times[0] / times[1] < 2


def test_a_circuit_four_times_slower_settles_four_times_longer():
    fast, slow = solve(TURBINES), solve(TURBINES, capacitance=4e-9, amplifier_bandwidth=7.5e5)
    assert slow.budget["settling"] == pytest.approx(4 * fast.budget["settling"], rel=0.05)
    assert slow.budget["conversion"] == pytest.approx(fast.budget["conversion"], rel=0.05)


def test_the_budget_is_what_the_machine_was_asked_to_do(monkeypatch):
    waits, read, wait, convert = [], [], Converters.wait, Converters.convert
    monkeypatch.setattr(Converters, "wait", lambda self, *given: waits.append(given[0]) or wait(self, *given))
    monkeypatch.setattr(Converters, "convert", lambda self, wanted: read.append(wanted.sum()) or convert(self, wanted))
    result = solve(dac_time=0)
    assert result.passes == len(waits)
    assert result.budget["settling"] == pytest.approx(sum(waits) + 1e-5 * len(waits))  # each pass is discharged first
    assert result.budget["conversion"] == pytest.approx(1e-6 * sum(read))
    assert result.budget["digital"] > 1e-9 * 2 * 11 * result.passes  # at least a product with the 11 nonzeros each


def test_converters_and_operations_are_charged_by_the_data_sheet():
    steady = {"timing": "steady"}  # its passes do not depend on these parameters
    one, four, slow = (
        solve(options=steady),
        solve(options=steady, converters=4),
        solve(options=steady, operation_time=3e-9),
    )
    for part in ("conversion", "programming"):
        assert one.budget[part] / 4 <= four.budget[part] < one.budget[part] / 2
    assert slow.budget == pytest.approx(one.budget | {"digital": 3 * one.budget["digital"]})
    assert solve(options=steady, operation_energy=2e-9).energy_budget["digital"] > 1.3 * one.energy_budget["digital"]


def test_reading_only_what_matters_saves_conversions(monkeypatch):
    convex, x, _ = planted(0, variables=30, rows=10)
    chosen = solve(as_problem(convex), dac_time=0)
    monkeypatch.setattr(channels, "_USUAL_SAVING", 0.0)
    whole = solve(as_problem(convex), dac_time=0)
    assert chosen.objective == pytest.approx(convex.objective(x), rel=1e-5)
    assert chosen.budget["conversion"] / chosen.passes < 0.8 * whole.budget["conversion"] / whole.passes


def test_the_chip_is_no_better_than_its_stated_limits():
    chip = PRESETS["chip"]
    assert chip.resistance * chip.capacitance >= 20e-9 * 0.999 and chip.tolerance >= 0.01
    assert max(chip.adc_bits, chip.dac_bits) <= 10 and min(chip.adc_time, chip.dac_time) >= 1e-8
    assert chip.coefficient_time >= 1e-7 and chip.operation_time >= 1e-9
    assert chip.amplifier_gain <= 1e4 and chip.amplifier_bandwidth <= 2e9


def unstable(monkeypatch, growth):
    """Give the true board a negative conductance at each variable, of which the controller knows nothing."""
    peaks, follow = [], Board.follow

    def with_gain(circuit, mismatch):
        stages, x = (np.arange(circuit.network.variables) + first for first in (0, 1))
        circuit.add("resistor", "gain", stages, (x, 0), -circuit.network.resistance / growth)
        return circuit

    def watched(machine, duration, deadline, traced):
        recording = follow(machine, duration, deadline, True)
        peaks.append(np.abs(recording.levels).max(axis=1)[[0, -1]])
        return recording

    monkeypatch.setattr(imperfections, "REWRITES", (*imperfections.REWRITES, with_gain))
    monkeypatch.setattr(Board, "follow", watched)
    return peaks


@pytest.mark.parametrize("growth", [0.05, 0.5])
def test_the_controller_recovers_from_an_unstable_network(monkeypatch, growth):
    unstable(monkeypatch, growth)
    result = solve(options={"time_limit": 60})
    assert result.status == "optimal" and result.objective == pytest.approx(252.038835, rel=1e-6)


def test_the_controller_says_when_no_leak_can_tame_the_network(monkeypatch, caplog):
    peaks = unstable(monkeypatch, 50.0)
    with caplog.at_level(logging.WARNING, "voltbound"):
        result = solve()
    assert result.status == "inaccurate" and "unstable" in caplog.text
    assert all(first < 1 and last > 10 for first, last in peaks)  # volts: each pass grows from zero to the rails


def test_the_waits_follow_the_readings(monkeypatch):
    waits, wait = [], Converters.wait
    monkeypatch.setattr(Converters, "wait", lambda self, *given: waits.append(given[0]) or wait(self, *given))
    solve(as_problem(planted(1, variables=20, rows=15)[0]))
    assert waits[0] == pytest.approx(proximal._FIRST_WAIT * 1e-5) and max(waits) > 3 * waits[0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("accuracy", [1e-2, 1e-8])
def test_any_accuracy_keeps_the_bound_valid(kind, accuracy):
    case = generate(kind, 2)
    options = dict.fromkeys(("gap", "abs_gap", "feasibility"), accuracy)
    result = vb.solve(
        case.problem, engine="ode", method=case.method, hardware="bench" if accuracy > 1e-6 else "ideal", **options
    )
    assert (result.status, result.feasibility) == (case.status, accuracy)
    if case.status == "optimal":
        size = max(1, abs(case.objective))
        assert (-1 if case.problem.maximize else 1) * (result.bound - case.objective) <= 1e-6 * size
        assert result.objective == pytest.approx(case.objective, abs=max(10 * accuracy, 1e-6) * size)


@pytest.mark.parametrize("seed", range(3))
def test_a_loose_tolerance_costs_less_and_still_holds(seed):
    convex = planted(seed, variables=12, rows=8)[0]
    convex = replace(convex, lower=np.maximum(convex.lower, -50), upper=np.minimum(convex.upper, 50))
    tight = solve(as_problem(convex))
    loose = solve(as_problem(convex), options=dict.fromkeys(("gap", "abs_gap", "feasibility"), 1e-2))
    assert loose.status == "optimal" and loose.modelled_seconds < 0.9 * tight.modelled_seconds
    activity, (lower, upper) = convex.matrix @ list(loose.x.values()), (convex.lower[:8], convex.upper[:8])
    nearest = np.clip(activity, lower, upper)
    assert (np.abs(activity - nearest) <= 1e-2 * np.maximum(np.abs(nearest), 1)).all()
    assert "hold to 0.01" in str(loose) and "hold to" not in str(tight)


@pytest.mark.parametrize(
    "options",
    [
        {"feasibility": 0},
        {"feasibility": 0.5},
        {"feasibility": math.nan},
        {"timing": "fast"},
        {"timing": "transient", "engine": "highs"},
    ],
)
def test_bad_timings_and_tolerances_are_refused(options):
    with pytest.raises(vb.InputError, match=r"feasibility must|timing must|no transient"):
        vb.solve(BLEND, **options)
