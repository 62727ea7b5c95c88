"""A third machine: the network's equations, integrated by SciPy's LSODA. Try it with: pytest examples/own_machine.py"""

import numpy as np
from scipy.integrate import odeint

from voltbound.interfaces import MachineError, Network, Reading, Sources
from voltbound.testing import Conformance


class Lsoda:
    longest_wait = 1e4  # between two readings, in time constants

    def load(self, network: Network) -> None:
        self.network = network
        self.ports = np.vstack([network.turns.toarray(), np.eye(network.variables)])
        self.coupling = network.scaled_coupling.toarray()
        self.discharge()

    def set_sources(self, sources: Sources) -> None:
        network = self.network
        self.drive, lower, upper, bias = network.in_shares(sources)
        self.upper = np.where(network.has_upper | network.clamped, upper, np.inf)
        self.lower = np.where(network.clamped, upper, np.where(network.has_lower, lower, -np.inf))
        self.bias = bias * (network.has_lower | network.has_upper)

    def discharge(self) -> None:
        self.state = np.zeros(self.network.variables + self.network.ports)  # the capacitors, then the inductors

    def reactions(self, state: np.ndarray) -> np.ndarray:
        levels, stored = state[: self.network.variables], state[self.network.variables :]
        driving = self.ports @ levels + stored + self.bias
        return driving - driving.clip(self.lower, self.upper) - self.bias

    def rates(self, state: np.ndarray, time: float) -> np.ndarray:
        levels, stored, y = state[: self.network.variables], state[self.network.variables :], self.reactions(state)
        return np.concatenate([-self.drive - self.coupling @ levels - y @ self.ports, y - stored])

    def settle(self, duration: float, deadline: float) -> Reading:
        network, times = self.network, [0, duration / self.network.time_constant]
        path, log = odeint(self.rates, self.state, times, rtol=1e-7, atol=1e-8, mxstep=100_000, full_output=True)
        if log["message"] != "Integration successful.":
            raise MachineError(log["message"])
        self.state = path[-1]
        levels = self.state[: network.variables] * network.level_unit
        return Reading(levels, self.reactions(self.state) * network.reaction_unit)


class TestLsoda(Conformance):
    engine = Lsoda()
    seeds = (0,)
