"""Conflicts, restarts, neighbourhoods and shared trees, against HiGHS."""

import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import INF, by_highs, mixed_integer
from voltbound.digital.methods.branch import method, restricted, subtrees


def knapsacks(seed, items, rows):
    rng = np.random.default_rng(seed)
    weights = rng.integers(10, 100, (rows, items))
    cost = -(weights.mean(axis=0) + rng.uniform(0, 30, items))
    limits = {"row_lower": np.full(rows, -INF), "row_upper": weights.sum(axis=1) / 3}
    return {"c": cost, "A": weights, **limits, "lower": 0, "upper": 1, "integer": np.ones(items, dtype=bool)}


def check(arguments, **options):
    status, best = by_highs(arguments)
    result = vb.solve(vb.Problem.from_arrays(**arguments), engine="ode", **options)
    assert result.status == status
    assert status != "optimal" or result.objective == pytest.approx(best, rel=1e-5, abs=1e-5)
    return result


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.sampled_from([8, 14, 30]))
@pytest.mark.slow
def test_restricting_a_search_loses_no_optimum(seed, size):
    with pytest.MonkeyPatch.context() as patch:
        for module in (method, restricted):
            patch.setattr(module, "FEWEST_DISCRETE", 2)
        check(mixed_integer(seed, size) if seed % 4 else knapsacks(seed, size // 2 + 6, 2))


def test_reduced_costs_restart_a_knapsack(caplog):
    with caplog.at_level(logging.INFO, "voltbound"):
        check(knapsacks(0, 80, 1))
    assert "Restart" in caplog.text


@pytest.mark.parametrize(("seed", "items", "rows"), [(0, 24, 4), (1, 24, 4), (2, 55, 2)])
@pytest.mark.slow
def test_several_machines_share_a_tree_and_repeat_their_run(monkeypatch, seed, items, rows):
    rounds, copied = [], subtrees._copied
    monkeypatch.setattr(subtrees, "_RAMP_UP", 20)
    monkeypatch.setattr(subtrees, "_copied", lambda search: rounds.append(search.nodes) or copied(search))
    with ThreadPoolExecutor(2) as executor:
        first, second = (check(knapsacks(seed, items, rows), jobs=2, executor=executor) for _ in range(2))
        stopped = vb.solve(
            vb.Problem.from_arrays(**knapsacks(seed, items, rows)),
            engine="ode",
            jobs=2,
            executor=executor,
            node_limit=first.nodes // 2,
        )
    assert rounds and (first.nodes, first.x) == (second.nodes, second.x)
    assert stopped.nodes == first.nodes // 2 and stopped.bound <= first.objective
