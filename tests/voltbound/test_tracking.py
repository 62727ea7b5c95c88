import itertools
import json

import numpy as np
import pytest

import voltbound as vb
from tests.programs import EXAMPLES

BAKERY, STEPS = EXAMPLES / "bakery.toml", EXAMPLES / "bakery-steps.csv"


def test_a_capacitor_keeps_its_charge_from_step_to_step(analog_engine):
    targets, problem = [1.0, 0.0, -2.0, 0.5], vb.Problem.from_arrays([0], Q=[[1]])
    seen = vb.simulate(problem, engine=analog_engine, steps={"c": -np.array(targets)}, period=1e-6)
    rate, x = -seen.poles[0][0], 0.0
    assert 0.1 < rate * 1e-6 < 3  # so that no step comes to rest
    for step, target in zip(seen.steps, targets, strict=True):
        x = target + (x - target) * np.exp(-rate * 1e-6)
        assert (step["x"]["x0"], step["optimal_x"]["x0"]) == pytest.approx((x, target), abs=3e-3)
    assert seen.settling_time is None and seen.times[-1] == pytest.approx(4e-6)


@pytest.mark.parametrize("network", ["voltage", "current", "opamp"])
def test_limits_may_come_and_go_and_meet(network):
    problem = vb.Problem.from_arrays([-2, -2], A=[[1, 1]], row_upper=9, Q=np.eye(2))
    steps = {"row_lower": [-np.inf, -np.inf, 5, 6, 0], "row_upper": [np.inf, 2, 5, np.inf, 0]}
    seen = vb.simulate(problem, engine="ode", network=network, steps=steps, period=2e-3)
    assert [step["x"]["x0"] for step in seen.steps] == pytest.approx([2, 1, 2.5, 3, 0], abs=1e-4)


def test_the_command_follows_the_optima_that_were_found_by_hand(run, tmp_path):
    flags = ["--steps", STEPS, "--period", 5e-4, "--hardware", "bench", "--network", "opamp", "--engine", "ode"]
    code, out, _ = run("simulate", BAKERY, *flags, "--json", "--csv", tmp_path / "waves.csv")
    steps, optima = json.loads(out)["steps"], [13.7, 11, 7.5, 12, 34 / 3, 13.7]
    assert code == 0 and [step["optimum"] for step in steps] == pytest.approx(optima)
    assert [step["objective"] for step in steps] == pytest.approx(optima, rel=0.02)
    assert '"step","optimum","optimal bread (V)"' in (tmp_path / "waves.csv").read_text()
    assert "6 of the steps settled" in run("simulate", BAKERY, *flags)[1]


@pytest.mark.slow
@pytest.mark.parametrize("network", ["voltage", "opamp"])
def test_both_simulators_follow_one_path(ngspice, network):
    hardware = {"base": "bench", "temperature": 85, "amplifier_noise": 1e-5, "dac_nonlinearity": 8}
    options = {"network": network, "hardware": hardware, "steps": STEPS, "period": 6e-5}
    ode, spice = (vb.simulate(vb.read(BAKERY), engine=engine, **options) for engine in ("ode", "spice"))
    for name, wave in ode.levels.items():
        assert np.abs(np.interp(ode.times, spice.times, spice.levels[name]) - wave).max() < 0.02


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--steps", STEPS], "both steps and a period"),
        (["--period", 1e-4], "both steps and a period"),
        (["--steps", STEPS, "--period", "nan"], "period must be from 1e-08"),
        (["--steps", STEPS, "--period", 1e-4, "--duration", 1], "no duration"),
        (["--steps", STEPS, "--period", 1e-4, "--csv", STEPS], "bakery-steps.csv"),
    ],
)
def test_bad_flags(run, flags, cause):
    code, _, err = run("simulate", BAKERY, *flags)
    assert code == 2 and cause in err


def test_a_simulation_and_a_schematic_show_themselves():
    problem = vb.Problem.from_arrays([1], lower=1, names=["<b>"])
    seen = vb.simulate(problem, engine="ode")
    assert "&lt;b&gt;" in seen._repr_html_() and "<b>" not in seen._repr_html_()
    assert [row["variable <b> (V)"] for row in seen.rows()] == seen.levels["<b>"].tolist()
    assert "steps" not in seen.to_dict()
    drawing = vb.schematic(problem)
    assert isinstance(drawing, str) and "<svg" in drawing._repr_svg_() == drawing


@pytest.mark.slow
def test_the_plot_of_a_loop_has_the_true_optimum():
    figure = vb.simulate(vb.read(BAKERY), engine="ode", steps=STEPS, period=5e-5).plot()
    (line,) = (line for line in figure.axes[0].lines if line.get_label() == "true optimum")
    assert line.get_ydata()[::2] == pytest.approx([3.3, 3, 0, 2, 10 / 3, 3.3], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("network", "hardware"), [("opamp", "ideal"), ("voltage", "bench")])
def test_the_labels_of_the_poles_do_not_overlap(network, hardware):
    figure = vb.simulate(vb.read(EXAMPLES / "blend.lp"), engine="ode", network=network, hardware=hardware).plot()
    for labels in (figure.axes[-1].get_xticklabels(), figure.axes[-1].get_yticklabels()):
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) >= 3 and not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
