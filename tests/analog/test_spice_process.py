import math
import os
import signal
import sys
from contextlib import closing
from pathlib import Path

import pytest

import voltbound as vb
from tests.boards import VOLTAGE, started
from tests.programs import EXAMPLES, planted
from voltbound.analog.spice.machine import SpiceSimulator
from voltbound.circuits.wiring import wire
from voltbound.digital.engines.factory import EngineFactory

pytestmark = pytest.mark.usefixtures("ngspice")


def solve_on(machine, monkeypatch, **options):
    monkeypatch.setattr(EngineFactory, "_simulator", lambda *_: (machine, None))
    return vb.solve(vb.read(EXAMPLES / "turbines.toml"), **options)


def test_a_tree_loads_the_circuit_once_and_its_nodes_alter_a_few_sources(monkeypatch):
    machine = SpiceSimulator()
    call, readings = machine.process.call, []

    def recorded(method, *arguments, deadline):
        readings.extend([arguments] * (method == "settle"))
        return call(method, *arguments, deadline=deadline)

    machine.process.call = recorded
    result = solve_on(machine, monkeypatch, rules="plain")
    resumed = [len(sources) for sources, _, discharge, _ in readings if sources and not discharge]
    assert len(resumed) >= result.nodes / 2 and max(resumed) <= 8  # at most both bounds of four turbines
    assert result.status == "optimal" and result.nodes > 3
    assert machine.loads == 1
    assert not machine.process.alive


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
@pytest.mark.slow
def test_a_dead_or_stuck_ngspice_is_replaced(monkeypatch, fault):
    class Unlucky(SpiceSimulator):
        readings = 0

        def settle(self, *arguments):
            self.readings += 1
            if self.readings == 8:
                os.kill(self.process.pid, fault)
            return super().settle(*arguments)

    with closing(Unlucky(timeout=3)) as machine:
        result = solve_on(machine, monkeypatch)
    assert machine.loads >= 2
    assert result.status == "optimal" and result.objective == pytest.approx(257.8595)


def test_without_the_library_auto_says_why_it_uses_ode(monkeypatch, tmp_path):
    monkeypatch.setenv("NGSPICE_LIBRARY_PATH", str(tmp_path / "absent.so"))
    problem = vb.read(EXAMPLES / "turbines.toml")
    result = vb.solve(problem)
    assert (result.status, result.engine) == ("optimal", "ode")
    assert "ngspice is not available" in result.engine_reason
    with pytest.raises(vb.InputError, match="install it with"):
        vb.solve(problem, engine="spice")


def test_auto_gives_a_large_model_to_ode():
    result = vb.solve(vb.Problem.from_arrays([1] * 3001, lower=0))
    assert (result.status, result.engine) == (
        "optimal",
        "ode",
    ) and "3001 nonzeros and variables" in result.engine_reason


def test_no_start_up_file_is_read(monkeypatch, tmp_path):
    for name in (".spiceinit", "spice.rc", "spinit"):
        (tmp_path / name).write_text(f"* start-up\necho read > {tmp_path / 'read'}\n")
    for variable in ("HOME", "SPICE_USERINIT_DIR", "SPICE_SCRIPTS"):
        monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.chdir(tmp_path)
    result = vb.solve(vb.read(EXAMPLES / "turbines.toml"), engine="spice")
    assert result.status == "optimal" and not (tmp_path / "read").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_stays_level_over_many_nodes():
    program, _, _ = planted(1, rank=8)
    wiring = wire(program, VOLTAGE)
    sources = wiring.sources(program)
    with started("spice", VOLTAGE) as machine:
        machine.load(wiring.network)

        def megabytes_after(nodes):
            for node in range(nodes):
                machine.set_sources(sources._replace(drive=sources.drive * (1 + node % 7 / 10)))
                if node % 2 == 0:
                    machine.discharge()
                machine.settle(1e-4, math.inf)
            return int(Path(f"/proc/{machine.simulator.process.pid}/statm").read_text().split()[1]) * 4096 / 1e6

        warm = megabytes_after(200)
        assert megabytes_after(1000) - warm < 1
