"""Nonconvex rows, cones and binary quadratics, against grids, enumeration, closed forms and SCIP."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from voltbound.comparison.peers.scip_model import scip_model
from voltbound.digital.model.evaluation import evaluate
from voltbound.digital.reformulation.envelopes.term_propagation import TermPropagator
from voltbound.digital.reformulation.envelopes.term_rows import LINES, differentiate, fill_rows, tabulate_terms
from voltbound.digital.reformulation.lifting.lifter import factorise
from voltbound.models.problem import model_of

seeds = st.integers(0, 10**6)
# Each takes a library, which is voltbound or NumPy, and two arguments.
TERMS = [
    lambda f, a, b: a * b,
    lambda f, a, b: a / (b + 4),
    lambda f, a, b: a**3 / 4,
    lambda f, a, b: -(a**2),
    lambda f, a, b: f.exp(a * b / 4),
    lambda f, a, b: f.log(a + 3.5) * b,
    lambda f, a, b: f.sqrt(a + 3) * b,
    lambda f, a, b: abs(a - b) * a,
    lambda f, a, b: f.sin(2 * a + b),
    lambda f, a, b: f.cos(a * b),
    lambda f, a, b: (a + 3.2) ** 0.6 * (b + 3.1) ** -0.5,
    lambda f, a, b: a**2 * b / 3,
]


def random_function(rng):
    picks = [(rng.choice([-2, -1, 1, 2]), TERMS[rng.integers(len(TERMS))], rng.integers(2)) for _ in range(2)]
    slopes = rng.integers(-2, 3, 2).tolist()
    return lambda f, v: (
        sum(int(c) * term(f, v[k], v[1 - k]) for c, term, k in picks) + slopes[0] * v[0] + slopes[1] * v[1]
    )


def random_model(seed, equality=False):
    """A model in two variables, and the least objective on a dense grid of its feasible points."""
    rng = np.random.default_rng(seed)
    low, high, whole = rng.integers(-3, 1, 2), rng.integers(1, 4, 2), rng.random() < 0.3
    v = [vb.Variable(name, min=low[k], max=high[k], integer=whole and k == 0) for k, name in enumerate("xy")]
    grid = np.meshgrid(
        np.linspace(low[0], high[0], high[0] - low[0] + 1 if whole else 301), np.linspace(low[1], high[1], 301)
    )
    objective, row = random_function(rng), random_function(rng)
    limit = float(np.quantile(row(np, grid), 0.3, method="lower"))
    constraint = row(vb, v) == limit if equality else row(vb, v) <= limit
    return vb.Problem(minimize=objective(vb, v), constraints=[constraint], variables=v), objective(np, grid)[
        row(np, grid) <= limit
    ].min()


@settings(max_examples=25)
@given(seeds)
def test_random_models_are_no_worse_than_a_dense_grid(seed):
    problem, best = random_model(seed)
    result = vb.solve(problem, engine="ode")
    assert result.status == "optimal"
    assert result.bound <= best + 1e-9
    assert result.objective == pytest.approx(best, abs=0.25)


@settings(max_examples=12)
@given(seeds)
def test_random_equalities_match_scip(seed):
    problem, _ = random_model(seed, equality=True)
    result, peer = vb.solve(problem, engine="ode"), scip_model(model_of(problem))
    peer.hideOutput()
    peer.optimize()
    assert result.status == peer.getStatus() == "optimal"
    assert result.objective == pytest.approx(peer.getObjVal(), abs=2e-3, rel=1e-4)


@settings(max_examples=60)
@given(seeds)
def test_no_envelope_cuts_off_a_point_of_its_term(seed):
    rng = np.random.default_rng(seed)
    lifted = factorise(model_of(random_model(seed, equality=True)[0]), switches=False)
    terms, program = tabulate_terms(lifted.terms), lifted.program
    lower, upper = program.lower[program.rows :].clip(-50, 50), program.upper[program.rows :].clip(-50, 50)
    low, high = np.sort(rng.uniform(lower, upper, (2, len(lower))), axis=0) if seed % 2 else (lower, upper)
    rows, found = np.zeros((len(terms.result), 2, LINES, 3)), np.empty((4, len(terms.result)))
    fill_rows(terms, low.copy(), high.copy(), rng.uniform(low, high), rows)
    for x in [low.copy(), high.copy(), *rng.uniform(low, high, (50, len(low)))]:
        differentiate(terms, x, found)
        planes = rows[..., 0] * x[terms.left, None, None] + rows[..., 1] * x[terms.right, None, None] + rows[..., 2]
        assert not (planes > (found[0, :, None] * [1, -1])[..., None] + 1e-9).any()


@settings(max_examples=60)
@given(seeds)
def test_propagation_keeps_a_feasible_point(seed):
    rng = np.random.default_rng(seed)
    v, point, row = [vb.Variable(name, min=-3, max=3) for name in "xy"], rng.uniform(-3, 3, 2), random_function(rng)
    limit = evaluate(row(vb, v), dict(zip("xy", point, strict=True)))
    lifted = factorise(model_of(vb.Problem(minimize=v[0], constraints=[row(vb, v) == limit], variables=v)), False)
    program, own = lifted.program, slice(lifted.program.rows, lifted.program.rows + 2)
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[own], upper[own] = (np.clip(point + side * rng.random(2), -3, 3) for side in (-1, 1))
    assert TermPropagator(program, lifted.table, tabulate_terms(lifted.terms)).tighten(lower, upper)
    assert ((lower[own] <= point + 1e-9) & (point - 1e-9 <= upper[own])).all()


def mixed_product():
    x, y, n = (
        vb.Variable("x", min=0, max=6),
        vb.Variable("y", min=0, max=4),
        vb.Variable("n", min=0, max=3, integer=True),
    )
    return vb.Problem(maximize=x + y + n / 2, constraints=[x * y + n <= 4.5])


def test_a_product_in_a_row_is_solved_on_every_engine(engine):
    result = vb.solve(mixed_product(), engine=engine)
    assert (result.status, result.objective) == ("optimal", pytest.approx(7.75))
    assert result.relaxations.keys() == {engine}


def test_imperfect_hardware_proves_a_point_on_a_circle():
    x, y = vb.Variable("x", min=-2, max=2), vb.Variable("y", min=-2, max=2)
    result = vb.solve(vb.Problem(minimize=3 * x + 4 * y, constraints=[x**2 + y**2 == 1]), hardware="bench")
    assert (result.status, result.objective) == ("optimal", pytest.approx(-5, abs=1e-4))


def test_contradictory_equalities_are_proven_infeasible():
    x, y = vb.Variable("x", min=-2, max=2), vb.Variable("y", min=-2, max=2)
    problem = vb.Problem(minimize=x, constraints=[x**2 + y**2 == 1, x * y == 0.6])
    assert vb.solve(problem, engine="ode").status == "infeasible"


def test_a_variable_with_no_bound_is_named_and_nothing_is_claimed():
    x, y = vb.Variable("far"), vb.Variable("y", min=0, max=1)
    with pytest.warns(vb.ModelWarning, match="'far' is in a nonconvex term and has no bound"):
        result = vb.solve(vb.Problem(minimize=x * y * vb.sin(x), constraints=[x * y >= 1]), engine="ode")
    assert result.status in ("feasible", "unknown")
    assert result.stop == "stalled"
    assert "'far'" in str(result)


@settings(max_examples=5)
@given(seeds)
def test_the_distance_to_a_plane_is_a_convex_problem_with_its_dual(seed):
    rng = np.random.default_rng(seed)
    x, a, centre = vb.variables("x", 4), rng.normal(size=4), rng.normal(size=4)
    result = vb.solve(vb.Problem(minimize=vb.norm(x - centre), constraints=[a @ x == a @ centre + 2]), engine="ode")
    assert (result.status, result.nodes) == ("optimal", 1)
    assert result.objective == pytest.approx(2 / np.linalg.norm(a), abs=1e-5)
    assert result.duals["r1"] == pytest.approx(1 / np.linalg.norm(a), abs=1e-4)


def test_cones_that_are_written_with_squares_need_no_branching(engine):
    a, b, t, u = vb.Variable("a"), vb.Variable("b"), vb.Variable("t", min=0), vb.Variable("u", min=0)
    plain = vb.solve(vb.Problem(minimize=t, constraints=[a + b == 4, a**2 + b**2 <= t**2]), engine=engine)
    rotated = vb.solve(vb.Problem(maximize=a + b, constraints=[t + u <= 5, a**2 + b**2 <= 2 * t * u]), engine=engine)
    assert (plain.objective, rotated.objective) == pytest.approx((8**0.5, 5), abs=1e-5)
    assert plain.nodes == rotated.nodes == 1


def test_a_double_cone_is_not_taken_for_a_convex_one():
    a, t = vb.Variable("a", min=1, max=2), vb.Variable("t", min=-3, max=2)
    assert vb.solve(vb.Problem(minimize=t, constraints=[a**2 <= t**2]), engine="ode").objective == pytest.approx(-3)


@settings(max_examples=8)
@given(seeds)
def test_a_maximum_cut_matches_enumeration(seed):
    rng, count = np.random.default_rng(seed), 12
    weights = np.triu(rng.integers(-3, 6, (count, count)) * (rng.random((count, count)) < 0.4), 1)
    x, sides = vb.variables("x", count, min=0, max=1, integer=True), np.array(list(product((0, 1), repeat=count)))
    result = vb.solve(vb.Problem(maximize=x @ (weights + weights.T) @ (1 - x)), engine="ode")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(((sides @ (weights + weights.T)) * (1 - sides)).sum(axis=1).max())


def test_a_pole_that_a_row_or_a_domain_keeps_out_is_no_reason_to_refuse():
    x, n = vb.Variable("x", min=-3, max=3), vb.Variable("n", min=-3, max=3, integer=True)
    for problem in (vb.Problem(minimize=1 / x, constraints=[x**2 >= 1]), vb.Problem(minimize=1 / n)):
        result = vb.solve(problem, engine="ode")
        assert (result.status, result.objective) == ("optimal", pytest.approx(-1))
