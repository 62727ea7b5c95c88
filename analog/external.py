"""Let several engines take turns on one machine that a user has supplied."""

from typing import Any

import numpy as np

from voltbound.analog.machine import MachineError, Reading, Recording, Traits
from voltbound.circuits.network import Network, Sources


class SharedDevice:
    def __init__(self, machine: Any) -> None:
        self.machine, self.holder = machine, object()


class ExternalMachine:
    """One engine's view. It wires its network again, discharged, whenever another has had the machine."""

    def __init__(self, turns: SharedDevice, name: str) -> None:
        self._turns, self.name = turns, name
        headroom, wait = getattr(turns.machine, "headroom", 1e3), getattr(turns.machine, "longest_wait", 1e5)
        self.traits = Traits(headroom, wait, reprograms_quickly=False)

    def load(self, network: Network) -> None:
        self._network, self._wiring = network, object()

    def set_sources(self, sources: Sources) -> None:
        self._sources, self._sources_sent = sources, False

    def discharge(self) -> None:
        self._charged = False

    def settle(self, duration: float, deadline: float) -> Reading:
        turns, network = self._turns, self._network
        if turns.holder is not self._wiring:
            turns.holder = object()  # until the load has succeeded
            turns.machine.load(network)
            turns.holder, self._sources_sent, self._charged = self._wiring, False, False
        if not self._sources_sent:
            turns.machine.set_sources(Sources._make(values.copy() for values in self._sources))
        if not self._charged:
            turns.machine.discharge()
        self._sources_sent, self._charged = True, False
        levels, reactions = (np.array(part, dtype=float) for part in turns.machine.settle(duration, deadline))
        if (levels.shape, reactions.shape) != ((network.variables,), (network.ports,)):
            wanted = f"{network.variables} levels and {network.ports} reactions"
            raise ValueError(
                f"{self.name} must read {wanted}, and gave the shapes {levels.shape} and {reactions.shape}"
            )
        if not (np.isfinite(levels).all() and np.isfinite(reactions).all()):
            raise MachineError("the reading is not a number")
        self._charged = True
        return Reading(levels, reactions)

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        raise MachineError(f"{self.name} records no transients")

    def close(self) -> None:
        """The machine is its owner's to close."""
