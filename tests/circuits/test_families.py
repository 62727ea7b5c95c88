"""What every family of circuits must do, and a family that is defined here alone."""

import csv

import numpy as np
import pytest

import voltbound as vb
from tests.programs import EXAMPLES, cubic
from voltbound.circuits.families._limits import Limits, add_gradients
from voltbound.circuits.families._stages import OpampStages
from voltbound.circuits.family import Family

BAKERY, BLEND = vb.read(EXAMPLES / "bakery.toml"), vb.read(EXAMPLES / "blend.lp")
IMPERFECTIONS = {
    "slew rate": {"slew_rate": 1.5e5},
    "current limit": {"output_current": 1e-3},
    "rails": {"amplifier_rails": 2.0},
    "gain and offset": {"amplifier_gain": 30, "amplifier_offset": 0.1},
    "stock values": {"resistor_series": "E24"},
    "cells": {"programming_error": 0.05, "wire_resistance": 100, "conductance_bits": 4},
    "temperature": {"temperature": 85, "part_drift": 1e-3},
    "noise": {"amplifier_noise": 3e-4, "noise_temperature": 300},
}


class Penalties(Family):
    """Integrators, and a rectifier with a gain of 20 for each limit."""

    name = "penalties"

    def build(self, network, hardware):
        stages, columns = OpampStages(network, hardware), np.arange(network.variables)
        x = stages.add([f"x{j}" for j in columns], network.rows + columns, "integrator of {}")
        stages.amplifiers(x)
        stages.feedback(x, farads=network.capacitance, leaks=network.leak and network.leak.nodes)
        stages.circuit.probe(columns, stages.output[x])
        limits = Limits(stages, hardware, x)
        stages.feedback(limits.stages, ohms=20 * network.resistance)
        add_gradients(stages, hardware, x, x, limits)
        return stages.finished()


def waveforms(simulation, times):
    """The levels and reactions at these times, as shares of the preset bench's full scale."""
    scales = [{"V": 10.0, "A": 1e-3}[unit] for unit in simulation.units]
    waves = zip((simulation.levels, simulation.reactions), scales, strict=True)
    return np.array(
        [np.interp(times, simulation.times, wave) / scale for each, scale in waves for wave in each.values()]
    )


@pytest.mark.parametrize("name", IMPERFECTIONS)
def test_an_imperfection_acts_on_every_family_and_alike_in_both_simulators(ngspice, family, name):
    options, times = {"network": family.name, "seed": 1, "duration": 1.5e-4}, np.linspace(2e-6, 1.5e-4, 200)
    plain = waveforms(vb.simulate(BLEND, engine="ode", hardware="bench", **options), times)
    options["hardware"] = {"base": "bench"} | IMPERFECTIONS[name]
    if (family.name, name) == ("vichik-borrelli", "current limit"):
        options["hardware"] = {"base": "bench", "output_current": 2e-4}  # the attenuated lattice draws less
    ode, spice = (waveforms(vb.simulate(BLEND, engine=engine, **options), times) for engine in ("ode", "spice"))
    assert abs(ode - spice).max() < min(0.01, abs(ode - plain).max() / 2)


def test_a_smooth_cost_is_proven_on_every_family(family):
    problem = vb.read(EXAMPLES / "channels.toml") if family.takes_smooth_terms else cubic()
    result = vb.solve(problem, engine="ode", network=family.name, hardware="bench")
    assert result.proven and result.objective == pytest.approx(vb.solve(problem, engine="highs").objective, rel=1e-5)


def test_a_new_family_solves_and_simulates(analog_engine):
    options = {"engine": analog_engine, "network": Penalties(), "hardware": "bench"}
    result, bare = vb.solve(BAKERY, **options), vb.simulate(BAKERY, **options)
    assert (result.status, result.network, bare.network) == ("optimal", "penalties", "penalties")
    assert result.objective == pytest.approx(vb.solve(BAKERY, engine="highs").objective, rel=1e-6)
    assert bare.stable and 1e-3 < bare.violation < 0.3 and bare.energy > 0


def test_a_new_family_is_exported_and_studied(run_deck, tmp_path):
    deck = vb.netlist(BAKERY, network=Penalties(), parts=tmp_path / "parts.csv")
    assert run_deck(deck) == pytest.approx(vb.simulate(BAKERY, network=Penalties(), engine="ode").objective, rel=1e-3)
    parts = list(csv.DictReader((tmp_path / "parts.csv").read_text().splitlines()))
    assert sum(part["kind"] == "capacitor" for part in parts) == len(BAKERY.names)
    assert all(part["designator"] in deck for part in parts)
    assert "<svg" in vb.schematic(BAKERY, network=Penalties())
    rows = vb.study(BAKERY, network=Penalties(), sweep={"adc_bits": [8, 12]}, seeds=1, jobs=1, csv=tmp_path / "s.csv")
    assert [row["proven"] and row["violation"] > 0 for row in rows] == [True, True]
