"""The op-amp circuit as one would build it: two simulators, real values, poles, and what can be taken away."""

import csv
import math
import os
import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import EXAMPLES, as_problem, planted
from voltbound.circuits.hardware.conductances import nominal, stock_ohms, wire_factors
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.numerics.arrays import as_csr
from voltbound.testing.generators import generate

BAKERY, BLEND = vb.read(EXAMPLES / "bakery.toml"), vb.read(EXAMPLES / "blend.lp")
EFFECTS = {
    "slew_rate": 1e5,
    "output_current": 1.2e-3,
    "amplifier_noise": 1e-4,
    "noise_temperature": 1e11,
    "temperature": 200,
    "resistor_series": "E24",
    "conductance_bits": 3,
    "conductance_ratio": 1.5,
    "programming_error": 0.05,
    "wire_resistance": 200,
}


def simulate(problem=BAKERY, engine="ode", duration=4e-4, network="opamp", **hardware):
    return vb.simulate(
        problem, engine=engine, network=network, hardware={"base": "bench", **hardware}, duration=duration
    )


def distance(first, second, kind="levels"):
    """The largest difference between two runs' waveforms, as a share of 10 V."""
    own, other = getattr(first, kind), getattr(second, kind)
    return max(np.abs(np.interp(first.times, second.times, other[name]) - own[name]).max() for name in own) / 10


@pytest.mark.parametrize("seed", range(4))
def test_both_simulators_give_the_same_waveforms(ngspice, seed):
    problem = as_problem(planted(seed, variables=5, rows=4, rank=3 * (seed % 2))[0])
    spice, ode = simulate(problem, "spice"), simulate(problem)
    assert distance(spice, ode) < 0.005 and distance(spice, ode, "reactions") < 0.01
    assert max(np.abs(wave).max() for wave in ode.levels.values()) > 1


@pytest.mark.parametrize("name", EFFECTS)
def test_each_effect_is_in_the_circuit_of_both_simulators(ngspice, name):
    problem, effect = BLEND if name == "resistor_series" else BAKERY, {name: EFFECTS[name]}  # bakery's are stock values
    plain, ode, spice = simulate(problem), simulate(problem, **effect), simulate(problem, "spice", **effect)
    assert distance(spice, ode) < min(0.01, distance(plain, ode) / 3)


def test_no_output_moves_faster_than_the_slew_rate():
    for rate, limited in ((1e5, True), (math.inf, False)):
        seen = simulate(slew_rate=rate)
        steepest = np.abs(np.diff(seen.levels["bread"]) / np.diff(seen.times)).max()
        assert (steepest == pytest.approx(1e5, rel=0.15)) == limited


@pytest.mark.slow
def test_thermal_noise_has_the_power_that_physics_gives():
    """An integrator with R across C is a low-pass filter, to which R gives kT/C, and the reference adds its share."""
    problem = vb.Problem.from_arrays([-1.0], Q=[[1.0]])
    options = {
        "network": "opamp",
        "engine": "ode",
        "duration": 0.01,
        "hardware": {"base": "precision", "noise_temperature": 3e11},
    }
    runs = [vb.simulate(problem, seed=seed, **options) for seed in range(6)]
    variance = np.mean([np.interp(np.linspace(1e-3, 0.01, 4000), run.times, run.levels["x0"]).var() for run in runs])
    weight = -runs[0].poles[0][0] * 1e-5  # the conductance of the quadratic cost, beside that of the reference
    assert variance == pytest.approx(1.380649e-23 * 3e11 / 1e-9 * (1 + weight) / weight, rel=0.3)


@pytest.mark.parametrize(
    "kind", ["quadratic", "integer", "infeasible", "unbounded", "nonconvex", "bilinear", "tree", "columns", "leontief"]
)
def test_every_method_runs_on_stock_parts(kind):
    case, hardware = generate(kind, 1), {"base": "bench", "resistor_series": "E24"}
    result = vb.solve(case.problem, network="opamp", method=case.method, hardware=hardware)
    assert (result.status, result.engine) == (case.status, "ode")
    assert (result.objective or 0) == pytest.approx(case.objective or 0, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("network", ["opamp", "voltage"])
@pytest.mark.parametrize("timing", ["transient", "steady"])
def test_a_crossbar_proves_the_true_optimum(network, timing):
    result = vb.solve(BLEND, network=network, hardware="crossbar", timing=timing)
    assert result.status == "optimal" and result.objective == pytest.approx(252.038835, rel=1e-6)


@given(st.floats(1e-2, 1e9), st.sampled_from([("E24", 0.075), ("E96", 0.016), ("E192", 0.01)]))
def test_a_stock_value_is_near_and_stays(ohms, series):
    hardware = Hardware(resistor_series=series[0])
    (stock,) = stock_ohms(ohms, hardware)
    assert abs(math.log(stock / ohms)) < series[1] and stock_ohms(stock, hardware)[0] == pytest.approx(stock)


def test_the_series_and_the_levels_are_the_known_ones():
    found = [
        stock_ohms(np.array([4600.0, 5000.0, 9190.0]), Hardware(resistor_series=name))
        for name in ("E24", "E96", "E192")
    ]
    assert np.array(found) == pytest.approx(np.array([[4700, 5100, 9100], [4640, 4990, 9090], [4590, 4990, 9200]]))
    cells = nominal(as_csr([[1, -0.7, 0.15, 0.1]]), Hardware(conductance_bits=2, conductance_ratio=4))
    assert cells.data.tolist() == [1, -0.75, 0.25, 0]


def test_the_wires_take_what_a_whole_grid_would():
    """Solve the grid node by node: drivers at the head of each column, and summing nodes at the head of each row."""
    cells, size, wire = np.random.default_rng(0).uniform(0.2, 1, (4, 4)), 4, 2e-3
    cells /= cells.max()
    column, row = np.arange(2 * size * size).reshape(2, size, size)
    grid, links = np.zeros((2 * size * size,) * 2), [(column, row, cells)]
    links += [(column[1:], column[:-1], 1 / wire), (row[:, 1:], row[:, :-1], 1 / wire)]
    for first, second, siemens in links:
        for a, b, sign in ((first, first, 1), (second, second, 1), (first, second, -1), (second, first, -1)):
            grid[a, b] += sign * siemens
    for heads in (column[0], row[:, 0]):
        grid[heads, heads] += 1 / wire
    exact = np.linalg.inv(grid)[np.ix_(row[:, 0], column[0])] / wire**2
    factors = wire_factors(as_csr(cells), replace(Hardware(), wire_resistance=wire * 1e3))
    assert (1 - factors).reshape(size, size) == pytest.approx(1 - exact / cells, rel=0.05)


@pytest.mark.parametrize("network", ["voltage", "current", "opamp"])
def test_the_slowest_pole_is_the_decay_of_the_transient(network):
    problem = vb.Problem.from_arrays([-1, -1], [[1, 1]], 1, 1, Q=[[1, 0.9], [0.9, 1.1]])
    seen = simulate(problem, network=network, duration=5e-3)
    (real, imaginary), wave = seen.poles[0], seen.levels["x0"]
    early, late = np.interp(np.array([2, 3]) / -real, seen.times, wave - wave[-1])
    assert seen.stable and seen.all_poles and imaginary == 0 and math.log(early / late) == pytest.approx(1, rel=0.03)
    assert re.fullmatch("(integrator|capacitor|inductor) of x[01]", seen.slowest_part)


@pytest.mark.parametrize("network", ["voltage", "opamp"])
def test_an_unstable_circuit_says_so(network):
    problem = vb.Problem.from_arrays([0, 0, 0], [[1, 1, -1], [1, -1, 0.5]], 1, 1, Q=0.01 * np.eye(3))
    seen = simulate(BAKERY if network == "opamp" else problem, network=network, duration=2e-3, amplifier_bandwidth=5e3)
    assert not seen.stable and seen.poles[0][0] > 0 and seen.settling_time is None and "unstable" in str(seen)


def test_a_large_circuit_gives_its_slowest_poles(monkeypatch):
    problem = as_problem(planted(1, variables=12, rows=8, rank=12)[0])
    whole = simulate(problem, duration=5e-3)
    monkeypatch.setattr("voltbound.analog.analysis.poles._MOST_STATES", 10)
    some = simulate(problem, duration=5e-3)
    assert not some.all_poles and len(some.poles) == 30 < len(whole.poles)
    assert some.poles[0] == pytest.approx(whole.poles[0], rel=1e-4) and some.slowest_part == whole.slowest_part


def printed(command, deck, folder):
    """The last row of each table that a simulator prints, without its index and its time."""
    if not shutil.which(command):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{command} is not installed")
    (folder / "deck.cir").write_text(deck)
    output = subprocess.run([command, "-b", "deck.cir"], cwd=folder, capture_output=True, text=True, timeout=120).stdout
    scales = dict(zip("fpnuK", (1e-15, 1e-12, 1e-9, 1e-6, 1e3), strict=True))
    last = re.findall(r"^ ?\d.*", output, re.MULTILINE)[-1].split()[1 + (command == "ngspice") :]
    return [float(cell[:-1]) * scales[cell[-1]] if cell[-1] in scales else float(cell) for cell in last]


@pytest.mark.parametrize("hardware", ["ideal", "bench", "crossbar", EXAMPLES / "stock.hardware"])
@pytest.mark.parametrize("command", ["ngspice", "gnucap"])
def test_a_portable_deck_gives_the_optimum_through_its_own_comments(tmp_path, command, hardware):
    deck = vb.netlist(BAKERY, hardware=hardware, portable=True)
    assert ".control" not in deck and "{" not in deck and not re.search("^B", deck, re.MULTILINE)
    units = [float(unit) for unit in re.findall(r"^\* +\w+ = (\S+) \* v\(x\d\)", deck, re.MULTILINE)]
    seen = vb.simulate(BAKERY, engine="ode", network="opamp", hardware=hardware)
    assert np.multiply(printed(command, deck, tmp_path), units) == pytest.approx(list(seen.x.values()), rel=0.005)


def test_the_parts_list_the_deck_and_the_schematic_agree(run, tmp_path):
    flags = "--hardware", EXAMPLES / "stock.hardware", "--parts", tmp_path / "p.csv", "--schematic", tmp_path / "s.svg"
    deck = run("netlist", EXAMPLES / "blend.lp", *flags)[1]
    with (tmp_path / "p.csv").open() as file:
        parts = list(csv.DictReader(file))
    true = {words[0].removeprefix("X"): words[-1] for words in map(str.split, deck.splitlines()) if words}
    drawn = {text.split()[0] for text in ElementTree.parse(tmp_path / "s.svg").getroot().itertext() if text.strip()}
    assert {part["designator"] for part in parts} == set(filter(re.compile(r"[URCDV]\d+$").match, true)) <= drawn
    for part in filter(lambda part: part["value"], parts):
        assert float(true[part["designator"]]) == pytest.approx(float(part["value"]), rel=0.0101)
    ohms = np.array([float(part["value"]) for part in parts if part["kind"] == "resistor"])
    assert stock_ohms(ohms, Hardware(resistor_series="E96")) == pytest.approx(ohms) and len(set(ohms)) > 5
    assert run("netlist", EXAMPLES / "blend.lp", "--portable", "--network", "voltage")[0] == 2


def test_a_large_circuit_is_drawn_on_a_sheet_for_each_port(run, monkeypatch, tmp_path):
    monkeypatch.setattr("voltbound.circuit_tools.export.LARGEST_DRAWN", 5)
    assert run("netlist", EXAMPLES / "bakery.toml", "--network", "opamp", "--schematic", tmp_path / "s.svg")[0] == 0
    names = [f"{kind}-{k}" for kind in ("constraint", "variable") for k in range(2)]
    assert {file.name for file in tmp_path.iterdir()} == {"s.svg", *(f"s-{name}.svg" for name in names)}
    assert all(name in (tmp_path / "s.svg").read_text("utf-8") for name in names)
    assert "oven" in (tmp_path / "s-constraint-0.svg").read_text("utf-8")


def test_real_values_can_be_swept_and_resumed(tmp_path):
    options = {
        "sweep": {"resistor_series": ["e24", "none"], "slew_rate": [1e6]},
        "seeds": 1,
        "jobs": 1,
        "csv": tmp_path / "s.csv",
    }
    rows = vb.study(BLEND, network="opamp", **options)
    assert vb.study(BLEND, network="opamp", **options) == rows and all(row["proven"] for row in rows)
    assert rows[0]["resistor_series"] == "E24" and rows[0]["raw_error"] != rows[1]["raw_error"]
    with pytest.raises(vb.InputError, match="another model, hardware or options"):
        vb.study(BLEND, **options)
