"""Warm junctions, ageing, nonlinear converters and stuck cells."""

import math

import numpy as np
import pytest
from scipy import sparse

import voltbound as vb
from tests.programs import EXAMPLES
from voltbound.arguments import hardware_of
from voltbound.circuits.hardware.mismatch import Mismatch

BAKERY = vb.read(EXAMPLES / "bakery.toml")
HOURS = 3600


@pytest.mark.parametrize("celsius", [-40, 125])
def test_a_junction_follows_the_temperature_as_ngspice_s_own_does(run_deck, celsius):
    saturation = 1e-3 * math.exp(-0.65 / (1.5 * 0.025864))
    control = ".control\nop\nlet objective = v(a)\nprint objective\nquit 0\n.endc\n.end\n"
    volts = run_deck(f"diode\nI1 0 a 1m\nD1 a 0 d\n.model d d(is={saturation} n=1.5)\n.temp {celsius}\n{control}")
    hardware = hardware_of({"base": "bench", "diode_emission": 1.5, "temperature": celsius})
    assert hardware.forward_volts == pytest.approx(volts, abs=5e-4)


def test_both_simulators_warm_their_junctions_alike(analog_engine):
    # At a twentieth of the full-scale current the drop is compensated. Each factor of e in current adds kT/q to it.
    errors = []
    for celsius in (-40, 125):
        hardware = {"diode": "junction", "temperature": celsius, "part_drift": 0, "offset_drift": 0}
        seen = vb.simulate(vb.Problem.from_arrays([-1], upper=1), engine=analog_engine, hardware=hardware)
        errors.append(seen.x["x0"] - 1)
    assert errors[1] / errors[0] == pytest.approx((273.15 + 125) / (273.15 - 40), rel=2e-3)


def test_parts_and_offsets_age_with_the_root_of_time():
    keys, places = {"part_ageing": 1e-3, "offset_ageing": 1e-5}, np.arange(500)
    young, old = (Mismatch(hardware_of({**keys, "age": hours * HOURS}), 1) for hours in (1000, 9000))
    assert np.abs(young.factors("R", places) - 1).max() == pytest.approx(1e-3, rel=0.02)
    assert old.factors("R", places) - 1 == pytest.approx(3 * (young.factors("R", places) - 1))
    assert np.abs(old.offsets("U", places)).max() == pytest.approx(3e-5, rel=0.02)


@pytest.mark.parametrize("converter", ["dac", "adc"])
def test_a_converter_errs_by_no_more_than_its_nonlinearity(converter):
    problem, hardware = (
        vb.Problem.from_arrays([-1], upper=1),
        {f"{converter}_bits": 14, f"{converter}_nonlinearity": 50},
    )
    runs = [vb.simulate(problem, engine="ode", hardware=hardware, seed=seed) for seed in range(12)]
    steps = [abs(run.x["x0"] - 1) / run.scales["x0"] / (2 / 2**14) for run in runs]
    assert 20 < max(steps) <= 51


def test_the_stated_shares_of_the_cells_are_stuck():
    hardware = hardware_of({"stuck_off": 0.1, "stuck_on": 0.05, "conductance_ratio": 10})
    matrix = np.full((100, 100), -0.5)
    matrix[0, 0] = 1
    cells = Mismatch(hardware, 2).cells("forward", sparse.csr_array(matrix)).data
    assert [np.mean(cells == value) for value in (-0.1, -1, -0.5)] == pytest.approx([0.1, 0.05, 0.85], abs=0.01)


@pytest.mark.parametrize(
    "keys",
    [{"age": 1e5 * HOURS, "part_ageing": 3e-3}, {"dac_nonlinearity": 4, "adc_nonlinearity": 4}, {"stuck_off": 0.2}],
)
def test_such_a_board_reads_otherwise_and_still_proves_the_optimum(keys):
    options = {"engine": "ode", "hardware": {"base": "bench", **keys}, "seed": 1}
    assert vb.simulate(BAKERY, **options).x != vb.simulate(BAKERY, **{**options, "hardware": "bench"}).x
    result = vb.solve(BAKERY, presolve=False, **options)
    assert result.status == "optimal" and result.objective == pytest.approx(13.7)
