"""The papers' rules as they are printed: right when they end, and frank when they do not."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.digital.test_columns import RandomColumns
from tests.digital.test_leontief import random_economy
from tests.programs import EXAMPLES
from tests.trees import RandomTree, assert_agrees, lp_value

seeds = st.integers(0, 10**6)


def printed(problem, method, best):
    """Solve, check all that is claimed, and return whether the optimum was proven."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        result = vb.solve(problem, engine="ode", method=method, rules="printed")
    if result.proven:
        assert_agrees(result, best)
    else:
        assert (result.status, result.stop, [str(note.message) for note in told]) == (
            "feasible",
            "stalled",
            [result.cause],
        )
        assert result.bound - 1e-7 <= best <= result.objective + 1e-5
    return result.proven


def test_the_single_swap_always_ends_with_positive_costs_and_may_cycle_with_mixed_ones():
    proven = {True: [], False: []}
    for seed in range(40):
        _, a, b, c, d = random_economy(seed)
        problem = vb.Problem.from_arrays(-c, np.eye(len(b)) - a, None, b, lower=0, upper=d)
        proven[c.min() > 0].append(
            printed(problem, "leontief", lp_value(-c, np.eye(len(b)) - a, b, [(0, k) for k in d]))
        )
    assert set(proven[True]) == {True}
    assert set(proven[False]) == {True, False}


def test_two_supports_certify_some_columns_and_say_so_of_the_others():
    models = [
        model
        for model in map(RandomColumns, range(90))
        if len(model.columns) == 1 and np.isfinite(model.columns[0].t).all()
    ]
    assert {printed(model.problem, "support", model.optimum()) for model in models} == {True, False}


def test_the_printed_support_method_names_what_lies_outside_the_paper():
    model = next(model for model in map(RandomColumns, range(9)) if len(model.columns) == 2)
    with pytest.raises(vb.InputError, match="one variable column, and this model has 2"):
        vb.solve(model.problem, method="support", rules="printed")


@settings(max_examples=15)
@given(seeds)
def test_the_start_from_the_leaves_up_reaches_the_same_optimum(seed):
    tree = RandomTree(seed)
    assert printed(vb.Tree(tree.graph), "nested", tree.optimum())


def test_only_the_printed_rules_make_the_pass_from_the_leaves_up(capsys):
    for rules in ("plain", "printed"):
        vb.solve(vb.read(EXAMPLES / "hydro.cor"), engine="ode", rules=rules, verbose=1)
        assert ("from the leaves up" in capsys.readouterr().err) == (rules == "printed")
