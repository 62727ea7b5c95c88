"""Models that are hard on ngspice still run: the ladder, the hardware's own options, and the measurements."""

import logging
import re
import time
from contextlib import closing

import pytest

import voltbound as vb
from tests.programs import EXAMPLES
from tests.spice_bench import RAMP, library, translated
from voltbound.analog.machine import MachineError
from voltbound.analog.spice import machine
from voltbound.analog.spice.ladder import LADDER
from voltbound.arguments import family_of, hardware_of, mismatch_of
from voltbound.studies.fingerprint import identifying_parameters

BAKERY = vb.read(EXAMPLES / "bakery.toml")
pytestmark = pytest.mark.filterwarnings("ignore:the poles are those")

# A gain of 1e5, a gain-bandwidth product of 2 MHz, and an offset of 1 mV that grows by 0.1 mV a kelvin.
PLAIN = """.subckt part p n vp vn out
Eos p q value={1m + 0.1m*(temp - 27)}
G1 0 pole q n 1m
R1 pole 0 100meg
C1 pole 0 79.58p
Eout out 0 pole 0 1
.ends
"""
# It flags a large output at a node with no capacitance, where a shorter step makes the jump no smaller.
FLAGGED = PLAIN.replace(
    ".ends", "Bflag 0 flag i=1m*(if(abs(v(out)) > 0.3, 0.9, -0.9) - tanh(10*v(flag)))\nRflag flag 0 1meg\n.ends"
)


def board(folder, text=PLAIN, **more):
    (folder / "part.lib").write_text(text)
    return {"base": "precision", "amplifier_model": {"file": folder / "part.lib", "name": "part"}, **more}


def data_sheet(hardware):
    return mismatch_of(hardware, 0, family_of("opamp")).hardware


def test_a_model_gives_the_figures_that_are_not_stated(ngspice, tmp_path):
    found = data_sheet(board(tmp_path))
    assert (found.amplifier_gain, found.amplifier_bandwidth, found.amplifier_offset) == (1e5, 2e6, 1e-3)
    stated = data_sheet(board(tmp_path, amplifier_gain=1e6, AMPLIFIER_OFFSET=0))  # the gain is that of the preset
    assert (stated.amplifier_gain, stated.amplifier_bandwidth, stated.amplifier_offset) == (1e6, 2e6, 0)


def test_a_model_with_no_pole_keeps_the_bandwidth_of_the_preset(ngspice, tmp_path):
    found = data_sheet(board(tmp_path, PLAIN.replace("C1 pole 0 79.58p\n", "")))
    assert (found.amplifier_gain, found.amplifier_bandwidth) == (1e5, 1e7)


@pytest.mark.slow
def test_a_study_measures_the_model_too_and_a_sweep_wins(ngspice, tmp_path, monkeypatch):
    seen, start = set(), machine.SpiceSimulator.load

    def load(self, circuit, hardware, wanted):
        seen.add((hardware.amplifier_gain, hardware.amplifier_bandwidth))
        start(self, circuit, hardware, wanted)

    monkeypatch.setattr(machine.SpiceSimulator, "load", load)
    hardware, report = board(tmp_path, spice_options={"reltol": 5e-4}), tmp_path / "study.html"
    (row,) = vb.study(
        BAKERY,
        network="opamp",
        hardware=hardware,
        sweep={"amplifier_gain": [1e6]},
        seeds=1,
        jobs=1,
        report=report,
    )
    assert row["proven"] and seen - {(1e5, 2e6)} == {(1e6, 2e6)}
    assert "reltol=0.0005" in report.read_text() and "2e+06" in report.read_text()


@pytest.mark.slow
def test_the_models_are_at_the_hardware_s_temperature(run_deck, tmp_path):
    hot = board(tmp_path, temperature=127, part_drift=0)
    assert data_sheet(hot).amplifier_offset == 0.011
    warm, cool = (run_deck(vb.netlist(BAKERY, network="opamp", hardware=each)) for each in (hot, board(tmp_path)))
    assert abs(warm - cool) > 0.004
    steady = PLAIN.replace("0.1m*", "0*")  # so nothing else in the deck may feel the heat
    warm, cool = (
        run_deck(
            vb.netlist(
                BAKERY,
                network="opamp",
                hardware=board(tmp_path, steady, temperature=celsius, part_drift=0, offset_drift=0),
            )
        )
        for celsius in (127, 27)
    )
    assert warm == pytest.approx(cool, rel=1e-5)


def test_a_table_that_acts_as_a_diode_is_still_level_beyond_its_ends(ngspice, tmp_path):
    body = "G1 a out table {v(a,out)} = (-1,-1m) (-0.5,-0.1m) (0,0) (0.5,0.1m) (1,1m)"
    given, volts = translated(library(tmp_path, body))
    assert volts[abs(given) > 2.01] == pytest.approx([-1] * 10 + [1] * 11, rel=1e-5)


def test_a_current_can_jump_from_one_such_table_to_another(ngspice, tmp_path):
    body = """Bjump 0 steer i=if(v(a) > 5, 5m, -5m)
Rsteer steer 0 1g
Gsource steer out table {v(steer,out)} = (-20,-1n) (0,0) (2m,2m) (3m,2)
Gsink steer down table {v(steer,down)} = (-3m,-2) (-2m,-2m) (0,0) (20,1n)
Rdown down 0 500"""
    given, volts = translated(library(tmp_path, body), RAMP)
    assert given[-1] == pytest.approx(10) and volts[[0, -1]] == pytest.approx([0, 5], abs=1e-3)


@pytest.mark.slow
def test_the_ladder_is_climbed_once_and_only_where_it_is_needed(ngspice, tmp_path, monkeypatch, caplog):
    with caplog.at_level(logging.INFO, "voltbound"):
        vb.simulate(BAKERY, network="opamp", hardware=board(tmp_path))
        assert "follows the circuit" not in caplog.text
        assert vb.solve(BAKERY, network="opamp", hardware=board(tmp_path, FLAGGED)).status == "optimal"
        assert caplog.text.count("follows the circuit") == 1
    monkeypatch.setattr(machine, "LADDER", LADDER[:1])
    with pytest.raises(vb.VoltboundError, match=r"Timestep too small.*part\.lib, line"):
        vb.simulate(BAKERY, network="opamp", hardware=board(tmp_path, FLAGGED))


@pytest.mark.slow
@pytest.mark.parametrize(("amperes", "hurried"), [("1u", True), ("1m", False)])
def test_only_a_faint_inner_signal_is_stepped_over(ngspice, tmp_path, caplog, amperes, hurried):
    hum = f"Ihum 0 hum sin(0 {amperes} 20meg)\nRhum hum 0 1\nChum hum 0 1u\n.ends"
    with caplog.at_level(logging.INFO, "voltbound"):
        result = vb.solve(BAKERY, network="opamp", hardware=board(tmp_path, PLAIN.replace(".ends", hum)))
    assert result.status == "optimal" and ("with looser tolerances" in caplog.text) == hurried


@pytest.mark.slow
@pytest.mark.parametrize("cells", [False, True])
def test_every_rung_comes_to_the_same_rest(ngspice, tmp_path, monkeypatch, cells):
    circuit = {"network": "opamp", "hardware": board(tmp_path)}
    circuit = {"network": EXAMPLES / "transistors.cir", "hardware": "bench"} if cells else circuit
    runs = []
    for rung in LADDER:
        monkeypatch.setattr(machine, "LADDER", (rung,))
        runs.append(vb.simulate(BAKERY, **circuit))
    for other in runs[1:]:
        assert other.objective == pytest.approx(runs[0].objective, rel=2e-3)
    powered = next(k for k, rung in enumerate(LADDER) if rung.powers_up)  # the power-up is no part of the settling
    assert runs[powered].settling_time == pytest.approx(runs[powered - 1].settling_time, rel=0.1)


def recorded(lines, seconds):
    with closing(machine.SpiceSimulator()) as simulator:
        run = f"test\n{lines}\n", ["out"], seconds, seconds, 10**6, True, 0.0, True
        return simulator.process.call("record", *run, deadline=time.monotonic() + 20)


def test_the_last_resort_for_an_operating_point_comes_to_an_end(ngspice):
    lines = "V1 in 0 1\nR1 in out 1k\nC1 out 0 10p\n.options noopiter gminsteps=0 srcsteps=0"
    assert memoryview(recorded(lines, 3e-5)[1]).cast("d")[0] == pytest.approx(1)


def test_a_transient_that_crawls_is_given_up(ngspice):
    with pytest.raises(MachineError, match="time step stalled"):
        recorded("V1 out 0 pulse(0 1 0 1p 1p 1p 4p)\nR1 out 0 1k", 1e-4)


def test_the_hardware_s_options_reach_the_deck_and_win_on_every_rung(tmp_path):
    (path := tmp_path / "board.toml").write_text(
        'base = "bench"\n[spice_options]\nMETHOD = "Trap"\ngmin = 1e-13\nitl4 = 200\n'
    )
    (line,) = re.findall(r"^\.options (.*)", vb.netlist(BAKERY, network="opamp", hardware=path), re.M)
    for options in (line, *(rung.options(line, hardware_of(path)) for rung in LADDER)):
        assert sorted(re.findall(r"(?:method|gmin|itl4)=\S+", options)) == ["gmin=1e-13", "itl4=200", "method=trap"]


def test_options_are_no_imperfection_and_count_in_a_study_only_if_set():
    chosen = hardware_of({"spice_options": {"reltol": 1e-4}})
    assert chosen.ideal and identifying_parameters(chosen, ()) == {"spice_options": (("reltol", 1e-4),)}
    assert identifying_parameters(hardware_of({"spice_options": {}}), ()) == {}
    with pytest.raises(vb.InputError, match="spice_options cannot be swept"):
        vb.study(BAKERY, sweep={"spice_options": [1]})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('spice_options = "reltol=1e-3"', "line 1: spice_options: it must be a table"),
        ("[spice_options]\nreltol = 1e-3\ntemp = 50", "line 3: spice_options: unknown option 'temp'; the options are"),
        ("[spice_options]\nreltol = 2", "line 2: spice_options: reltol must be a number from 1e-09 to 0.1; found 2"),
        ("[spice_options]\nreltol = nan", "reltol must be a number"),
        ('[spice_options]\nreltol = "1m"', "reltol must be a number"),
        ("[spice_options]\nitl4 = 1.5", "itl4 must be a whole number"),
        ("[spice_options]\nitl4 = true", "itl4 must be a whole number"),
        ("[spice_options]\nitl4 = 5\nITL4 = 6", "line 3: spice_options: itl4 is given twice"),
        ('[spice_options]\nmethod = "gear\\n.control"', "method must be gear or trap"),
    ],
)
def test_a_bad_option_is_named_with_its_line(run, tmp_path, text, cause):
    (path := tmp_path / "board.toml").write_text(text)
    code, _, err = run("solve", EXAMPLES / "bakery.toml", "--hardware", path)
    assert code == 2 and cause in " ".join(err.split())


@pytest.mark.parametrize("command", [vb.solve, vb.study])
def test_advice_names_no_engine_that_refuses_the_part(tmp_path, command):
    with pytest.raises(vb.InputError, match=r"choose the engine spice$"):
        command(BAKERY, network="opamp", hardware=board(tmp_path), engine="highs")
