import json

import numpy as np
import pytest
from scipy.optimize import linprog, nnls

import voltbound as vb

MODEL = """maximize = "3*a + 2*b"
[variables]
a = { min = 0, max = 3 }
b = { min = 0, max = 4 }
[constraints]
oven = "a + 2*b <= 7"
"""
PRICES, HOURS = [3, 0.5, 2.5], [7, 5.5, np.inf]
OPTIMA = [
    -linprog([-price, -2], [[1, 2]], [min(hours, 99)], bounds=[(0, 3), (0, 4)]).fun
    for price, hours in zip(PRICES, HOURS, strict=True)
]


@pytest.fixture
def model(tmp_path):
    (path := tmp_path / "model.toml").write_text(MODEL)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "c:a,row_upper:oven\n3,7\n0.5,5.5\n2.5,inf\n",
        "\ufeffPrices\r\nstep;C: a;row_upper:oven;\r\n1;3;7;\r\n\r\n2;0,5;5,5;\r\n3;2,5;Inf;\r\n",
        None,
    ],
)
def test_a_file_of_steps_gives_each_optimum(run, model, tmp_path, text):
    steps = tmp_path / ("steps.csv" if text else "steps.npz")
    if text:
        steps.write_bytes(text.encode())
    else:
        np.savez(steps, c=[[price, 2] for price in PRICES], row_upper=HOURS)
    code, out, _ = run("solve", model, "--engine", "ode", "--steps", steps, "--json")
    loop = json.loads(out)
    assert (code, loop["format_version"], loop["proven"]) == (0, 1, True)
    assert [step["objective"] for step in loop["steps"]] == pytest.approx(OPTIMA, rel=1e-5)
    times = [step["seconds"] for step in loop["steps"]]
    assert (loop["summary"]["seconds"]["first"], loop["summary"]["seconds"]["worst"]) == (times[0], max(times[1:]))


def test_only_the_first_step_programs_the_rows(model):
    loop = vb.solve(vb.read(model), engine="ode", hardware="chip", steps={"c": [[3, 2], [3.1, 2], [3.2, 2]]})
    first, *later = (step.budget["programming"] for step in loop.steps)
    assert loop.proven and max(later) < first and "3 of 3 proven" in str(loop)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("c:aa\n1\n", 1, "did you mean 'a'"),
        ("c:a,row_upper:a\n1,2\n", 1, "unknown constraint 'a'"),
        ("c:a,cost:b\n1,2\n", 1, "column 2"),
        ("c:a,c:a\n1,2\n", 1, "twice"),
        ("1,2\n", 1, "expected a heading"),
        ("c:a\n", 1, "no steps"),
        ("c:a,c:b\n1,2\n1\n", 3, "column 'c:b': expected a number"),
        ("c:a\n1\ninf\n", 3, "finite"),
        ("c:a,c:b\n1,2,3\n", 2, "3 cells"),
    ],
)
def test_a_bad_table_is_named_with_its_line(model, tmp_path, text, line, cause):
    (steps := tmp_path / "steps.csv").write_text(text)
    with pytest.raises(vb.InputError, match=cause) as error:
        vb.solve(vb.read(model), steps=steps)
    assert (error.value.path, error.value.line) == (str(steps), line)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"c": np.array([[1, None]], dtype=object)}, "not an .npz file of numeric arrays"),
        ({"c": [[1, 2, 3]]}, "2 columns"),
        ({"c": [[1, 2]], "row_upper": [1, 2]}, "same number of steps"),
        ({"uper": [[1, 2]]}, "did you mean 'upper'"),
        ({}, "no steps"),
    ],
)
def test_bad_arrays(run, model, tmp_path, arrays, cause):
    np.savez(tmp_path / "steps.npz", **arrays)
    code, out, err = run("solve", model, "--steps", tmp_path / "steps.npz")
    assert (code, out) == (2, "") and cause in err and "steps.npz" in err


@pytest.mark.parametrize(
    "options",
    [{"pass_limit": 0}, {"pass_limit": 2, "engine": "highs"}, {"steps": {"c": [[1, 2]]}, "conflict": True}],
)
def test_options_that_do_not_fit(model, options):
    with pytest.raises(vb.InputError, match=next(iter(options))):
        vb.solve(vb.read(model), **options)


def test_a_pass_limit_gives_a_point_and_a_true_bound_and_the_next_call_goes_on():
    random = np.random.default_rng(0)
    A, b = random.normal(size=(24, 12)), random.normal(size=24)
    optimum = (nnls(A, b)[1] ** 2 - b @ b) / 2
    problem = vb.Problem.from_arrays(-A.T @ b, Q=A.T @ A, lower=0, upper=9)
    with vb.Solver(problem, engine="ode", hardware="chip", pass_limit=2, gap=1e-9, abs_gap=1e-9) as solver:
        results = [solver.solve() for _ in range(8)]
    second = results[1]
    assert (second.status, second.stop, second.passes) == ("feasible", "pass_limit", 2)
    assert second.bound <= optimum <= second.objective and "pass limit" in str(second)
    assert results[-1].objective - optimum < (second.objective - optimum) / 10


def test_a_reading_that_misses_a_row_is_not_called_a_point():
    problem = vb.Problem.from_arrays([1, 2, 0], A=[[1, 1, 1]], row_lower=1, row_upper=1, Q=9 * np.eye(3), lower=0)
    result = vb.solve(problem, engine="ode", hardware="chip", pass_limit=1)
    assert (result.status, result.stop, result.x, result.objective) == ("unknown", "pass_limit", None, None)
    assert min(result.reading.values()) >= 0
    assert result.violation == pytest.approx(abs(sum(result.reading.values()) - 1), rel=0.6)
