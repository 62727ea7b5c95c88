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
        (model(tail="PWLObj\n x: (0, 1) (1, 2)"), 5, "'PWLObj' is not supported"),
        (model("2(x) >= 1"), 4, "parentheses"),
        (model("2 (x) >= 1"), 4, "parentheses"),
        (model("y + (x+y) >= 1"), 4, "parentheses"),
        (model("x + inf >= 1"), 4, "found 'inf'"),
        (model(tail="Bounds\n -x <= 1"), 6, "expected a variable"),
        (model(tail="End\n x <= 1"), 6, "after End"),
        (model(tail="Maximize\n x"), 5, "second objective"),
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
        vb.solve(read_text("m.lp", text), method="benders")


KEYWORDS = "bin gen Gen end End st s.t. min Max minimize bound Bounds free semi sos pwl integer binary General inf"
ODD_NAMES = [*KEYWORDS.split(), "f_((1,_2),_0)", "x_('a',_'b')", "(1,2)", "t_12:30", "a:b:c", "x(12:30)", "x[a[1]]"]
# One model in the layouts of several writers. N is the name of a variable, and L that of a row.
LAYOUTS = {
    "PuLP": "\\* p *\\\nMaximize\nOBJ: N + 2 z\nSubject To\nL: 2 N - z <= 7\nBounds\n -1 <= N <= 9\n"
    "Generals\nN\nBinaries\nz\nEnd\n",
    "Pyomo": "max \nobj:\n+1 N\n+2 z\n\ns.t.\n\nc_u_L_:\n+2 N\n-1 z\n<= 7\n\nbounds\n   -1 <= N <= 9\n   0 <= z <= 1\n"
    "general\n  N\nbinary\n  z\nend\n",
    "Gurobi": "Maximize\n  N + 2 z\nSubject To\n L: 2 N - z <= 7\nBounds\n N >= -1\n N <= 9\n"
    "Binaries\n z\nGenerals\n N\nEnd\n",
    "HiGHS": "max\n obj: +1 N +2 z\nst\n L: +2 N -1 z <= +7\nbounds\n -1 <= N <= 9\nbin\n z\ngen\n N\nsemi\nsos\nend\n",
    "wrapped": "Maximize\nobj:\nN\n+ 2 z\nSubject To\nL: N +\nN - z <= 7\nBounds\n-1 <=\nN <= 9\n"
    "Binaries\n z\nGenerals\n N\nEnd\n",
}


@pytest.mark.filterwarnings("ignore:.*is taken as a variable")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_variable_may_have_any_name(read_text, layout):
    for name in ODD_NAMES:
        if name == "inf" and layout == "wrapped":  # with no coefficient, it is a number
            continue
        read = model_of(read_text("m.lp", LAYOUTS[layout].replace("N", name)))
        assert read.names == (name, "z") and read.maximize, name
        assert read.program.cost.tolist() == [-1, -2] and read.program.matrix.toarray().tolist() == [[2, -1]], name
        assert [(domain.hull, domain.integer) for domain in read.domains] == [((-1, 9), True), ((0, 1), True)], name


@pytest.mark.parametrize("after", [": ", " : ", ":\n "])
def test_a_row_may_have_any_name(read_text, after):
    for name in [*ODD_NAMES, "(85)", "1a", "cap:1", "a-b", "a=b"]:
        text = f"Minimize\nx + y\nSubject To\n{name}{after}2 x + y >= 1\nEnd\n"
        read = model_of(read_text("m.lp", text))
        assert read.row_names == (name,) and read.program.matrix.toarray().tolist() == [[2, 1]], name


@pytest.mark.parametrize(
    ("rows", "labels", "matrix"),
    [
        ("c:x+t:1>=1", ("c",), [[1, 1]]),
        ("c:2x>=1 d:t:1>=0", ("c", "d"), [[2, 0], [0, 1]]),
        ("c:1e-1x>=1", ("c",), [[0.1, 0]]),
        ("t:1 + x >= 1", ("r1",), [[1, 1]]),
        ("2 t:1 >= 1", ("r1",), [[0, 2]]),
    ],
)
def test_a_colon_ends_a_label_or_lies_within_a_name(read_text, rows, labels, matrix):
    read = model_of(read_text("m.lp", model(rows, objective="x + t:1")))
    assert (read.names, read.row_names, read.program.matrix.toarray().tolist()) == (("x", "t:1"), labels, matrix)


def test_a_heading_is_still_a_heading_beside_a_variable_of_its_name(read_text):
    read = model_of(read_text("m.lp", model(objective="bin + x + y", tail="gen\n x\nbin\n y")))
    assert [(domain.hull[1], domain.integer) for domain in read.domains] == [(INF, False), (INF, True), (1, True)]


@pytest.mark.parametrize(
    ("tail", "warning", "hull"),
    [
        ("Bounds\n x >= 3\n x >= 2", "line 7: the lower bound 2 of 'x' replaces the earlier one, 3", (2, INF)),
        ("Bounds\n x <= 3\n x free", "line 7: the upper bound inf of 'x' replaces", (-INF, INF)),
        ("Bounds\n\\* was *\\ x <= 3", "line 6: a comment runs to the end of its line", (0, INF)),
        ("Bounds\n x <= 3\nBinary\n x", "line 6: 'x' is binary", (0, 1)),
        ("Generals\nbin\nx", "line 6: 'bin' is taken as a variable", (0, INF)),
        ("gen\ny\nbin\nx", "line 7: 'bin' is taken as a heading", (0, 1)),
    ],
)
def test_doubtful_readings_warn(read_text, tail, warning, hull):
    with pytest.warns(vb.ModelWarning, match=warning):
        assert model_of(read_text("m.lp", model(tail=tail, objective="x + y + bin"))).domains[0].hull == hull


def test_many_warnings_of_one_kind_are_cut_short(read_text):
    with pytest.warns(vb.ModelWarning) as caught:
        read_text("m.lp", model(tail="Bounds\n" + "".join(f" x <= {k}\n" for k in range(100))))
    assert len(caught) == 6 and "more replaced bounds" in str(caught[-1].message)
