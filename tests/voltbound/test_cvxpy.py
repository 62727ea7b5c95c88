"""The CVXPY solver, against Clarabel and HiGHS."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb


def solved(problem, **options):
    return problem.solve(solver=vb.cvxpy.Voltbound(), **{"engine": "ode"} | options)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_values_and_duals(seed, quadratic, maximise):
    rng, x = np.random.default_rng(seed), cp.Variable((2, 3), bounds=[-4, 4])
    flat, point = cp.vec(x, order="F"), rng.uniform(-1, 1, 6)
    equal, capped = rng.normal(size=(2, 6)), rng.normal(size=(4, 6))
    cost = rng.normal(size=6) @ flat + 7 + (cp.sum_squares(rng.normal(size=(6, 6)) @ flat - 3) if quadratic else 0)
    constraints = [capped @ flat <= capped @ point + 0.5, equal @ flat == equal @ point, x >= -2]
    problem = cp.Problem(cp.Maximize(-cost) if maximise else cp.Minimize(cost), constraints)

    def answer():
        return [problem.value, *x.value.ravel(), *(y for row in constraints for y in np.ravel(row.dual_value))]

    solved(problem)
    ours = answer()
    assert (problem.status, problem.solver_stats.solver_name) == (cp.OPTIMAL, "VOLTBOUND")
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert ours == pytest.approx(answer(), abs=1e-4, rel=1e-5)
    if not quadratic:
        problem.solve(solver=cp.HIGHS)
        assert ours == pytest.approx(answer(), abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_mixed_integer_problems(engine, seed):
    rng, on, count, z = (
        np.random.default_rng(seed),
        cp.Variable(3, boolean=True),
        cp.Variable(2, integer=True),
        cp.Variable(3),
    )
    cost = cp.norm1(z - rng.uniform(0, 5, 3)) + rng.uniform(-1, 3, 3) @ on + cp.max(count)
    problem = cp.Problem(cp.Minimize(cost), [z <= 4 * on, cp.sum(z) <= 1.5 * cp.sum(count), count >= -1])
    assert solved(problem, engine=engine) == pytest.approx(problem.solve(solver=cp.HIGHS, mip_rel_gap=0), abs=1e-5)


def test_a_mixed_integer_quadratic_with_parameters():
    x, target = cp.Variable(3, integer=True), cp.Parameter(3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)))
    for target.value in ([0.4, 1.7, -2.2], [3.6, 0.1, 0.9]):
        solved(problem)
        assert x.value == pytest.approx(np.round(target.value))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_statuses():
    x, k = cp.Variable(), cp.Variable(14, integer=True)
    for constraints, status, value in (([x >= 1, x <= 0], cp.INFEASIBLE, np.inf), ([x <= 0], cp.UNBOUNDED, -np.inf)):
        problem = cp.Problem(cp.Minimize(x), constraints)
        assert (solved(problem), problem.status) == (value, status)
    weights = np.random.default_rng(0).uniform(10, 30, (2, 14))
    problem = cp.Problem(cp.Maximize(weights.sum(axis=0) @ k), [weights @ k <= 200, k >= 0, k <= 1])
    solved(problem, node_limit=1, cuts=False)
    assert problem.status == cp.USER_LIMIT and (weights @ k.value <= 200).all()
    with pytest.raises(cp.SolverError):
        solved(problem, time_limit=0)
    with pytest.raises(cp.SolverError):
        solved(cp.Problem(cp.Minimize(cp.exp(x))))
