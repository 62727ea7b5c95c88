"""Arrays of expressions compute what NumPy computes on their values."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import voltbound as vb

RNG = np.random.default_rng(0)
A, V = RNG.integers(-2, 3, (4, 3)), RNG.normal(size=3)
FORMULAS = [
    lambda x: A @ x,
    lambda x: sparse.csr_array(A) @ x[:, 0],
    lambda x: sparse.csr_matrix(A) @ x,
    lambda x: x.T @ sparse.csc_array(A.T),
    lambda x: x[:, 1] @ A.T,
    lambda x: V.tolist() @ x,
    lambda x: x.T @ x,
    lambda x: (2 * x - V[:, None]) / 4 + x[0, 0],
    lambda x: x[0, 0] * x[1:] ** 2,
    lambda x: x.sum(axis=0) + np.sum(x, axis=1)[:2] + x.sum() + sum(x),
    lambda x: np.concatenate([x[[2, 0], 0], np.diff(x[:, 1]), np.cumsum(-x[0])]),
    lambda x: np.exp(x) + abs(x) * np.maximum(x, 0.5) - np.sqrt(x.reshape(2, 3).T ** 2),
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_formula_has_numpys_value(formula):
    x, values = vb.variables("x", (3, 2)), np.arange(6).reshape(3, 2) / 2 - 1
    point = {f"x[{i},{j}]": values[i, j] for i, j in np.ndindex(3, 2)}
    assert formula(x).value(point) == pytest.approx(formula(values))


def test_a_transport_problem_in_arrays_matches_highs():
    cost, supply, demand = RNG.integers(1, 9, (2, 3)), np.array([7, np.inf]), np.array([3, 4, 5])
    x = vb.variables("x", (2, 3), min=0)
    problem = vb.Problem(
        minimize=(cost * x).sum(), constraints={"out": x.sum(axis=1) <= supply, "in": demand == x.sum(axis=0)}
    )
    result = vb.solve(problem, engine="ode")
    assert problem.row_names == ("out[0]", "out[1]", "in[0]", "in[1]", "in[2]")
    assert result.objective == pytest.approx(
        linprog(cost.ravel(), [[1, 1, 1, 0, 0, 0]], [7], np.hstack([np.eye(3)] * 2), demand).fun
    )
    assert x.value(result.x).sum(axis=0) == pytest.approx(demand)


def test_a_variable_is_compared_with_each_entry():
    x, top = vb.variables("x", 3, min=[1, 4, 2]), vb.Variable("top")
    assert vb.solve(
        vb.Problem(minimize=top, constraints=[top >= vb.sqrt(x) ** 2]), engine="ode"
    ).objective == pytest.approx(4)


def test_mistakes_are_refused():
    x = vb.variables("x", 2)
    for build, cause in [
        (lambda: vb.variables("y", 2, min=[1, 2, 3]), "must fit the shape"),
        (lambda: vb.variables("y", 1.5), "whole numbers"),
        (lambda: 0 <= x <= 1, "neither true nor false"),
        (lambda: vb.Problem(minimize=x), "the objective must be an expression"),
        (lambda: x.value({}), "no value for 'x"),
    ]:
        with pytest.raises(vb.InputError, match=cause):
            build()
