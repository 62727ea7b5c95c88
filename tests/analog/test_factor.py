import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from tests.programs import planted
from voltbound.analog.ode.linear.factor import analyse, factorise, solve, update
from voltbound.analog.ode.linear.supernodes import OPEN
from voltbound.numerics.arrays import as_csr


@given(st.integers(0, 10**6))
def test_updated_factors_solve_the_switched_system(seed):
    rng = np.random.default_rng(seed)
    program, _, _ = planted(seed, variables=9, rows=7, rank=seed % 3)
    a, q = program.matrix.toarray(), program.quadratic.toarray()
    factor = analyse(program.matrix, program.quadratic)
    states = [(q[j, j] + 0.01, q[j, j] + 100) for j in range(9)] + [(-0.01, OPEN)] * 7
    diagonal = np.array([rng.choice(pair) for pair in states])
    factor.diagonal[factor.place] = diagonal
    factorise(factor)
    for k in rng.integers(0, 16, 30):
        diagonal[k] = states[k][int(diagonal[k] == states[k][0])]
        assert update(factor, int(factor.place[k]), diagonal[k])
    system = np.block([[q, a.T], [a, np.zeros((7, 7))]])
    np.fill_diagonal(system, diagonal)
    right, vector = rng.normal(size=16), np.empty(16)
    vector[factor.place] = right
    solve(factor, vector)
    np.testing.assert_allclose(vector[factor.place], np.linalg.solve(system, right), rtol=1e-6, atol=1e-6)


def test_a_dense_row_and_column_cause_no_fill():
    n = 2000
    band = sparse.hstack([sparse.eye_array(n), np.ones((n, 1))])
    turns = as_csr(sparse.vstack([np.ones((1, n + 1)), band]))
    assert len(analyse(turns, as_csr((n + 1, n + 1))).lower.values) < 2 * turns.nnz


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([0.03, 0.1, 1]))
def test_dense_panels_solve_the_system_with_open_rows(seed, density):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(90, 110)) * (rng.random((90, 110)) < density)
    factor = analyse(as_csr(a), as_csr((110, 110)))
    assert factor.supernodes.width.max() > 2
    diagonal = np.concatenate([rng.uniform(0.1, 10, 110), rng.choice([-0.01, -1, OPEN], 90)])
    factor.diagonal[factor.place] = diagonal
    factorise(factor)
    system = np.block([[np.zeros((110, 110)), a.T], [a, np.zeros((90, 90))]]) + np.diag(diagonal)
    right, vector = rng.normal(size=200), np.empty(200)
    vector[factor.place] = right
    solve(factor, vector)
    np.testing.assert_allclose(vector[factor.place], np.linalg.solve(system, right), rtol=1e-7, atol=1e-7)
