"""Snapping to a vertex, against vertices and multipliers that are known exactly."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import voltbound as vb
from voltbound.digital.certificates.snapping import Snapper
from voltbound.models.problem import model_of
from voltbound.solver.vertex import at_vertex

INF = np.inf


def snapped(problem, **flags):
    flags = {"engine": "ode"} | flags
    return at_vertex(problem, vb.solve(problem, **flags), flags)


def snapper(x, y, *arrays, **more):
    model = model_of(vb.Problem.from_arrays(*arrays, **more))
    return Snapper(model, np.array(x, dtype=float), None if y is None else np.array(y, dtype=float))


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.booleans())
def test_the_vertex_and_its_multipliers_are_exact_to_the_last_bit(seed, degenerate):
    """The optimum is x / 7 with multipliers y, both chosen first, and rows and columns differ in scale."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    basis, x, y = rng.integers(-5, 6, (n, n)), rng.integers(-3, 4, n), rng.integers(1, 5, n)
    assume(abs(np.linalg.det(basis)) > 0.5)
    loose = rng.integers(-5, 6, (3, n))
    rows, columns = np.exp2(rng.integers(-6, 7, n + 3)), np.exp2(rng.integers(-6, 7, n))
    matrix = 7 * np.vstack([basis, loose]) * columns * rows[:, None]
    limits = np.concatenate([basis @ x, loose @ x + [not degenerate, 2, 3]]) * rows
    result = snapped(vb.Problem.from_arrays(-(y @ basis) * columns, matrix, -INF, limits))
    assert list(result.x.values()) == (x / 7 / columns).tolist()
    duals = np.array(list(result.duals.values()))
    assert duals @ matrix == pytest.approx(-(y @ basis) * columns, rel=1e-13, abs=1e-11)
    assert degenerate or duals.tolist() == (np.append(-y / 7, [0, 0, 0]) / rows).tolist()
    assert result.bound <= result.objective and result.gap < 1e-11 and result.relaxations["snap"] == 1


@pytest.mark.parametrize("hardware", ["ideal", "bench"])
def test_a_mixed_integer_point_keeps_its_discrete_choices(hardware):
    problem = vb.Problem.from_arrays(
        [-3, -5, 1], [[3, 7, 0], [1, 0, -3]], -INF, [17, 0], lower=0, integer=[0, 1, 0], values={2: [0, (2, 5)]}
    )
    result = snapped(problem, hardware=hardware)
    assert list(result.x.values()) == [17 / 3, 0, 2] and result.objective == -15


def test_on_an_optimal_face_the_point_moves_only_onto_the_face():
    x, objective = snapper([0.25, 0.75 + 1e-9], [-1, 0, 0], [1, 1], [[1, 1]], 1, INF, lower=0).point(highest=1 + 1e-6)
    assert x == pytest.approx([0.25, 0.75], abs=1e-9) and objective == pytest.approx(1, abs=3e-16)


def test_a_snap_that_breaks_a_row_or_the_gap_is_refused():
    x = [0.5, 0.5]  # a false multiplier marks the bound x[0] >= 0 as active, but the row needs x[0] >= 0.25
    assert snapper(x, [0, -100, 0], [0, 0], [[1, 1]], 0.75, INF, lower=0, upper=1).point(highest=1) is None
    assert snapper(x, [0, -100, 0], [0, 0], [[1, 1]], 0.25, INF, lower=0, upper=1).point(highest=1)[0][0] == 0
    near_its_worse_bound = snapper([1 - 1e-8], None, [1], lower=0, upper=1)
    assert near_its_worse_bound.point(highest=1)[1] == 1 and near_its_worse_bound.point(highest=1 - 1e-9) is None


def test_multipliers_that_prove_less_or_do_not_balance_are_refused():
    arrays = [1, 1], [[1, 1]], 1, INF
    right = snapper([0.5, 0.5], [-1 + 1e-8, 0, 0], *arrays, lower=0)
    assert right.multipliers(least=0.9)[0].tolist() == [-1, 0, 0] and right.multipliers(least=1.1) is None
    assert snapper([0.5, 0.5], [0, 0, 0], *arrays, lower=0).multipliers(least=-INF) is None


def test_only_a_proven_linear_optimum_is_touched():
    quadratic = vb.Problem.from_arrays([1, -1], Q=np.eye(2), lower=0)
    for problem in (quadratic, vb.Problem.from_arrays([-1], lower=0)):
        result = vb.solve(problem, engine="ode")
        assert at_vertex(problem, result, {}) is result


@pytest.mark.parametrize("integer", [False, [False, True, False]])
def test_a_maximum_is_snapped_with_its_own_signs(integer):
    rows = [[1, 1, 1], [1, 3, 0]], None, [4, 9]
    problem = vb.Problem.from_arrays(
        [3, 2, 1], *rows, lower=0, upper=[3, INF, INF], integer=integer, constant=5, maximize=True
    )
    result = snapped(problem)
    assert (list(result.x.values()), result.objective, result.relaxations["snap"]) == ([3, 1, 0], 16, 1)
    assert 16 <= result.bound <= 16 + 1e-4 and result.history[-1][2:] == (16, result.bound)
    if not integer:
        assert [*result.duals.values(), *result.reduced_costs.values()] == [2, 0, 1, 0, -1]
