from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import voltbound as vb
from tests.programs import planted, program
from tests.trees import assert_agrees
from voltbound.digital.methods.columns.support import Supports

seeds = st.integers(0, 10**6)


class RandomColumns:
    """Recipes lie on a simplex, so a column is a nonnegative or nonpositive mixture of its vertices."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.a, self.c, x = rng.integers(-3, 4, (3, 6)), rng.integers(-4, 5, 6), rng.uniform(0.5, 3.5, 6)
        self.columns, self.b, self.plan = [], self.a @ x, {f"x{j}": value for j, value in enumerate(x)}
        for k in range(rng.integers(1, 3)):
            box = [(-2, 3), (0, 3), (-2, 0), (-np.inf, np.inf)][rng.choice(4, p=[0.6, 0.15, 0.15, 0.1])]
            t, y = rng.uniform(max(box[0], -2), min(box[1], 3)), rng.dirichlet(np.ones(3))
            parts = {"C": rng.integers(-3, 4, (3, 3)), "a0": rng.integers(-1, 2, 3), "q": rng.integers(-4, 5, 3)}
            self.columns.append(vb.Column(**parts, c0=1, t=box, y=(0, None), B=[[1, 1, 1]], a=1))
            self.b = self.b + t * (parts["a0"] + parts["C"] @ y)
            self.plan |= {f"t{k}": t} | {f"y{k}_{j}": value for j, value in enumerate(y)}
        self.problem = vb.VariableColumns(self.c, self.a, self.b, self.columns, lower=0, upper=4, maximize=False)

    def optimum(self):
        best = np.inf
        for signs in product((1, -1), repeat=len(self.columns)):
            pairs = list(zip(signs, self.columns, strict=True))
            cost = np.concatenate([self.c, *(sign * (c.c0 + c.q) for sign, c in pairs)])
            matrix = np.hstack([self.a, *(sign * (c.a0[:, None] + c.C) for sign, c in pairs)])
            totals = np.hstack([np.zeros((len(pairs), 6)), np.kron(np.eye(len(pairs)), np.ones(3))])
            most = np.array([abs(c.t[sign > 0]) for sign, c in pairs])
            bounds = [(0, 4)] * 6 + [(0, None)] * 3 * len(pairs)
            found = linprog(
                cost, totals[most < np.inf], most[most < np.inf], matrix, self.b, bounds, options={"presolve": False}
            )
            best = min(best, {0: found.fun, 2: np.inf, 3: -np.inf}[found.status])
        return best


@pytest.mark.parametrize("method", ["auto", "support"])
@settings(max_examples=8)
@given(seeds)
@pytest.mark.slow_on_spice
def test_random_columns_match_highs_on_the_vertices(engine, method, seed):
    model = RandomColumns(seed)
    assert_agrees(vb.solve(model.problem, engine=engine, method=method), model.optimum())


@settings(max_examples=30)
@given(seeds)
def test_the_steps_reach_the_optimum_from_an_interior_plan_of_either_sign(seed):
    model = RandomColumns(seed)
    result, best = vb.solve(model.problem, engine="ode", method="support", start=model.plan), model.optimum()
    assert_agrees(result, best)
    assert result.relaxations["support"] >= result.iterations > 0 or best == -np.inf
    for betas in result.betas.values():
        finite = [beta for beta in betas if beta is not None]
        assert betas[len(betas) - len(finite) :] == finite
        assert all(later <= earlier + 1e-9 * (1 + earlier) for earlier, later in pairwise(finite))


def run_supports(linear, plan):
    supports = Supports(linear, np.array(plan, float))
    for _ in range(300):
        yield supports
        if supports.step() != "moved":
            yield supports
            return
    pytest.fail("the steps cycle")


@given(seeds)
def test_beta_bounds_the_error_on_degenerate_programs(seed):
    rng = np.random.default_rng(seed)
    matrix, cost = rng.integers(-1, 2, (8, 7)), rng.integers(-3, 3, 7)
    linear = program(cost, matrix, [-np.inf] * 8 + [0] * 7, [0] * 8 + [1] * 7)
    best = linprog(cost, matrix, np.zeros(8), bounds=(0, 1)).fun
    for supports in run_supports(linear, np.zeros(7)):
        assert cost @ supports.plan - supports.beta - 1e-9 <= best <= cost @ supports.plan + 1e-9
    assert (cost @ supports.plan, supports.beta) == pytest.approx((best, 0), abs=1e-9)


def test_beales_example_does_not_cycle_and_missing_bounds_are_handled():
    rows = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    beale = program([-0.75, 150, -0.02, 6], rows, [-np.inf] * 3 + [0] * 4, [0, 0, 1] + [np.inf] * 4)
    assert beale.objective(list(run_supports(beale, np.zeros(4)))[-1].plan) == pytest.approx(-0.05)
    linear, x, _ = planted(4)
    assert linear.objective(list(run_supports(linear, x))[-1].plan) == pytest.approx(linear.objective(x))


def test_the_steps_stop_at_the_requested_gap():
    model = RandomColumns(3)
    exact, rough = (
        vb.solve(model.problem, engine="ode", method="support", start=model.plan, gap=gap) for gap in (0, 0.9)
    )
    assert rough.status == "optimal"
    assert rough.iterations < exact.iterations
    assert rough.bound <= exact.objective + 1e-9 <= rough.objective + 2e-9


@pytest.mark.parametrize("method", ["auto", "support"])
@pytest.mark.parametrize("size", [0, 1e-9, 1e-5])
@pytest.mark.slow_on_spice
def test_a_recipe_is_recovered_at_a_tiny_multiplier(engine, method, size):
    u, t, v, x = (
        vb.Variable("u", min=0),
        vb.Variable("t", min=-1, max=1),
        vb.Variable("v", min=0),
        vb.Variable("x", min=0, max=9),
    )
    rows = [-3 * u - 3 * v == -3, u - v <= 0.2, t == size, x + (2 * u + v) * t >= 1]
    result = vb.solve(vb.Problem(minimize=x, constraints=rows), engine=engine, method=method)
    assert result.objective == pytest.approx(1 - 1.6 * size, abs=1e-6)
    assert result.x["u"] + result.x["v"] == pytest.approx(1)


def test_empty_and_unbounded_recipes_and_other_misfits():
    t, x = vb.Variable("t", min=0, max=1), vb.Variable("x", min=0, max=1)
    u, v = vb.Variable("u", min=0), vb.Variable("v", min=0)

    def solved(*rows, objective=x + t, **options):
        problem = vb.Problem(minimize=objective, constraints=[x + t * u - t * v >= 1, *rows])
        return vb.solve(problem, engine="ode", method="support", **options)

    assert solved(u + v <= 1, u + v >= 2).status == "infeasible"
    with pytest.raises(vb.InputError, match="'u' has no upper bound"):
        solved(u - v <= 1)
    with pytest.raises(vb.InputError, match=r"constraint 'r1': the term t\*u .* 'u' has a cost"):
        solved(u + v <= 1, objective=x + t + u)
    with pytest.warns(vb.ModelWarning, match="ignored: it breaks"):
        solved(u + v <= 1, start={"x": 0.5})
