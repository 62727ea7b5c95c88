import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.programs import INF, planted, program
from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.certifier import Certifier
from voltbound.digital.certificates.relaxation import Relaxation, Request


def certifier_of(convex):
    return Certifier(convex, equilibrate(convex))


def checked(convex, x, y):
    answer = Relaxation("unsettled", -INF)
    certifier_of(convex).check(np.array(x, float), np.array(y, float), Request(1e-7, 1e-7), answer)
    return answer


@given(st.integers(0, 10**6), st.integers(0, 4), st.sampled_from([0, 1e-12, 1e-6, 1e-2, 10]))
def test_no_reading_gives_a_bound_above_the_optimum(seed, rank, noise):
    convex, x, y = planted(seed, rank=rank)
    rng, best = np.random.default_rng(seed), convex.objective(x)
    answer = checked(convex, x + noise * rng.normal(size=len(x)), y + noise * rng.normal(size=len(y)))
    assert answer.bound <= best + 1e-8
    if noise == 0:
        assert answer.outcome == "optimal" and answer.bound == pytest.approx(best, abs=1e-8)


@given(st.integers(0, 10**6))
def test_no_ray_passes_on_a_program_with_an_optimum(seed):
    convex, x, y = planted(seed, variables=3, rows=3, rank=seed % 2)
    rng, certifier = np.random.default_rng(seed), certifier_of(convex)
    for _ in range(20):
        assert certifier.farkas(rng.integers(-1, 2, len(y)) * rng.random(len(y))) is None
        assert certifier.descent(rng.integers(-1, 2, len(x)) * rng.random(len(x))) is None


def test_a_tiny_cost_toward_an_open_side_gives_no_bound():
    assert checked(program([1, -1e-12], [], [0, 0], [1, INF]), [0, 0], [-1, 0]).bound == -INF


def test_huge_readings_that_cancel_hide_nothing():
    unbounded = program([-1, 0], [], [0, 0], [INF, INF], [[1, -1], [-1, 1]])
    assert checked(unbounded, [1e10, 1e10], [0, 0]).bound == -INF
    rows = [[1, -1], [-1, 1], [1, 0]]
    feasible = certifier_of(program([0, 0], rows, [-INF, -INF, 1, -INF, -INF], [0, 0, INF, INF, INF]))
    assert feasible.farkas(np.array([1e10, 1e10, -1, 0, 0])) is None
    bounded = certifier_of(program([0, 0, -1], [[1, -1, 1], [1, -1, 0]], [-INF, 0, 0, 0, 0], [1, INF, INF, INF, INF]))
    assert bounded.descent(np.array([1e10, 1e10, 1])) is None


def test_propagation_closes_an_open_side():
    convex = program([-1, 0], [[1, 1]], [-INF, 0, 0], [4, INF, INF])
    assert checked(convex, [0, 0], [0, 0, 0]).bound == pytest.approx(-4)


def test_loosening_a_limit_drops_the_bounds_that_it_implied():
    certifier = certifier_of(program([-1, 0], [[1, 1]], [-INF, 0, 0], [4, INF, INF]))
    certifier.set_bounds(np.array([-INF, 0, 0]), np.array([9, INF, INF]))
    answer = Relaxation("unsettled", -INF)
    certifier.check(np.zeros(2), np.zeros(3), Request(), answer)
    assert answer.bound == pytest.approx(-9)


def test_binary_rounding_proves_no_infeasibility():
    assert certifier_of(program([0, 0], [[1, 1]], [-INF, 0.1, 0.2], [0.3, 1, 1])).farkas(np.ones(3)) is None
    assert certifier_of(program([0, 0], [[1, 1]], [-INF, 0.1, 0.2], [0.2999, 1, 1])).farkas(np.ones(3))


def test_curvature_stops_a_ray():
    down = np.array([1.0, 0.0])
    assert certifier_of(program([-1, 0], [], [0, 0], [INF, INF], [[1e-9, 0], [0, 0]])).descent(down) is None
    assert certifier_of(program([-1, 0], [], [0, 0], [INF, INF], [[0, 0], [0, 1]])).descent(down)
