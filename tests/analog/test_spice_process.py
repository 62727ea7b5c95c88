import os
import signal
from contextlib import closing

import pytest

import voltbound as vb
from analog.spice.machine import SpiceMachine
from digital.engines.analog import AnalogEngine
from tests.programs import EXAMPLES
from voltbound import api

pytestmark = pytest.mark.usefixtures("ngspice")


def solve_on(machine, monkeypatch):
    monkeypatch.setattr(api, "start_engine", lambda *_: (AnalogEngine(machine, "voltage"), None))
    return vb.solve(vb.read(EXAMPLES / "turbines.toml"))


def test_a_tree_loads_the_circuit_once(monkeypatch):
    machine = SpiceMachine()
    result = solve_on(machine, monkeypatch)
    assert result.status == "optimal" and result.nodes > 3
    assert machine.loads == 1
    assert not machine.process.alive


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_a_dead_or_stuck_ngspice_is_replaced(monkeypatch, fault):
    class Unlucky(SpiceMachine):
        readings = 0

        def settle(self, duration, deadline):
            self.readings += 1
            if self.readings == 8:
                os.kill(self.process.pid, fault)
            return super().settle(duration, deadline)

    with closing(Unlucky(patience=3)) as machine:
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
