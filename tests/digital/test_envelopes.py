import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.shapes import X, function_of, shape, value
from voltbound.digital.reformulation.envelopes.ladders import build_ladders, retune
from voltbound.digital.reformulation.envelopes.rungs import height


def ladder(expression, root, box, focus, tolerance=1e-9):
    ladders = build_ladders({0: function_of(expression)}, np.array([root[0]]), np.array([root[1]]))
    retune(ladders, np.array([box[0]]), np.array([box[1]]), np.array([focus]), tolerance)
    return ladders, np.vectorize(lambda x: height(ladders.tuned[3, 0], ladders.slopes, ladders.ends, box[0], x))


@settings(max_examples=200)
@given(st.integers(0, 10**6))
def test_an_envelope_is_convex_and_never_above_its_function(seed):
    rng = np.random.default_rng(seed)
    expression = shape(rng)
    box = (-3.0, 3.0) if seed % 3 == 0 else np.sort(rng.uniform(-3, 3) + rng.choice([1e-4, 1]) * rng.normal(size=2))
    box = np.clip(box, -3, 3)
    ladders, envelope = ladder(expression, (-3.0, 3.0), box, rng.uniform(*box))
    x = np.concatenate([np.linspace(*box, 300), ladders.ends])
    y = value(expression, x)
    assert (envelope(x) <= y + 1e-12 * (1 + np.abs(y).max())).all()
    assert (np.diff(ladders.slopes) >= 0).all()
    assert (np.diff([box[0], *ladders.ends]) >= 0).all()
    assert ladders.ends[-1] == box[1]


def test_a_concave_cost_is_its_chord_and_needs_one_rung():
    ladders, envelope = ladder(3 * vb.sqrt(X), (0.0, 16.0), (1.0, 9.0), 5.0)
    assert len(ladders.slopes) == 1
    assert envelope([1.0, 5.0, 9.0]) == pytest.approx([3, 6, 9], abs=1e-12)


def test_a_spike_that_no_sample_meets_is_under_the_envelope():
    _, envelope = ladder(-5 * vb.exp(-1e16 * (X - 0.31234567) ** 2), (0.0, 1.0), (0.0, 1.0), 0.9)
    assert -5.1 <= envelope(0.31234567) <= -5


def test_an_envelope_meets_a_valve_point_and_a_convex_stretch_at_the_focus():
    _, envelope = ladder(abs(100 * vb.sin(X)) + 0.1 * X**2, (0.0, 10.0), (0.0, 10.0), np.pi)
    assert envelope(np.pi) == pytest.approx(0.1 * np.pi**2, abs=1e-7)
    _, envelope = ladder(vb.cos(X), (0.0, 7.0), (3.0, 3.4), 3.3)
    assert envelope(3.3) == pytest.approx(np.cos(3.3), abs=1e-4)
