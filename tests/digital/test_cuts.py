import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import voltbound as vb
from tests.programs import INF, by_highs, mixed_integer
from tests.rationals import exact_dot, extreme, vertices
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.mip.cuts.covers import separate_covers
from voltbound.digital.mip.cuts.gomory import separate_gomory
from voltbound.digital.mip.cuts.implications import Implications
from voltbound.digital.mip.cuts.rounding import separate_rounding
from voltbound.digital.mip.cuts.workspace import empty_pool, pooled, separation_data
from voltbound.models.problem import model_of


def cuts_at(arguments, x, family):
    problem = vb.Problem.from_arrays(**arguments)
    program = model_of(problem).program
    data = separation_data(program, model_of(problem).table.integer, program.lower, program.upper, np.array(x, float))
    pool = empty_pool(program)
    if family == "implications":
        Implications(Propagator(program, model_of(problem).table), program.lower, program.upper).separate(data, pool)
    elif family == "gomory":
        separate_gomory(data, pool, program)
    else:
        {"covers": separate_covers, "rounding": separate_rounding}[family](data, pool, program.rows)
    matrix, limits, _ = pooled(pool, program.variables)
    return matrix.toarray(), limits


FAMILIES = ["covers", "rounding", "implications", "gomory"]


def relaxed_vertex(arguments):
    rows = LinearConstraint(arguments["A"], arguments["row_lower"], arguments["row_upper"])
    return milp(arguments["c"], bounds=Bounds(arguments["lower"], arguments["upper"]), constraints=rows).x


@pytest.mark.parametrize("family", FAMILIES)
def test_no_cut_removes_a_point_of_the_problem(family):
    checked = 0
    for seed in range(60):
        if (vertex := relaxed_vertex(arguments := mixed_integer(seed, 7))) is not None:
            for cut, limit in list(zip(*cuts_at(arguments, vertex, family), strict=True))[:3]:
                status, value = by_highs(arguments, -cut)
                assert cut @ vertex > limit
                assert status == "infeasible" or -value <= limit + 1e-5
                checked += status == "optimal"
    assert checked >= 10


@pytest.mark.parametrize("family", FAMILIES)
def test_no_cut_removes_an_exact_vertex_of_a_far_box(family):
    checked = 0
    for seed in range(250):
        rng, arguments = np.random.default_rng(seed), extreme(seed, integers=2)
        arguments["upper"][:2], arguments["lower"][:2] = 1, 0
        arguments["A"][0, 2:], arguments["A"][0, 2] = 0, rng.uniform(0.1, 1)  # a variable bound, for the flow covers
        arguments["A"][0, :2], arguments["row_lower"][0], arguments["row_upper"][0] = [-rng.uniform(2, 9), 0], -INF, 0
        x = relaxed_vertex(arguments)
        if x is not None and len((cuts := cuts_at(arguments, x, family))[1]):
            for point in vertices(arguments):
                assert all(exact_dot(cut, point) <= limit for cut, limit in zip(*cuts, strict=True))
                checked += 1
    assert checked >= 10


def model(rows, limits, upper, integer):
    return {"c": np.zeros(len(upper)), "A": rows, "row_upper": limits, "lower": 0, "upper": upper, "integer": integer}


FLOWS = [[1, 1, 0, 0], [1, 0, -6, 0], [0, 1, 0, -6]]
PAIRS = [[1, 1, 0], [0, 1, 1], [1, 0, 1]]


@pytest.mark.parametrize(
    ("family", "arguments", "x", "cut"),
    [
        ("covers", model([[5, 5, 5, 11]], 12, [1] * 4, True), [0.8, 0.8, 0.8, 0], [1, 1, 1, 2, 2]),
        ("covers", model(FLOWS, [8, 0, 0], [INF, INF, 1, 1], [0, 0, 1, 1]), [6, 2, 1, 1 / 3], [1, 1, -2, -2, 4]),
        ("rounding", model([[2, -1, 3]], 5, [9, INF, INF], [1, 0, 0]), [2.5, 0, 0], [1, -1, 0, 2]),
        ("implications", model(PAIRS, 1, [1] * 3, True), [0.5] * 3, [1, 1, 1, 1]),
        ("implications", model([[1, -100]], 0, [4, 1], [0, 1]), [4, 0.04], [1, -4, 0]),
        ("gomory", model([[3, 2], [-3, 2]], [6, 0], [INF, INF], True), [1, 1.5], [0, 1, 1]),
    ],
    ids=["lifted knapsack cover", "flow cover", "mixed-integer rounding", "clique", "implied bound", "Gomory"],
)
def test_each_family_finds_its_textbook_cut(family, arguments, x, cut):
    found = np.column_stack(cuts_at(arguments, x, family))
    assert any(row == pytest.approx(np.array(cut) / np.abs(cut[:-1]).max(), abs=1e-9) for row in found)


def test_cuts_raise_the_root_bound_and_can_be_turned_off():
    problem = vb.Problem.from_arrays(**model(PAIRS, 1, [1] * 3, True) | {"c": [1, 1, np.sqrt(1.1)]}, maximize=True)
    root = {"engine": "ode", "node_limit": 1, "presolve": False}
    assert vb.solve(problem, **root).bound == pytest.approx(np.sqrt(1.1), abs=1e-4)
    assert vb.solve(problem, **root, rules="plain").bound == pytest.approx(1 + np.sqrt(1.1) / 2, abs=1e-4)
