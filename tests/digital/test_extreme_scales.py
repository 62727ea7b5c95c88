"""Whatever a linear proof rests on, against rational arithmetic at scales from 1e-10 to 1e10."""

import numpy as np
import pytest
from gmpy2 import mpq
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import INF, as_problem, planted, program
from tests.rationals import exact_dot, extreme, optimum, vertices
from voltbound.circuits.scaling import equilibrate
from voltbound.digital.certificates.certifier import Certifier
from voltbound.digital.certificates.margins import contradiction_margin, worst_violation
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.methods.branch.conflicts import Conflicts
from voltbound.digital.methods.branch.fixing import fix_by_reduced_costs
from voltbound.digital.mip.presolve.reduction import presolve
from voltbound.digital.termination import NoPointError
from voltbound.models.problem import model_of
from voltbound.numerics.arrays import as_csr, rows_of
from voltbound.numerics.exact import exact_affine

SEEDS = st.integers(0, 10**6)
SCALES = st.integers(-10, 10).map(lambda power: 10.0**power)


def model_for(arguments):
    return model_of(vb.Problem.from_arrays(**arguments))


def assert_true(result, best):
    assert result.status != "unbounded"
    if best < INF:
        assert result.status != "infeasible"
        assert result.bound is None or result.bound <= best + 1e-9 * max(1, abs(best))


def far(cost, rows, lower, upper, reach, integer=False, as_rows=False):
    box = {"lower": 0, "upper": reach}
    if as_rows:
        rows, lower, upper, box = [*rows, [1, 1]], [*lower, -INF], [*upper, 2 * reach], {"lower": 0}
    return vb.Problem.from_arrays(cost, rows, lower, upper, integer=integer, **box)


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize("engine", ["ode", "highs"])
def test_a_slight_slope_is_followed_across_its_range(engine, as_rows):
    slope = far([-1.000000001, 1], [[-1, 1], [1, 1]], [0, 1], [INF, INF], 1e9, as_rows=as_rows)
    parallel = far([-1, 1], [[-0.999999999, 1], [1, -1]], [0, -INF], [INF, 50], 1e10, as_rows=as_rows)
    for problem, best in ((slope, -1), (parallel, -10)):
        result = vb.solve(problem, engine=engine)
        assert result.bound <= best + 1e-6
        assert as_rows or (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))


@pytest.mark.parametrize("engine", ["ode", "highs"])
def test_nearly_parallel_rows_meet_far_away(engine):
    rows = [[1, -1], [-0.999999998, 1]], [1, 0], [INF, INF]
    result = vb.solve(far([1, 0], *rows, 1e9), engine=engine)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5e8, rel=1e-5))
    assert vb.solve(far([1, 0], *rows, 1e8), engine=engine).status == "infeasible"
    assert vb.solve(far([1, 0], *rows, INF), engine=engine).status != "infeasible"
    whole = far([-1, 1], [[-0.999999999, 1], [1, -1]], [0, -INF], [INF, 50], 1e10, integer=True)
    assert vb.solve(whole, engine=engine).objective == -10


def test_a_ray_may_not_cross_a_row_however_slowly(engine):
    problem = far([-1, 0], [[1, -1], [-0.9999999999, 1]], [-INF, -INF], [0, 1], INF)
    assert vb.solve(problem, engine=engine).status != "unbounded"


@pytest.mark.parametrize("rank", [0, 3])
@pytest.mark.parametrize("reach", [1e9, 1e15, 1e19])
def test_a_far_box_does_not_keep_an_ordinary_optimum_from_being_proven(engine, rank, reach):
    convex, x, _ = planted(4, rank=rank)
    convex.lower[convex.rows :], convex.upper[convex.rows :] = np.clip([convex.lower, convex.upper], -reach, reach)[
        :, convex.rows :
    ]
    result = vb.solve(as_problem(convex), engine=engine)
    assert (result.status, result.objective) == ("optimal", pytest.approx(convex.objective(x), rel=1e-6))


def test_a_far_box_does_not_keep_a_contradiction_from_being_proven(engine):
    problem = vb.Problem.from_arrays(
        [1, 1], [[0.3, -0.7], [0.6, 0.1], [0.9, 0.2]], [1, 1, -INF], [1, 1, 1], lower=-1e15, upper=1e15
    )
    assert vb.solve(problem, engine=engine).status == "infeasible"


@pytest.mark.parametrize(("engine", "integers"), [("ode", 0), ("ode", 2), ("highs", 0)])
@settings(max_examples=60)
@given(seed=SEEDS)
def test_no_verdict_is_false(engine, integers, seed):
    arguments = extreme(seed, integers)
    assert_true(vb.solve(vb.Problem.from_arrays(**arguments), engine=engine, node_limit=50), optimum(arguments))


@settings(max_examples=150)
@given(SEEDS, st.sampled_from([0, 1e-16, 1e-12, 1e-9]))
def test_no_multipliers_give_a_bound_or_slopes_above_any_vertex(seed, noise):
    """The multipliers cancel the cost as well as they can, which leaves the smallest reduced costs."""
    arguments, rng = extreme(seed), np.random.default_rng(seed)
    convex = model_for(arguments).program
    y = np.linalg.lstsq(arguments["A"].T, -arguments["c"])[0] * (1 + noise * rng.normal(size=convex.rows))
    certifier, answer = Certifier(convex, equilibrate(convex)), Relaxation("unsettled", -INF)
    x, y = np.zeros(convex.variables), np.append(y, np.zeros(convex.variables))
    certifier.check(x, y, Request(cutoff=-1.0), answer)
    at = np.where(answer.slopes > 0, arguments["lower"], arguments["upper"])
    for vertex in vertices(arguments):
        value, steps = exact_dot(arguments["c"], vertex), [v - mpq(end) for v, end in zip(vertex, at, strict=True)]
        assert answer.bound <= value
        assert answer.slope_bound + exact_dot(answer.slopes, steps) <= value + 1e-15 * abs(value)
        assert certifier.farkas(y) is None


@settings(max_examples=200)
@given(SEEDS, st.sampled_from([0, 2]))
def test_propagation_and_presolve_keep_the_optimum(seed, integers):
    arguments = extreme(seed, integers)
    model, points = model_for(arguments), list(vertices(arguments))
    lower, upper, rows = model.program.lower.copy(), model.program.upper.copy(), model.program.rows
    assert Propagator(model.program, model.table).tighten(lower, upper) or not points
    for point in points:
        for low, value, high in zip(lower[rows:], point, upper[rows:], strict=True):
            assert low - 1e-15 * abs(low) <= value <= high + 1e-15 * abs(high)
    try:
        reduction = presolve(model.program, model.table)
    except NoPointError:
        assert not points
        return
    if reduction and points and (reduced := reduction.program).variables:
        (row_lower, low), (row_upper, high) = (
            np.split(side, [reduced.rows]) for side in (reduced.lower, reduced.upper)
        )
        smaller = {"c": reduced.cost, "A": reduced.matrix.toarray(), "row_lower": row_lower, "row_upper": row_upper}
        smaller |= {"lower": low, "upper": high, "integer": reduction.table.integer}
        best, found = optimum(arguments), optimum(smaller)
        terms = abs(reduced.constant) + abs(best) + 1
        assert found == INF or found + mpq(reduced.constant) <= best + 1e-12 * terms


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(
    ("row", "limit", "low", "best"),
    [
        ([1e-10, 1, -1], 1e8, [0, 1e8, 0], 10),  # the sum rounds to a round number
        ([1e-10, 1, 0], 1e6 + 2**-30, [0, 1e6, 0], 9),  # the row is nearly forcing
    ],
)
def test_a_small_coefficient_keeps_the_room_that_rounding_would_hide(row, limit, low, best, integer):
    box = {"lower": low, "upper": [100, 2e8, 1e-9], "integer": [integer, False, False]}
    result = vb.solve(vb.Problem.from_arrays([-1, 0, 0], [row], -INF, limit, **box), engine="ode")
    assert result.bound <= -best


@given(st.lists(st.tuples(SCALES, st.floats(-9, 9), st.floats(-9, 9)), min_size=1, max_size=20))
def test_double_words_survive_cancellation(terms):
    row, x = np.array([[scale * a, b] for scale, a, b in terms]).T.copy()
    found = exact_affine(np.array([-row @ x]), as_csr(row[None]), x)[0]
    exact = exact_dot(row, x) - mpq(row @ x)
    assert abs(found - exact) <= 2e-16 * abs(exact) + 1e-28 * (np.abs(row) @ np.abs(x)) + 1e-300


@given(SCALES, st.lists(st.integers(-(10**6), 10**6), min_size=2, max_size=12))
def test_decimals_that_cancel_are_no_contradiction(scale, digits):
    exponent = round(np.log10(scale)) - 6
    terms = [float(f"{number}e{exponent}") for number in (*digits, -sum(digits))]
    assert abs(sum(terms)) <= contradiction_margin(sum(map(abs, terms)), min(scale, 1.0))


@given(SCALES, SCALES, st.sampled_from([1e-9, 1e-4]), st.booleans())
def test_a_violation_is_judged_by_the_size_of_the_row_and_not_of_its_exact_terms(unit, big_m, share, is_upper):
    """x + M z against a limit, with z exact, and x off by a share of its own size."""
    sign, limit = (1 if is_upper else -1), unit * 5 + big_m
    x = np.array([(limit - big_m) / unit + sign * share * 5, 1.0])
    sides = np.array([[-INF], [limit]] if is_upper else [[limit], [INF]])
    judged = worst_violation(rows_of(as_csr([[unit, big_m]])), *sides, np.array([False, True]), x, 1.0)
    excess = sign * (exact_dot([unit, big_m], x) - mpq(limit))
    rounding, size = 4e-15 * limit, max(5 * unit, min(max(unit, big_m), 1.0))
    if excess > 2e-6 * size + rounding:
        assert judged > 1e-6
    elif excess < 1e-7 * size:
        assert judged <= 1e-6


@settings(max_examples=150)
@given(SEEDS, SCALES, st.booleans())
def test_conflicts_and_fixing_cut_off_just_what_their_proof_excludes(seed, scale, infeasible):
    rng = np.random.default_rng(seed)
    slopes, start = rng.normal(size=3) * scale * 10.0 ** rng.integers(-3, 3, 3), rng.choice([0, -1e9, 1e6], 3)
    table = model_for({"c": [0] * 3, "lower": start, "upper": start + 4, "integer": True}).table
    node, everyone = (start + rng.integers(0, 2, 3), start + rng.integers(2, 5, 3)), np.arange(3)
    bound, cutoff = rng.uniform(0, 3) * scale, 0.0 if infeasible else rng.uniform(0, 3) * scale
    at = np.where(slopes > 0, *node)

    def proven(point):
        return mpq(bound) + exact_dot(slopes, point - at)

    def inside(point, low, high):
        return (low <= point).all() and (point <= high).all()

    conflicts, (low, high) = Conflicts(table, everyone), (start.copy(), start + 4)
    conflicts.add(Relaxation("infeasible" if infeasible else "cutoff", bound, slopes=slopes, slope_bound=bound), *node)
    left = conflicts.tighten(low, high, cutoff) >= 0
    fixed = node[0].copy(), node[1].copy()
    outside = fix_by_reduced_costs(table, everyone, slopes, bound, cutoff + bound, *fixed)
    for point in start + np.indices((5, 5, 5)).reshape(3, -1).T:
        assert proven(point) >= cutoff or (left and inside(point, low, high))
        if inside(point, *node) and not inside(point, *fixed):
            assert proven(point) >= outside - 1e-15 * abs(outside) and outside >= cutoff + bound


def test_a_conflict_prunes_another_node():
    table = model_for({"c": [0, 0], "lower": 0, "upper": 1, "integer": True}).table
    conflicts, (low, high) = Conflicts(table, np.arange(2)), np.array([[1.0, 0.0], [1.0, 1.0]])
    conflicts.add(Relaxation("infeasible", INF, slopes=np.ones(2), slope_bound=0.5), np.ones(2), np.ones(2))
    assert conflicts.tighten(low, high, INF) == 1 and high[1] == 0
    assert conflicts.tighten(np.ones(2), np.ones(2), INF) == -1


def test_a_cost_within_the_dual_tolerance_is_paid_for_up_to_a_far_bound():
    convex = program([1, -1 - 1e-12], [[1, -1]], [0, 0, 0], [0, 1e12, 1e12])
    answer = Relaxation("unsettled", -INF)
    Certifier(convex, equilibrate(convex)).check(np.zeros(2), np.array([-1.0, 0, 0]), Request(), answer)
    assert answer.outcome == "unsettled" and answer.bound == pytest.approx(-1, rel=1e-2)
