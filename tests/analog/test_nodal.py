"""The nodal simulator's factors against LAPACK's, and both simulators' transients against SciPy's Radau."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from scipy import sparse
from scipy.integrate import solve_ivp

from tests.boards import started
from tests.programs import planted
from voltbound.analog.ode.linear import lu
from voltbound.analog.ode.linear.order import elimination_order
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Sources
from voltbound.circuits.wiring import wire
from voltbound.numerics.arrays import as_csr, rows_of


@njit
def _solved(stamps, factors, vector):
    if not lu.analyse(stamps.rows, factors):
        return False
    lu.factorise(stamps, np.ones(1), factors)
    lu.solve(factors, vector)
    return True


def solve(matrix, right):
    """The solution, and the factors that gave it."""
    order = elimination_order(rows_of(matrix))
    stamps = lu.Stamps(rows_of(as_csr(matrix[order][:, order])), np.zeros(matrix.nnz, np.uint32))
    factors, vector = lu.allocate(len(right), 2 * len(right)), right[order]
    while not _solved(stamps, factors, vector):
        factors = lu.enlarged(factors)
    return vector[order.argsort()], factors


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 120), st.sampled_from([0.01, 0.05, 0.9]), st.integers(0, 10))
def test_the_factors_solve_an_unsymmetric_system_at_any_scale(seed, size, density, spread):
    rng = np.random.default_rng(seed)
    dense = rng.normal(size=(size, size)) * (rng.random((size, size)) < density)
    dense += np.diag(1 + abs(dense).sum(axis=1))
    x, (left, unit) = rng.normal(size=size), 10 ** rng.uniform(-spread, spread, (2, size))
    found = solve(as_csr(left[:, None] * dense / unit), left * (dense @ x))[0]
    assert found / unit == pytest.approx(x, abs=1e-7)


def test_a_hub_causes_no_fill_and_a_full_block_goes_to_lapack():
    hub = sparse.lil_array(sparse.eye_array(500) * 600)
    hub[0, 1:], hub[1:, 0] = 1.0, -1.0
    assert solve(as_csr(hub), np.ones(500))[1].counts[lu.COST] < 10 * 500
    assert solve(as_csr(np.ones((80, 80)) + np.eye(80)), np.ones(80))[1].counts[lu.SPARSE] == 0


@pytest.mark.parametrize("rank", [0, 3])
@pytest.mark.parametrize(("accurate", "error"), [(False, 1e-2), (True, 1e-3)])
def test_a_transient_follows_the_equations_of_the_network(analog_engine, dennis, rank, accurate, error):
    program, hardware = planted(2, rank=rank)[0], Hardware(tolerance=0.05)
    wiring, factors = wire(program, dennis), Mismatch(hardware, 1).factors
    network, n = wiring.network, program.variables
    network = replace(network, has_lower=network.has_lower & ~network.has_upper)
    network = replace(network, has_upper=network.has_upper | network.clamped, clamped=0 * network.clamped > 0)
    shares = Sources(*(0.2 * part for part in network.in_shares(wiring.sources(program))))
    columns, places = np.arange(n), network.places

    def crossbar(kind, matrix):
        return matrix.toarray() * factors(kind, *np.indices(matrix.shape).reshape(2, -1)).reshape(matrix.shape)

    forward, backward = (np.vstack([crossbar(kind, network.turns), np.eye(n)]) for kind in ("forward", "backward"))
    coupling, drive = crossbar("coupling", network.scaled_coupling), shares.drive * factors("drive", columns)
    lower = np.where(network.has_lower, shares.lower * factors("lower", places), -np.inf)
    upper = np.where(network.has_upper, shares.upper * factors("upper", places), np.inf)
    damping, inductors = factors("damping", places), factors("port inductor", places)

    def reactions(state):
        pushed = forward @ state[:n] + damping * state[n:]
        return (pushed - np.clip(pushed, lower, upper)) / damping

    def rates(_, state):
        y = reactions(state)
        charging = -(drive + coupling @ state[:n] + y @ backward) / factors("node capacitor", columns)
        return np.concatenate([charging, damping * (y - state[n:]) / inductors])

    exact = solve_ivp(rates, (0, 20.001), np.zeros(n + network.ports), "Radau", dense_output=True, rtol=1e-7, atol=1e-9)
    with started(analog_engine, dennis, hardware, 1) as board:
        board.load(network)
        board.set_sources(network.in_units(shares))
        duration = 20 * network.time_constant
        run = board.record(duration, 10**5, math.inf) if accurate else board.follow(duration, math.inf, traced=True)
    times = run.times / network.time_constant
    states = exact.sol(times[late := times > 0.1]).T
    assert times[-1] == pytest.approx(20) and abs(states[:, :n]).max() > 0.05
    assert abs(run.levels[late] / network.level_unit - states[:, :n]).max() < error
    assert abs(run.reactions[late] / network.reaction_unit - list(map(reactions, states))).max() < error
