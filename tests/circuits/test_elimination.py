"""The order, the pattern and the test of definiteness, against SuperLU and dense linear algebra."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import splu

from voltbound.numerics.elimination import fill_of, is_positive_definite
from voltbound.numerics.ordering import minimum_degree_order

PATTERNS = st.integers(0, 10**6), st.integers(1, 40), st.sampled_from([0, 0.05, 0.2, 1])


def upper_triangle(seed, size, density):
    rng = np.random.default_rng(seed)
    return np.triu(rng.normal(size=(size, size)) * (rng.random((size, size)) < density), 1)


@settings(max_examples=40)
@given(*PATTERNS)
def test_the_order_takes_each_unknown_once(seed, size, density):
    order = minimum_degree_order(*np.nonzero(upper_triangle(seed, size, density)), size)
    assert sorted(order.tolist()) == list(range(size))


def test_the_order_of_a_grid_fills_in_no_more_than_superlu_s():
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(40, 40))
    grid = sparse.csc_array(sparse.kronsum(line, line))
    first, second = sparse.triu(grid, 1).nonzero()
    ours = len(fill_of(first, second, minimum_degree_order(first, second, 1600)).lower.columns)
    assert ours <= 1.05 * (splu(grid, "MMD_AT_PLUS_A", diag_pivot_thresh=0).L.nnz - 1600)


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
