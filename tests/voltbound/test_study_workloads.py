"""Studies of loops, of several models and circuits, and against a deadline."""

import csv
import shutil

import pytest
from scipy.stats import binomtest

import voltbound as vb
from tests.programs import EXAMPLES
from voltbound.output.plots.canvas import rendered
from voltbound.results.yields import wilson_interval

BAKERY, CART, STEPS, PRICED = (EXAMPLES / n for n in ("bakery.toml", "cart.toml", "cart-steps.csv", "priced.hardware"))
LOOP = {"steps": STEPS, "hardware": PRICED, "seeds": 1, "jobs": 1}


def resumed(problem, **options):
    """The rows, and how many of them the CSV already had."""
    counts = []
    return vb.study(problem, progress=lambda done, _: counts.append(done), **options), counts[0]


def test_a_row_sums_up_a_loop_and_a_new_deadline_needs_no_run(tmp_path):
    hardware = {"base": "chip", "dac_bits": 8, "adc_bits": 8}
    steps = vb.solve(vb.read(CART), steps=STEPS, engine="ode", hardware=hardware, abs_gap=1e-3, wiring="fixed").steps
    times = sorted(step.modelled_seconds for step in steps)
    options = LOOP | {"hardware": "chip", "sweep": {"bits": [8]}, "abs_gap": 1e-3, "wiring": "fixed"}
    options |= {"csv": tmp_path / "s.csv"}
    (row,) = vb.study(vb.read(CART), deadline=times[2], **options)
    assert (row["steps"], row["proven_steps"], row["met_deadline"], row["worst_seconds"]) == (12, 12, 0.25, times[-1])
    assert row["modelled_joules"] == pytest.approx(sum(step.modelled_joules for step in steps))
    (again,), kept = resumed(vb.read(CART), deadline=times[5], **options)
    assert kept == 1 and again == row | {"deadline": times[5], "met_deadline": 0.5}
    for change in ({"steps": {"c": [[1, 1, 1, 1]]}}, {"wiring": "auto"}, {"abs_gap": 1e-4}, {"pass_limit": 9}):
        with pytest.raises(vb.InputError, match="line 2: this row is from another"):
            vb.study(vb.read(CART), **options | change)


def test_a_step_with_no_proof_meets_no_deadline():
    (row,) = vb.study(vb.read(CART), pass_limit=1, deadline=1, **LOOP)
    assert not row["proven"] and row["met_deadline"] == row["proven_steps"] / 12 < 1


def test_the_least_energy_lies_between_4_and_16_bits():
    summary = vb.study(vb.read(CART), sweep={"bits": "4:16:3"}, **LOOP).summary()
    coarse, middle, fine = (setting["joules"] for setting in summary)
    assert [setting["bits"] for setting in summary] == [4, 10, 16] and 1.2 * middle < min(coarse, fine)


def test_models_and_circuits_can_be_added_but_not_changed(tmp_path):
    bakery, blend, path = vb.read(BAKERY), vb.read(EXAMPLES / "blend.lp"), tmp_path / "s.csv"
    options = {"seeds": 1, "jobs": 1, "csv": path, "hardware": "precision"}
    vb.study({"=A1": bakery}, sweep={"network": ["voltage"]}, **options)
    options["sweep"] = {"network": ["voltage", "opamp"]}
    rows, kept = resumed({"=A1": bakery, "<b>": blend}, **options)
    assert kept == 1 and [row["model"] for row in rows] == ["=A1", "<b>"] * 2
    assert rows[2]["passes"] == vb.solve(bakery, engine="ode", network="opamp", hardware="precision").passes
    assert next(csv.DictReader(path.read_text().splitlines()))["model"] == "'=A1"
    assert "&lt;b&gt;" in rows._repr_html_() and "<b>" not in rows._repr_html_()
    assert resumed({"<b>": blend}, **options)[1] == 2 and len(path.read_text().splitlines()) == 5
    for models, change in (({"=A1": blend}, {}), ({"new": blend}, {"gap": 1e-3})):
        with pytest.raises(vb.InputError, match="this row is from another"):
            vb.study(models, **options | change)


@pytest.mark.slow
def test_a_file_of_cells_is_swept_beside_a_family(ngspice, run, tmp_path):
    shutil.copy(EXAMPLES / "penalty.cir", cells := tmp_path / "Mine.cir")
    flags = ["--sweep", f"network=opamp,{cells}", "--seeds", "1", "--jobs", "1", "--csv", tmp_path / "s.csv"]
    code, out, _ = run("study", BAKERY, *flags)
    assert code == 0 and "Mine.cir" in out and out.count("1 of 1") == 2


@pytest.mark.parametrize(("good", "machines"), [(0, 3), (7, 10), (20, 20)])
def test_the_interval_is_wilsons(good, machines):
    expected = binomtest(good, machines).proportion_ci(method="wilson")
    assert wilson_interval(good / machines, machines) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--deadline", "0"], "deadline must"),
        (["--pass-limit", "0"], "pass_limit must"),
        (["--wiring", "loose"], "wiring must"),
        (["--sweep", "bits=8", "--sweep", "adc_bits=8"], "bits sets dac_bits and adc_bits"),
        (["--sweep", "bits=16:4"], "LOW below HIGH"),
        (["--sweep", "network=opamb"], "did you mean 'opamp'"),
        (["--sweep", "bits=8", "--heat-map", "map.png"], "two sweeps"),
        (["--steps", STEPS], "cart-steps.csv"),
        ([BAKERY], "given twice"),
    ],
)
def test_bad_workloads_write_nothing(run, tmp_path, flags, cause):
    code, _, err = run("study", BAKERY, "--csv", tmp_path / "s.csv", *flags)
    assert code == 2 and cause in err and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_legend_of_three_sweeps_lies_inside_each_figure():
    sweep = {"bits": [8, 12], "amplifier_bandwidth": "1e6:1e7:3", "amplifier_offset": "1e-4:1e-3:3"}
    study = vb.study(vb.read(BAKERY), sweep=sweep, seeds=1, jobs=1, deadline=1e-3)
    for kind in ("spread", "deadline"):
        figure = study.plot(kind)
        assert rendered(figure, ".png").startswith(b"\x89PNG")
        box = figure.legends[0].get_window_extent()
        assert figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1)
    maps = study.plot("heat_map")
    assert len(maps.axes) == 9 and rendered(maps, ".pdf").startswith(b"%PDF")
