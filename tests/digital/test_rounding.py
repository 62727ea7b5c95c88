"""Rounding error in the data is no contradiction, and large numbers hide none."""

import numpy as np
import pytest

import voltbound as vb


def test_bounds_that_cross_by_rounding_fix_the_variable(engine):
    result = vb.solve(vb.Problem(minimize=vb.Variable("x", min=0.1 + 0.2, max=0.3)), engine=engine)
    assert (result.status, result.objective) == ("optimal", 0.3)


def test_bounds_that_cross_visibly_are_infeasible(engine):
    problem = vb.Problem.from_arrays(c=[1], lower=[0.3 + 1e-9], upper=[0.3])
    assert vb.solve(problem, engine=engine).status == "infeasible"


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize(("limit", "status"), [(-7e-18, "optimal"), (-1e-14, "optimal"), (-1e-3, "infeasible")])
def test_an_empty_row_is_held_to_rounding(engine, presolve, limit, status):
    problem = vb.Problem.from_arrays(c=[1], Q=[[1]], A=[[0], [1]], row_upper=[limit, 4], lower=[-np.inf])
    result = vb.solve(problem, engine=engine, presolve=presolve)
    assert result.status == status
    assert status == "infeasible" or result.objective == pytest.approx(-0.5)


@pytest.mark.parametrize("presolve", [True, False])
@pytest.mark.parametrize("start", [1e6, 1e8, 1.7e12])
def test_a_contradiction_among_timestamps_stays_one(engine, presolve, start):
    x, y = (vb.Variable(name, min=start) for name in "xy")
    problem = vb.Problem(minimize=x + y, constraints=[x - y >= 1, x - y <= 0])
    assert vb.solve(problem, engine=engine, presolve=presolve).status == "infeasible"


@pytest.mark.parametrize(("miss", "status"), [(0, "optimal"), (1, "infeasible")])
def test_large_integer_equalities_hold_exactly(engine, miss, status):
    a, b = (vb.Variable(name, min=0, integer=True) for name in "ab")
    rows = [91 * a + 23 * b == 91 * 80_000_003 + 23 * 110_000_009 + miss, 31 * a + 68 * b == 9_960_000_705]
    result = vb.solve(vb.Problem(minimize=3 * a + b, constraints=rows), engine=engine)
    assert result.status == status
    assert miss or result.x == {"a": 80_000_003, "b": 110_000_009}


def test_a_limit_taken_as_infinite_is_reported():
    with pytest.warns(vb.ModelWarning, match="counts as infinite"):
        vb.Variable("x", max=3e25)
