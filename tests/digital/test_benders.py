import sys
import time
from itertools import product
from unittest.mock import patch

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.trees import assert_agrees, lp_value
from voltbound.digital.methods.benders import master
from voltbound.digital.methods.benders.master import Master
from voltbound.digital.methods.benders.structure import recognise
from voltbound.digital.model.evaluation import evaluate
from voltbound.models.problem import model_of

seeds = st.integers(0, 10**6)


class RandomBilinear:
    """Minimise (c + Qy)'x + g(y) subject to Ax + F(y) <= b. Some are infeasible, and some unbounded."""

    def __init__(self, seed, linked=False):
        rng = np.random.default_rng(seed)
        n, rows, loose = rng.integers(1, 5), rng.integers(1, 5), rng.choice([0, 0.4, 1])
        self.values = [
            [range(4), range(-2, 2), (0, 1), (0.5, 2, 7)][rng.integers(4)] for _ in range(rng.integers(1, 4))
        ]
        self.y = y = [
            vb.Variable(f"y{k}", values=list(values))
            if isinstance(values, tuple)
            else vb.Variable(f"y{k}", min=values[0], max=values[-1], integer=True)
            for k, values in enumerate(self.values)
        ]
        self.bounds = [
            (None if rng.random() < loose / 4 else int(rng.integers(-1, 1)), None if rng.random() < loose else 4)
            for _ in range(n)
        ]
        x = [vb.Variable(f"x{j}", min=low, max=high) for j, (low, high) in enumerate(self.bounds)]
        self.c, self.q = rng.integers(-1, 9, n), rng.integers(-1, 3, (n, len(y))) * (rng.random() < 0.8)
        self.a = rng.integers(-3, 3, (rows, n)) * (rng.random((rows, n)) < 0.7)
        self.b = rng.integers(-6, 9, rows)
        if linked:
            self.a[0] = -1

        def function():
            u, v = (y[k] for k in rng.integers(len(y), size=2))
            extras = [0 * u, 0 * u, u * v / 3, -(u**2) / 3, 2 * vb.sin(u + 2 * v), u * vb.exp(v / 4), vb.fixed(u)]
            return sum(int(rng.integers(-2, 3)) * z for z in y) + extras[rng.integers(len(extras))]

        self.g, self.f = function(), [function() for _ in range(rows)]
        objective = self.g + sum(
            (c + sum(map(lambda a, z: a * z, q.tolist(), y))) * z
            for c, q, z in zip(self.c.tolist(), self.q, x, strict=True)
        )
        constraints = [
            sum(a * z for a, z in zip(row.tolist(), x, strict=True)) + f <= b
            for row, f, b in zip(self.a, self.f, self.b.tolist(), strict=True)
        ]
        self.problem = vb.Problem(minimize=objective, constraints=constraints, variables=y + x)

    def inner(self, y):
        """The value function, and the names and values of y."""
        named = {variable.name: value for variable, value in zip(self.y, y, strict=True)}
        sides = self.b - [evaluate(f, named) for f in self.f]
        return lp_value(self.c + self.q @ y, self.a, sides, self.bounds), named

    def optimum(self):
        return min(value + evaluate(self.g, named) for value, named in map(self.inner, product(*self.values)))


def check(seed, engine):
    model = RandomBilinear(seed)
    assert_agrees(vb.solve(model.problem, engine=engine, method="benders"), model.optimum())


@pytest.mark.parametrize("engine", ["ode", "highs"])
@settings(max_examples=30)
@given(seeds)
def test_random_problems_match_the_enumeration_of_y(engine, seed):
    check(seed, engine)


@pytest.mark.slow
def test_each_status_in_ngspice(ngspice):
    first = {
        np.sign(best) * np.isinf(best): seed for seed in range(20, -1, -1) for best in [RandomBilinear(seed).optimum()]
    }
    assert len(first) == 3
    for seed in first.values():
        check(seed, "spice")


@settings(max_examples=20)
@given(seeds)
def test_every_cut_lies_below_the_true_value_function(seed):
    model = RandomBilinear(seed, linked=True)
    with patch.object(Master, "add", autospec=True, side_effect=Master.add) as add:
        vb.solve(model.problem, engine="ode", method="benders")
    features = recognise(model_of(model.problem)).features
    for y in product(*model.values):
        truth, named = model.inner(y)
        values = [
            evaluate(f.term.atoms[0][1], named) if f.term.atoms else np.prod([y[k] for k in next(iter(f.term.terms))])
            for f in features
        ]
        point = np.array([*y, *values])
        for cut in (call.args[1] for call in add.call_args_list):
            at = point[cut.columns]
            if truth < np.inf and (cut.low <= at).all() and (at <= cut.high).all():
                assert cut.slopes @ at + cut.height <= (0 if cut.block is None else truth) + 1e-6


def test_the_case_that_the_papers_cut_gets_wrong(engine):
    x, y = vb.Variable("x", min=0), vb.Variable("y", min=0, max=1, integer=True)
    result = vb.solve(vb.Problem(minimize=3 * x - 2 * x * y + y, constraints=[x >= 1]), engine=engine)
    assert (result.method, result.status) == ("benders", "optimal")
    assert result.x == pytest.approx({"x": 1, "y": 1})
    assert len(result.history) > result.iterations > 0


@pytest.mark.slow_on_spice
def test_a_ray_counts_only_where_its_y_is_feasible(engine):
    x, z, y = vb.Variable("x", min=0), vb.Variable("z", min=0), vb.Variable("y", min=0, max=3, integer=True)

    def solved(most):
        return vb.solve(vb.Problem(minimize=(2 - y) * x - y, constraints=[z + y * y <= most]), engine=engine)

    assert solved(9).status == "unbounded"
    assert solved(8).objective == pytest.approx(-2)
    assert solved(-1).status == "infeasible"


@pytest.mark.slow_on_spice
def test_a_plain_mixed_integer_program_with_unbounded_integers(engine):
    x, y = vb.Variable("x", min=0), vb.Variable("y", min=0, integer=True)

    def solved(price):
        return vb.solve(vb.Problem(minimize=price * x - y, constraints=[x >= y - 7.5]), engine=engine, method="benders")

    assert solved(3).objective == pytest.approx(-7)
    assert solved(0.5).status == "unbounded"


def test_blocks_are_found_and_the_answer_does_not_depend_on_jobs():
    y = vb.Variable("y", min=0, max=5, integer=True)
    pairs = [(vb.Variable(f"a{k}", min=0, max=3), vb.Variable(f"b{k}", min=0)) for k in range(20)]
    problem = vb.Problem(
        minimize=30 * y + sum((6 - y) * a + 7 * b for a, b in pairs),
        constraints=[a + b + y >= 2 + k / 4 for k, (a, b) in enumerate(pairs)],
    )
    assert [len(block.columns) for block in recognise(model_of(problem)).blocks] == [2] * 20
    alone, shared = (vb.solve(problem, engine="ode", jobs=jobs) for jobs in (1, 2))
    needs = np.maximum(2 + np.arange(20)[:, None] / 4 - np.arange(6), 0)
    costs = 30 * np.arange(6) + ((6 - np.arange(6)) * np.minimum(needs, 3) + 7 * np.maximum(needs - 3, 0)).sum(axis=0)
    assert alone.objective == pytest.approx(costs.min())
    assert (alone.x, alone.bound, alone.relaxations) == (shared.x, shared.bound, shared.relaxations)


def test_what_does_not_fit_is_named():
    x, y = vb.Variable("x", min=0, max=2), vb.Variable("y", min=0, integer=True)
    for objective, row, message in [
        (x * x, y <= 1, r"x\*x has none"),
        (x, x * y <= 1, r"constraint 'r1': .* the term x\*y"),
        (vb.exp(x), y <= 1, r"the term exp\(x\)"),
        (x * y, x <= 1, "'y', which is in a nonlinear term"),
    ]:
        with pytest.raises(vb.InputError, match=message):
            vb.solve(vb.Problem(minimize=objective, constraints=[row]), method="benders")


@pytest.mark.parametrize("engine", ["ode", "highs"])
@pytest.mark.parametrize(("slope", "most"), [(1e-9, None), (1e-12, 1.5)])
def test_a_slight_slope_on_a_huge_term_stays_in_the_cuts(engine, slope, most):
    """At y = 3 the term is worth 1, which gives the optimum 1.1. With `most`, the cuts are feasibility cuts."""
    x, u, y = vb.Variable("x", min=0, max=most), vb.Variable("u", values=[0, 1]), vb.Variable("y", values=range(4))
    row = x + u + slope * vb.exp(-np.log(slope) / 3 * y) >= 2
    result = vb.solve(vb.Problem(minimize=x + 2 * u + y / 30, constraints=[row]), engine=engine, method="benders")
    assert_agrees(result, 1.1)


@settings(max_examples=10)
@given(seeds)
def test_a_pool_that_is_always_full_loses_no_proof(seed):
    with patch.multiple(master, _MAX_STORED=2, _MAX_STORED_PER_BLOCK=0):
        check(seed, "ode")


@pytest.mark.slow
def test_thousands_of_blocks_with_a_y_each_take_little_memory():
    """Each block costs its need, less 0.5 if its y is cheap. One dense row for each cut would take 1.1 GB."""
    program = """
import voltbound as vb
pairs = [(vb.Variable(f"x{i}", min=0), vb.Variable(f"y{i}", min=0, max=1, integer=True)) for i in range(8400)]
cost = sum(x + (0.5 + i % 2) * y for i, (x, y) in enumerate(pairs))
problem = vb.Problem(minimize=cost, constraints=[x + y >= 2 + i % 3 for i, (x, y) in enumerate(pairs)])
result = vb.solve(problem, engine="ode", method="benders", presolve=False)
assert result.status == "optimal" and abs(result.objective - (3 * 8400 - 0.5 * 4200)) < 0.1, result
"""
    child = psutil.Popen([sys.executable, "-c", program])
    peak = 0
    while child.poll() is None:  # the child's own record of its peak would include this process
        peak = max(peak, child.memory_info().rss)
        time.sleep(0.02)
    assert child.returncode == 0 and peak < 700e6


def test_a_y_whose_term_overflows_is_not_dropped():
    n, w = vb.Variable("n", min=700, max=720, integer=True), vb.Variable("w", min=0, max=1)
    problem = vb.Problem(maximize=n + w, constraints={"a": w <= vb.exp(n)})
    assert vb.solve(problem, engine="highs", method="benders").bound >= 721
