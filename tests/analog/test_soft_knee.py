"""Networks large enough to start with soft diodes, against planted optima and rays."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import INF, as_problem, planted
from voltbound.analog.ode.rest.machine import RestMachine
from voltbound.circuits.wiring import wire
from voltbound.numerics.arrays import as_csr

SEEDS = st.integers(0, 10**6)


@settings(max_examples=10)
@given(SEEDS)
def test_sharpening_alone_brings_the_network_to_the_optimum(dennis, seed):
    program, x, _ = planted(seed, variables=70, rows=50, rank=80)
    machine, wiring = RestMachine(), wire(program, dennis)
    machine.load(wiring.network)
    machine.set_sources(wiring.sources(program))
    *_, (reading, stuck) = machine.sharpened(0.0)
    assert not stuck
    assert reading.levels / wiring.network.level_unit * wiring.scaling.variable == pytest.approx(x, abs=1e-5)


@settings(max_examples=20)
@given(SEEDS, st.sampled_from([0, 20]), st.sampled_from([0, 2]))
def test_a_badly_scaled_program_is_proven(seed, rank, spread):
    program, x, _ = planted(seed, variables=70, rows=50, rank=rank, spread=spread)
    result = vb.solve(as_problem(program), engine="ode", presolve=False)
    assert result.status == "optimal" and result.objective == pytest.approx(program.objective(x), rel=2e-6, abs=2e-6)


@settings(max_examples=10)
@given(SEEDS, st.booleans())
def test_an_objective_held_below_its_optimum_is_infeasible(seed, presolve):
    program, x, _ = planted(seed, variables=70, rows=50)
    held = replace(
        program,
        matrix=as_csr(np.vstack([program.cost, program.matrix.toarray()])),
        lower=np.append(-INF, program.lower),
        upper=np.append(program.objective(x) - 0.1, program.upper),
    )
    assert vb.solve(as_problem(held), engine="ode", presolve=presolve).status == "infeasible"


@pytest.mark.parametrize("presolve", [True, False])
def test_a_chain_of_rows_is_refuted_by_presolve_unless_that_is_off(presolve):
    x = [vb.Variable(f"x{k}", min=0, max=4.5) for k in range(81)]
    problem = vb.Problem(minimize=x[0], constraints=[b >= a + 1 for a, b in pairwise(x)])
    result = vb.solve(problem, engine="ode", presolve=presolve)
    assert result.status == "infeasible" and ("presolve" in result.relaxations) == presolve


def test_a_ray_of_the_reduced_program_needs_no_second_network():
    x, fixed = [vb.Variable(f"x{k}") for k in range(3)], [vb.Variable(f"f{k}", min=1, max=1) for k in range(5)]
    rows = [x[0] - x[1] + sum(fixed) >= 6, x[1] - x[2] >= 0, x[2] - x[0] >= 0]
    result = vb.solve(vb.Problem(minimize=x[0], constraints=rows), engine="ode")
    assert result.status == "infeasible" and result.relaxations == {"ode": 1}
