"""A simulator that is given the parts of one particular machine in place of perfect ones."""

from analog.machine import Machine, OscillationError, Reading, Recording
from analog.stability import stable_at, stable_everywhere
from circuits.building import built, parts_of, source_errors
from circuits.network import Network, Sources
from circuits.specimen import Specimen


class Board:
    def __init__(self, simulator: Machine, specimen: Specimen) -> None:
        self.name, self.traits = simulator.name, simulator.traits
        self._simulator, self._specimen = simulator, specimen

    def load(self, network: Network) -> None:
        self._network, self._errors = built(network, self._specimen), source_errors(network, self._specimen)
        self._stable: bool | None = None
        self._simulator.load(self._network)

    def set_sources(self, sources: Sources) -> None:
        self._sources = self._errors.applied(sources)
        self._simulator.set_sources(self._sources)

    def discharge(self) -> None:
        self._simulator.discharge()

    def settle(self, duration: float, deadline: float) -> Reading:
        """Implicit steps come to rest even where a real network would not, and such a state is never given out."""
        reading = self._simulator.settle(duration, deadline)
        if self._stable is None:
            self._stable = stable_everywhere(parts_of(self._network))
        if not (self._stable or stable_at(self._network, self._sources, reading)):
            self.discharge()
            raise OscillationError("the network oscillates")
        return reading

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        return self._simulator.record(duration, moments, deadline)

    def close(self) -> None:
        self._simulator.close()
