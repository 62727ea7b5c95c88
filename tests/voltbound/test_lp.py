import pytest

import voltbound as vb
from tests.programs import INF
from voltbound.models.problem import model_of


def model(rows="c: x + y >= 1", tail="", objective="x + y"):
    return f"Minimize\n obj: {objective}\nSubject To\n {rows}\n{tail}\nEnd\n"


@pytest.mark.parametrize(
    ("row", "coefficients", "limits"),
    [
        ("x - 1 >= 2", [1, 0], (3, INF)),
        ("c: 1 <= x + 2y <= 3", [1, 2], (1, 3)),
        ("3 >= x >= -inf", [1, 0], (-INF, 3)),
        ("x + x\n - 1.5e1 y =< 4 \\ a remark", [2, -15], (-INF, 4)),
        ("4 = y", [0, 1], (4, 4)),
        ("min: - x + - 2 y > -1", [-1, -2], (-1, INF)),
        ("12: 0 >= -1", [0, 0], (-1, INF)),
    ],
)
def test_rows(read_text, row, coefficients, limits):
    program = model_of(read_text("m.lp", model(row))).program
    assert program.matrix.toarray().tolist() == [coefficients]
    assert (program.lower[0], program.upper[0]) == limits


@pytest.mark.parametrize(
    ("tail", "pieces", "integer"),
    [
        ("Bounds\n x free", ((-INF, INF),), False),
        ("bounds\n -infinity <= x <= -2", ((-INF, -2),), False),
        ("Bounds\n 2 <= x\n y <= 3", ((2, INF),), False),
        ("Generals\n x y", ((0, INF),), True),
        ("Binary x", ((0, 1),), True),
        ("Bounds\n 2 <= x <= 5\nSemi-continuous\n x", ((0, 0), (2, 5)), False),
    ],
)
def test_bounds_and_types(read_text, tail, pieces, integer):
    domain = model_of(read_text("m.lp", model(tail=tail))).domains[0]
    assert (domain.pieces, domain.integer) == (pieces, integer)


@pytest.mark.parametrize(("divisor", "share"), [("/ 2", 1), ("/2", 1), ("", 2)])
def test_quadratic_objectives(read_text, divisor, share):
    program = model_of(read_text("m.lp", model(objective=f"7 + x + [ 4 x ^ 2 + 2 x*y + y^2]{divisor}"))).program
    assert (program.quadratic.toarray() / share).tolist() == [[4, 1], [1, 1]] and program.constant == 7


def test_awkward_names(read_text):
    problem = read_text("m.lp", model("gen + x[1,2] + f(a,b) + é >= 1", "Bounds\n gen <= 4\nGenerals\n gen", "gen"))
    assert problem.names == ("gen", "x[1,2]", "f(a,b)", "é")
    assert model_of(problem).domains[0].integer and model_of(problem).domains[0].hull == (0, 4)


def test_a_variable_only_in_a_bound_gets_a_warning(read_text):
    with pytest.warns(vb.ModelWarning, match="line 6: 'z' is in neither"):
        read_text("m.lp", model(tail="Bounds\n z <= 1"))


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (model("2 (x + y) >= 1"), 4, "parentheses"),
        (model("x >= 2 y\n x <= 3"), 4, "one number on the right"),
        (model("x >= 2 + y\n x <= 3"), 4, "one number on the right"),
        (model("x y >= 1"), 4, "found 'y'"),
        (model("x + nan y >= 1"), 4, "found 'nan'"),
        (model("x >= 1,5"), 4, "one number on the right"),
        (model("1 <= x >= 3"), 4, "same way"),
        (model("c: x >= 1\n c: y >= 1"), 5, "two constraints"),
        (model("x = 1 -> y >= 2"), 4, "indicator"),
        (model(tail="SOS\n s: S1:: x:1 y:2"), 5, "'SOS' is not supported"),
        (model(tail="Lazy Constraints\n x <= 1"), 5, "not supported"),
        (model(tail="Bounds\n x <= 1\n x <= 2"), 7, "second upper bound"),
        (model(objective="x^2"), 2, "square brackets"),
        (model(objective="[ x^3 ]"), 2, "the power 2"),
        (model().replace("End", ""), 4, "without End"),
        ("x + y\nEnd", 1, "starts with Minimize"),
    ],
)
def test_bad_files_are_refused_with_line_and_cause(read_text, text, line, cause):
    with pytest.raises(vb.InputError, match=cause) as caught:
        read_text("m.lp", text)
    assert caught.value.line == line


def test_a_quadratic_row(read_text):
    text = "Maximize\n x + y\nSubject To\n disc: [ x^2 + x * y + y^2 ] <= 3\nEnd\n"
    assert vb.solve(read_text("m.lp", text), engine="ode").objective == pytest.approx(2)
    with pytest.raises(vb.InputError, match="line 4: constraint 'disc'"):
        vb.solve(read_text("m.lp", text.replace("<=", ">=")))
