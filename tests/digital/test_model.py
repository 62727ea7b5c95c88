import numpy as np
import pytest
from scipy import sparse

import voltbound as vb
from voltbound.digital.model.domain import Domain

INF = np.inf


@pytest.mark.parametrize(
    ("arguments", "pieces"),
    [
        ({"values": [(70, 110), 0, (20, 45), 45, (40, 50)]}, ((0, 0), (20, 50), (70, 110))),
        ({"values": [0, (20, 45), (70, 110)], "lower": 1, "upper": 80}, ((20, 45), (70, 80))),
        ({"values": [0.5, (1.2, 3.7), (3.9, 5), 9], "integer": True}, ((2, 5), (9, 9))),
        ({"lower": 0.1 * 3 / 0.1, "upper": 1e30, "integer": True}, ((3, INF),)),
        ({"lower": 0.2, "upper": 0.8, "integer": True}, ()),
    ],
)
def test_domains_are_sorted_merged_and_cut(arguments, pieces):
    assert Domain.of(**arguments).pieces == pieces


@pytest.mark.parametrize("kind", [np.array, sparse.csc_matrix, sparse.coo_array, list])
def test_arrays_and_expressions_give_the_same_answer(kind):
    x, y = vb.Variable("x0", min=0), vb.Variable("x1", min=0, max=5, integer=True)
    written = vb.Problem(maximize=7 + 4 * x + 9 * y - (x + y) ** 2 - y * y, constraints=[(x + 2 * y).between(1, 4)])
    arrays = vb.Problem.from_arrays(
        [4, 9], kind([[1, 2]]), 1, 4, Q=kind([[-2, -2], [-2, -4]]), lower=0, upper=[INF, 5], integer=[0, 1],
        constant=7, maximize=True,
    )  # fmt: skip
    for problem in (written, arrays):
        result = vb.solve(problem, engine="ode")
        assert result.objective == pytest.approx(17) and result.x == pytest.approx({"x0": 0, "x1": 2}, abs=1e-6)


def test_numpy_numbers_and_long_sums_work_in_expressions():
    xs = [vb.Variable(f"x{j}", min=0, max=1) for j in range(5000)]
    problem = vb.Problem(maximize=np.arange(5000.0) @ xs, constraints=[np.float64(2) >= sum(xs)])
    assert vb.solve(problem, engine="ode").objective == pytest.approx(4999 + 4998)


def test_models_with_nothing_to_choose():
    assert vb.solve(vb.Problem(maximize=3), engine="ode").objective == 3
    assert vb.solve(vb.Problem(minimize=vb.Variable("x", min=2, max=1)), engine="ode").status == "infeasible"


X, Y = vb.Variable("x"), vb.Variable("y")


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: vb.Problem(minimize=X / 0), "no finite value"),
        (lambda: vb.Problem(minimize=float("nan") * X), "not a finite number"),
        (lambda: vb.Problem(minimize=X, maximize=X), "exactly one"),
        (lambda: vb.Problem(minimize=X + vb.Variable("x")), "two variables are named 'x'"),
        (lambda: vb.Problem(minimize=X, constraints=[1 <= X <= 2]), "between"),
        (lambda: vb.Problem(minimize=X, constraints=[True]), "must compare expressions"),
        (lambda: vb.Variable("z", values=[(3, 1)]), "low <= high"),
        (lambda: vb.Problem.from_arrays([1, 2], [[1, 2, 3]], 0, 1), "2 columns"),
        (lambda: vb.Problem.from_arrays([1, 2], Q=[[1, 1], [0, 1]]), "symmetric"),
        (lambda: vb.Problem.from_arrays([1, 2], lower=[0, None]), "NaN or None"),
        (lambda: vb.solve(vb.Problem(minimize=X), engine="abacus"), "auto, spice, ode, highs"),
        (lambda: vb.solve(vb.Problem(minimize=X), gap=float("nan")), "gap must be"),
        (lambda: vb.solve("model.mps"), "voltbound.read"),
    ],
)
def test_mistakes_are_named(build, cause):
    with pytest.raises(vb.InputError, match=cause):
        build()


@pytest.mark.parametrize("sign", [1, -1])
def test_duals_are_the_slopes_of_the_objective(engine, sign):
    x, y = vb.Variable("x", min=0, max=3), vb.Variable("y", min=0)
    sense = {"maximize" if sign > 0 else "minimize": sign * (5 * x + 2 * y)}
    result = vb.solve(vb.Problem(**sense, constraints={"room": x + y <= 4, "idle": y <= 9}), engine=engine)
    assert result.duals == pytest.approx({"room": 2 * sign, "idle": 0}, abs=1e-6)
    assert result.reduced_costs == pytest.approx({"x": 3 * sign, "y": 0}, abs=1e-6)
