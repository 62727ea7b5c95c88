"""The machine that is an op-amp circuit, on either simulator."""

import math
from typing import Protocol

import numpy as np

from voltbound.analog.machine import MOST_MOMENTS, Detail, OscillationError, Reading, Recording, Traits, completed
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.opamps.settings import Noise, Settings, Switchboard
from voltbound.circuits.opamps.stages import Stage, true_stages

# A circuit has settled if, over this last fraction of the wait, no level moves by this fraction of full scale.
_SETTLING_WINDOW, _SETTLING_BAND = 0.2, 0.02


class StageSimulator(Protocol):
    """A simulator of op-amp stages."""

    name: str

    def load(self, network: Network, stages: list[Stage], switchboard: Switchboard, hardware: Hardware) -> None: ...

    def run(
        self, settings: Settings, noise: Noise | None, duration: float, moments: int, deadline: float, detail: Detail
    ) -> Recording:
        """Follow the transient from the discharged state. It ends early after about this many `moments`."""

    def close(self) -> None: ...


class OpampBoard:
    """Takes each reading at the end of an error-controlled transient from zero, so that instability shows."""

    traits = Traits(headroom=math.inf, longest_wait=math.inf, reprograms_quickly=False)

    def __init__(self, simulator: StageSimulator, mismatch: Mismatch) -> None:
        self.name, self._simulator, self._mismatch = simulator.name, simulator, mismatch

    def load(self, network: Network) -> None:
        stages = true_stages(network, self._mismatch)
        self._network, self._switchboard, self._runs = network, Switchboard(network, stages), 0
        self._simulator.load(network, stages, self._switchboard, self._mismatch.hardware)

    def set_sources(self, sources: Sources) -> None:
        self._settings = self._switchboard.settings(sources)

    def discharge(self) -> None:
        """Do nothing: every reading starts from the discharged state."""

    def settle(self, duration: float, deadline: float) -> Reading:
        times, levels, reactions = self.follow(duration, deadline, traced=True)
        late = times >= (1 - _SETTLING_WINDOW) * duration
        if np.ptp(levels[late], axis=0).max() > _SETTLING_BAND * self._network.full_scale:
            raise OscillationError("the circuit does not come to rest")
        return Reading(levels[-1], reactions[-1])

    def follow(self, duration: float, deadline: float, traced: bool) -> Recording:
        return completed(self._run(duration, MOST_MOMENTS, deadline, "traced" if traced else "end"), duration)

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        return self._run(duration, moments, deadline, "accurate")

    def close(self) -> None:
        self._simulator.close()

    def _run(self, duration: float, moments: int, deadline: float, detail: Detail) -> Recording:
        noise, self._runs = self._switchboard.noise(self._mismatch, self._runs), self._runs + 1
        return self._simulator.run(self._settings, noise, duration, moments, deadline, detail)
