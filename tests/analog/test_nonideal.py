"""Networks of nonideal parts, against closed forms and with each machine as the other's check."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from tests.boards import VOLTAGE, one_variable, rest, started
from tests.programs import planted
from voltbound.analog.analysis.poles import poles_of
from voltbound.analog.board.converters import Converters
from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import OscillationError
from voltbound.circuits.families import family_named
from voltbound.circuits.hardware.data_sheet import IDEAL, THERMAL_VOLTS, Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.hardware.presets import PRESETS
from voltbound.circuits.network import Leak, Network, Sources
from voltbound.circuits.wiring import wire
from voltbound.digital.engines.analog.leaks import leak_for
from voltbound.numerics.arrays import as_csr

BENCH = PRESETS["bench"]


def test_one_variable_follows_its_closed_form(analog_engine, dennis):
    """It ramps to its limit, and then x'' + x' + x = 0 about it."""
    with started(analog_engine, dennis, IDEAL) as machine:
        network = one_variable(machine, dennis, drive=-0.5, upper=0.6)
        times, levels, reactions, _ = machine.record(20 * network.time_constant, 10_000, math.inf)
    t, omega = times / network.time_constant, math.sqrt(3) / 2
    since = np.maximum(t - 1.2, 0)
    sine, cosine = (0.5 * np.exp(-since / 2) * wave(omega * since) for wave in (np.sin, np.cos))
    assert t[-1] == pytest.approx(20)
    assert levels[:, 0] / network.level_unit == pytest.approx(np.minimum(0.5 * t, 0.6) + sine / omega, abs=2e-3)
    assert reactions[:, 0] / network.reaction_unit == pytest.approx(0.5 - cosine + sine / (2 * omega), abs=2e-3)


@pytest.mark.parametrize(
    ("nonideality", "drive", "square", "level"),
    [
        ({"diode": "drop", "diode_drop": 0.3}, -0.2, 0, 0.5 + 0.3),
        ({"diode": "junction", "diode_drop": 0.3}, -0.2, 0, 0.5 + 0.3 + THERMAL_VOLTS * math.log(0.2)),
        ({"amplifier_rails": 0.4}, -0.2, 0, 0.4 + 0.2 / 1e3),
        ({"amplifier_gain": 10}, -0.2, 1, 0.2 / (1 + 2 / 10)),
        ({"leak": 0.25}, -0.2, 1, 0.2 / 1.25),
    ],
)
def test_each_nonideality_moves_the_steady_state_as_it_should(analog_engine, nonideality, drive, square, level):
    with started(analog_engine, VOLTAGE, Hardware(**nonideality)) as machine:
        assert rest(machine, one_variable(machine, VOLTAGE, drive, 0.5, square))[0] == pytest.approx(level, abs=1e-4)


@given(st.floats(-2, 0.9), st.floats(-6, 0.5), st.sampled_from([1.0, 4.0]))
def test_a_junction_against_bisection(limit, power, emission):
    """At rest x + drive + i = 0, where i is the junction's current at x - limit."""
    hardware, drive = Hardware(diode="junction", diode_drop=0.1, diode_emission=emission), -(10.0**power)
    thermal = THERMAL_VOLTS * emission

    def error(x):
        return x + drive + math.exp(-0.1 / thermal) * math.expm1(min((x - limit) / thermal, 200))

    with started("ode", VOLTAGE, hardware) as machine:
        found = rest(machine, one_variable(machine, VOLTAGE, drive, limit, 1.0))[0]
    assert found == pytest.approx(brentq(error, -10, 10, xtol=1e-14), abs=2e-6)


def test_errors_are_independent_within_the_tolerance_and_stay_with_their_parts():
    def errors(seed, kind, shape=(60, 70)):
        return Mismatch(BENCH, seed).factors(kind, *np.indices(shape).reshape(2, -1)).reshape(shape) - 1

    forward, backward, other = errors(3, "forward"), errors(3, "backward"), errors(4, "forward")
    assert 0.0099 < abs(forward).max() <= 0.01
    assert forward.std() == pytest.approx(0.01 / math.sqrt(3), rel=0.03)
    draws = [forward, backward, other, np.roll(forward, 1, 0), np.roll(forward, 1, 1)]
    assert abs(np.corrcoef([draw.ravel() for draw in draws]) - np.eye(5)).max() < 0.05
    assert np.array_equal(errors(3, "forward", (5, 9)), forward[:5, :9])


@pytest.mark.parametrize(("seed", "rank"), [(0, 0), (1, 3)])
@pytest.mark.parametrize("diode", ["ideal", "junction"])
def test_both_machines_rest_where_the_accurate_transient_ends(ngspice, dennis, seed, rank, diode):
    program, hardware, states = planted(seed, rank=rank)[0], replace(BENCH, diode=diode), []
    wiring = wire(program, dennis, hardware=hardware)
    network = replace(wiring.network, leak=leak_for(wiring.network, hardware, 3.0))
    for engine in ("spice", "ode"):
        with started(engine, dennis, hardware, seed) as machine:
            machine.load(network)
            machine.set_sources(Sources(*(values / 4 for values in wiring.sources(program))))
            states.append(rest(machine, network))
            _, levels, reactions, _ = machine.record(2e3 * network.time_constant, 10_000, math.inf)
            states.append(np.concatenate([levels[-1] / network.level_unit, reactions[-1] / network.reaction_unit]))
    assert np.ptp(states, axis=0).max() < 2e-4


@pytest.mark.parametrize("seed", range(12))
def test_the_condition_of_stability_holds_for_the_eigenvalues(seed):
    rng, hardware = np.random.default_rng(seed), replace(BENCH, tolerance=0.2, amplifier_bandwidth=5e4)
    program = planted(seed, rank=2 * (seed % 2))[0]
    wiring, passive = wire(program, VOLTAGE, hardware=hardware), []
    with started("ode", VOLTAGE, hardware, seed) as board:
        for size in (1e-3, 0.5, 1.0, 2.0):
            board.load(replace(wiring.network, leak=leak_for(wiring.network, hardware, size)))
            passive.append(VOLTAGE.is_passive(board.circuit))
            for _ in range(4 * passive[-1]):  # other costs make other diodes conduct
                sources = wiring.sources(program)
                board.set_sources(sources._replace(drive=sources.drive * rng.normal(size=program.variables)))
                board.follow(rng.uniform(0.5, 5) * wiring.network.time_constant, math.inf, traced=False)
                assert poles_of(board.simulator).values.real.max() < 0
    assert 0 < sum(passive) < 4


@pytest.mark.parametrize("name", ["voltage", "current", "opamp"])
@pytest.mark.slow
def test_a_state_that_a_real_network_would_leave_is_not_read(analog_engine, name):
    """Amplifiers that are slower than the network make it oscillate about a state that implicit steps would find."""
    hardware, none = replace(BENCH, amplifier_bandwidth=5e3), np.zeros(5, dtype=bool)
    turns = as_csr([[1, 1, -1], [1, -1, 0.5]])
    network = Network(family_named(name), turns, as_csr((3, 3)), none, none, np.arange(5) < 2, None, 1e4, 1e-9, 10.0)
    with started(analog_engine, network.family, hardware) as machine:
        machine.load(replace(network, leak=Leak(np.full(3, 0.01), np.full(2, 0.01))))
        machine.set_sources(network.in_units(Sources(np.zeros(3), np.full(5, 0.1), np.full(5, 0.1), np.zeros(5))))
        levels = machine.record(300 * network.time_constant, 10_000, math.inf).levels / network.level_unit
        assert np.ptp(levels[-len(levels) // 4 :], axis=0).max() > 0.5
        with pytest.raises(OscillationError):
            machine.settle(300 * network.time_constant, math.inf)


def test_converters_round_clip_and_charge_for_their_work():
    costs = {"dac_time": 1.0, "adc_time": 10.0, "coefficient_time": 100.0, "adc_energy": 5.0}
    hardware, meter = Hardware(dac_bits=4, adc_bits=3, adc_range=0.5, **costs), Meter()
    with started("ode", VOLTAGE, hardware) as board:
        machine = Converters(board, Mismatch(hardware, 0), meter)
        network = one_variable(machine, VOLTAGE, drive=-0.8, upper=0.27, square=1.0)
        reading = machine.settle(1.0, math.inf)
    assert machine.sources.drive / network.reaction_unit == pytest.approx([-0.75])
    assert (reading.levels[0], reading.reactions[0] / network.reaction_unit) == pytest.approx((0.25, 0.375))
    assert meter.seconds == pytest.approx(100 + 3 * 1 + 1 + 2 * 10)
    assert meter.joules == pytest.approx(2 * 5 + 0.75e-3 * 0.25, rel=1e-7)
