"""The whole board: its deck, parts list, schematic, channels and netlist for KiCad agree, and it is the solve's own."""

import csv
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest

import voltbound as vb
from tests.programs import EXAMPLES
from voltbound.arguments import family_of, mismatch_of
from voltbound.circuits.export.channels import BoardChannels
from voltbound.digital.open_loop.board import fixed_board
from voltbound.models.problem import model_of

BAKERY = vb.read(EXAMPLES / "bakery.toml")
FAMILIES = ["opamp", "projection", "kennedy-chua", "tank-hopfield", "vichik-borrelli"]
# From the data sheets: in+, in- and out of each op-amp, and the two ends and the input of each switch.
OPAMP_PINS = [(3, 2, 1), (5, 6, 7), (10, 9, 8), (12, 13, 14)]
SWITCH_PINS = [(2, 3, 1), (15, 14, 16), (10, 11, 9), (7, 6, 8)]


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def exported(folder, problem=BAKERY, **options):
    files = {"parts": folder / "parts.csv", "channels": folder / "channels.csv", "kicad": folder / "board.net"}
    return vb.netlist(problem, **files, **options), rows_of(files["parts"]), rows_of(files["channels"])


def elements_of(deck):
    """The words of each element of the board, by its designator."""
    body = deck[deck.index("\n.subckt board") : deck.index("\n.ends board")]
    return {name: rest.split() for name, rest in re.findall(r"^X?([RCDSU]\d+) (.*)", body, re.MULTILINE)}


def simulated(deck):
    log = deck.with_suffix(".log")
    log.write_bytes(subprocess.run([shutil.which("ngspice"), "-b", deck], capture_output=True, check=True).stdout)
    return log


@pytest.mark.parametrize("network", FAMILIES)
def test_the_deck_the_parts_and_the_channels_agree(network, tmp_path):
    deck, parts, channels = exported(tmp_path, network=network)
    elements, headers = elements_of(deck), {row["designator"]: row for row in parts if row["kind"] == "header"}
    assert sorted([*elements, *headers]) == sorted(row["designator"] for row in parts)
    for row in (row for row in parts if row["value"]):
        *nets, value = elements[row["designator"]]
        assert nets == row["nets"].split() and float(value) == pytest.approx(float(row["value"]))
    for row in channels:
        header, pin = row["pin"].split(".")
        assert headers[header]["nets"].split()[int(pin) - 1] == row["net"]
        assert row["net"] == "discharge" or any(row["net"] in words for words in elements.values())
        assert row["kind"] == "adc" or f"\nV{row['channel']} {row['net']} 0 " in deck


@pytest.mark.slow
@pytest.mark.parametrize("network", ["opamp", "vichik-borrelli"])
def test_the_schematic_shows_every_part_and_channel(network, tmp_path):
    _, parts, channels = exported(tmp_path, network=network)
    sheets = vb.schematic_sheets(BAKERY, network=network, board=True)
    drawn = [ElementTree.fromstring(text) for name, text in sheets.items() if name != "contents"]
    words = {word for sheet in drawn for text in sheet.itertext() for word in text.split()}
    assert {row["designator"] for row in parts} | {row["channel"] for row in channels} <= words


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("network", ["opamp", "vichik-borrelli"])
def test_another_parser_finds_the_connections_of_the_deck_in_the_kicad_netlist(network, tmp_path):
    import kinparse

    deck, parts, channels = exported(tmp_path, network=network)
    netlist = kinparse.parse_netlist((tmp_path / "board.net").read_text())
    joined = [((pin.ref, int(pin.num)), net.name.replace("GND", "0")) for net in netlist.nets for pin in net.pins]
    pins, values = dict(joined), {part.ref: part.value for part in netlist.parts}
    assert len(pins) == len(joined) and all(":" in part.footprint for part in netlist.parts)
    units = {row["designator"]: row["part"].split()[0] for row in parts if row["part"]}
    supplies = {"TL074": {4: "vplus", 11: "vminus"}, "DG41": {13: "vplus", 4: "vminus", 12: "vlogic", 5: "0"}}
    for name, words in elements_of(deck).items():
        if name in units:
            chip, unit = units[name][:-1], "ABCD".index(units[name][-1])
            found = [pins.pop((chip, pin)) for pin in (OPAMP_PINS if name[0] == "U" else SWITCH_PINS)[unit]]
            kind, line = ("DG411", 3) if words[-1] == "vb_closed_low" else ("DG412", 2)
            kind, line = ("TL074", 4) if name[0] == "U" else (kind, line)
            assert (values[chip], found) == (kind, [*words[:2], words[line]])
        else:
            assert [pins.pop((name, pin)) for pin in ((2, 1) if name[0] == "D" else (1, 2))] == words[:2]
    for row in channels:
        header, pin = row["pin"].split(".")
        assert pins.pop((header, int(pin))) == row["net"]
    for chip in (ref for ref in values if ref.startswith("IC")):
        fed = supplies["TL074" if values[chip] == "TL074" else "DG41"]
        assert {pin: pins.pop((chip, pin)) for pin in fed} == fed
    spare = {net for (ref, _), net in pins.items() if ref.startswith("IC")}
    assert all(net == "0" or list(pins.values()).count(net) == 2 for net in spare)


def test_names_stay_text(tmp_path):
    text = (EXAMPLES / "knapsack.mps").read_text()
    name = vb.read(EXAMPLES / "knapsack.mps").names[0]
    (path := tmp_path / "odd.mps").write_text(text.replace(name, '=a")${X}\\'))
    deck, parts, channels = exported(tmp_path, vb.read(path))
    assert "${" not in deck + (tmp_path / "board.net").read_text()
    assert any('=a")' in row["meaning"] for row in channels)
    assert not any(cell.startswith("=") for row in parts + channels for cell in row.values())


@pytest.mark.parametrize("network", FAMILIES)
def test_the_channels_carry_all_of_a_setting(network):
    hardware = mismatch_of("bench", 0, family := family_of(network)).hardware
    program, wiring, _ = fixed_board(model_of(BAKERY), family, hardware)
    circuit, sources = family.build(wiring.network, hardware), wiring.sources(program)
    sources.upper[0], sources.bias[-1] = np.inf, -1.0
    channels, wanted = BoardChannels(circuit), circuit.settings(sources)
    found = channels.settings(*channels.outputs(sources))
    for parts in circuit.parts:
        assert (kept := circuit.is_in(parts, wanted.on)).tolist() == circuit.is_in(parts, found.on).tolist()
        if parts.channel is not None:
            assert found.inputs[parts.channel[kept]] == pytest.approx(wanted.inputs[parts.channel[kept]])


def test_the_deck_of_a_board_comes_near_the_optimum(ngspice, tmp_path):
    problem = vb.read(EXAMPLES / "bakery.toml")
    (deck := tmp_path / "board.cir").write_text(vb.netlist(problem, board=True))
    volts = dict(re.findall(r"p1_adc(\d+) += +(\S+)", simulated(deck).read_text()))
    units = re.findall(r"^\*   (\w+) = (\S+) \* v\(x(\d+)\)", deck.read_text(), re.MULTILINE)
    found = {name: float(unit) * float(volts[k]) for name, unit, k in units}
    best = vb.solve(problem, engine="highs").x
    assert found == pytest.approx(dict(best), abs=0.1 * max(best.values()))


@pytest.mark.parametrize("network", ["voltage", EXAMPLES / "opamps.cir"])
def test_a_board_needs_real_parts(network, tmp_path):
    with pytest.raises(vb.InputError, match="such as opamp"):
        vb.netlist(BAKERY, network=network, board=True)
    with pytest.raises(vb.InputError, match="such as opamp"):
        vb.solve(BAKERY, network=network, testbench=tmp_path / "bench.cir")


def bench_of(folder, **options):
    result = vb.solve(BAKERY, **{"network": "opamp", **options}, testbench=(deck := folder / "bench.cir"))
    assert result.status == "optimal" and f"the {result.passes} passes" in deck.read_text()
    return deck, folder / "bench.csv"


@pytest.mark.slow
@pytest.mark.parametrize("hardware", ["ideal", "bench"])
@pytest.mark.parametrize("network", FAMILIES)
def test_ngspice_meets_a_test_bench(ngspice, network, hardware, tmp_path):
    deck, expected = bench_of(tmp_path, network=network, hardware=hardware)
    assert vb.verify(simulated(deck), expected=expected)


@pytest.mark.slow
def test_a_test_bench_takes_another_board_and_rejects_a_doubled_resistor(ngspice, tmp_path):
    deck, expected = bench_of(tmp_path, hardware="bench")
    text, (other, parts, _) = deck.read_text(), exported(tmp_path, hardware="bench", seed=100)
    board = re.compile(r"\n\.subckt board.*\n\.ends board", re.DOTALL)
    deck.write_text(board.sub(board.search(other)[0], text))
    assert vb.verify(simulated(deck), expected=expected)
    for name in [row["designator"] for row in parts if row["role"].startswith("input")][::2]:
        deck.write_text(re.sub(rf"(?m)^({name} \S+ \S+) (\S+)", lambda m: f"{m[1]} {2 * float(m[2])}", text))
        assert not vb.verify(simulated(deck), expected=expected), name


EXPECTED = """reading,net,seconds,volts,tolerance,meaning,format_version
p1_adc0,x0,1e-3,1.0,0.1,value of a,1
p2_adc0,x0,3e-3,-2.0,0.1,value of a,1
"""


def verdict(folder, readings, expected=EXPECTED):
    (folder / "out.txt").write_text(readings)
    (folder / "bench.csv").write_text(expected)
    return vb.verify(folder / "out.txt", expected=folder / "bench.csv")


@pytest.mark.parametrize(
    ("readings", "words"),
    [
        ("Circuit: a\np1_adc0   =  1.05e+00\nP2_ADC0=-2\n", "all 2 readings"),
        ("p1_adc0: v(x0)=1.05 at 0.001\np2_adc0: v(x0)=-2 at 0.003\n", "all 2 readings"),
        ("reading;volts\np2_adc0;-2,01\np1_adc0;0,95\n", "all 2 readings"),
        ("volts,reading\n1,p1_adc0\n-2,p2_adc0\n", "all 2 readings"),
        ("time,V(x0)\n0,0\n2e-3,2\n4e-3,-6\n", "all 2 readings"),
        ("time,V(x0)\n0,0\n2e-3,2\n", "1 of 2 readings are missing, first p2_adc0"),
        ("p1_adc0 = 1\np2_adc0 = failed\n", "1 of 2 readings are missing, first p2_adc0"),
        ("p1_adc0 = 1.2\np2_adc0 = -2\n", "1 of 2 readings are beyond tolerance, first p1_adc0, value of a"),
    ],
)
def test_readings_are_compared(readings, words, tmp_path):
    outcome = verdict(tmp_path, readings)
    assert words in str(outcome) and bool(outcome) == words.startswith("all")


@pytest.mark.parametrize(
    ("readings", "expected", "words"),
    [
        ("Timestep too small\n", EXPECTED, "out.txt.*1.*no readings"),
        ("p1_adc0 = 1\np1_adc0 = 1\n", EXPECTED, "out.txt.*2.*twice"),
        ("p1_adc0 = one\n", EXPECTED, "out.txt.*1.*p1_adc0"),
        ("time,v(x0)\n1,0\n0,0\n", EXPECTED, "out.txt.*3.*backwards"),
        ("p1_adc0 = 1\n", EXPECTED.replace("a,1", "a,2"), "bench.csv.*2.*version 2"),
        ("p1_adc0 = 1\n", EXPECTED.replace("0.1", "inf"), "bench.csv.*2.*tolerance"),
        ("p1_adc0 = 1\n", EXPECTED.splitlines()[0], "bench.csv.*1.*no readings"),
    ],
)
def test_bad_readings_are_refused(readings, expected, words, tmp_path):
    with pytest.raises(vb.InputError, match=words):
        verdict(tmp_path, readings, expected)
