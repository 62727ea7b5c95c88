import json
from itertools import product

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import voltbound as vb
from voltbound.arguments import hardware_of
from voltbound.comparison.accuracy import confirmed
from voltbound.comparison.peers.catalogue import PEERS
from voltbound.comparison.solver_result import Limits, SolverResult
from voltbound.comparison.solvers import ComparedSolver, Loaded
from voltbound.comparison.tuning import run_peer
from voltbound.formats.steps import steps_of
from voltbound.results.break_even import break_even
from voltbound.results.comparison import Comparison, Run

LIMITS = Limits(1e-6, 20)
RANDOM = np.random.default_rng(1)
A, TARGETS = RANDOM.normal(size=(12, 6)), 3 * RANDOM.normal(size=(4, 12))
COSTS, Q = -TARGETS @ A, A.T @ A


def loop(problem, **steps):
    return Loaded(problem, steps_of(steps, problem))


def every_setting(peer, loaded):
    tolerance = {"tolerance": 1e-8} if PEERS[peer].first_order else {}
    settings = PEERS[peer].settings(loaded.models)
    settings = [{"dense": True}, {"dense": False}] if "dense" in settings[0] else settings
    settings = settings[:1] if peer == "ablation" else settings  # a few steps in a pass need not be enough
    return [run_peer(PEERS[peer], loaded.models, LIMITS, setting | tolerance) for setting in settings]


@pytest.mark.parametrize("peer", PEERS)
def test_each_peer_follows_a_loop_whose_costs_and_bounds_change(peer):
    upper = np.array([1, 0.2, np.inf, np.inf])[:, None] * np.ones(6)
    optima = [lsq_linear(A, b, (0, u), method="bvls").cost - b @ b / 2 for b, u in zip(TARGETS, upper, strict=True)]
    for results in every_setting(peer, loop(vb.Problem.from_arrays(COSTS[0], Q=Q, lower=0), c=COSTS, upper=upper)):
        assert [result.objective for result in results] == pytest.approx(optima, rel=1e-5)


@pytest.mark.parametrize("peer", sorted(PEERS.keys() - {"coordinate-descent"}))
def test_each_peer_follows_a_moving_equality(peer):
    totals, ones = [1.0, -2.0, 3.0], np.ones((1, 6))
    system = np.block([[Q, ones.T], [ones, 0]])
    points = [np.linalg.solve(system, [*-COSTS[0], total])[:6] for total in totals]
    problem = vb.Problem.from_arrays(-COSTS[0], ones, Q=-Q, row_lower=0, row_upper=0, lower=-9, maximize=True)
    for results in every_setting(peer, loop(problem, row_lower=totals, row_upper=totals)):
        expected = [-(COSTS[0] @ x + x @ Q @ x / 2) for x in points]
        assert [result.objective for result in results] == pytest.approx(expected, rel=1e-5)


def test_daqp_takes_binaries_integers_lists_and_zones(tmp_path):
    (file := tmp_path / "mixed.toml").write_text(
        'minimize = "(a + b + c + d - 7.3)^2 + (b - 0.4)^2 + (c - 1.2)^2 + (d - 0.7)^2 - a"\n[variables]\n'
        "a = { min = 0, max = 1, integer = true }\nb = { min = -2, max = 3, integer = true }\n"
        "c = { in = [-1, 0.5, 4] }\nd = { in = [0, [2, 3], [6, 8]] }\n"
    )
    costs = np.array([[0, 0, 0, 0], [-15, -40, -17, -16], [5, -10, -30, -20], [-15, -15, 0, -30]])
    problem = vb.read(file)
    assert list(problem.names) == list("abcd")
    zones = [0, *np.linspace(2, 3, 201), *np.linspace(6, 8, 401)]
    x = np.array(list(product((0, 1), range(-2, 4), (-1, 0.5, 4), zones)))
    values = x.sum(axis=1) ** 2 + (x[:, 1:] ** 2).sum(axis=1) + 7.3**2 + 0.4**2 + 1.2**2 + 0.7**2
    for results in every_setting("DAQP", loop(problem, c=costs)):
        assert [result.status for result in results] == ["optimal"] * 4
        assert [result.objective for result in results] == pytest.approx((values + costs @ x.T).min(axis=1), abs=1e-3)


def test_daqp_claims_no_proof_at_its_time_limit():
    B = np.random.default_rng(0).normal(size=(80, 80))
    problem = vb.Problem.from_arrays(-B.T @ B.sum(axis=1) / 2, Q=B.T @ B, lower=0, upper=1, integer=True)
    result = ComparedSolver("DAQP").run(problem, Limits(1e-6, 0.05))
    assert result.status in ("feasible", "unknown") and result.note == "time limit" and result.seconds < 2


def test_a_first_order_answer_counts_only_if_it_is_accurate():
    models = Loaded(vb.Problem.from_arrays([-2], [[1]], Q=[[1]], row_upper=1), None).models
    claims = [SolverResult("optimal", x=np.array([x])) for x in (1.0, 0.999, 1.001)] + [SolverResult("infeasible")]
    statuses = [confirmed(models, [claim], LIMITS)[0].status for claim in claims]
    assert statuses == ["optimal", "inaccurate", "inaccurate", "unknown"]


def test_what_would_break_even():
    bench, budget = hardware_of("bench"), {"settling": 6.0, "conversion": 3.0, "programming": 1.0, "digital": 2.0}
    # Two seconds must go: a third of the settling, two thirds of the conversion, or half of it and of programming.
    assert break_even(budget, 10, bench, 9)[:3] == pytest.approx((1e-5 * 2 / 3, 3e6, 2))
    assert break_even(budget, 10, hardware_of("chip"), 9).converters is None
    assert break_even(budget, 4, bench, 9) == (None, None, None, 5)
    assert str(break_even(budget, 1, bench, 9)).startswith("none")


def test_the_verdict_names_the_peer_and_a_missing_specialist():
    def run(solver, seconds, modelled=None, status="optimal"):
        budget = {"settling": modelled, "conversion": 0, "programming": 0, "digital": 0} if modelled else None
        return Run("m", solver, status, 1.0, None, None, None, seconds, modelled, None, budget=budget, kind="MIQP")

    runs = run("voltbound ode chip", 1.0, 1e-3), run("SCIP", 0.4)
    alone = str(Comparison((*runs, run("DAQP", None, status="unsupported")), 1e-6, 60))
    assert "(m, over SCIP)" in alone and "No peer that was made for" in alone
    raced = str(Comparison((*runs, run("DAQP", 1e-5)), 1e-6, 60))
    assert "100 times as long as DAQP" in raced and "No peer" not in raced


@pytest.mark.slow
def test_daqp_counts_on_a_binary_miqp(tmp_path):
    vb.write(vb.Problem.from_arrays(COSTS[0], Q=Q, lower=0, upper=1, integer=True), tmp_path / "m.mps")
    comparison = vb.compare(tmp_path / "m.mps", engine="ode", hardware="bench", peer="DAQP")
    optimum = min(COSTS[0] @ x + x @ Q @ x / 2 for x in np.array(list(product((0, 1), repeat=6))))
    (match,) = comparison.matches
    assert (match.peer.solver, match.specialist, match.peer.objective) == ("DAQP", True, pytest.approx(optimum))
    assert not comparison.disagreements and "what would break even" in str(comparison)


@pytest.mark.slow
def test_a_loop_is_compared_step_by_step_and_its_error_traced(run, tmp_path):
    vb.write(vb.Problem.from_arrays(COSTS[0], Q=Q, lower=0, upper=1), tmp_path / "m.mps")
    np.savez(tmp_path / "steps.npz", c=COSTS)
    flags = "--engine", "ode", "--hardware", "chip", "--peer", "OSQP,coordinate-descent", "--json"
    files = "--steps", tmp_path / "steps.npz", "--convergence", tmp_path / "c.svg", "--report", tmp_path / "c.html"
    code, out, _ = run("compare", tmp_path / "m.mps", *flags, *files)
    answer, optima = json.loads(out), [lsq_linear(A, b, (0, 1), method="bvls").cost - b @ b / 2 for b in TARGETS]
    assert code == 0 and [row["objective"] for row in answer["runs"]] == pytest.approx(4 * optima, rel=1e-5)
    assert [match["step"] for match in answer["crossover"]] == ["first", "median", "worst"]
    errors = {curve["solver"]: [point["error"] for point in curve["points"]] for curve in answer["convergence"]}
    assert list(errors) == ["voltbound ode chip", "OSQP", "coordinate-descent"]
    assert all(curve[-1] < min(curve[0], 1e-5) for curve in errors.values()), errors
    assert "chip, modelled" in (tmp_path / "c.svg").read_text("utf-8")
