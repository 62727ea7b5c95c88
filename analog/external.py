"""Let several engines share one machine that a user has supplied."""

from typing import Any

import numpy as np

from voltbound.analog.machine import MachineError, Reading, Traits
from voltbound.circuits.network import Network, Sources

_DEFAULT_HEADROOM, _DEFAULT_LONGEST_WAIT = 1e3, 1e5  # those of the ngspice machine, for one that states none


class SharedDevice:
    """A user's machine, and in `holder` a token for the network that is now loaded on it."""

    def __init__(self, machine: Any) -> None:
        self.machine, self.holder = machine, object()


class ExternalMachine:
    """One engine's handle on a shared machine. It reloads its network, discharged, after another has used it."""

    def __init__(self, device: SharedDevice, name: str) -> None:
        self._device, self.name = device, name
        self.traits = Traits(
            headroom=getattr(device.machine, "headroom", _DEFAULT_HEADROOM),
            longest_wait=getattr(device.machine, "longest_wait", _DEFAULT_LONGEST_WAIT),
            reprograms_quickly=False,
        )

    def load(self, network: Network) -> None:
        self._network, self._load_token = network, object()

    def set_sources(self, sources: Sources) -> None:
        self._sources, self._sources_sent = sources, False

    def discharge(self) -> None:
        self._charged = False

    def settle(self, duration: float, deadline: float) -> Reading:
        device, network = self._device, self._network
        if device.holder is not self._load_token:
            device.holder = object()  # until the load has succeeded
            device.machine.load(network)
            device.holder, self._sources_sent, self._charged = self._load_token, False, False
        if not self._sources_sent:
            device.machine.set_sources(Sources._make(values.copy() for values in self._sources))
        if not self._charged:
            device.machine.discharge()
        self._sources_sent, self._charged = True, False
        levels, reactions = (np.array(part, dtype=float) for part in device.machine.settle(duration, deadline))
        if (levels.shape, reactions.shape) != ((network.variables,), (network.ports,)):
            wanted = f"{network.variables} levels and {network.ports} reactions"
            raise ValueError(
                f"{self.name} must read {wanted}, and gave the shapes {levels.shape} and {reactions.shape}"
            )
        if not (np.isfinite(levels).all() and np.isfinite(reactions).all()):
            raise MachineError("the reading is not a number")
        self._charged = True
        return Reading(levels, reactions)

    def close(self) -> None:
        """Do nothing: the user who supplied the machine closes it."""
