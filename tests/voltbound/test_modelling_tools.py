"""Calls from the real Pyomo and PuLP, and the `.nl` files that Pyomo, AMPL and JuMP write."""

import os
import struct
import sys
from pathlib import Path

import pulp
import pyomo.environ as pyo
import pytest

import voltbound as vb
from voltbound.pulp import Voltbound

# Maximise x + y with x*y <= 3, x in [0, 6] and y in [0, 4]. The optimum is 6.5.
HEADER = "{}3 1 1 0\n 2 1 1 0 0\n 1 0\n 0 0\n 2 0 0\n 0 0 {} 1\n 0 0 0 0 0\n 2 2\n 0 0\n 0 0 0 0 0\n"
LINES = [("C", 0), ("o", 2), ("v", 0), ("v", 1), ("O", 0, 1), ("n", 0.0), ("r",), ("1", 3.0), ("b",), ("0", 0.0, 6.0)]
LINES += [
    ("0", 0.0, 4.0),
    ("k", 1),
    ("", 1),
    ("J", 0, 2),
    ("", 0, 0.0),
    ("", 1, 0.0),
    ("G", 0, 2),
    ("", 0, 1.0),
    ("", 1, 1.0),
]
TEXT = HEADER.format("g", 0) + "".join(k + " " * k.isdigit() + " ".join(map(str, rest)) + "\n" for k, *rest in LINES)


def binary(order):
    packed = (
        k.encode() + b"".join(struct.pack(order + "id"[isinstance(v, float)], v) for v in rest) for k, *rest in LINES
    )
    return HEADER.format("b", 1 + (order == ">")).encode() + b"".join(packed)


@pytest.mark.parametrize("data", [TEXT, TEXT.replace("\n", "\r\n"), binary("<"), binary(">")], ids=range(4))
def test_text_and_binary_files_are_read(read_text, tmp_path, data):
    (tmp_path / "model.col").write_text("width\nheight\n")
    assert vb.solve(read_text("model.nl", data), engine="ode").x == pytest.approx({"width": 6, "height": 0.5})


@pytest.mark.parametrize("data", [TEXT.encode(), binary("<")], ids=range(2))
def test_a_file_that_is_cut_short_anywhere_is_refused(read_text, data):
    for end in range(len(data) - 5):
        with pytest.raises(vb.InputError, match=r"model\.nl"):
            read_text("model.nl", data[:end])


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("o2", "o999", 12, "o999"),
        ("v1", "v7", 14, "v7"),
        ("o2\n", "o15\n" * 999 + "o2\n", None, "nested"),
        (" 2 1 1", " 9999999999 1 1", 2, "cut short"),
    ],
    ids=range(4),
)
def test_a_fault_is_reported_with_its_line(read_text, old, new, line, cause):
    with pytest.raises(vb.InputError, match=cause) as error:
        read_text("model.nl", TEXT.replace(old, new))
    assert error.value.line == (line or error.value.line) > 0


def test_options_come_from_the_arguments_and_the_environment(run, tmp_path, monkeypatch):
    (tmp_path / "stub.nl").write_text(TEXT)
    monkeypatch.setenv("voltbound_options", "engine=highs node_limit 0")
    code, out, _ = run(tmp_path / "stub", "-AMPL", "engine=ode", "presolve=0")
    assert (code, "node limit; engine ode" in out) == (0, True)
    assert (tmp_path / "stub.sol").read_text().endswith("Options\n3\n1\n1\n0\n1\n0\n2\n0\nobjno 0 470\n")
    code, _, err = run(tmp_path / "stub", "-AMPL", "engin=ode")
    assert (code, "'engine'" in err) == (2, True)


# Maximise 3x + 2y with x + y <= 4, x in [0, 3] and y >= 0. The dual is 2, and the reduced costs are 1 and 0.
LINEAR = "{}\n 2 1 1 0 0\n 0 0\n 0 0\n 0 0 0\n 0 0 0 {}\n 0 0 0 0 0\n 2 2\n 0 0\n 0 0 0 0 0\n"
LINEAR += "C0\nn0\nO0 1\nn0\nr\n1 4\nb\n0 0 3\n2 0\nk1\n1\nJ0 2\n0 1\n1 1\nG0 2\n0 3\n1 2\n"


@pytest.mark.parametrize(
    ("first", "flags", "options"),
    [
        ("g3 1 1 0", 1, "Options 3 1 1 0 1 1 2 2"),
        ("g3 2 3 0 1.5e-05 # problem", 1, "Options 5 2 3 0 1 1 2 2 1.5e-05"),
        ("g9 0 1 0 4 20190315 0 4 0 -8", 0, "Options 9 0 1 0 4 20190315 0 4 0 -8 1 1 2 2"),
        ("g3 1", 0, "Options 3 1 0 0 1 1 2 2"),
        ("g0", 1, ""),
        ("g", 0, ""),
    ],
)
def test_the_answer_has_the_layout_of_ampls_solver_library(run, tmp_path, first, flags, options):
    (tmp_path / "stub.nl").write_text(LINEAR.format(first, flags))
    assert run(tmp_path / "stub.nl", "-AMPL", "engine=ode")[0] == 0
    lines = (tmp_path / "stub.sol").read_text().partition("\n\n")[2].splitlines()
    suffix = ["suffix 4 2 3 0 0", "rc", "0 1.0", "1 0.0"]
    assert lines == [*options.split(), "2.0", "3.0", "1.0", "objno 0 0", *suffix * flags]


@pytest.mark.parametrize(
    ("line", "written", "shown"),
    [
        ("stub", False, "message"),
        ("-s stub.nl", True, "message"),
        ("stub wantsol=9", True, ""),
        ("-e stub wantsol 6", False, "message values duals"),
        ("stub.nl wantsol=11", True, "values"),
        ("stub -AMPL wantsol=14", True, "message"),
    ],
)
def test_wantsol_chooses_what_is_written_and_shown(run, tmp_path, monkeypatch, line, written, shown):
    monkeypatch.chdir(tmp_path)
    Path("stub.nl").write_text(LINEAR.format("g3 1 1 0", 1))
    code, out, _ = run(*line.split(), "engine=ode")
    parts = {"message": "objective 11;", "values": "variable value x0 3 x1 1", "duals": "constraint dual value r0 2"}
    assert (code, Path("stub.sol").exists()) == (0, written)
    assert [name for name, text in parts.items() if text in " ".join(out.split())] == shown.split()


def test_the_options_and_the_usage_are_listed(run):
    code, out, _ = run("-=")
    described = dict(line.split(None, 1) for line in out.splitlines())
    assert code == 0 and {"engine", "time_limit", "wantsol"} <= described.keys() and "callback" not in described
    assert described["engine"].endswith("otherwise ode.")
    assert run("-?")[1].startswith("usage: voltbound") and run("-s")[0] == run("x.nl", "wantsol=16")[0] == 2


@pytest.fixture
def solver(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    return pyo.SolverFactory("asl:voltbound", options={"engine": "ode"})


def test_pyomo_gets_the_global_optimum_of_a_nonconvex_model(solver):
    model = pyo.ConcreteModel()
    model.x, model.y, model.n = (
        pyo.Var(bounds=(0, 6)),
        pyo.Var(bounds=(0, 4)),
        pyo.Var(bounds=(0, 3), within=pyo.Integers),
    )
    model.gain = pyo.Objective(expr=model.x + model.y + model.n / 2, sense=pyo.maximize)
    model.row = pyo.Constraint(expr=model.x * model.y + model.n <= 4.5)
    assert solver.available()
    assert pyo.check_optimal_termination(solver.solve(model))
    assert pyo.value(model.gain) == pytest.approx(7.75)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_pyomo_gets_duals_as_the_slope_in_each_limit(solver, sign):
    model = pyo.ConcreteModel()
    model.x, model.y, model.dual = pyo.Var(), pyo.Var(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.z, model.rc = pyo.Var(bounds=(0, 9)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.cost = pyo.Objective(expr=sign * (2 * model.x + 3 * model.y + 7 * model.z), sense=sign)
    model.need, model.cap = pyo.Constraint(expr=model.x + model.y + model.z >= 4), pyo.Constraint(expr=model.x <= 1)
    solver.solve(model)
    assert (model.dual[model.need], model.dual[model.cap]) == pytest.approx((3 * sign, -sign), abs=1e-6)
    assert (model.rc[model.x], model.rc[model.z]) == (0, 4 * sign)


@pytest.mark.slow
def test_pyomo_passes_sets_and_hears_of_infeasibility(solver):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), bounds=(0, 4))
    model.gain = pyo.Objective(expr=3 * model.x[0] + model.x[1] + 4 * model.x[2], sense=pyo.maximize)
    model.set = pyo.SOSConstraint(var=model.x, sos=2)
    solver.solve(model)
    assert pyo.value(model.gain) == pytest.approx(20)
    model.row = pyo.Constraint(expr=model.x[0] + model.x[2] >= 5)
    assert solver.solve(model, load_solutions=False).solver.termination_condition == "infeasible"


def diet(category):
    problem = pulp.LpProblem("diet")
    x, y = (problem.add_variable(name, 0, None, category) for name in "xy")
    problem += 2 * x + 3 * y + 1
    problem += x + y >= 4.5, "need"
    problem += x <= 1, "cap"
    problem += y <= 9, "spare"
    return problem, x, y


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pulp_gets_values_duals_and_slacks(capsys):
    problem, x, y = diet("Continuous")
    assert problem.solve(Voltbound(engine="ode", msg=False)) == pulp.LpStatusOptimal
    assert (x.value(), y.value(), problem.objective.value(), capsys.readouterr().out) == (1, 3.5, 13.5, "")
    assert [(row.pi, row.slack) for row in problem.constraints()] == [(3, 0), (-1, 0), (0, 5.5)]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pulp_gets_integers_sets_and_every_status():
    problem, x, y = diet("Integer")
    for options, status, value in [
        ({}, "Optimal", 15),
        ({"mip": False}, "Optimal", 13.5),
        ({"timeLimit": 0}, "Not Solved", 13.5),
    ]:
        assert pulp.LpStatus[problem.solve(Voltbound(engine="ode", **options))] == status
        assert problem.objective.value() == value
    problem.sos1["one"] = {x: 1, y: 2}
    problem.solve(Voltbound(engine="ode"))
    assert (x.value(), y.value()) == (0, 5)
    problem += y <= 1
    assert problem.solve(Voltbound(engine="ode")) == pulp.LpStatusInfeasible
