"""Networks of nonideal parts, against closed forms and with each machine as the other's check."""

import math
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import brentq

from tests.programs import INF, planted
from voltbound.analog.hardware.converters import Converters
from voltbound.analog.hardware.meter import Meter
from voltbound.analog.hardware.stability import stable_everywhere
from voltbound.analog.machine import OscillationError
from voltbound.analog.ode.dynamics import Dynamics
from voltbound.analog.ode.ports import DiodeLimits, conduct
from voltbound.circuits.hardware.data_sheet import IDEAL, THERMAL_VOLTS, Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.hardware.nonideal import with_mismatch
from voltbound.circuits.hardware.presets import PRESETS
from voltbound.circuits.network import Leak, Network, Sources
from voltbound.circuits.numerics.arrays import as_csr
from voltbound.circuits.wiring import wire
from voltbound.digital.engines.analog.leaks import leak_for
from voltbound.digital.engines.factory import EngineFactory

BENCH = PRESETS["bench"]


def started(engine, form, hardware, seed=0):
    return closing(EngineFactory(engine, form, mismatch=Mismatch(hardware, seed)).machine(None)[0])


def one_variable(machine, form, drive, upper, square=0.0):
    yes = np.array([True])
    network = Network(form, as_csr((0, 1)), as_csr((1, 1)), ~yes, yes, ~yes)
    network = replace(network, coupling=as_csr([[square * network.reaction_unit / network.level_unit]]))
    machine.load(network)
    machine.set_sources(network.in_units(Sources(*np.array([[drive], [-INF], [upper], [0.0]]))))
    return network


def rest(machine, network):
    for wait in (1e2, 1e3, 1e4, 1e5, 1e5):
        reading = machine.settle(wait * network.time_constant, math.inf)
    return np.concatenate([reading.levels / network.level_unit, reading.reactions / network.reaction_unit])


def test_one_variable_follows_its_closed_form(analog_engine, form):
    """It ramps to its limit, and then x'' + x' + x = 0 about it."""
    with started(analog_engine, form, IDEAL) as machine:
        network = one_variable(machine, form, drive=-0.5, upper=0.6)
        times, levels, reactions = machine.record(20 * network.time_constant, 10_000, math.inf)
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
    with started(analog_engine, "voltage", Hardware(**nonideality)) as machine:
        assert rest(machine, one_variable(machine, "voltage", drive, 0.5, square))[0] == pytest.approx(level, abs=1e-4)


@given(st.floats(-2, 2), st.floats(1e-4, 2), st.floats(0, 1), st.booleans(), st.sampled_from([0.0026, 0.026]))
@example(0.0, 1.0, 0.015625, True, 0.026)
def test_junctions_against_bisection(drive, resistance, width, dual, thermal):
    weak, strong = 1e-11, 3e-11
    limits = DiodeLimits(*np.array([[-width], [0.0], [0.0], [thermal]]), np.array([[weak], [strong]]), dual)
    reaction, slope = np.zeros((2, 1))
    conduct(limits, np.array([drive]), np.array([resistance]), reaction, slope)

    def current(volts, reverse):
        return reverse * math.expm1(min(volts / thermal, 200))

    def error(u):
        t = drive - resistance * u
        if not dual:
            return u - current(t, strong) + current(-width - t, weak)
        upper = brentq(lambda v: current(v, strong) + current(v + u, weak) - width, -1e6, 1e6, xtol=1e-15, maxiter=999)
        return -current(upper, strong) - t

    assert reaction[0] == pytest.approx(brentq(error, -1e5, 1e5, xtol=1e-14, maxiter=999), rel=1e-5, abs=1e-6)


def test_errors_are_independent_within_the_tolerance_and_stay_with_their_parts():
    mismatch, ones = Mismatch(BENCH, 3), as_csr(np.ones((60, 70)))
    forward, backward = (mismatch.crossbar(kind, ones).toarray() - 1 for kind in ("forward", "backward"))
    other = Mismatch(BENCH, 4).crossbar("forward", ones).toarray() - 1
    assert 0.0099 < abs(forward).max() <= 0.01
    assert forward.std() == pytest.approx(0.01 / math.sqrt(3), rel=0.03)
    draws = [forward, backward, other, np.roll(forward, 1, 0), np.roll(forward, 1, 1)]
    assert abs(np.corrcoef([draw.ravel() for draw in draws]) - np.eye(5)).max() < 0.05
    assert np.array_equal(mismatch.crossbar("forward", ones[:5, :9]).toarray() - 1, forward[:5, :9])


@pytest.mark.parametrize(("seed", "rank"), [(0, 0), (1, 3)])
@pytest.mark.parametrize("diode", ["ideal", "junction"])
def test_both_machines_rest_where_the_accurate_transient_ends(ngspice, form, seed, rank, diode):
    program, hardware, states = planted(seed, rank=rank)[0], replace(BENCH, diode=diode), []
    wiring = wire(program, form, hardware=hardware)
    network = replace(wiring.network, leak=leak_for(wiring.network, hardware, 3.0))
    for engine in ("spice", "ode"):
        with started(engine, form, hardware, seed) as machine:
            machine.load(network)
            machine.set_sources(Sources(*(values / 4 for values in wiring.sources(program))))
            states.append(rest(machine, network))
            _, levels, reactions = machine.record(2e3 * network.time_constant, 10_000, math.inf)
            states.append(np.concatenate([levels[-1] / network.level_unit, reactions[-1] / network.reaction_unit]))
    assert np.ptp(states, axis=0).max() < 2e-4


@pytest.mark.parametrize("seed", range(12))
def test_the_condition_of_stability_holds_for_the_eigenvalues(seed):
    rng, hardware = np.random.default_rng(seed), replace(BENCH, tolerance=0.2, amplifier_bandwidth=5e4)
    program = planted(seed, rank=2 * (seed % 2))[0]
    wiring = wire(program, "voltage", hardware=hardware)
    leaky = [replace(wiring.network, leak=leak_for(wiring.network, hardware, size)) for size in (1e-3, 0.5, 1.0, 2.0)]
    networks = [with_mismatch(network, Mismatch(hardware, seed)) for network in leaky]
    stable = [network for network in networks if stable_everywhere(network.parts)]
    assert 0 < len(stable) < 4
    dynamics = Dynamics(stable[0], wiring.sources(program))
    for state in rng.normal(size=(10, dynamics.size)):
        assert np.linalg.eigvals(dynamics.jacobian(0, state).toarray()).real.max() < 0


@pytest.mark.parametrize("network_form", ["voltage", "current", "opamp"])
@pytest.mark.slow
def test_a_state_that_a_real_network_would_leave_is_not_read(analog_engine, network_form):
    """Amplifiers that are slower than the network make it oscillate about a state that implicit steps would find."""
    hardware, none = replace(BENCH, amplifier_bandwidth=5e3), np.zeros(5, dtype=bool)
    turns = as_csr([[1, 1, -1], [1, -1, 0.5]])
    network = Network(network_form, turns, as_csr((3, 3)), none, none, np.arange(5) < 2, None, 1e4, 1e-9, 10.0)
    with started(analog_engine, network_form, hardware) as machine:
        machine.load(replace(network, leak=Leak(np.full(3, 0.01), np.full(2, 0.01))))
        machine.set_sources(network.in_units(Sources(np.zeros(3), np.full(5, 0.1), np.full(5, 0.1), np.zeros(5))))
        levels = machine.record(300 * network.time_constant, 10_000, math.inf).levels / network.level_unit
        assert np.ptp(levels[-len(levels) // 4 :], axis=0).max() > 0.5
        with pytest.raises(OscillationError):
            machine.settle(300 * network.time_constant, math.inf)


def test_converters_round_clip_and_charge_for_their_work():
    costs = {"dac_time": 1.0, "adc_time": 10.0, "coefficient_time": 100.0, "adc_energy": 5.0}
    hardware, meter = Hardware(dac_bits=4, adc_bits=3, adc_range=0.5, **costs), Meter()
    with started("ode", "voltage", hardware) as board:
        machine = Converters(board, Mismatch(hardware, 0), meter)
        network = one_variable(machine, "voltage", drive=-0.8, upper=0.27, square=1.0)
        reading = machine.settle(1.0, math.inf)
    assert machine.sources.drive / network.reaction_unit == pytest.approx([-0.75])
    assert (reading.levels[0], reading.reactions[0] / network.reaction_unit) == pytest.approx((0.25, 0.375))
    assert meter.seconds == pytest.approx(100 + 3 * 1 + 1 + 2 * 10)
    assert meter.joules == pytest.approx(2 * 5 + 0.75e-3 * 0.25, rel=1e-7)
