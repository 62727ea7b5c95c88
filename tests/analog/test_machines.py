"""One suite for every machine."""

import math
from contextlib import closing

import numpy as np
import pytest

from tests.boards import started
from tests.programs import INF, planted
from voltbound.analog.ode.rest.machine import RestMachine
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.wiring import wire
from voltbound.numerics.arrays import as_csr


@pytest.fixture(params=["spice", "ode", "shortcut"], scope="module")
def machine(request, dennis):
    if request.param == "spice":
        request.getfixturevalue("ngspice")
    with closing(RestMachine()) if request.param == "shortcut" else started(request.param, dennis) as running:
        yield running


def one_variable(machine, dennis, drive, lower=-INF, upper=INF, bias=0.0):
    """Load one bounded variable. The returned function sets its sources, as shares of full scale."""
    yes = np.array([True])
    network = Network(dennis, as_csr((0, 1)), as_csr((1, 1)), yes, yes, ~yes)

    def set_sources(drive, lower=-INF, upper=INF, bias=0.0):
        units = network.reaction_unit, network.level_unit, network.level_unit, network.reaction_unit
        machine.set_sources(Sources(*np.multiply([drive, lower, upper, bias], units)[:, None]))

    machine.load(network)
    set_sources(drive, lower, upper, bias)
    return network, set_sources


def settle(machine, network, waits=(10, 50, 250, 1e3, 5e3, 2e4, 1e5, 1e5)):
    for wait in waits:
        reading = machine.settle(wait * network.time_constant, math.inf)
    return reading.levels / network.level_unit, reading.reactions / network.reaction_unit


def test_a_diode_stops_the_level_and_carries_the_drive(machine, dennis):
    network, _ = one_variable(machine, dennis, drive=-0.3, lower=-1, upper=0.7)
    assert np.concatenate(settle(machine, network)) == pytest.approx([0.7, 0.3], abs=1e-6)


def test_the_bias_takes_its_share_of_the_reaction(machine, dennis):
    network, _ = one_variable(machine, dennis, drive=0.1, lower=-1, upper=0.7, bias=0.4)
    assert np.concatenate(settle(machine, network)) == pytest.approx([0.7, -0.1], abs=1e-6)


def test_a_free_level_ramps_at_the_rate_of_its_drive(machine, dennis):
    network, _ = one_variable(machine, dennis, drive=0.01, lower=-5, upper=5)
    assert settle(machine, network, [20, 30])[0] == pytest.approx([-0.5], abs=1e-5)


def test_altering_a_source_keeps_the_charge_and_discharging_drops_it(machine, dennis):
    network, set_sources = one_variable(machine, dennis, drive=0.01, lower=-5, upper=5)
    settle(machine, network, [50])
    set_sources(drive=0, lower=-4, upper=4)
    assert settle(machine, network, [10])[0] == pytest.approx([-0.5], abs=1e-5)
    machine.discharge()
    assert settle(machine, network, [10])[0] == pytest.approx([0], abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_rest_is_the_optimum(machine, dennis, seed):
    program, x, _ = planted(seed, rank=10)
    wiring = wire(program, dennis)
    machine.load(wiring.network)
    machine.set_sources(wiring.sources(program))
    assert settle(machine, wiring.network)[0] * wiring.scaling.variable == pytest.approx(x, abs=1e-5)


@pytest.mark.parametrize(("seed", "rank"), [(0, 12), (5, 12), (7, 0), (8, 2)])
def test_the_shortcut_reaches_the_state_of_the_elements(analog_engine, dennis, seed, rank):
    """On the way too: the first steps are short enough for a simulator to take each of them whole."""
    program, _, _ = planted(seed, variables=10, rows=4, rank=rank)
    wiring, states = wire(program, dennis), []
    for context in (started(analog_engine, dennis), closing(RestMachine())):
        with context as machine:
            machine.load(wiring.network)
            machine.set_sources(wiring.sources(program))
            first = settle(machine, wiring.network, [0.05])
            levels, reactions = settle(machine, wiring.network)
            x = levels * wiring.scaling.variable
            states.append((np.concatenate(first), program.objective(x), levels, reactions))
    built, shortcut = states
    assert built[0] == pytest.approx(shortcut[0], abs=1e-2 * abs(shortcut[0]).max())
    assert built[1] == pytest.approx(shortcut[1], rel=1e-6)
    if rank >= 10:  # only then is the state of rest unique
        assert np.concatenate(built[2:]) == pytest.approx(np.concatenate(shortcut[2:]), abs=1e-5)
