from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.shapes import shape, value

seeds = st.integers(0, 10**6)


def assert_proves(result, best):
    assert result.status == "optimal"
    assert result.bound <= best + 1e-8 * max(1, abs(best))
    assert result.objective <= best + 2e-6 * max(1, abs(best))


@settings(max_examples=12)
@given(seeds)
@pytest.mark.slow_on_spice
def test_two_coupled_functions_against_a_fine_grid(engine, seed):
    rng = np.random.default_rng(seed)
    a = vb.Variable("a", values=[(-2, -0.5), (0.25, 2)] if seed % 2 else [(-2, 2)])
    b = vb.Variable("b", min=-3, max=3)
    f, g = shape(rng, a, 2), shape(rng, b, 2)
    result = vb.solve(vb.Problem(minimize=f + g, constraints=[a + b == 0.5]), engine=engine)
    objective_step = np.concatenate([np.linspace(*piece, 20001) for piece in a.domain.pieces])
    assert_proves(result, (value(f, objective_step) + value(g, 0.5 - objective_step)).min())
    assert result.objective == pytest.approx(value(f, result.x["a"]) + value(g, result.x["b"]))


def least_stationary_value(c, q, a, b):
    """Try every face of the unit box and of the rows a x <= b."""
    n, best = len(c), np.inf
    for sides, tight in product(product((0, 1, None), repeat=n), product((False, True), repeat=len(b))):
        fixed = [j for j in range(n) if sides[j] is not None]
        active = np.vstack([np.eye(n)[fixed], a[list(tight)]])
        system = np.block([[q, active.T], [active, np.zeros((len(active),) * 2)]])
        x = np.linalg.lstsq(system, [*-c, *(sides[j] for j in fixed), *b[list(tight)]])[0][:n]
        if x.min() > -1e-9 and x.max() < 1 + 1e-9 and (a @ x <= b + 1e-9).all():
            best = min(best, c @ x + x @ q @ x / 2)
    return best


@settings(max_examples=10)
@given(seeds)
@pytest.mark.slow_on_spice
def test_nonconvex_quadratics_against_every_face(engine, seed):
    rng = np.random.default_rng(seed)
    c, q, rows = rng.normal(size=4), rng.normal(size=(4, 4)), seed % 3
    q = -np.outer(q[0], q[0]) if seed % 4 == 0 else q + q.T
    a = rng.normal(size=(rows, 4))
    b = a @ rng.random(4)
    lower = np.where(np.arange(rows) < seed % 2, b, -np.inf)
    problem = vb.Problem.from_arrays(c, a, lower, b, Q=q, lower=0, upper=1)
    equal = np.isfinite(lower)
    best = least_stationary_value(c, q, np.vstack([a, -a[equal]]), np.concatenate([b, -b[equal]]))
    result = vb.solve(problem, engine=engine)
    assert_proves(result, best)
    assert result.objective >= best - 1e-5


@pytest.mark.parametrize("options", [{}, {"cuts": False}, {"rules": "plain"}])
def test_fixed_charges_and_roots_against_the_vertices(engine, options):
    caps, charges, rates = [30, 25, 40, 15], [50, 0, 80, 20], [2, 9, 1, 4]
    xs = [vb.Variable(f"x{j}", min=0, max=cap) for j, cap in enumerate(caps)]
    costs = [f * vb.fixed(x) + r * vb.sqrt(x) + x for x, f, r in zip(xs, charges, rates, strict=True)]
    vertices = [
        [*ends[:j], 62 - sum(ends), *ends[j:]]
        for j in range(4)
        for ends in product(*((0, c) for c in caps[:j] + caps[j + 1 :]))
    ]
    best = min(sum(map(value, costs, p)) for p in vertices if all(0 <= z <= c for z, c in zip(p, caps, strict=True)))
    result = vb.solve(vb.Problem(minimize=sum(costs), constraints=[sum(xs) == 62]), engine=engine, **options)
    assert_proves(result, best)
    assert result.objective == pytest.approx(best)


def test_a_spike(engine):
    x = vb.Variable("x", min=0, max=1)
    result = vb.solve(vb.Problem(maximize=5 * vb.exp(-1e10 * (x - 0.61803) ** 2) - x), engine=engine)
    assert result.objective == pytest.approx(5 - 0.61803)


def test_bounds_come_from_rows_that_propagation_cannot_use(engine):
    a, b = vb.Variable("a"), vb.Variable("b")
    diamond = [(a + b).between(-1, 1), (a - b).between(-3, 3)]
    assert_proves(vb.solve(vb.Problem(minimize=a * b, constraints=diamond), engine=engine), -2.25)
    assert_proves(
        vb.solve(vb.Problem(minimize=vb.sin(a) - b, constraints=[a * a + b <= 0, b >= -9]), engine=engine), -0.2324655
    )


def test_statuses(engine):
    x, y = vb.Variable("x", min=0, max=3), vb.Variable("y")
    assert vb.solve(vb.Problem(minimize=vb.sin(x) + y), engine=engine).status == "unbounded"
    rows = [x + y <= 3, y - x >= 4]
    assert vb.solve(vb.Problem(minimize=-x * x, constraints=rows), engine=engine).status == "infeasible"


def test_a_stopped_search_keeps_a_true_bound():
    xs = [vb.Variable(f"x{j}", min=-5, max=5) for j in range(5)]
    problem = vb.Problem(
        minimize=sum(vb.sin((3 + j / 3) * x) + x * x / 9 for j, x in enumerate(xs)), constraints=[sum(xs) == 3]
    )
    early, final = (vb.solve(problem, engine="ode", node_limit=limit) for limit in (2, None))
    assert (early.status, early.stop, final.status) == ("feasible", "node_limit", "optimal")
    assert early.bound <= final.objective <= early.objective
