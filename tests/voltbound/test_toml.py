import math

import numpy as np
import pytest

import voltbound as vb
from voltbound.models.problem import model_of


def model(objective="x", variable="{ min = 0 }", row="x >= 1"):
    return f'minimize = "{objective}"\n[variables]\nx = {variable}\nlambda = {{}}\n[constraints]\nx = "{row}"\n'


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2 + 2^-1*x", -9 + 1.5),
        ("2^3^2 - x**2/4*2", 512 - 4.5),
        ("(x - 2*lambda)^2 - -x", 49 + 3),
        ("sqrt(4)*pi*x + max(1, 2, 3) + 1e-1*lambda", 6 * math.pi + 3 - 0.2),
        ("+".join(["x"] * 5000), 15000),
    ],
    ids=range(5),
)
def test_expressions_follow_the_usual_precedence(read_text, text, value):
    assert model_of(read_text("m.toml", model(text))).program.objective(np.array([3.0, -2.0])) == pytest.approx(value)


@pytest.mark.parametrize(
    ("row", "limits"),
    [("1 <= x + 1 <= 2*2", (0, 3)), ("4 >= x >= -1", (-1, 4)), ("2*x == x + 5", (5, 5)), ("x <= 2", (-math.inf, 2))],
)
def test_constraints(read_text, row, limits):
    program = model_of(read_text("m.toml", model(row=row))).program
    assert (program.lower[0], program.upper[0]) == limits and program.matrix.toarray().tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (model("exp([x])"), 1, "only pwl takes lists"),
        (model("pwl(x, [1, 1], [2, 3])"), 1, "must rise strictly"),
        (model("pwl(x, [0, x], [2, 3])"), 1, "two lists of numbers"),
        (model("__import__('os')"), 1, "cannot read"),
        (model("2 x"), 1, r"a product needs \*"),
        (model("lamda"), 1, "did you mean 'lambda'"),
        (model("x +"), 1, "ends too early"),
        (model(row="x = 1"), 6, "comparisons are"),
        (model(row="x"), 6, "expected one comparison"),
        (model(row="lambda <= x <= 3"), 6, "must be numbers"),
        (model(variable="{ mni = 0 }"), 3, "did you mean 'min'"),
        (model(variable="{ min = nan }"), 3, "expected a number"),
        (model(variable='{ max = "3" }'), 3, "expected a number"),
        (model(variable="{ in = [[1, 2, 3]] }"), 3, "an interval is"),
        (model(variable="{ integer = 1 }"), 3, "true or false"),
        (model(variable="{ min = }"), 3, "not valid TOML"),
        (model().replace("[constraints]", "[constraint]"), 5, "did you mean 'constraints'"),
        ("version = 2\n" + model(), 1, "reads version 1"),
        ('maximize = "x"\n' + model(), 1, "exactly one"),
    ],
)
def test_bad_files_are_refused_with_line_and_cause(read_text, text, line, cause):
    with pytest.raises(vb.InputError, match=cause) as caught:
        read_text("m.toml", text)
    assert caught.value.line == line


def test_a_refusal_names_the_line_of_the_row(read_text):
    with pytest.raises(vb.InputError, match=r"m.toml, line 6: constraint 'x': .*the term x\*lambda"):
        vb.solve(read_text("m.toml", model(row="x*lambda <= 3")), method="benders")


@pytest.mark.parametrize("line", ['version = "1"', "Version = '1.0'"])
def test_a_quoted_version_is_told_of_its_quotes(read_text, tmp_path, line):
    (board := tmp_path / "board.toml").write_text(f"# a board\n{line}\n")
    with pytest.raises(vb.InputError, match=r"model\.toml, line 2: .*write version = 1, without quotes"):
        read_text("model.toml", f'minimize = "0"\n{line}\n')
    with pytest.raises(vb.InputError, match=r"board\.toml, line 2: .*write version = 1, without quotes"):
        vb.solve(vb.Problem.from_arrays([1], lower=0), hardware=board)
