"""The CVXPY solver, against Clarabel and HiGHS."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as cvxpys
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
        solved(cp.Problem(cp.Minimize(cp.lambda_max(cp.Variable((2, 2), symmetric=True)))))


CVXPYS_OWN = [
    *(getattr(cvxpys.StandardTestLPs, f"test_lp_{name}") for name in (*range(7), "bound_attr")),
    *(getattr(cvxpys.StandardTestLPs, f"test_mi_lp_{number}") for number in range(6)),
    cvxpys.StandardTestQPs.test_qp_0,
    cvxpys.StandardTestQPs.test_qp_bound_attr,
    cvxpys.StandardTestInfeasibleProblems.test_lp_ineq_constraints,
    cvxpys.StandardTestInfeasibleProblems.test_lp_eq_constraints,
]


@pytest.mark.slow  # on the default engine, which is ngspice where that is installed
@pytest.mark.parametrize("test", CVXPYS_OWN, ids=lambda test: test.__name__)
def test_cvxpys_own(test):
    test(solver=vb.cvxpy.Voltbound())


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([1e-4, 1.0]))
def test_an_infeasible_problem_has_a_farkas_ray_as_its_duals(seed, quadratic, shortfall):
    """The box is given as rows, so a ray must not lean on the bounds that they imply."""
    rng, x = np.random.default_rng(seed), cp.Variable(4)
    point, equal, capped = rng.uniform(-1, 1, 4), rng.normal(size=(1, 4)), rng.normal(size=(3, 4))
    capped = np.vstack([capped, equal - rng.uniform(0.5, 2, 3) @ capped, np.eye(4), -np.eye(4)])
    limits = np.concatenate([capped[:4] @ point - shortfall, np.full(8, 5)])
    scale = 10.0 ** rng.integers(-2, 3, 12)
    capped, limits = capped * scale[:, None], limits * scale
    constraints = [capped @ x <= limits, equal @ x == equal @ point]
    problem = cp.Problem(cp.Maximize(-cp.sum_squares(x) if quadratic else x[0]), constraints)
    assert solved(problem) == -np.inf and problem.status == cp.INFEASIBLE
    y, z = (row.dual_value for row in constraints)
    assert y.min() >= 0 and y @ limits + z @ equal @ point < 0
    assert y @ capped + z @ equal == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("hardware", ["ideal", "bench"])
def test_a_ray_counts_on_the_bounds_of_variables_and_its_work_is_reported(hardware):
    x = cp.Variable(2, bounds=[0, 1])
    constraints = [x[0] - x[1] <= 7, cp.sum(x) >= 3]
    problem = cp.Problem(cp.Minimize(x[0]), constraints)
    solved(problem, hardware=hardware)
    assert [row.dual_value for row in constraints] == [0, 1]
    assert problem.solver_stats.extra_stats.relaxations["ode"] >= 2


def test_an_lp_ends_on_its_vertex(engine):
    x = cp.Variable(3, nonneg=True)
    constraints = [3 * x[0] + x[1] + x[2] >= 1, x[0] + x[1] <= 5]
    solved(cp.Problem(cp.Minimize(cp.sum(x)), constraints), engine=engine)
    assert x.value.tolist() == [1 / 3, 0, 0] and [row.dual_value for row in constraints] == [1 / 3, 0]


@pytest.mark.parametrize(
    "shape",
    [
        lambda x, a: (cp.norm2(a @ x - 1) + cp.sum(x) / 4, [cp.norm2(x) <= 0.3]),
        lambda x, a: (cp.sum_squares(x - 2), [cp.quad_form(x, a.T @ a) <= 1, cp.sum(x) == 0.1]),
        lambda x, a: (cp.log_sum_exp(a @ x) - cp.sum(cp.log(x)), [cp.sum(x) <= 1]),
        lambda x, a: (a[0] @ x - cp.sum(cp.entr(x)), [cp.sum(x) == 1]),
    ],
)
def test_cone_programs_match_clarabel_with_their_duals(shape):
    x = cp.Variable(3)
    objective, rows = shape(x, np.random.default_rng(1).normal(size=(4, 3)))
    problem = cp.Problem(cp.Minimize(objective), rows)
    expected = problem.solve(solver=cp.CLARABEL), [float(np.sum(row.dual_value)) for row in rows]
    assert solved(problem) == pytest.approx(expected[0], rel=1e-5, abs=1e-5)
    assert problem.status == "optimal"
    assert [float(np.sum(row.dual_value)) for row in rows] == pytest.approx(expected[1], rel=5e-3, abs=1e-6)


def test_a_mixed_integer_cone_program_is_solved():
    x = cp.Variable(2, integer=True)
    problem = cp.Problem(cp.Maximize(x[0] + 2 * x[1]), [cp.norm2(x) <= 3.7])
    assert solved(problem) == pytest.approx(8)


@pytest.mark.parametrize(
    "shape",
    [
        lambda x, y: (cp.sum(cp.rel_entr(x, y)), [cp.sum(x) == 1, cp.sum(y) == 1, x[0] >= 0.6, y[0] <= 0.3]),
        lambda x, y: (cp.sum(cp.kl_div(x, y)) + cp.sum_squares(y - [1, -1, 2]) + x[2], [cp.sum(x) == 2]),
        lambda x, y: (x[2] - 3 * x[0], [cp.ExpCone(*x), x[1] <= 3, y == 0]),
        lambda x, y: (-cp.sum(y), [cp.PowCone3D(x, 2 - x, y, [0.2, 0.5, 0.9]), cp.sum(x) <= 2]),
        lambda x, y: (y[0], [cp.PowConeND(x, y[0], np.array([0.2, 0.3, 0.5])), x @ [1, 2, 3] <= 1, y[1:] == 0]),
    ],
    ids=range(5),
)
@pytest.mark.slow_on_spice
def test_exponential_and_power_cones_match_clarabel_with_their_duals(shape, engine):
    objective, rows = shape(cp.Variable(3), cp.Variable(3))
    problem = cp.Problem(cp.Minimize(objective), rows)

    def duals():
        return np.concatenate([np.ravel(part) for row in rows for part in row.dual_variables for part in [part.value]])

    expected = problem.solve(solver=cp.CLARABEL), duals()
    assert solved(problem, engine=engine) == pytest.approx(expected[0], rel=3e-6, abs=3e-6)
    assert (problem.status, problem.solver_stats.extra_stats.nodes) == ("optimal", 1)
    assert duals() == pytest.approx(expected[1], rel=5e-3, abs=2e-3)


def test_a_cone_is_closed_and_its_verdicts_are_proven():
    x, p, q = cp.Variable(3), cp.Variable(2), cp.Variable(2)
    cone, sums = cp.PowCone3D(*x, 0.3), [cp.sum(p) == 1, cp.sum(q) == 1]
    assert solved(cp.Problem(cp.Minimize(cp.sum(cp.rel_entr(p, q))), [*sums, q[0] == 0])) == pytest.approx(0, abs=1e-6)
    assert solved(cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), [p == [0, 1]])) == pytest.approx(0, abs=1e-6)
    assert solved(cp.Problem(cp.Maximize(x[2]), [cone, x[0] == 0, x[1] <= 1])) == pytest.approx(0, abs=1e-6)
    assert solved(cp.Problem(cp.Minimize(x[0]), [cone, x[0] + x[1] <= 2, x[2] >= 1.2])) == np.inf
    assert solved(cp.Problem(cp.Maximize(x[2] - 0.1 * x[0] - 0.1 * x[1]), [cone])) == np.inf


def test_options_of_the_solver_itself_serve_a_quasiconvex_problem():
    t, a = cp.Variable(), cp.Variable(pos=True)
    problem = cp.Problem(cp.Minimize((t + 1) / a), [t >= 1, a <= 4])
    assert problem.solve(solver=vb.cvxpy.Voltbound(engine="ode"), qcp=True) == pytest.approx(0.5, abs=1e-4)
    with pytest.raises(vb.InputError, match="abacus"):
        problem.solve(solver=vb.cvxpy.Voltbound(engine="abacus"), qcp=True)
    plain = cp.Problem(cp.Minimize(t), [t >= 1])
    plain.solve(solver=vb.cvxpy.Voltbound(engine="ode"), engine="highs")
    assert plain.solver_stats.extra_stats.engine == "highs"
