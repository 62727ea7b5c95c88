"""Machines and engines of one's own, and the harness that checks them."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import voltbound as vb
from tests.programs import EXAMPLES
from voltbound.analog.ode.rest.machine import RestMachine
from voltbound.interfaces import Answer, MachineError, Reading
from voltbound.testing import KINDS, Conformance, check, conformance, generate

BAKERY = vb.read(EXAMPLES / "bakery.toml")


class TestOde(Conformance):
    engine = "ode"
    seeds = range(3)


class TestHighs(Conformance):
    engine = "highs"


@pytest.mark.usefixtures("ngspice")
class TestSpice(Conformance):
    engine = "spice"
    seeds = (2,)


class TestTheBenchInTheCurrentForm(Conformance):
    engine = "ode"
    options = {"hardware": "bench", "network": "current"}  # noqa: RUF012
    seeds = (3,)


class TestAnExternalMachine(Conformance):
    engine = RestMachine()


class Simplex:
    """It gives optima alone, and no rays."""

    def solve(self, program, seconds):
        rows, sides = (
            np.vstack([program.A.toarray(), -program.A.toarray()]),
            np.append(program.row_upper, -program.row_lower),
        )
        kept, y = np.isfinite(sides), np.zeros(len(sides))
        found = optimize.linprog(
            program.c, rows[kept], sides[kept], bounds=np.transpose([program.lower, program.upper])
        )
        if not found.success:
            return Answer()
        y[kept] = -found.ineqlin.marginals
        return Answer(found.x, np.subtract(*np.split(y, 2)))


class TestAnExternalEngine(Conformance):
    engine = Simplex()
    kinds = ("linear", "integer", "convex", "transport", "leontief")


class Miswired(RestMachine):
    def load(self, network):
        super().load(replace(network, has_upper=np.zeros_like(network.has_upper)))


class Miscalibrated(RestMachine):
    def settle(self, duration, deadline):
        levels, reactions = super().settle(duration, deadline)
        return Reading(1.03 * levels, reactions)


class Lying(Simplex):
    def solve(self, program, seconds):
        return Answer(y=np.ones(len(program.row_lower)))


class Misshapen(RestMachine):
    def settle(self, duration, deadline):
        return Reading(np.zeros(99), np.zeros(1))


@pytest.mark.parametrize(
    ("broken", "verdict"),
    [(Miswired, "unproven"), (Miscalibrated, "inaccurate"), (Lying, "unproven"), (Misshapen, "crashed")],
)
def test_a_broken_machine_fails_and_still_causes_no_false_claim(broken, verdict):
    report = check(broken(), kinds=["linear", "quadratic"], seeds=[0], time_limit=2)
    assert not report.passed and not report.false_claims
    assert verdict in [finding.verdict for finding in report.findings] and verdict in str(report)
    suite = type("Suite", (Conformance,), {"engine": broken(), "options": {"time_limit": 2}})()
    with pytest.raises(AssertionError, match=verdict):
        suite.test_problem("linear", 0) if verdict == "unproven" else suite.test_circuits()


@pytest.mark.parametrize(
    ("kind", "lie"),
    [
        ("linear", {"status": "infeasible"}),
        ("linear", {"objective": 1e3}),
        ("linear", {"status": "feasible", "objective": -1e3}),
        ("linear", {"status": "feasible", "bound": 1e3}),
        ("integer", {"status": "feasible", "bound": 0.0}),
        ("infeasible", {"status": "feasible", "x": {}}),
        ("unbounded", {"status": "unknown", "bound": 0.0}),
    ],
)
def test_a_false_claim_is_reported(monkeypatch, kind, lie):
    monkeypatch.setattr(conformance, "solve", lambda *problem, **flags: replace(vb.solve(*problem, **flags), **lie))
    assert len(check("highs", kinds=[kind], seeds=[0]).false_claims) == 1


def test_generators_repeat_and_vary():
    for kind in set(KINDS) - {"infeasible", "unbounded"}:
        assert generate(kind, 1).objective == generate(kind, 1).objective
        assert len({generate(kind, seed).objective for seed in range(3)}) > 1


def test_a_result_names_the_machine_and_a_data_sheet_brings_a_leak():
    class Board(RestMachine):
        name = "board"

        def load(self, network):
            self.leak = network.leak
            super().load(network)

    result = vb.solve(vb.read(EXAMPLES / "turbines.toml"), engine=(board := Board()), hardware="precision")
    assert (result.status, result.engine, list(result.relaxations)) == ("optimal", "board", ["board"])
    assert board.leak.nodes.min() > 0


class Counting(RestMachine):
    name, waited, passes = "counting", 0.0, 0

    def settle(self, duration, deadline):
        self.waited, self.passes = self.waited + duration, self.passes + 1
        return super().settle(duration, deadline)


def test_a_machine_is_charged_by_its_data_sheet():
    hardware = {"base": "precision", "dac_time": 0, "converters": 1}
    result = vb.solve(BAKERY, engine=(board := Counting()), hardware=hardware, presolve=False)
    signals = 2 * len(BAKERY.names) + len(BAKERY.row_names)
    assert result.budget["settling"] == pytest.approx(board.waited + board.passes * 1e-5)
    assert result.budget["conversion"] == pytest.approx(board.passes * signals * 2e-6)
    assert min(result.energy_budget.values()) > 0 and vb.solve(BAKERY, engine=board).modelled_seconds is None


def test_a_machine_is_simulated_by_reading_it_again_and_again(tmp_path):
    own, ours = vb.simulate(BAKERY, engine=Counting(), plot=tmp_path / "own.svg"), vb.simulate(BAKERY, engine="ode")
    assert own.engine == "counting" and own.stable and not own.poles and own.error < 1e-6
    assert own.settling_time == pytest.approx(ours.settling_time, rel=0.3) and own.parts == ours.parts
    assert own.energy == pytest.approx(ours.energy, rel=0.3)


def test_a_machine_is_studied_and_a_function_makes_one_for_each_run():
    made, options = [], {"sweep": {"adc_time": [1e-6, 1e-3]}, "seeds": 1, "hardware": "precision"}

    def make(hardware, seed):
        made.append(hardware["adc_time"])
        return Counting()

    quick, slow = rows = vb.study(BAKERY, engine=make, jobs=1, **options)
    assert made[-2:] == [1e-6, 1e-3] and slow["conversion_seconds"] > 100 * quick["conversion_seconds"]
    assert quick["proven"] and quick["raw_error"] < 1e-3
    assert [row["passes"] for row in vb.study(BAKERY, engine=Counting(), **options)] == [row["passes"] for row in rows]
    with pytest.raises(vb.InputError, match="a function that returns one"):
        vb.study(BAKERY, engine=lambda *_: 3)


@pytest.mark.slow
def test_a_machine_is_compared_in_this_process():
    board = Counting()
    comparison = vb.compare(EXAMPLES / "bakery.toml", engine=[board, "ode"], network="voltage", hardware="precision")
    own, ours = comparison.circuits
    assert (own.name, own.proven, ours.proven) == ("counting voltage precision", 1, 1) and board.passes
    assert own.median("parts") > 0 and own.median("modelled_seconds") > 0 and not comparison.disagreements


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"engine": RestMachine}, "an instance"),
        ({"engine": 3}, "lacks load"),
        ({"engine": Simplex(), "jobs": 2}, "no jobs"),
    ],
)
def test_misfits_are_named(flags, cause):
    with pytest.raises(vb.InputError, match=cause):
        vb.solve(generate("linear").problem, **flags)


@pytest.mark.slow
def test_the_machine_of_the_manual_passes():
    example = EXAMPLES / "own_machine.py"
    (shown,) = re.findall(r"```py\n(.*?)```", (EXAMPLES.parent / "docs/guides/plugins.md").read_text(), re.DOTALL)
    assert shown in example.read_text() and len(example.read_text().splitlines()) < 60
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", example], capture_output=True, text=True
    )
    assert f"{2 * len(KINDS) + 1} passed" in run.stdout, run.stdout


class Unplugged(RestMachine):
    def settle(self, duration, deadline):
        raise MachineError("no reply on port 3")


class Unlicensed:
    def solve(self, program, seconds):
        raise MachineError("no reply on port 3")


@pytest.mark.parametrize(
    ("kind", "flags"),
    [
        *((kind, {"engine": Unplugged()}) for kind in ("linear", "integer", "convex", "bilinear", "tree")),
        ("linear", {"engine": Unplugged(), "hardware": "bench", "timing": "steady"}),
        ("linear", {"engine": Unplugged(), "hardware": "bench", "timing": "transient"}),
        ("linear", {"engine": Unlicensed()}),
    ],
)
def test_a_machines_own_words_are_the_cause(kind, flags):
    result = vb.solve((case := generate(kind)).problem, method=case.method, presolve=False, **flags)
    assert (result.status, result.cause) == ("inaccurate", "the machine failed: no reply on port 3")
    assert "port 3; try another --engine" in str(result)


def test_a_failure_that_costs_no_proof_is_no_cause():
    result = vb.solve(generate("linear").problem, engine=Unplugged(), rescue=True)
    assert (result.status, result.cause) == ("optimal", None)
