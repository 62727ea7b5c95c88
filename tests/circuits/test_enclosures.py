import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import iv

import voltbound as vb
from tests.shapes import MPMATH, X, function_of, shape, value
from voltbound.numerics.enclosures import enclosure
from voltbound.numerics.univariate import derivative

seeds = st.integers(0, 10**6)
iv.dps = 40


@settings(max_examples=150)
@given(seeds)
def test_enclosures_hold_the_exact_values_of_mpmath(seed):
    rng = np.random.default_rng(seed)
    expression = shape(rng, smooth=True)
    low = rng.uniform(-3, 3)
    high = low + rng.choice([0, 1e-9, 1e-3, 2])
    found, step = enclosure(function_of(expression), low, high), iv.mpf("1e-12")
    for x in (low, high, rng.uniform(low, high)):
        before, at, after = (value(expression, iv.mpf(x) + k * step, MPMATH) for k in (-1, 0, 1))
        exact = at, (after - before) / (2 * step), (after - 2 * at + before) / step**2
        # Constants are folded in floating point when the function is built, which moves it by a rounding error.
        for (least, most), truth in zip(found[:3], exact, strict=True):
            slack = 1e-13 * (1 + abs(float(truth.mid)))
            assert least - slack <= float(truth.mid) <= most + slack


@pytest.mark.parametrize("name", ["exp", "log", "sqrt", "sin", "cos"])
def test_each_function_is_rounded_outward(name):
    function = function_of(getattr(vb, name)(X))
    for x in 10 ** np.random.default_rng(0).uniform(-8, 2.5, 200):
        low, high = enclosure(function, x, x).value
        assert getattr(iv, name)(iv.mpf(x)) in iv.mpf([low, high])
        assert high - low <= 1e-14 * abs(high)


@given(seeds)
def test_kinks_and_jumps_stay_within_their_enclosures(seed):
    rng = np.random.default_rng(seed)
    expression, low = shape(rng), rng.uniform(-3, 3)
    x = np.linspace(low, low + rng.choice([0.05, 1]), 41)
    found, y = enclosure(function_of(expression), x[0], x[-1]), value(expression, x)
    for order, (least, most) in enumerate(found[:3]):
        differences = np.diff(y, order) / (x[1] - x[0]) ** order
        slack = 1e-7 * (1 + np.abs(y).max())
        assert least - slack <= differences.min()
        assert differences.max() <= most + slack


@given(seeds)
def test_the_derivative_for_ngspice_is_the_slope(seed):
    rng = np.random.default_rng(seed)
    function, x = function_of(shape(rng, smooth=True)), rng.uniform(-3, 3)
    assert enclosure(derivative(function), x, x).value[0] == pytest.approx(
        enclosure(function, x, x).slope[0], 1e-8, 1e-9
    )


def test_a_pole_is_neither_convex_nor_concave():
    assert enclosure(function_of(X**-2), -1, 1).curvature == (-np.inf, np.inf)
    assert enclosure(function_of(1 / X), -1, 0).curvature == (-np.inf, np.inf)
