"""The ODE machine."""

import math
import time

import numpy as np

from analog.machine import MachineError, Reading, Traits
from analog.ode.factor import analyse
from analog.ode.stepping import advance, allocate
from circuits.arrays import rows_of
from circuits.network import Network, Sources

_OPERATIONS_BETWEEN_CLOCK_CHECKS = 5e7


class OdeMachine:
    """Both forms of the network obey the same equations once their signals are taken as shares of full scale."""

    name = "ode"
    traits = Traits(headroom=math.inf, longest_wait=1e6, reprograms_quickly=True)

    def load(self, network: Network) -> None:
        self._network = network
        self._level_unit, self._reaction_unit = network.level_unit, network.reaction_unit
        coupling = network.coupling * (network.level_unit / network.reaction_unit)
        self._state = allocate(rows_of(network.turns), rows_of(coupling), coupling.diagonal())
        self._factor = analyse(network.turns, coupling)
        self._no_lower = np.where(network.has_lower, 0.0, -np.inf)
        self._has_upper = network.has_upper | network.clamped
        self._burst = max(4, int(_OPERATIONS_BETWEEN_CLOCK_CHECKS / self._factor.cost))
        self._patience = 200 + 10 * network.ports

    def set_sources(self, sources: Sources) -> None:
        state, network = self._state, self._network
        state.drive[:] = sources.drive / self._reaction_unit
        state.bias[:] = sources.bias / self._reaction_unit
        state.upper[:] = np.where(self._has_upper, sources.upper / self._level_unit, np.inf)
        state.lower[:] = np.where(network.clamped, state.upper, sources.lower / self._level_unit + self._no_lower)

    def discharge(self) -> None:
        self._state.level.fill(0.0)
        self._state.stored.fill(0.0)

    def settle(self, duration: float, deadline: float) -> Reading:
        state, step, iterations = self._state, duration / self._network.time_constant, 0
        while not advance(state, self._factor, step, iterations == 0, min(self._burst, self._patience)):
            iterations += self._burst
            if iterations >= self._patience or time.monotonic() > deadline:
                self.discharge()
                raise MachineError("the time step did not converge")
        return Reading(state.level * self._level_unit, state.reaction * self._reaction_unit)

    def close(self) -> None:
        """Nothing is held outside Python's own memory."""
