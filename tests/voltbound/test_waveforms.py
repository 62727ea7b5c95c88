"""A whole solve on the machine's clock, as a table, a picture and a part of the report."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import voltbound as vb
from tests.programs import EXAMPLES
from voltbound.testing.generators import generate


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["turbines.toml", "bakery.toml", "channels.toml"])
def test_the_table_tells_the_whole_solve_and_does_not_change_it(run, tmp_path, name):
    flags = "solve", EXAMPLES / name, "--hardware", "bench", "--json"
    answer, plain = json.loads(run(*flags, "--waveforms", tmp_path / "w.csv")[1]), json.loads(run(*flags)[1])
    assert (answer["budget"], answer["x"]) == (plain["budget"], plain["x"])
    rows = rows_of(tmp_path / "w.csv")
    times = [float(row["modelled time (s)"]) for row in rows]
    assert times == sorted(times) and times[-1] == pytest.approx(answer["modelled_seconds"])
    assert (
        sum(row["event"] == "look" for row in rows) == answer["passes"] < sum(row["event"] == "signal" for row in rows)
    )
    assert (rows[-1]["event"], int(rows[-1]["nodes"])) == ("end", answer["nodes"])
    assert float(rows[-1]["objective"]) == pytest.approx(answer["objective"])
    sign = -1 if vb.read(EXAMPLES / name).maximize else 1
    bounds = [sign * float(row["bound"]) for row in rows if row["bound"]]
    assert bounds == pytest.approx(sorted(bounds), rel=1e-8) and bounds[0] < bounds[-1] == pytest.approx(
        sign * answer["bound"]
    )
    assert f"variable {next(iter(answer['x']))} (V)" in rows[0]


def test_passes_on_other_workers_are_recorded_too(tmp_path):
    with ThreadPoolExecutor(2) as executor:
        result = vb.solve(generate("tree").problem, hardware="chip", executor=executor, waveforms=tmp_path / "w.csv")
    assert sum(row["event"] == "look" for row in rows_of(tmp_path / "w.csv")) == result.passes


@pytest.mark.parametrize(
    ("kind", "options"),
    [("infeasible", {}), ("linear", {"timing": "steady", "hardware": "bench"}), ("linear", {"time_limit": 0})],
)
def test_a_picture_is_drawn_however_the_solve_ends(tmp_path, kind, options):
    result = vb.solve(generate(kind).problem, waveforms=tmp_path / "w.svg", **options)
    assert f"{result.status} after {result.passes} passes" in (tmp_path / "w.svg").read_text("utf-8")


@pytest.mark.parametrize("flags", [("w.txt",), ("w.png", "--engine", "highs"), ("w.png", "--timing", "steady")])
def test_waveforms_that_cannot_be_had_are_refused(run, tmp_path, flags):
    code, _, err = run("solve", EXAMPLES / "bakery.toml", "--waveforms", tmp_path / flags[0], *flags[1:])
    assert code == 2 and "waveforms" in err and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_report_shows_the_clock_and_the_budget(tmp_path):
    vb.solve(vb.read(EXAMPLES / "bakery.toml"), hardware="bench", report=tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "Modelled time and energy" in page and "on the machine's clock" in page
