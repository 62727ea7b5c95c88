import csv
import json
import math
import re
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pytest

import voltbound as vb
from tests.programs import EXAMPLES, as_problem, planted

BAKERY = EXAMPLES / "bakery.toml"
NAMES = ["=1+1", "<script>alert(1)</script>", "$\\bad{$", "_x\n.control"]


def hostile():
    return vb.Problem.from_arrays(
        [-1, -2, -1, 1], [[1, 2, 1, -1]], row_upper=3, lower=0, upper=1, names=NAMES, row_names=["@A&"]
    )


def test_settling_time_and_energy_match_a_closed_form(analog_engine):
    """A current I into R and C in parallel: v = I R (1 - exp(-t / RC)), here with I R at half of full scale."""
    x = vb.Variable("x")
    seen = vb.simulate(vb.Problem(minimize=x**2 / 2 - x), engine=analog_engine)
    volts, constant = seen.levels["x"][-1], seen.time_constant
    settled = constant * math.log(volts / 0.01)
    assert seen.levels["x"] == pytest.approx(0.5 * (1 - np.exp(-seen.times / constant)), abs=1e-3)
    assert seen.settling_time == pytest.approx(settled, rel=0.02)
    assert seen.energy == pytest.approx(volts**2 / 1e3 * (settled - constant), rel=0.03)
    assert (seen.objective, seen.optimum) == pytest.approx((-0.5, -0.5))


@pytest.mark.parametrize("hardware", ["ideal", "bench"])
@pytest.mark.parametrize("name", ["planted", "blend.lp", "channels.toml"])
def test_the_two_machines_agree_within_a_hundredth_of_full_scale(ngspice, form, hardware, name):
    problem = as_problem(planted(3, rank=2)[0]) if name == "planted" else vb.read(EXAMPLES / name)
    options = {"network": form, "hardware": hardware, "seed": 1, "duration": 1e-4 if hardware == "ideal" else 1e-3}
    spice, ode = (vb.simulate(problem, engine=engine, **options) for engine in ("spice", "ode"))
    full_scale = {"V": 1 if hardware == "ideal" else 10, "A": 1e-3}
    for signals, unit in zip(("levels", "reactions"), spice.units, strict=True):
        for name, wave in getattr(spice, signals).items():
            other = np.interp(spice.times, ode.times, getattr(ode, signals)[name])
            assert wave == pytest.approx(other, abs=0.01 * full_scale[unit])


def test_the_bench_is_off_the_optimum_by_its_seed(run):
    def read(*flags):
        return json.loads(run("simulate", EXAMPLES / "blend.lp", "--engine", "ode", "--json", *flags)[1])

    first, again, other = (read("--hardware", "bench", "--seed", seed) for seed in (1, 1, 2))
    assert first == again and first["objective"] != other["objective"]
    assert first["error"] > 1e-3 > 1e-6 > read()["error"]
    assert first["settling_time"] > 0 and first["energy"] > 0


def test_an_infeasible_model_never_settles(analog_engine, tmp_path):
    x = vb.Variable("x", min=0, max=1)
    seen = vb.simulate(vb.Problem(minimize=x, constraints=[x >= 2]), engine=analog_engine, plot=tmp_path / "ramp.png")
    assert (seen.settling_time, seen.optimum, seen.error) == (None, None, None)
    assert (tmp_path / "ramp.png").read_bytes().startswith(b"\x89PNG")


def test_switchings_name_the_limits_and_bounds_that_hold_the_optimum():
    last = {(event.name, event.limit): event.on for event in vb.simulate(vb.read(BAKERY), engine="ode").switchings}
    assert {limit for limit, on in last.items() if on} == {("bread", "upper"), ("oven", "upper")}


def test_names_stay_text_in_the_table_and_the_plot(tmp_path):
    seen = vb.simulate(hostile(), engine="ode", csv=tmp_path / "w.csv", plot=tmp_path / "w.svg")
    with (tmp_path / "w.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert all(cell[0].isalpha() for cell in header)
    column = np.array(rows, float)[:, header.index("variable =1+1 (V)")]
    assert column == pytest.approx(seen.levels["=1+1"])
    assert not [element for element in ElementTree.parse(tmp_path / "w.svg").iter() if "script" in element.tag]


@pytest.mark.parametrize("network", ["voltage", "current", "opamp"])
def test_names_stay_text_in_a_schematic(network):
    sheet = ElementTree.fromstring(vb.schematic(hostile(), network=network))
    texts = " ".join(sheet.itertext())
    assert NAMES[1] in texts and NAMES[2] in texts and "@A&" in texts
    assert not [element for element in sheet.iter() if "script" in element.tag]


@pytest.mark.parametrize(("hardware", "error"), [("ideal", 1e-4), ("precision", 0.02)])
def test_the_op_amp_deck_has_only_real_parts_and_counts_them(run_deck, hardware, error):
    program, x, _ = planted(3, variables=5, rows=3, rank=5)
    deck = vb.netlist(as_problem(program), network="opamp", hardware=hardware)
    lines = deck[: deck.index(".model")].splitlines()
    kinds = Counter(line[0] for line in lines if line and not line.startswith(("*", "VU")))  # VU is an op-amp's offset
    counts = map(int, re.findall(r"\d+", re.search(r"\* Parts: (.*)", deck)[1]))
    assert kinds == dict(zip("XRCDV", counts, strict=True))
    assert run_deck(deck) == pytest.approx(program.objective(x), rel=error)


@pytest.mark.parametrize("hardware", ["ideal", "bench"])
def test_each_limit_has_an_op_amp_stage_or_is_named_as_left_out(ngspice, hardware):
    problem = vb.Problem.from_arrays(
        [-1, -2],
        [[1, 1], [1, -1]],
        [-math.inf, -1e5],
        [3, 2],
        lower=[0, -1e6],
        upper=[1e6, 2],
        names=["x", "y"],
        row_names=["a", "b"],
    )
    options = {"network": "opamp", "hardware": hardware}
    deck, seen = vb.netlist(problem, **options), vb.simulate(problem, **options)
    limits = {
        f"{side[0]}{k}": f"{side} limit of {name}" for k, name in enumerate("abxy") for side in ("lower", "upper")
    }
    missing = [limit for net, limit in limits.items() if net != "l0" and f" o{net} vb_opamp" not in deck]
    assert "upper limit of x" in missing and "upper limit of a" not in missing
    for text in (deck, "\n".join(ElementTree.fromstring(vb.schematic(problem, **options)).itertext())):
        assert re.findall("Left out.*: (.*)", text) == missing
    assert seen.to_dict()["left_out"] == missing and missing[0] in str(seen)


def test_a_deck_of_nonideal_parts_ends_where_simulate_does(run_deck, form):
    options = {"network": form, "hardware": {"base": "bench", "adc_bits": math.inf, "adc_noise": 0}, "seed": 2}
    problem = vb.read(BAKERY)
    assert run_deck(vb.netlist(problem, **options)) == pytest.approx(
        vb.simulate(problem, **options).objective, rel=1e-4
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["simulate", BAKERY, "--engine", "highs"], "engine must be"),
        (["simulate", BAKERY, "--band", "0"], "band must"),
        (["simulate", BAKERY, "--duration", "nan"], "duration must"),
        (["simulate", BAKERY, "--plot", "w.docx"], "must end in"),
        (["simulate", BAKERY, "--csv", BAKERY], "the model file"),
        (["simulate", BAKERY, "--csv", "w.svg", "--plot", "w.svg"], "same name"),
        (["netlist", BAKERY, "--schematic", "w.png"], "must end in .svg"),
        (["netlist", EXAMPLES / "channels.toml", "--portable"], "no nonlinear devices"),
    ],
)
def test_bad_input_writes_nothing(run, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    code, out, err = run(*arguments)
    assert (code, out, list(tmp_path.iterdir())) == (2, "", [])
    assert cause in err
