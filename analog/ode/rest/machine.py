"""The `ode` machine for an ideal network of an exact family. It works on the matrices, and builds no circuit."""

import math
from collections.abc import Iterator

from voltbound.analog.machine import MachineError, Reading, Traits
from voltbound.analog.ode.rest.companion import settle_in_steps
from voltbound.analog.ode.rest.ideal import IdealStepper
from voltbound.circuits.network import Network, Sources

_LONGEST_WAIT = 1e6  # in time constants; a longer step would make the nodal matrix more ill-conditioned


class RestMachine:
    """Settles a network by long backward-Euler steps of Dennis's equations."""

    name = "ode"
    traits = Traits(headroom=math.inf, longest_wait=_LONGEST_WAIT, reprograms_quickly=True)

    def load(self, network: Network) -> None:
        self._network, self._time_constant = network, network.time_constant
        self._level_unit, self._reaction_unit = network.level_unit, network.reaction_unit
        self._stepper = IdealStepper(network)

    def set_sources(self, sources: Sources) -> None:
        self._stepper.set_sources(sources)

    def discharge(self) -> None:
        self._stepper.level.fill(0.0)
        self._stepper.stored.fill(0.0)

    def settle(self, duration: float, deadline: float) -> Reading:
        stepper = self._stepper
        try:
            settle_in_steps(stepper, self._network.devices, duration / self._time_constant, deadline)
        except MachineError:
            self.discharge()
            raise
        return Reading(stepper.level * self._level_unit, stepper.reaction * self._reaction_unit)

    def sharpened(self, series: float) -> Iterator[tuple[Reading, bool]]:
        for level, reaction, stuck in self._stepper.sharpened(series):
            yield Reading(level * self._level_unit, reaction * self._reaction_unit), stuck

    def close(self) -> None:
        """Nothing is held outside Python's own memory."""
