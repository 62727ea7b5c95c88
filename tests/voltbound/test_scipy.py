"""The look-alikes, against SciPy's own."""

import inspect

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint

from voltbound.scipy import linprog, milp

INF = np.inf


def random_lp(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 6))
    point, form = rng.integers(0, 4, n), [np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix, np.array][seed % 4]
    arguments = {"c": rng.integers(-4, 5, n) + 0.0}
    for kind, count, room in (("ub", rng.integers(0, 5), (-1, 5)), ("eq", rng.integers(0, 3), (0, 1))):
        if count:
            matrix = rng.integers(-3, 4, (count, n))
            arguments |= {f"A_{kind}": form(matrix), f"b_{kind}": matrix @ point + rng.integers(*room, count)}
    each = [(rng.choice([None, -INF, -2, 0, 1]), rng.choice([None, INF, 0, 3, 6.5])) for _ in range(n)]
    forms = [None, (), (0, None), (None, None), (-1, 5), [(0, 4)], [[-2], [7]], each, np.array(each, float)]
    return arguments | {"bounds": forms[rng.integers(len(forms))]}


def dense(matrix, n):
    return np.zeros((0, n)) if matrix is None else sparse.csr_array(matrix).toarray()


def assert_same_end(ours, theirs, feasible):
    """HiGHS's presolve cannot always tell infeasible from unbounded, so `feasible` does that."""
    if theirs.status in (2, 3, 4):
        assert (ours.status, ours.x, ours.fun, ours.success) == (3 if feasible() else 2, None, None, False)
    else:
        assert (ours.status, ours.success) == (theirs.status, True)
        assert ours.fun == pytest.approx(theirs.fun, abs=1e-5)
    assert theirs.keys() <= ours.keys()


@settings(max_examples=300)
@given(st.integers(0, 10**6))
def test_linprog_agrees_and_its_marginals_meet_the_conditions_of_optimality(seed):
    given_lp = random_lp(seed)
    ours, c = linprog(**given_lp, engine="ode"), given_lp["c"]
    assert_same_end(ours, optimize.linprog(**given_lp), lambda: optimize.linprog(**given_lp | {"c": 0 * c}).success)
    if ours.success:
        rows = [dense(given_lp.get(name), len(c)) for name in ("A_ub", "A_eq")]
        balance = ours.ineqlin.marginals @ rows[0] + ours.eqlin.marginals @ rows[1]
        assert balance + ours.lower.marginals + ours.upper.marginals == pytest.approx(c, abs=1e-6)
        assert ours.slack == pytest.approx(given_lp.get("b_ub", 0) - rows[0] @ ours.x)
        assert np.abs(ours.con).max(initial=0) < 1e-5
        for part, sign in ((ours.ineqlin, -1), (ours.lower, 1), (ours.upper, -1)):
            assert (sign * part.marginals >= 0).all() and (part.residual >= -1e-5).all()
            assert np.minimum(np.abs(part.marginals), part.residual).max(initial=0) < 1e-5


@settings(max_examples=150)
@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_milp_and_linprog_agree_for_every_integrality(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6), rng.integers(1, 4)
    c, matrix, codes = rng.integers(-4, 5, n), rng.integers(-3, 4, (m, n)), rng.integers(0, 4, n)
    upper, lower = rng.integers(-2, 12, m) + 0.5, np.where(codes >= 2, rng.integers(0, 3, n), rng.integers(-2, 2, n))
    high = np.where((codes == 0) & (rng.random(n) < 0.3), INF, lower + rng.integers(1, 5, n))
    rows = [LinearConstraint(matrix, ub=upper), (sparse.csr_array(matrix), -INF, upper), [(matrix, -9, upper)]][
        seed % 3
    ]
    given_milp = {"integrality": codes, "bounds": [Bounds(lower, high), (lower, high)][seed % 2], "constraints": rows}
    ours, exact = milp(c, **given_milp, engine="ode"), {"options": {"presolve": False}}
    assert_same_end(ours, optimize.milp(c, **given_milp, **exact), lambda: optimize.milp(0 * c, **given_milp).success)
    given_lp = {"A_ub": matrix, "b_ub": upper, "bounds": list(zip(lower, high, strict=True)), "integrality": codes}
    theirs = optimize.linprog(c, **given_lp, **exact)
    assert_same_end(linprog(c, **given_lp, engine="ode"), theirs, lambda: optimize.linprog(0 * c, **given_lp).success)


def test_unique_marginals_are_scipys(engine):
    arguments = [-1, 4, 2], [[-3, 1, 0], [1, 2, 1]], [6, 4], [[0, 1, 1]], [-1], [(None, None), (-3, None), (0, 1.5)]
    ours, theirs = linprog(*arguments, engine=engine), optimize.linprog(*arguments)
    assert ours.x == pytest.approx(theirs.x, abs=1e-6)
    for part in ("ineqlin", "eqlin", "lower", "upper"):
        for key in ("marginals", "residual"):
            assert ours[part][key] == pytest.approx(theirs[part][key], abs=1e-6)


@pytest.mark.parametrize("function", [linprog, milp])
def test_the_signatures_are_scipys_with_an_engine(function):
    def described(function):
        return [(name, part.default, part.kind) for name, part in inspect.signature(function).parameters.items()]

    assert described(function)[:-1] == described(getattr(optimize, function.__name__))
    assert described(function)[-1][:2] == ("engine", "auto")


def test_defaults_limits_and_options():
    assert milp([1, 1]).fun == 0 and milp([1, 1], bounds=Bounds(), engine="ode").status == 3
    assert linprog([1], bounds=(2, 1), engine="ode").status == 2
    stopped = milp(
        [-1, -1], integrality=1, constraints=([[2, 3]], 0, 7.5), options={"time_limit": 0, "presolve": False}
    )
    assert (stopped.status, stopped.x) == (1, None)
    with pytest.warns(optimize.OptimizeWarning, match="Unrecognized options detected: {'spam': 5}") as caught:
        assert linprog([1], options={"spam": 5, "hardware": "bench"}).success
    assert caught[0].filename == __file__
    with pytest.warns(RuntimeWarning, match="Unrecognized options detected: {'maxiter'}"):
        assert milp([1], options={"maxiter": 5}).success


@pytest.mark.parametrize("hardware", ["ideal", "bench"])
def test_maxiter_limits_the_passes(hardware):
    def stopped_at(maxiter):
        options = {"maxiter": maxiter, "hardware": hardware}
        return linprog([-3, -2], [[2, 1], [1, 1]], [10, 8], engine="ode", options=options)

    needed = stopped_at(None).nit
    assert (stopped_at(needed).status, stopped_at(needed).fun) == (0, -18)
    stopped = stopped_at(0), stopped_at(1)
    assert [(found.status, found.nit) for found in stopped] == [(1, 0), (1, 1)]
    assert all(found.message.startswith("Iteration limit reached. (HiGHS Status 14:") for found in stopped)


@settings(max_examples=80)
@given(st.integers(0, 10**6))
def test_what_presolve_decides_alone_is_what_scipy_finds(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 5), rng.integers(1, 5)
    matrix = rng.integers(-3, 4, (m, n)) * (np.arange(n) == rng.integers(n, size=(m, 1)))  # one entry a row, or none
    bounds = [(rng.choice([None, -2, 0]), rng.choice([None, 0, 3])) for _ in range(n)]
    c, rest = rng.integers(-2, 3, n), (matrix, rng.integers(-2, 6, m), None, None, bounds)
    ours = linprog(c, *rest, engine="ode")
    assert_same_end(ours, optimize.linprog(c, *rest), lambda: optimize.linprog(0 * c, *rest).success)
    assert ours.nit == 0 and "relaxations: ode 0, presolve 1" in ours.message
    if ours.success:
        assert ours.ineqlin.marginals @ matrix + ours.lower.marginals + ours.upper.marginals == pytest.approx(c)


def test_without_presolve_the_network_runs():
    found = linprog([1, 2], bounds=(1, 2), options={"presolve": False}, engine="ode")
    assert found.nit > 0 and found.x.tolist() == [1, 1] and found.lower.marginals.tolist() == [1, 2]
    assert found.message.endswith("relaxations: ode 1, snap 1)")


@pytest.mark.parametrize(
    "arguments",
    [
        {"c": []},
        {"c": [1, np.nan]},
        {"c": [1, 2], "A_ub": [1, 2], "b_ub": [1]},
        {"c": [1, 2], "A_ub": [[1, 2]]},
        {"c": [1, 2], "A_eq": [[1, 2, 3]], "b_eq": [1]},
        {"c": [1, 2], "A_ub": [[1, 2]], "b_ub": [INF]},
        {"c": [1, 2, 3], "bounds": [(0, 1), (0, 1)]},
        {"c": [1, 2], "method": "magic"},
        {"c": [1, 2], "bounds": [(0, "many"), (0, 1)]},
    ],
)
def test_both_refuse_the_same_mistakes(arguments):
    for function in (optimize.linprog, linprog):
        with pytest.raises(ValueError):
            function(**arguments)
