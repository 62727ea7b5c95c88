import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import INF, by_highs, mixed_integer, program
from voltbound.digital.methods.branch.objective_step import ObjectiveStep, find_objective_step
from voltbound.digital.mip.presolve.reduction import presolve
from voltbound.models.problem import model_of


def reduced(problem):
    return presolve(model_of(problem).program, model_of(problem).table)


@pytest.mark.parametrize("options", [{}, {"presolve": False}, {"cuts": False}, {"rules": "plain"}], ids=str)
@settings(max_examples=120)
@given(seed=st.integers(0, 10**6), size=st.sampled_from([5, 8, 14]))
@example(seed=388, size=5)  # feasible only exactly at implied bounds
def test_every_setting_agrees_with_highs(options, seed, size):
    arguments = mixed_integer(seed, size)
    status, best = by_highs(arguments)
    result = vb.solve(vb.Problem.from_arrays(**arguments), engine="ode", **options)
    assert result.status == status
    if status == "optimal":
        assert result.objective == pytest.approx(best, rel=1e-5, abs=1e-5)


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_restored_duals_meet_the_conditions_of_optimality(seed):
    arguments = mixed_integer(seed, 6) | {"integer": False}
    result = vb.solve(vb.Problem.from_arrays(**arguments), engine="ode")
    if result.status == "optimal":
        x, duals, costs = (np.array(list(part.values())) for part in (result.x, result.duals, result.reduced_costs))
        assert arguments["c"] - duals @ arguments["A"] == pytest.approx(costs, abs=1e-5)
        for prices, at, side in ((duals, arguments["A"] @ x, "row_"), (costs, x, "")):
            assert at[prices > 1e-5] == pytest.approx(arguments[side + "lower"][prices > 1e-5], abs=1e-5)
            assert at[prices < -1e-5] == pytest.approx(arguments[side + "upper"][prices < -1e-5], abs=1e-5)


def test_bounds_forcing_rows_and_dominated_columns_leave_the_network():
    a, b, c, d, e, f = (vb.Variable(name, min=0) for name in "abcdef")
    rows = [2 * a <= 6, b + c <= 0, a + b + d + 2 * e - f >= 5]
    reduction = reduced(vb.Problem(minimize=a + 2 * d + 5 * e + f - c, constraints=rows))
    assert reduction.kept.tolist() == [True, False, False, True, False, False]
    assert reduction.program.rows == 1 and reduction.program.upper[1] == 3


def test_a_big_coefficient_shrinks_to_what_the_bounds_need():
    on, flow = vb.Variable("on", min=0, max=1, integer=True), vb.Variable("flow", min=0, max=8)
    assert reduced(vb.Problem(minimize=on - flow, constraints=[flow <= 1e6 * on])).program.matrix.data.tolist() == [
        -8,
        1,
    ]


def test_bounds_and_limits_that_meet_only_in_decimal_are_feasible(engine):
    x, y, z = vb.Variable("x", min=0.1), vb.Variable("y", min=0.2), vb.Variable("z", min=0, max=3, integer=True)
    assert vb.solve(vb.Problem(maximize=z, constraints=[x + y + z <= 2.3]), engine=engine).objective == 2


@pytest.mark.parametrize(("cost", "step"), [([6, -9, 0], 3), ([0.5, 0.2, 0], 0.1), ([1, 1, 1], 0), ([np.pi, 1, 0], 0)])
def test_the_step_of_an_integral_objective(cost, step):
    assert find_objective_step(program(cost, [], [0] * 3, [INF] * 3), np.array([True, True, False])).step == step


def test_a_bound_rises_to_the_next_value_but_not_past_a_near_one():
    objective_step = ObjectiveStep(origin=1, step=3)
    assert (objective_step.raised(4.1), objective_step.raised(4 + 1e-9), objective_step.raised(-INF)) == (
        7,
        4 + 1e-9,
        -INF,
    )
    assert (
        objective_step.least_rising_to(6.9) < 4.01 and objective_step.raised(objective_step.least_rising_to(6.9)) == 7
    )
