"""A user's cells in ngspice: solves, poles, and the check of the cells."""

import json

import networkx as nx
import numpy as np
import pytest

import voltbound as vb
from tests.programs import EXAMPLES

pytestmark = pytest.mark.usefixtures("ngspice")
slow = pytest.mark.slow

BAKERY, PENALTY = vb.read(EXAMPLES / "bakery.toml"), (EXAMPLES / "penalty.cir").read_text()
INTEGRATOR, PENALISER = (
    "G1 x 0 gradient 0 100u",
    "B1 y 0 v={slope*(max(v(activity,upper),0) - max(v(lower,activity),0))}",
)
# A row with a proportional and an integral path, whose state is the current of an inductor.
INTEGRAL = "B1 y 0 v=v(activity)+v(m)-min(max(v(activity)+v(m),v(lower)),v(upper))\nL1 y m 0.1\nR1 m 0 10k"
# Two more poles in the loop, which has a high gain.
LAGS = "E1 a 0 gradient 0 30\nR1 a b 10k\nC2 b 0 1n\nE2 c 0 b 0 1\nR2 c d 10k\nC3 d 0 1n\nG1 x 0 d 0 100u"
COEFFICIENT = ".subckt COEFFICIENT in out params: ohms=10k\nR1 in m {ohms/2}\nR2 m out {ohms/2}\nC1 m 0 1p\n.ends\n"


@pytest.fixture
def changed(tmp_path):
    def write(old, new):
        assert old in PENALTY
        (tmp_path / "cells.cir").write_text(PENALTY.replace(old, new))
        return tmp_path / "cells.cir"

    return write


@pytest.mark.parametrize("name", ["penalty.cir", pytest.param("opamps.cir", marks=slow), "transistors.cir"])
def test_the_example_cells_prove_the_bakery(name, recwarn):
    result = vb.solve(BAKERY, network=EXAMPLES / name, hardware="bench")
    assert (result.status, result.engine, result.network) == ("optimal", "spice", str(EXAMPLES / name))
    assert result.objective == pytest.approx(13.7, rel=1e-5)
    assert result.modelled_joules > 0
    assert not [each for each in recwarn if each.category is vb.ModelWarning]


@slow
def test_transistors_prove_the_turbines():
    problem = vb.read(EXAMPLES / "turbines.toml")
    result = vb.solve(problem, network=EXAMPLES / "transistors.cir", hardware="bench")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(vb.solve(problem, engine="highs").objective, rel=1e-5)


def stock_tree():
    stock, graph = vb.Variable("stock", min=0), nx.DiGraph()
    graph.add_node("now", objective=2 * stock)
    for name, demand, chance in [("mild", 10, 0.7), ("cold", 25, 0.3)]:
        extra = vb.Variable(f"extra {name}", min=0)
        graph.add_node(name, objective=5 * extra, constraints=[stock + extra >= demand])
        graph.add_edge("now", name, probability=chance)
    return vb.Tree(graph)


@slow
@pytest.mark.parametrize(
    ("model", "method"),
    [
        ("channels.toml", "branch"),
        (None, "benders"),
        (None, "nested"),
        ("alloy.toml", "support"),
        ("economy.csv", "leontief"),
    ],
)
def test_every_method_runs_on_cells(model, method):
    problem = vb.read(EXAMPLES / model) if model else stock_tree()
    result = vb.solve(problem, network=EXAMPLES / "penalty.cir", hardware="bench", method=method)
    assert (result.status, result.method) == ("optimal", method)
    assert result.passes > 0
    assert result.objective == pytest.approx(vb.solve(problem, engine="highs").objective, rel=1e-5)


@slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (PENALISER, INTEGRAL),
        ("is=1n n=0.1", "is=1e-14"),
        ("C1 x 0 1n", "C1 x 0 1n\nR1 gradient 0 100\nR2 upper lower 100"),
        (".param slope=10\n", f".param slope=10\n{COEFFICIENT}"),
    ],
    ids=["integral rows", "silicon clamps", "loaded inputs", "coefficient"],
)
def test_other_sound_cells_pass_and_prove(changed, old, new):
    assert vb.check_cells(path := changed(old, new)).faults == ()
    assert vb.solve(BAKERY, network=path, hardware="bench").objective == pytest.approx(13.7, rel=1e-5)


@slow
def test_a_solver_keeps_cells_wired():
    problem = vb.Problem.from_arrays([3, 2], A=[[1, 2]], row_upper=7, lower=0, upper=[3, 4], maximize=True)
    with vb.Solver(problem, network=EXAMPLES / "penalty.cir", hardware="bench") as solver:
        assert [solver.solve().objective for _ in range(2)] == pytest.approx([13, 13], rel=1e-5)


def test_a_control_block_runs_no_command(changed, tmp_path):
    path = changed("C1 x 0 1n", f"C1 x 0 1n\n.control\nshell touch {tmp_path / 'ran'}\n.endc")
    with pytest.warns(vb.ModelWarning, match="commands here are ignored"):
        assert vb.solve(BAKERY, network=path, hardware="bench").status == "optimal"
    assert not (tmp_path / "ran").exists()


def test_the_poles_are_those_of_the_equations(changed):
    """With x' = -y, y = x + m and m' = x, in time constants of 10 us, the poles solve s^2 + s + 1 = 0."""
    problem = vb.Problem.from_arrays([1], A=[[1]], row_lower=1, row_upper=1, lower=-np.inf)
    seen = vb.simulate(problem, network=changed(PENALISER, INTEGRAL))
    assert np.array(seen.poles) == pytest.approx(1e5 * np.array([[-0.5, 0.75**0.5], [-0.5, -(0.75**0.5)]]), rel=1e-3)
    assert seen.stable and seen.all_poles and seen.error < 1e-3
    assert seen.energy > 0


@slow
def test_the_energy_counts_the_supplies():
    """Each of the ten op-amps draws 2 mA from 24 V."""
    seen = vb.simulate(BAKERY, network=EXAMPLES / "opamps.cir")
    assert 0.48 < seen.power[-1] < 0.55
    assert seen.stable and not seen.all_poles


@slow
def test_cells_that_oscillate_end_unproven_with_the_cause(changed):
    path = changed(INTEGRATOR, LAGS)
    with pytest.warns(vb.ModelWarning, match="the loop oscillates"):
        result = vb.solve(BAKERY, network=path, hardware="bench")
    assert (result.proven, result.stop) == (False, "stalled")
    assert "oscillates" in result.cause
    seen = vb.simulate(BAKERY, network=path, hardware="bench")
    assert seen.settling_time is None and not seen.stable


@slow
def test_cells_that_saturate_end_unproven_with_the_cause(changed):
    with pytest.warns(vb.ModelWarning, match="saturated"):
        result = vb.solve(BAKERY, network=changed(INTEGRATOR, "I1 0 x 1m"), hardware="bench", time_limit=1)
    assert not result.proven
    assert "saturated" in result.cause


@slow
def test_a_parameter_that_ngspice_would_skip_is_refused(changed):
    path = changed("D2 lower x clamp", "M1 lower lower x x n l=1u w=1m\n.model n nmos level=49 bogus=3")
    with pytest.raises(vb.InputError, match=r"line 9: VARIABLE cannot be simulated.*bogus"):
        vb.solve(BAKERY, network=path)


def test_a_solve_refuses_a_reversed_cell(run, changed):
    path = changed("G1 x 0", "G1 0 x")
    status, _, err = run("solve", EXAMPLES / "bakery.toml", "--network", path)
    assert status == 2
    assert err.startswith(f"error: {path}, line 4: VARIABLE: the pin gradient has the wrong sign")


@pytest.mark.parametrize(
    ("old", "new", "cell", "kind", "words"),
    [
        ("v={slope", "v={-slope", "ROW", "sign", "must be positive"),
        ("D1 x upper clamp\n", "", "VARIABLE", "limit", "the upper limit does not hold"),
        ("x 0 1n", "x 0 1u", "VARIABLE", "speed", "10 ms, 1,000 times slower"),
        pytest.param("x 0 1n", "x 0 10p", "VARIABLE", "speed", "100 times faster", marks=slow),
        pytest.param(" - max(v(lower,activity),0)", "", "ROW", "limit", "the lower limit does not hold", marks=slow),
        pytest.param(" - max", " + max", "ROW", "sign", "wrong sign at the lower limit", marks=slow),
        pytest.param(INTEGRATOR, "", "VARIABLE", "stuck", "whatever the gradient", marks=slow),
        pytest.param(PENALISER, "V1 y 0 sin(0 1 20k)", "ROW", "oscillation", "peak to peak", marks=slow),
        pytest.param(PENALISER, "V1 y 0 1\nV2 y 0 2", "ROW", "simulation", "cannot be simulated", marks=slow),
        pytest.param(
            ".param slope=10\n",
            ".param slope=10\n" + COEFFICIENT.replace("/2", ""),
            "COEFFICIENT",
            "value",
            "0.5 times",
            marks=slow,
        ),
    ],
)
def test_the_check_names_the_fault(changed, old, new, cell, kind, words):
    check = vb.check_cells(changed(old, new))
    assert not check
    assert [(fault.cell, fault.kind) for fault in check.faults] == [(cell, kind)]
    assert words in str(check)


@slow
def test_the_command_prints_plots_and_exits_by_the_verdict(run, changed, tmp_path):
    status, out, _ = run("check-cells", EXAMPLES / "penalty.cir", "--json", "--plot", tmp_path / "cells.svg")
    found = json.loads(out)
    assert (status, found["passed"], found["parameters"]) == (0, True, {"slope": 10})
    assert found["time_constant"] == pytest.approx(1e-5, rel=0.01)
    assert "VARIABLE with no limits" in (tmp_path / "cells.svg").read_text()
    assert run("check-cells", changed("D2 lower x clamp\n", ""))[0] == 1
    assert run("check-cells", tmp_path / "absent.cir")[0] == 2
