"""Solves on nonideal hardware, against planted optima and HiGHS."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import EXAMPLES, as_problem, planted
from voltbound.circuits.hardware.presets import PRESETS
from voltbound.digital.engines.analog import proximal

ABSURD = {"base": "bench", "tolerance": 0.2, "adc_bits": 6, "dac_bits": 6}


def bilinear():
    machines, own, bought = (
        vb.Variable("machines", min=0, max=4, integer=True),
        *(vb.Variable(name, min=0) for name in "ab"),
    )
    cost = (9 - machines) * own + 12 * bought + 35 * machines
    return vb.Problem(minimize=cost, constraints=[own + bought >= 20, own <= 8 * machines])


def tree():
    order, graph = vb.Variable("order", min=0, max=100), nx.DiGraph()
    graph.add_node("now", objective=order, constraints=[])
    for k, demand in enumerate((20, 35, 50)):
        sold = vb.Variable(f"sold{k}", min=0, max=demand)
        graph.add_node(k, objective=-2.5 * sold, constraints=[sold <= order])
        graph.add_edge("now", k, probability=1 / 3)
    return vb.Tree(graph)


def solve_planted(seed, rank, **options):
    program, x, _ = planted(seed, rank=rank, spread=1)
    return vb.solve(as_problem(program), seed=seed, **options), program.objective(x)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([0, 3, 8]), st.sampled_from(["precision", "bench"]))
def test_presets_prove_planted_optima(form, seed, rank, hardware):
    result, best = solve_planted(seed, rank, engine="ode", network=form, hardware=hardware)
    assert (result.status, result.hardware, result.seed) == ("optimal", hardware, seed)
    assert result.objective == pytest.approx(best, rel=3e-6, abs=3e-6)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0, 3]), st.sampled_from([{}, {"adc_noise": 3}, {"dac_bits": 2}]))
@pytest.mark.slow
def test_absurd_hardware_makes_no_wrong_claim(seed, rank, worse):
    result, best = solve_planted(seed, rank, engine="ode", hardware=ABSURD | worse, time_limit=0.3)
    slack = 1e-5 * max(1, abs(best))
    assert result.status not in ("infeasible", "unbounded")
    assert result.bound is None or result.bound <= best + slack
    assert result.objective is None or result.objective >= best - slack
    assert result.status != "optimal" or result.objective <= best + slack


def test_hopeless_hardware_ends_inaccurate_by_itself():
    result = vb.solve(vb.read(EXAMPLES / "blend.lp"), hardware=ABSURD | {"adc_noise": 10, "adc_range": 0.01})
    assert (result.status, result.stop) == ("inaccurate", "stalled")


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("turbines.toml", "branch"),
        ("knapsack.mps", "branch"),
        ("channels.toml", "branch"),
        ("suppliers.toml", "branch"),
        ("bilinear", "benders"),
        ("tree", "nested"),
        ("alloy.toml", "support"),
        ("economy.csv", "leontief"),
    ],
)
@pytest.mark.slow_on_spice
def test_every_method_runs_on_the_bench(analog_engine, name, method):
    problem = {"bilinear": bilinear, "tree": tree}.get(name, lambda: vb.read(EXAMPLES / name))()
    result = vb.solve(problem, engine=analog_engine, method=method, hardware="bench", seed=1)
    assert (result.status, result.method) == ("optimal", method)
    assert result.objective == pytest.approx(vb.solve(problem, engine="highs").objective, rel=3e-6)
    assert result.passes > result.relaxations[analog_engine] > 0


@pytest.mark.slow_on_spice
@pytest.mark.parametrize("hardware", ["ideal", "bench"])
@pytest.mark.parametrize("name", ["bakery.toml", "blend.lp", "turbines.toml"])
def test_the_op_amp_circuit_solves_end_to_end(analog_engine, name, hardware):
    problem = vb.read(EXAMPLES / name)
    result = vb.solve(problem, engine=analog_engine, network="opamp", hardware=hardware)
    assert (result.status, result.engine, result.network) == ("optimal", analog_engine, "opamp")
    assert result.objective == pytest.approx(vb.solve(problem, engine="highs").objective, rel=3e-6)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_rays_are_proven_from_rough_readings(analog_engine, status):
    rows = np.array([[1.0, 0.7, -0.3], [0.2, -1.1, 0.9], [-1.2, 0.4, -0.6]])  # they sum to zero
    problem = vb.Problem.from_arrays([1, 2, 3], rows, row_upper=[1, 1, -2.001 if status == "infeasible" else 0])
    assert vb.solve(problem, engine=analog_engine, hardware="bench", presolve=False).status == status


def test_offsets_are_calibrated_from_readings(monkeypatch):
    options = {"engine": "ode", "hardware": {"base": "bench", "amplifier_offset": 0.6}, "time_limit": 2}
    calibrated, best = solve_planted(1, 0, **options)
    monkeypatch.setattr(proximal, "_CALIBRATION_WEIGHTS", ())
    monkeypatch.setattr(proximal, "_BRIEF_WEIGHTS", ())
    blind, _ = solve_planted(1, 0, **options)
    assert calibrated.objective == pytest.approx(best, rel=3e-6)
    assert not blind.proven or blind.passes > 2 * calibrated.passes


@pytest.mark.slow
def test_oscillation_is_damped(monkeypatch):
    """With a leak that ignores how slow the amplifiers are, the first passes oscillate."""
    leak_for, sizes = proximal.leak_for, []

    def too_small(network, hardware, damping, least):
        sizes.append(damping)
        return leak_for(network, PRESETS["bench"], damping)

    monkeypatch.setattr(proximal, "leak_for", too_small)
    hardware = {"base": "bench", "amplifier_bandwidth": 1e4}
    result, best = solve_planted(2, 0, engine="ode", hardware=hardware, timing="steady")

    assert result.objective == pytest.approx(best, rel=3e-6)
    assert max(sizes) > 2
    sizes.clear()  # a transient shows no oscillation, but only residuals that run away
    solve_planted(2, 0, engine="ode", hardware=hardware, pass_limit=400)
    assert max(sizes) > 2 * sizes[0]


def test_a_seed_repeats_and_worse_parts_cost_passes():
    problem = as_problem(planted(5, 20, 15)[0])

    def spent(hardware, seed):
        result = vb.solve(problem, hardware=hardware, seed=seed)
        return result.passes, result.modelled_seconds, result.modelled_joules

    assert spent("bench", 1) == spent("bench", 1) != spent("bench", 2)
    assert spent("precision", 1)[0] < spent("bench", 1)[0] < spent(ABSURD, 1)[0]
    assert spent("ideal", 1)[1:] == (None, None)
    assert spent({"base": "bench", "coefficient_time": 1}, 1)[1] > 100 * spent("bench", 1)[1]


@pytest.mark.slow
def test_the_answer_and_the_meter_do_not_depend_on_the_jobs():
    problem = vb.read(EXAMPLES / "hydro.cor")
    one, two = (vb.solve(problem, hardware="precision", jobs=jobs) for jobs in (1, 2))
    assert (one.objective, one.passes) == (two.objective, two.passes)
    assert one.modelled_joules == pytest.approx(two.modelled_joules)
