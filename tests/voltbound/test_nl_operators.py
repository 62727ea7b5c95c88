"""If-then-else, inverse functions, rounding and complementarity in `.nl` files, most of them written by Pyomo."""

import math
from itertools import product

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import voltbound as vb
from voltbound.digital.model.evaluation import evaluate
from voltbound.formats.nl.expressions import Parsed, read_expression
from voltbound.formats.nl.streams import TextStream

X, Y = vb.Variable("x"), vb.Variable("y")
HEADER = "g3 1 1 0\n 1 1 1 0 0\n 0 0 1 0 0 0\n 0 0\n 0 0 0\n 0 0 0 1\n 0 0 0 0 0\n 0 0\n 0 0\n 0 0 0 0 0\n"


def if_(condition, chosen, other):
    return pyo.Expr_if(IF=condition, THEN=chosen, ELSE=other)


def written(tmp_path, objective, pair=None):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-2, 3)), pyo.Var(bounds=(0, 4))
    model.cost = pyo.Objective(expr=objective(model.x, model.y))
    if pair:
        model.pair = Complementarity(expr=complements(*pair(model.x, model.y)))
        pyo.TransformationFactory("mpec.nl").apply_to(model)
    model.write(str(tmp_path / "model.nl"))
    return vb.read(tmp_path / "model.nl")


@pytest.mark.parametrize(
    ("objective", "best"),
    [
        (lambda x, y: if_(x <= 1, x**2 + 1, 2 * x), 1),
        (lambda x, y: if_(x >= 1, -pyo.sqrt(x - 1), -x), -(2**0.5)),
        (lambda x, y: if_(x < y, 5, y - x) + if_(y == 2, -7, 0), -8),
        (lambda x, y: if_(pyo.inequality(0.5, x + y, 1), x, 9), -2),
        (lambda x, y: pyo.asin(x) - 2 * x, math.pi / 3 - 3**0.5),
        (lambda x, y: pyo.acos(x) + pyo.atan(y), 0),
        (lambda x, y: pyo.acosh(x) - x, math.acosh(3) - 3),
        (lambda x, y: pyo.asinh(1e9 * x) + pyo.atanh(y / 5), -math.asinh(2e9)),
        (lambda x, y: pyo.floor(x + y) - 0.5 * x + pyo.ceil(y), -1.5),
    ],
    ids=range(9),
)
def test_an_operator_is_solved_and_survives_conversion(objective, best, tmp_path):
    vb.write(problem := written(tmp_path, objective), tmp_path / "model.toml")
    for each in (problem, vb.read(tmp_path / "model.toml")):
        result = vb.solve(each, engine="ode")
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-6, abs=2e-6))


@pytest.mark.parametrize(
    ("pair", "best"),
    [
        (lambda x, y: (x - 1 >= 0, y >= 0), -5),
        (lambda x, y: (y <= 4, x * x - 1 >= 0), -7),
    ],
    ids=range(2),
)
def test_complementarity_is_solved(pair, best, tmp_path):
    result = vb.solve(written(tmp_path, lambda x, y: -x - y, pair), engine="ode")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, abs=1e-5))


@pytest.mark.parametrize(("zero", "best"), [(-1, 0), (3, 3), (9, 4)])
@pytest.mark.parametrize("sense", [0, 1])
def test_a_row_that_is_complementary_to_two_bounds_has_one_solution(zero, best, sense, read_text):
    text = f"{HEADER}C0\no1\nv0\nn{zero}\nr\n5 3 1\nb\n0 0 4\nO0 {sense}\nv0\n"
    assert vb.solve(read_text("model.nl", text), engine="ode").x == pytest.approx({"x0": best}, abs=1e-6)


@pytest.mark.parametrize(("line", "cause"), [("5 1 9", "a variable from 1 to 1"), ("5 2 1", "no upper bound")])
def test_a_faulty_complementarity_is_named_with_its_line(line, cause, read_text):
    with pytest.raises(vb.InputError, match=cause) as error:
        read_text("model.nl", f"{HEADER}C0\nn1\nr\n{line}\nb\n2 0\nO0 0\nn0\n")
    assert error.value.line == 14


@pytest.mark.parametrize(
    ("words", "function"),
    [
        ("o22 v0 v1", lambda x, y: x < y),
        ("o23 v0 v1", lambda x, y: x <= y),
        ("o24 v0 v1", lambda x, y: x == y),
        ("o28 v0 v1", lambda x, y: x >= y),
        ("o29 v0 v1", lambda x, y: x > y),
        ("o30 v0 v1", lambda x, y: x != y),
        ("o34 v0", lambda x, y: not x),
        ("o20 o23 v0 n0 o22 o43 v0 v1", lambda x, y: x <= 0 or math.log(x) < y),
        ("o21 o29 v0 n0 o22 o43 v0 v1", lambda x, y: x > 0 and math.log(x) < y),
        ("o70 3 v0 v1 o22 v0 v1", lambda x, y: bool(x and y and x < y)),
        ("o71 3 v0 v1 n0", lambda x, y: bool(x or y)),
        ("o72 o29 v0 n0 v1 n1", lambda x, y: x <= 0 or bool(y)),
        ("o73 v0 v1", lambda x, y: bool(x) == bool(y)),
        ("o35 v0 o3 v1 v0 n7", lambda x, y: y / x if x else 7),
        ("o48 v0 v1", math.atan2),
    ],
)
def test_logic_and_the_angle_have_ampls_values(words, function):
    parsed = read_expression(TextStream(words.replace(" ", "\n"), 1), lambda j: Parsed((X, Y)[j]))
    for x, y in product((-2.0, -1.0, 0.0, 1.0, 2.0), repeat=2):
        assert evaluate(parsed.value, {"x": x, "y": y}) == pytest.approx(float(function(x, y)))
