"""The circuits from the literature, alone, against the states of rest that their equations give."""

import numpy as np
import pytest

import voltbound as vb
from tests.programs import EXAMPLES, INF, cubic
from voltbound.testing import check

NAMES = ("kennedy-chua", "tank-hopfield", "projection", "vichik-borrelli")
CORNERS = {(-1, -1): (5, 5), (-1, 1): (7, 0), (1, 1): (-5, -5), (1, -1): (-5, 5)}


def polygon(cost=(-1, -1)):
    rows = {"A": [[5 / 12, -1], [5 / 2, 1]], "row_upper": [35 / 12, 35 / 2]}
    return vb.Problem.from_arrays(cost, **rows, lower=[-5, -INF], upper=[INF, 5])


def rest(problem, network, hardware="ideal"):
    bare = vb.simulate(problem, engine="ode", network=network, hardware=hardware)
    assert bare.stable and bare.settling_time
    return np.array(list(bare.x.values()))


def test_a_penalty_misses_the_active_limits_in_inverse_proportion_to_its_slope():
    gentle, steep = (rest(polygon(), "kennedy-chua", {"penalty_slope": slope}) - 5 for slope in (10, 100))
    assert gentle[1] > 0.1 and [5 / 2, 1] @ gentle > 0 and gentle == pytest.approx(10 * steep, rel=0.01)


def test_tank_and_hopfield_pull_toward_zero():
    plain, weak, strong = (rest(polygon(), "tank-hopfield", {"variable_leak": leak}) for leak in (0, 0.02, 0.1))
    assert plain == pytest.approx(rest(polygon(), "kennedy-chua")) and sum(plain) > sum(weak) > sum(strong)


def test_the_projection_network_rests_at_the_optimum():
    quadratic = [[5, -3, 0], [-3, 8, -3], [0, -3, 4]]
    problem = vb.Problem.from_arrays([0.4, 0, 0], Q=quadratic, A=[[1, 1, 1]], row_lower=1, lower=0)
    assert rest(problem, "projection") == pytest.approx([0.252055, 0.332877, 0.415068], abs=2e-6)
    assert rest(cubic(), "projection") == pytest.approx([0.339563, 0.330219], abs=2e-6)
    assert rest(polygon(), "projection") == pytest.approx([5, 5], abs=1e-5)


@pytest.mark.parametrize(("volts", "right"), [(-50, True), (-5, False)])
def test_the_lattice_is_exact_beyond_a_critical_cost_voltage(volts, right):
    for cost, corner in CORNERS.items():
        assert np.allclose(rest(polygon(cost), "vichik-borrelli", {"cost_voltage": volts}), corner, atol=0.02) == right


@pytest.mark.parametrize("name", NAMES)
def test_each_comes_to_rest_near_the_optimum_and_gives_a_proof(name):
    assert abs(rest(polygon(), name, "precision") - 5).max() < 1
    for hardware in ("ideal", "bench"):
        result = vb.solve(vb.read(EXAMPLES / "turbines.toml"), network=name, hardware=hardware, pass_limit=2000)
        assert result.proven and result.objective == pytest.approx(257.8595, rel=1e-6)
    assert check("ode", kinds=[], network=name).passed


@pytest.mark.slow
def test_steep_penalties_stay_stable_on_slow_amplifiers():
    assert vb.simulate(vb.read(EXAMPLES / "alloy.toml"), engine="ode", network="kennedy-chua", hardware="bench").stable
