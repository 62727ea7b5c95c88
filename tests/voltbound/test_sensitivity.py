import csv
import json
import math

import pytest

import voltbound as vb
from tests.programs import EXAMPLES

BAKERY = vb.read(EXAMPLES / "bakery.toml")
FINE_BENCH = {"base": "bench", "adc_bits": math.inf, "adc_noise": 0, "resistor_series": "E24"}
QUADRATIC = vb.Problem.from_arrays([-4, -3], A=[[1, 2]], row_lower=2, row_upper=2, Q=[[2, 1], [1, 3]], lower=0)
X, Y = vb.Variable("x", min=0.1, max=5), vb.Variable("y", min=0.1, max=5)
SMOOTH = vb.Problem(maximize=vb.log(X) + 2 * vb.log(Y), constraints=[X + 2 * Y <= 4])


def differences(problem, designator, hardware, **options):
    """Central differences of the objective, and of the logarithm of the slowest decay."""
    up, down = (
        vb.simulate(problem, hardware={**hardware, "adjust": {designator: factor}}, **{"engine": "ode", **options})
        for factor in (1.001, 0.999)
    )
    return (up.objective - down.objective) / 0.002, math.log(up.poles[0][0] / down.poles[0][0]) / 0.002


@pytest.mark.parametrize(
    ("problem", "network", "hardware"),
    [
        (BAKERY, "opamp", {}),
        (BAKERY, "opamp", FINE_BENCH),
        (BAKERY, "vichik-borrelli", {}),
        (QUADRATIC, "kennedy-chua", FINE_BENCH),
    ],
)
def test_adjoints_agree_with_finite_differences(problem, network, hardware):
    rows = vb.sensitivity(problem, network=network, hardware=hardware, seed=3)
    for row in [*rows[:5], max(rows, key=lambda row: abs(row["pole"]))]:
        found = differences(problem, row["designator"], hardware, network=network, seed=3)
        assert (row["objective"], row["pole"]) == pytest.approx(found, rel=0.01, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", [SMOOTH, vb.Problem(maximize=X + 2 * Y, constraints=[vb.exp(X) + vb.exp(Y) + X <= 9])]
)
def test_smooth_terms_agree_too(problem):
    for row in vb.sensitivity(problem)[:3]:
        found = differences(problem, row["designator"], {}, network="opamp")
        assert (row["objective"], row["pole"]) == pytest.approx(found, rel=0.01, abs=1e-3)


def test_several_optima_give_a_warning_and_still_the_shadow_price():
    problem = vb.Problem.from_arrays([1, 1], A=[[1, 1]], row_upper=4, lower=0, upper=3, maximize=True)
    with pytest.warns(vb.ModelWarning, match="hardly decays"):
        rows = vb.sensitivity(problem)
    assert max(row["objective"] for row in rows if row["kind"] == "reference voltage") == pytest.approx(4, rel=0.01)


def test_ngspice_sees_the_same_adjustment(ngspice):
    first = vb.sensitivity(BAKERY)[0]
    found, _ = differences(BAKERY, first["designator"], {}, network="opamp", engine="spice")
    assert first["objective"] == pytest.approx(found, rel=0.01)


def test_a_limit_is_worth_its_shadow_price_and_a_slack_one_nothing():
    rows = vb.sensitivity(BAKERY)
    references = {row["stage"]: row for row in rows if row["kind"] == "reference voltage"}
    assert references["upper limit of oven"]["objective"] == pytest.approx(1 * 7.1, rel=1e-4)
    assert references["upper limit of bread"]["objective"] == pytest.approx(2 * 3.3, rel=1e-4)
    assert references["upper limit of oven"]["point"] == pytest.approx(7.1 / 2 / 3.3, rel=1e-4)
    assert references["upper limit of oven"]["tolerance"] == 0.001
    assert {row["tolerance"] for row in rows if row["stage"] == "upper limit of mix"} == {0.05}
    sizes = [round(abs(row["objective"]), 3) for row in rows]
    assert sizes == sorted(sizes, reverse=True)


@pytest.mark.parametrize("base", ["ideal", "bench"])
def test_adjust_changes_one_line_of_the_deck(base):
    plain, changed = (
        [line for line in vb.netlist(BAKERY, network="opamp", hardware=keys).splitlines() if not line.startswith("*")]
        for keys in ({"base": base}, {"base": base, "adjust": {"r12": 1.25}})
    )
    ((before, after),) = [(a.split(), b.split()) for a, b in zip(plain, changed, strict=True) if a != b]
    assert after[0] == "R12" and float(after[-1]) == pytest.approx(1.25 * float(before[-1]))


def test_a_solve_meets_the_adjusted_part_and_still_proves_the_optimum():
    options = {"network": "opamp", "engine": "ode", "presolve": False}
    plain = vb.solve(BAKERY, hardware="precision", **options)
    result = vb.solve(BAKERY, hardware={"base": "precision", "adjust": {"R6": 1.03}}, **options)
    assert result.status == "optimal" and result.objective == pytest.approx(13.7)
    assert result.modelled_joules != plain.modelled_joules


@pytest.mark.parametrize(
    ("part", "network", "cause"),
    [("R999", "opamp", "no part 'R999'; it has R1 to R"), ("U1", "opamp", "no single"), ("R1", "voltage", "no desig")],
)
def test_a_part_that_cannot_be_adjusted_is_refused_with_its_line(run, tmp_path, part, network, cause):
    (path := tmp_path / "board.toml").write_text(f"# a board\n[adjust]\n{part} = 1.01\n")
    code, out, err = run("simulate", EXAMPLES / "bakery.toml", "--network", network, "--hardware", path)
    assert (code, out) == (2, "") and f"{path}, line 3: " in err and cause in err


def test_the_command_names_the_parts_of_the_parts_list(run, tmp_path):
    vb.netlist(BAKERY, parts=tmp_path / "parts.csv")
    code, out, _ = run("sensitivity", EXAMPLES / "bakery.toml", "--json", "--csv", tmp_path / "ranks.csv")
    parts, ranks = (list(csv.DictReader((tmp_path / n).read_text().splitlines())) for n in ("parts.csv", "ranks.csv"))
    ordered = {part["designator"]: float(part["value"]) for part in parts if part["value"]}
    assert code == 0 and {row["designator"]: row["value"] for row in json.loads(out)} == pytest.approx(ordered)
    assert len(ranks) == len(ordered) and "5 % for" in run("sensitivity", EXAMPLES / "bakery.toml")[1]
    assert run("sensitivity", EXAMPLES / "bakery.toml", "--network", "voltage")[0] == 2
    assert run("sensitivity", EXAMPLES / "bakery.toml", "--duration", 1e-5)[0] == 1


@pytest.mark.slow
def test_the_plot_names_the_first_part(tmp_path):
    rows = vb.sensitivity(BAKERY, plot=tmp_path / "parts.svg")
    assert f": {rows[0]['designator']} " in (tmp_path / "parts.svg").read_text()
