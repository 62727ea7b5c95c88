"""Each module that a nonlinear proof rests on, against mpmath or rationals, at scales from 1e-10 to 1e10."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.exact_shapes import exact, function_and_box, graph, mp, size
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import equilibrate
from voltbound.circuits.smooth_terms import OBJECTIVE, SmoothTerms
from voltbound.digital.certificates import asymptotics
from voltbound.digital.certificates.relaxation import Relaxation, Request
from voltbound.digital.certificates.tangents import TangentCertifier
from voltbound.digital.clock import Clock
from voltbound.digital.engines.highs.engine import HighsEngine
from voltbound.digital.model.domain_table import continuous
from voltbound.digital.model.polynomial import expand
from voltbound.digital.reformulation.envelopes import range_reduction
from voltbound.digital.reformulation.envelopes.growth import Growth
from voltbound.digital.reformulation.envelopes.ladders import BASE, build_ladders, retune
from voltbound.digital.reformulation.envelopes.mesh import NoUnderestimatorError
from voltbound.digital.reformulation.envelopes.odd_cycles import with_odd_cycles
from voltbound.digital.reformulation.envelopes.tangent_planes import ConeEngine
from voltbound.digital.reformulation.envelopes.term_propagation import TermPropagator
from voltbound.digital.reformulation.envelopes.term_rows import LINES, fill_rows, tabulate_terms
from voltbound.digital.reformulation.lifting.builder import LiftedBuilder
from voltbound.digital.reformulation.lifting.curvature import is_convex_function
from voltbound.digital.reformulation.lifting.lifted import Perspective, Term
from voltbound.digital.reformulation.lifting.lifter import factorise, lift
from voltbound.digital.reformulation.lifting.spans import span_of
from voltbound.digital.reformulation.nearly_convex.blocks import nearly_convex_blocks, underestimated
from voltbound.models.problem import model_of
from voltbound.numerics import univariate
from voltbound.numerics.arrays import as_csr, rows_of
from voltbound.numerics.enclosures import UNDEFINED, enclosure
from voltbound.numerics.univariate import Univariate, line, power, scaled

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
rngs = st.integers(0, 10**6).map(np.random.default_rng)
EXAMPLES = 100


def free_program(low, high, cost=None, smooth_terms=None):
    count = len(low)
    cost = np.zeros(count) if cost is None else np.array(cost)
    return ConvexProgram(
        cost, as_csr((count, count)), as_csr((0, count)), np.array(low), np.array(high), 0.0, smooth_terms
    )


@settings(max_examples=3 * EXAMPLES)
@given(rngs)
def test_an_enclosure_holds_every_value_and_every_chord_slope(rng):
    function, low, high = function_and_box(rng)
    found, points = enclosure(function, low, high), graph(rng, function, low, high)
    assert found.state != UNDEFINED or not points
    for x, y in points:
        at = enclosure(function, x, x)
        assert found.value[0] <= y <= found.value[1] and at.value[0] <= y <= at.value[1]
        step = mp.mpf(x) * mp.mpf(10) ** -50
        near, far = exact(function, x + step), exact(function, x + 2 * step)
        if x and function.smooth and near is not None and far is not None:
            noise = (abs(y) * mp.mpf(10) ** -110 + 4 * abs(far - 2 * near + y)) / abs(step)
            assert at.slope[0] - noise <= (near - y) / step <= at.slope[1] + noise


@settings(max_examples=EXAMPLES)
@given(rngs)
def test_a_function_that_is_proven_convex_is_below_its_chords(rng):
    function, low, high = function_and_box(rng)
    points = sorted(dict(graph(rng, function, low, high)).items())
    for (a, p), (x, y), (b, q) in (
        zip(points, points[1:], points[2:], strict=False) if is_convex_function(function, (low, high)) else ()
    ):
        assert y <= p + (q - p) * (mp.mpf(x) - a) / (mp.mpf(b) - a) + (abs(p) + abs(q)) * mp.mpf(10) ** -100


@settings(max_examples=3 * EXAMPLES)
@given(rngs)
def test_the_rows_of_a_function_hold_on_its_whole_graph(rng):
    function, low, high = function_and_box(rng)
    terms, rows = tabulate_terms([Term(1, 0, 0, function)]), np.zeros((1, 2, LINES, 3))
    fill_rows(terms, np.array([low, -np.inf]), np.array([high, np.inf]), np.array([rng.uniform(low, high), 0]), rows)
    for (x, y), side in product(graph(rng, function, low, high), (0, 1)):
        for slope, _, intercept in rows[0, side].tolist():
            assert intercept == -np.inf or mp.mpf(slope) * x + intercept <= (1 - 2 * side) * y


@settings(max_examples=EXAMPLES)
@given(rngs)
def test_the_planes_of_a_product_hold_at_its_corners(rng):
    low, high = np.sort([[size(rng) * rng.choice([-1, 0, 1]) for _ in range(3)] for _ in range(2)], axis=0)
    rows = np.zeros((1, 2, LINES, 3))
    fill_rows(tabulate_terms([Term(2, 0, 1)]), low.copy(), high.copy(), low.copy(), rows)
    for x, y, side in product(map(Fraction, (low[0], high[0])), map(Fraction, (low[1], high[1])), (0, 1)):
        for a, b, c in rows[0, side].tolist():
            assert c == -np.inf or Fraction(a) * x + Fraction(b) * y + Fraction(c) <= (1 - 2 * side) * x * y


@settings(max_examples=2 * EXAMPLES)
@given(rngs)
def test_propagation_through_a_function_keeps_each_point_of_its_graph(rng):
    function, low, high = function_and_box(rng)
    program = free_program([low, -np.inf], [high, np.inf])
    propagator = TermPropagator(program, continuous(2), tabulate_terms([Term(1, 0, 0, function)]))
    for x, y in graph(rng, function, low, high)[::2]:
        lower = np.array([low, np.nextafter(float(y), -np.inf) if rng.random() < 0.5 else -np.inf])
        upper = np.array([high, np.nextafter(float(y), np.inf) if rng.random() < 0.5 else np.inf])
        assert propagator.tighten(lower, upper)
        assert lower[0] <= x <= upper[0] and lower[1] <= y <= upper[1]


def fitted_ladder(rng):
    """A function with its ladder, and points of its graph. None if it has no lower bound."""
    function, low, high = function_and_box(rng)
    try:
        ladders = build_ladders({0: function}, np.array([low]), np.array([high]))
    except NoUnderestimatorError:
        return None
    high = high if rng.random() < 0.5 else low + (high - low) * 10.0 ** -rng.integers(1, 7)
    retune(ladders, np.array([low]), np.array([high]), np.array([rng.uniform(low, high)]), 1e-7)
    return ladders, low, high, graph(rng, function, low, high)


@settings(max_examples=EXAMPLES)
@given(rngs)
def test_a_ladder_is_below_its_function(rng):
    ladders, low, _, points = fitted_ladder(rng) or (None, 0, 0, [])
    for x, y in points:
        starts = [low, *ladders.ends[:-1]]
        rises = [
            mp.mpf(s) * max(mp.mpf(min(x, b)) - a, 0)
            for s, a, b in zip(ladders.slopes, starts, ladders.ends, strict=True)
        ]
        assert ladders.tuned[BASE, 0] + sum(rises) <= y


@settings(max_examples=EXAMPLES)
@given(rngs)
def test_range_reduction_keeps_every_point_within_the_room(rng):
    ladders, low, high, points = fitted_ladder(rng) or (None, 0, 0, [])
    if not points or low == high or ladders.mesh.variation[0] > 1e100:
        return
    lines, least = np.array([[rng.normal()], [rng.normal() / (high - low)]]) * ladders.mesh.variation[0], np.zeros(1)
    costs = {x: y + lines[0, 0] + mp.mpf(lines[1, 0]) * (mp.mpf(x) - low) for x, y in points}
    assert range_reduction.raise_bound(ladders, lines, least) <= min(costs.values())
    room, box = float(sorted(costs.values())[len(costs) // 2] - least[0]), np.array([[low], [high]])
    assert range_reduction.reduce_ranges(ladders, continuous(1), lines, least, room, *box) >= 0 or not room > 0
    assert all(box[0, 0] <= x <= box[1, 0] for x, cost in costs.items() if cost < least[0] + room * (1 - 1e-9))


@settings(max_examples=EXAMPLES // 2)
@given(rngs)
def test_following_gradients_keeps_a_best_vertex_of_a_concave_quadratic(rng):
    units, upper = np.array([size(rng) for _ in range(4)]), np.triu(rng.normal(size=(4, 4)), 1)
    matrix, cost = (upper + upper.T - np.diag(rng.random(4))) / units / units[:, None], 3 * rng.normal(size=4) / units
    low, high = -units * rng.integers(0, 2, 4), units.copy()

    def least():
        vertices = [np.array(list(map(Fraction, vertex))) for vertex in product(*zip(low, high, strict=True))]
        return min(v @ np.vectorize(Fraction)(cost) + v @ np.vectorize(Fraction)(matrix) @ v / 2 for v in vertices)

    before = least()
    range_reduction.follow_gradients(rows_of(as_csr(matrix)), cost, np.ones(4, dtype=bool), low, high)
    assert least() == before


def test_odd_cycles_are_found_and_hold_at_every_binary_point():
    found = 0
    for rng in map(np.random.default_rng, range(8)):
        x, weights = vb.variables("x", 7, min=0, max=1, integer=True), np.triu(rng.random((7, 7)) < 0.6, 1) * size(rng)
        lifted = factorise(model_of(vb.Problem(maximize=x @ (weights + weights.T) @ (1 - x), variables=[x])), False)
        program = with_odd_cycles(lifted, HighsEngine(), Clock()).program
        points = np.zeros((2**7, program.variables))
        points[:, :7] = list(product((0, 1), repeat=7))
        for result, left, right, *_ in lifted.binary_products:
            points[:, result] = points[:, left] * points[:, right]
        assert (points @ program.matrix.T <= program.upper[: program.rows]).all()  # halves are exact
        found += program.rows - lifted.program.rows
    assert found >= 8


@settings(max_examples=2 * EXAMPLES)
@given(rngs)
def test_a_bound_from_tangents_is_below_a_smooth_cost(rng):
    function, low, high = function_and_box(rng)
    function = function if is_convex_function(function, (low, high)) else scaled(-1.0, function)
    if not (function.smooth and low < high and is_convex_function(function, (low, high))):
        return
    at, points = rng.uniform(low, high), graph(rng, function, low, high)
    cost = float(np.clip(np.nan_to_num(-enclosure(function, at, at).slope[0]), -1e15, 1e15))
    terms = SmoothTerms(np.array([OBJECTIVE]), np.array([0]), (function,), np.array([low]), np.array([high]))
    program = free_program([low], [high], [cost], terms)
    for reading in (at, low, high):
        answer = Relaxation("unsettled", -np.inf)
        TangentCertifier(program, equilibrate(program)).check(np.array([reading]), np.zeros(1), Request(), answer)
        assert all(answer.bound <= y + mp.mpf(cost) * x for x, y in [*points, *graph(rng, function, at, at)])


@settings(max_examples=EXAMPLES // 2)
@given(rngs)
def test_the_planes_of_a_cone_hold_on_its_surface(rng):
    function = rng.choice([Univariate(univariate.ENTROPY, (line(),)), scaled(-1.0, power(line(), rng.random()))])
    engine, ratio = ConeEngine(HighsEngine(), [Perspective(0, 1, 2, function)]), size(rng)
    engine._ratios[-1] = ratio
    planes = engine.with_planes(free_program([-np.inf, 0, 0], [np.inf] * 3)).matrix.toarray().tolist()
    for x, (t, a, b) in product((ratio, ratio * (1 + 1e-9), size(rng)), planes):
        assert t * exact(function, x) + mp.mpf(a) * x + b <= 0


@settings(max_examples=EXAMPLES)
@given(rngs)
def test_a_span_holds_the_corners_of_a_sum_whose_terms_cancel(rng):
    low = np.array([size(rng) * rng.normal() for _ in range(3)])
    high, weights = low + np.abs(low) * rng.random(3), rng.normal(size=3) / low
    x = [vb.Variable(f"x{j}", min=low[j], max=high[j]) for j in range(3)]
    constant = -float(np.minimum(weights * low, weights * high).sum()) * (1 + 1e-15 * rng.integers(1, 3))
    builder = LiftedBuilder(model_of(vb.Problem(minimize=0, variables=x)), None)
    least, most = span_of(
        expand(sum(a * v for a, v in zip(weights.tolist(), x, strict=True)) + constant, builder.columns), builder
    )
    for corner in product(*zip(low, high, strict=True)):
        value = sum(Fraction(a) * Fraction(v) for a, v in zip(weights, corner, strict=True)) + Fraction(constant)
        assert least <= value <= most or least == 0


@settings(max_examples=EXAMPLES // 2)
@given(rngs)
def test_a_quadratic_is_relaxed_below_itself_however_slight_its_negative_curvature(rng):
    units, lacking = np.array([size(rng), size(rng)]), 10.0 ** -rng.integers(5, 14)
    x, y = (vb.Variable(name, min=0, max=unit) for name, unit in zip("xy", units.tolist(), strict=True))
    weight, (a, b) = size(rng), (1 / units).tolist()
    model = model_of(vb.Problem(minimize=weight * (a * a * x**2 - 2 * (1 + lacking) * a * b * x * y + b * b * y**2)))
    if lift(model, False).has_convex_quadratic:
        assert 2 * lacking * weight <= 1e-10
        return
    blocks = nearly_convex_blocks(model)
    relaxed = underestimated(model, blocks, [blocks[0].shifts(np.zeros(2, bool))], np.array([[0, 0], units])).program
    (p, q), (_, r) = np.vectorize(Fraction)(relaxed.quadratic.toarray())
    assert p * r >= q * q
    assert relaxed.objective(units) <= -2 * lacking * weight + 1e-14 * weight


def test_growth_keeps_every_point_below_the_cutoff():
    bounded = 0
    for rng in map(np.random.default_rng, range(EXAMPLES)):
        unit, weight = size(rng) ** 0.5, size(rng)
        x, y = vb.Variable("x", min=0 if rng.random() < 0.3 else None), vb.Variable("y")
        terms = [(1 + rng.random(), int(rng.choice([3, 4, 4])), 0), (rng.random(), 0, int(rng.choice([2, 4, 6])))]
        terms += [(3 * rng.normal(), *rng.integers(0, 3, 2).tolist()) for _ in range(3)]
        terms = [(float(weight * a / unit ** (i + j)), i, j) for a, i, j in terms]
        model = model_of(vb.Problem(minimize=sum(a * x**i * y**j for a, i, j in terms), variables=[x, y]))
        low, high, cutoff = model.program.lower.copy(), model.program.upper.copy(), weight * rng.normal()
        bounded += Growth(model, low, high).tighten(low, high, cutoff)
        for point in rng.choice([-1, 1], (100, 2)) * unit * 10 ** rng.uniform(-1, 2, (100, 2)):
            if point[0] >= model.program.lower[0] and ((point < low) | (point > high)).any():
                assert (
                    sum(Fraction(a) * Fraction(point[0]) ** i * Fraction(point[1]) ** j for a, i, j in terms) > cutoff
                )
    assert bounded >= EXAMPLES // 4


@settings(max_examples=2 * EXAMPLES)
@given(rngs)
def test_the_sign_that_a_path_is_said_to_end_with_is_its_sign_far_out(rng):
    x, t = vb.Variable("x"), mp.mpf(10) ** 40

    def tree(depth):
        if not depth:
            a, b = float(rng.choice([1, -2, 0.5])), float(rng.choice([0, 1, -3]))
            return a * x + b, lambda v: a * v + b
        (p, f), (q, g), name = tree(depth - 1), tree(int(rng.integers(depth))), rng.choice(["sqrt", "log", "sin"])
        choices = [(p + q, lambda v: f(v) + g(v)), (p - q, lambda v: f(v) - g(v)), (p * q, lambda v: f(v) * g(v))]
        choices += [(p / q, lambda v: f(v) / g(v)), (vb.maximum(p, q), lambda v: max(f(v), g(v)))]
        choices += [(getattr(vb, name)(p), lambda v: getattr(mp, name)(f(v))), (p**3, lambda v: f(v) ** 3)]
        return choices[rng.integers(len(choices))]

    (expression, value), power_of_t, start = tree(3), int(rng.choice([1, -1])), int(rng.integers(2))
    try:
        path = asymptotics.plus(asymptotics.number(start), {power_of_t: Fraction(1)})
        sign = asymptotics.sign(asymptotics.along(expression, {"x": path}, {}))
    except ArithmeticError:
        return
    with mp.workdps(1500):
        far = value(start + t**power_of_t)
        assert mp.sign(far) == sign if sign else abs(far) < t**-10
