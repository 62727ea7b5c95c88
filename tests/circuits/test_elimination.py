"""The order, the pattern and the test of definiteness, against QDLDL and dense linear algebra."""

import numpy as np
import pytest
import qdldl
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from voltbound.circuits.numerics import elimination
from voltbound.circuits.numerics.elimination import fill_of, is_positive_definite, minimum_degree_order

PATTERNS = st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([0, 0.05, 0.2, 1])


def upper_triangle(seed, size, density):
    rng = np.random.default_rng(seed)
    return np.triu(rng.normal(size=(size, size)) * (rng.random((size, size)) < density), 1)


@pytest.mark.parametrize("exported", [True, False])
def test_the_order_is_that_of_a_whole_factorisation(monkeypatch, exported):
    if not exported:
        monkeypatch.setattr(elimination, "_AMD", None)
    for seed in range(10):
        upper = upper_triangle(seed, 60, 0.06)
        expected = qdldl.Solver(sparse.csc_matrix(upper + upper.T + 100 * np.eye(60))).factors()[2]
        assert minimum_degree_order(*np.nonzero(upper), 60).tolist() == expected.tolist()


@settings(max_examples=40)
@given(*PATTERNS)
def test_the_pattern_is_that_of_eliminating_a_graph(seed, size, density):
    upper, order = upper_triangle(seed, size, density), np.random.default_rng(seed).permutation(size)
    joined = (upper + upper.T != 0)[np.ix_(order, order)]
    for k in range(size):
        joined[k + 1 :, k + 1 :] |= np.outer(joined[k + 1 :, k], joined[k + 1 :, k])
    expected, fill = np.tril(joined, -1), fill_of(*np.nonzero(upper), order)
    for (start, indices, _), lines in ((fill.lower, expected.T), (fill.across, expected)):
        assert start.tolist() == [0, *lines.sum(axis=1).cumsum()]
        assert indices.tolist() == np.nonzero(lines)[1].tolist()
    by_columns = np.argwhere(expected.T)[:, ::-1]
    assert by_columns[fill.across_entry].tolist() == np.argwhere(expected).tolist()


@settings(max_examples=40)
@given(*PATTERNS, st.sampled_from([-1e-6, 1e-6]))
def test_definiteness_follows_the_least_eigenvalue(seed, size, density, least):
    upper, diagonal = upper_triangle(seed, size, density), np.random.default_rng(seed).uniform(0, 3, size)
    diagonal += least - np.linalg.eigvalsh(upper + upper.T + np.diag(diagonal))[0]
    assert is_positive_definite(*np.nonzero(upper), upper[upper != 0], diagonal) == (least > 0)
