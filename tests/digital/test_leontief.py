import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import voltbound as vb
from tests.programs import EXAMPLES
from tests.trees import assert_agrees, lp_value
from voltbound.digital.methods.leontief import economy as economies
from voltbound.digital.methods.leontief import sparse_path
from voltbound.digital.methods.leontief.reductions import reduce
from voltbound.digital.methods.leontief.structure import recognise
from voltbound.models.problem import model_of

seeds = st.integers(0, 10**6)
TABLE = (EXAMPLES / "economy.csv").read_text()


def random_economy(seed, count=6):
    rng = np.random.default_rng(seed)
    a = rng.random((count, count)) * (rng.random((count, count)) < rng.choice([0.25, 1]))
    a *= rng.uniform(0.3, 0.95) / np.maximum(a.sum(axis=0), 1e-9)
    return rng, a, rng.uniform(0.2, 2, count), rng.normal(rng.choice([0, 3]), 1, count), rng.uniform(0.5, 6, count)


def disguised(rng, matrix, sides, cost, caps):
    """Rows in any order, sign and scale, with some caps as rows, and variables in any unit."""
    as_rows, unit = rng.random(len(caps)) < 0.5, 10 ** rng.uniform(-1, 1, len(caps))
    matrix, sides = np.vstack([matrix, np.eye(len(caps))[as_rows]]) * unit, np.append(sides, caps[as_rows])
    order, factor = rng.permutation(len(sides)), rng.choice([-1, 1], len(sides)) * 10 ** rng.uniform(-2, 2, len(sides))
    limits = np.where(factor < 0, sides * factor, -np.inf)[order], np.where(factor > 0, sides * factor, np.inf)[order]
    upper = np.where(as_rows, np.inf, caps / unit)
    return vb.Problem.from_arrays(cost * unit, (matrix * factor[:, None])[order], *limits, lower=0, upper=upper)


def check(seed, **options):
    rng, a, b, c, d = random_economy(seed)
    matrix = np.eye(len(b)) - a
    if seed % 3 == 0:  # the mirror problem, which may be infeasible
        matrix, b, c, d = -matrix, rng.normal(-0.5, 1, len(b)), -c, 2 * d
    problem = disguised(rng, matrix, b, -c, d)
    result = vb.solve(problem, method="leontief", **options)
    assert_agrees(result, lp_value(-c, matrix, b, [(0, cap) for cap in d]))
    return result


@settings(max_examples=15)
@given(seeds)
@pytest.mark.slow_on_spice
def test_the_swaps_end_at_the_optimum_for_costs_of_both_signs(engine, seed):
    assert check(seed, engine=engine).nodes <= 13


@pytest.mark.parametrize("solver", ["elimination", "iteration", "sparse"])
@settings(max_examples=40)
@given(seeds)
def test_the_digital_solvers(solver, seed):
    check(seed, engine="ode", leontief_solver=solver)


@pytest.mark.parametrize(
    ("solver", "module", "name"), [("engine", economies, "repair"), ("sparse", sparse_path, "sparse")]
)
def test_every_sweep_is_counted(monkeypatch, solver, module, name):
    descend, moves = economies.descend, []

    def watched(rows, b, x):
        before, fall = x.copy(), descend(rows, b, x)
        moves.append((x != before).any())
        return fall

    monkeypatch.setattr(module, "descend", watched)
    problem = vb.Leontief([[0, 0.5], [0.5, 0]], [1, 1], [1, 1], [3, 10])  # the first estimate breaks a row
    result = vb.solve(problem, engine="ode", leontief_solver=solver, presolve=False)
    assert result.objective == pytest.approx(4)
    assert result.relaxations[name] >= sum(moves) > 1 and f"{result.relaxations[name]} {name}" in str(result)


def test_substitutions_and_single_iterations_are_counted():
    chain = vb.Leontief.least_output([[0, 0.5, 0], [0, 0, 0.5], [0, 0, 0]], [1, 1, 1])
    assert vb.solve(chain, engine="ode").relaxations["substitution"] > 0
    assert "substitution" not in vb.solve(chain, engine="ode", presolve=False).relaxations
    # The error halves in each iteration, so the outputs alone need over 40 to reach 1e-14.
    cycle = vb.Leontief([[0, 0.5], [0.5, 0]], [1, 1], [1, 1], [3, 3])
    assert vb.solve(cycle, engine="ode", leontief_solver="iteration", presolve=False).relaxations["iteration"] > 40


def test_row_and_cap_can_be_tight_together(engine):
    problem = vb.Leontief([[0, 1], [0.5, 0]], [1, 1], [2, -1], [2, 4])
    result = vb.solve(problem, engine=engine)
    assert (result.method, list(result.x.values())) == ("leontief", pytest.approx([2, 1]))


def test_the_reductions_keep_the_optimum_and_the_prices():
    def value(economy):
        matrix = np.eye(len(economy.b)) - economy.matrix.toarray()
        return -lp_value(-economy.c, matrix, economy.b, list(zip(economy.low, economy.high, strict=True)))

    kinds = set()
    for seed in range(40):
        _, a, b, c, d = random_economy(seed)
        economy = recognise(model_of(vb.Leontief(a, b, c, d))).economy
        if reduction := reduce(economy):
            kinds |= set(reduction.by_row[~reduction.kept])
            assert value(reduction.after) + c[~reduction.kept] @ reduction.offset == pytest.approx(value(economy))
            result = vb.solve(vb.Leontief(a, b, c, d), engine="ode")
            assert result.bound == pytest.approx(value(economy))
    assert kinds == {True, False}


@pytest.mark.parametrize("shift", [0, -0.5])
def test_a_large_economy_factorises_nothing_and_is_feasible_at_every_stop(shift):
    rng, count = np.random.default_rng(0), 2500
    places = np.repeat(np.arange(count), 2), (np.repeat(np.arange(count), 2) + rng.integers(1, 30, 2 * count)) % count
    a = sparse.csr_array((rng.uniform(0, 0.45, 2 * count), places))
    b, c, d = (rng.random(count) + least for least in (0.1, shift, 0.5))
    problem = vb.Problem.from_arrays(c, sparse.eye_array(count) - a, row_upper=b, lower=0, upper=d, maximize=True)
    best = -lp_value(-c, sparse.eye_array(count) - a, b, np.column_stack([0 * d, d]))
    for limit in (1, None):
        result = vb.solve(problem, engine="ode", node_limit=limit)
        x = np.array(list(result.x.values()))
        assert result.relaxations["ode"] == 0 and result.relaxations["sparse"] > result.nodes
        assert (x - a @ x <= b + 1e-9).all()
        assert result.objective - 1e-7 <= best <= result.bound + 1e-7
    assert result.status == "optimal"


@pytest.mark.parametrize("a", [[[0, 2], [0.5, 0]], [[0.5, 0.6], [0.6, 0.5]], [[1, 0], [0, 0]]])
def test_an_economy_that_is_not_productive_is_refused(a):
    with pytest.raises(vb.InputError, match="not productive"):
        vb.solve(vb.Leontief(a, 1, 1, 5))


def test_a_barely_productive_economy_is_accepted():
    result = vb.solve(vb.Leontief.least_output([[0, 1.998], [0.5, 0]], [1, 0]), engine="ode")
    assert result.objective == pytest.approx(1500)


def test_a_row_that_does_not_fit_is_named():
    problem = vb.Problem.from_arrays([1, 1], [[1, -0.5], [1, 1]], row_upper=1, lower=0, row_names=["own", "shared"])
    with pytest.raises(vb.InputError, match="constraint 'shared'"):
        vb.solve(problem, method="leontief")


def test_a_table_gives_outputs_and_multipliers(read_text, engine):
    cells = np.array([line.split(",")[1:6] for line in TABLE.split()[1:]], dtype=float)
    inverse = np.linalg.inv(np.eye(4) - cells[:, :4])
    result = vb.solve(read_text("table.csv", TABLE), engine=engine)
    assert list(result.x.values()) == pytest.approx(inverse @ cells[:, 4])
    assert list(result.duals.values()) == pytest.approx(inverse.sum(axis=0))
    assert vb.solve(read_text("table.csv", TABLE.replace(",900", ",600")), engine=engine).status == "infeasible"


def test_a_sector_that_supplies_no_other_has_a_multiplier(read_text):
    result = vb.solve(read_text("t.csv", "Final demand;sector;b;a\n1;a;0,5;0\n2;b;0;0\n"), engine="ode")
    assert (result.x, result.duals) == (pytest.approx({"a": 2, "b": 2}), pytest.approx({"a": 1, "b": 1.5}))


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("capacity", "capacty", 1, "did you mean 'capacity'"),
        ("energy,0.08", "industry,0.08", 4, "two sectors are named"),
        ("0.12", "-0.12", 4, "negative input"),
        ("0.12", "?", 4, "column 'industry': expected a number"),
        ("0.30", "30", 1, "not productive"),
    ],
)
def test_bad_tables(read_text, old, new, line, message):
    with pytest.raises(vb.InputError, match=message) as caught:
        read_text("table.csv", TABLE.replace(old, new))
    assert caught.value.line == line
