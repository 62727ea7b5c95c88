"""Run a simulator with the component errors of one particular machine."""

from voltbound.analog.hardware.stability import stable_at, stable_everywhere
from voltbound.analog.machine import AbstractMachine, OscillationError, Reading, Recording
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.hardware.nonideal import parts_of, source_errors, with_mismatch
from voltbound.circuits.network import Network, Sources


class Board:
    """A machine that applies mismatch to each network and source setting, and passes them to a simulator."""

    def __init__(self, simulator: AbstractMachine, mismatch: Mismatch) -> None:
        self.name, self.traits = simulator.name, simulator.traits
        self._simulator, self._mismatch = simulator, mismatch

    def load(self, network: Network) -> None:
        self._network, self._errors = with_mismatch(network, self._mismatch), source_errors(network, self._mismatch)
        self._stable: bool | None = None
        self._simulator.load(self._network)

    def set_sources(self, sources: Sources) -> None:
        self._sources = self._errors.applied(sources)
        self._simulator.set_sources(self._sources)

    def discharge(self) -> None:
        self._simulator.discharge()

    def settle(self, duration: float, deadline: float) -> Reading:
        """Settle, and raise OscillationError if the steady state is unstable.

        Implicit steps converge even to a state that a real network would not stay in.
        """
        reading = self._simulator.settle(duration, deadline)
        if self._stable is None:
            self._stable = stable_everywhere(parts_of(self._network))
        if not (self._stable or stable_at(self._network, self._sources, reading)):
            self.discharge()
            raise OscillationError("the network oscillates")
        return reading

    def follow(self, duration: float, deadline: float, traced: bool) -> Recording:
        """Follow the transient, in which an unstable network shows itself by growing."""
        return self._simulator.follow(duration, deadline, traced)

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        return self._simulator.record(duration, moments, deadline)

    def close(self) -> None:
        self._simulator.close()
