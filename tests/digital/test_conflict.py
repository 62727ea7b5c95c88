"""Conflicts are infeasible by themselves, and feasible without any one member, according to HiGHS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import voltbound as vb
from tests.programs import by_highs


def status_of(arguments, members):
    """The status of the model with only these members, each a kind and a number."""
    kept = {"c": 0 * arguments["c"]}
    for key, kind, missing in (
        ("row_lower", "rows", -1),
        ("row_upper", "rows", 1),
        ("lower", "lower_bounds", -1),
        ("upper", "upper_bounds", 1),
    ):
        kept[key] = np.array(
            [end if (kind, k) in members else missing * np.inf for k, end in enumerate(arguments[key])]
        )
    reach = np.where(arguments["integer"], 1e3, np.inf)  # HiGHS can search for ever among unbounded integers
    kept["lower"], kept["upper"] = np.maximum(kept["lower"], -reach), np.minimum(kept["upper"], reach)
    return by_highs(arguments | kept)[0]


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_a_conflict_is_infeasible_and_irreducible(seed):
    rng = np.random.default_rng(seed)
    a, sides = rng.integers(-3, 4, (9, 5)) * (rng.random((9, 5)) < 0.6), rng.integers(-6, 4, 9) / 2
    arguments = {
        "c": np.ones(5),
        "A": a,
        "row_lower": np.where(rng.random(9) < 0.25, sides, -np.inf),
        "row_upper": sides,
    }
    arguments |= {"lower": np.full(5, -2), "upper": np.full(5, 3), "integer": np.arange(5) < seed % 3}
    conflict = vb.solve(vb.Problem.from_arrays(**arguments), engine="ode", conflict=True, presolve=seed % 2).conflict
    assert (conflict is not None) == (by_highs(arguments)[0] == "infeasible")
    if conflict:
        members = {
            (kind, int(name[1:])) for kind in ("rows", "lower_bounds", "upper_bounds") for name in conflict[kind]
        }
        assert conflict["irreducible"] and status_of(arguments, members) == "infeasible"
        assert {status_of(arguments, members - {member}) for member in members} == {"optimal"}


def test_the_summary_and_the_report_name_the_members(engine, tmp_path):
    x, y = vb.Variable("x", min=0, max=1), vb.Variable("y", min=0, max=2)
    problem = vb.Problem(minimize=x, constraints={"spare": x - y <= 5, "<demand>": x + y == 4})
    result = vb.solve(
        problem, engine=engine, conflict=True, report=tmp_path / "page.html" if engine == "highs" else None
    )
    assert str(result).endswith("constraint <demand> = 4\n  bound      x <= 1\n  bound      y <= 2")
    if engine == "highs":
        assert "<td>&lt;demand&gt;</td><td>= 4</td>" in (tmp_path / "page.html").read_text()


def test_nonlinear_rows_sets_and_crossed_bounds_can_be_members():
    x, y, n = (
        vb.Variable("x", min=-9, max=9),
        vb.Variable("y", min=-9, max=9),
        vb.Variable("n", min=0.2, max=0.8, integer=True),
    )
    for rows, expected in [
        ({"disc": x**2 + y**2 <= 1, "slack": x <= 5, "line": x + y >= 2}, ["disc", "line"]),
        ({"one": vb.sos1([x, y]), "wide": x >= 1, "slack": x + y <= 9, "tall": y >= 1}, ["one", "wide", "tall"]),
    ]:
        conflict = vb.solve(vb.Problem(minimize=x, constraints=rows), engine="ode", conflict=True).conflict
        assert (list(conflict["rows"]), conflict["irreducible"]) == (expected, True)
    conflict = vb.solve(vb.Problem(minimize=x + n), engine="ode", conflict=True).conflict
    assert conflict == {"rows": {}, "lower_bounds": {"n": 0.2}, "upper_bounds": {"n": 0.8}, "irreducible": True}


@pytest.mark.parametrize("engine", ["ode", "highs"])
def test_a_far_bound_stays_if_a_slight_slope_leans_on_it(engine):
    """Without the bound on z, the first pair of rows holds at z = 1e10. The second pair holds nowhere."""
    w, z = vb.Variable("w"), vb.Variable("z", min=0, max=1e9)

    def conflict(slope):
        rows = {"a": 0.7 * w + 0.7 * slope * z >= 1.4, "b": 3 * w + 3 * z <= 3}
        return vb.solve(vb.Problem(minimize=z, constraints=rows), engine=engine, conflict=True).conflict

    assert conflict(1 + 1e-10)["upper_bounds"] == {"z": 1e9}
    assert (conflict(1)["upper_bounds"], conflict(1)["irreducible"]) == ({}, True)


def test_indicators_and_sets_are_shown_as_the_model_states_them():
    x, y, u = vb.Variable("x", min=1, max=3), vb.Variable("y", min=1, max=3), vb.Variable("u", values=[0, 1])
    for row, other, text, limits in [
        (vb.indicator(u, y >= 5), u >= 1, "u == 1 -> y >= 5", [5, None]),
        (vb.indicator(u, x + 2 * y + 1 == -7, value=0), u <= 0, "u == 0 -> x + 2*y == -8", [-8, -8]),
        (vb.sos1([y, x]), u <= 1, "sos1(y, x)", [None, None]),
        (vb.sos2([x, y, u], weights=[3, 1, 2]), u <= 1, "sos2(y, u, x)", [None, None]),
    ]:
        result = vb.solve(vb.Problem(minimize=x, constraints={"c": row, "d": other}), engine="ode", conflict=True)
        assert (result.conflict["logic"], result.conflict["rows"]["c"]) == ({"c": text}, limits)
        assert f"constraint c {text}\n" in str(result)
