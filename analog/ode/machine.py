"""The ODE machine."""

import math
import time

import numpy as np

from analog.machine import MachineError, Reading, Traits
from analog.ode.companion import Companion
from analog.ode.factor import analyse
from analog.ode.stepping import advance, allocate
from circuits.arrays import Mask, rows_of, with_values
from circuits.kernels import kernel
from circuits.network import Network, Sources

_OPERATIONS_BETWEEN_CLOCK_CHECKS = 5e7


class OdeMachine:
    """Both forms of the network obey the same equations once their signals are taken as shares of full scale."""

    name = "ode"
    traits = Traits(headroom=math.inf, longest_wait=1e6, reprograms_quickly=True)

    def load(self, network: Network) -> None:
        self._network, self._time_constant = network, network.time_constant
        self._level_unit, self._reaction_unit = network.level_unit, network.reaction_unit
        coupling = with_values(network.coupling, network.coupling.data * (network.level_unit / network.reaction_unit))
        self._companion = Companion(network.turns, coupling, network.devices) if network.devices else None
        if self._companion:
            self._state, self._factor = self._companion.state, self._companion.factor
        else:
            self._state = allocate(rows_of(network.turns), rows_of(coupling), coupling.diagonal())
            self._factor = analyse(network.turns, coupling)
        self._diodes = np.array([network.has_lower, network.has_upper, network.clamped])
        self._patience = 200 + 10 * network.ports
        self._burst = min(max(4, int(_OPERATIONS_BETWEEN_CLOCK_CHECKS / self._factor.cost)), self._patience)

    def set_sources(self, sources: Sources) -> None:
        state = self._state
        drive, upper = self._companion.sources if self._companion else (state.drive, state.upper)
        scaled = Sources(drive, state.lower, upper, state.bias)
        _convert(sources, self._diodes, self._level_unit, self._reaction_unit, scaled)

    def discharge(self) -> None:
        self._state.level.fill(0.0)
        self._state.stored.fill(0.0)

    def settle(self, duration: float, deadline: float) -> Reading:
        state, step = self._state, duration / self._time_constant
        if self._companion:
            self._companion.settle(step, lambda part: self._take_step(part, deadline))
        else:
            self._take_step(step, deadline)
        return Reading(state.level * self._level_unit, state.reaction * self._reaction_unit)

    def _take_step(self, step: float, deadline: float) -> None:
        iterations = 0
        while not advance(self._state, self._factor, step, iterations == 0, self._burst):
            iterations += self._burst
            if iterations >= self._patience or time.monotonic() > deadline:
                self.discharge()
                raise MachineError("the time step did not converge")

    def close(self) -> None:
        """Nothing is held outside Python's own memory."""


@kernel
def _convert(sources: Sources, diodes: Mask, level_unit: float, reaction_unit: float, scaled: Sources) -> None:
    """A source with no diode in the network has no effect."""
    for j in range(len(sources.drive)):
        scaled.drive[j] = sources.drive[j] / reaction_unit
    for p in range(len(sources.bias)):
        has_lower, has_upper, clamped = diodes[0, p], diodes[1, p], diodes[2, p]
        scaled.upper[p] = sources.upper[p] / level_unit if has_upper or clamped else np.inf
        scaled.lower[p] = sources.lower[p] / level_unit if has_lower else scaled.upper[p] if clamped else -np.inf
        scaled.bias[p] = sources.bias[p] / reaction_unit if has_lower or has_upper else 0.0
