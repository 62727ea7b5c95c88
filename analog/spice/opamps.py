"""The machine that runs the op-amp circuit in ngspice."""

import numpy as np

from voltbound.analog.machine import OscillationError, Reading, Recording
from voltbound.analog.spice.machine import MOST_MOMENTS, SpiceMachine, completed
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.netlist.opamp import OpampNetlist
from voltbound.circuits.network import Network, Sources

# A circuit has settled if, over this last fraction of the wait, no level moves by this fraction of full scale.
_SETTLING_WINDOW, _SETTLING_BAND = 0.2, 0.02


class OpampMachine:
    """Takes each reading at the end of an error-controlled transient from zero, so that instability shows."""

    name = SpiceMachine.name
    traits = SpiceMachine.traits

    def __init__(self, mismatch: Mismatch) -> None:
        self._spice, self._mismatch = SpiceMachine(), mismatch

    def load(self, network: Network) -> None:
        self._network = network
        self._spice.load(network)

    def set_sources(self, sources: Sources) -> None:
        self._sources = sources

    def discharge(self) -> None:
        """Do nothing: every reading starts from the discharged state."""

    def settle(self, duration: float, deadline: float) -> Reading:
        times, levels, reactions = self.follow(duration, deadline, traced=True)
        late = times >= (1 - _SETTLING_WINDOW) * duration
        if np.ptp(levels[late], axis=0).max() > _SETTLING_BAND * self._network.full_scale:
            raise OscillationError("the circuit does not come to rest")
        return Reading(levels[-1], reactions[-1])

    def follow(self, duration: float, deadline: float, traced: bool) -> Recording:
        return completed(self.record(duration, MOST_MOMENTS, deadline), duration)

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        netlist = OpampNetlist(self._network, self._sources, self._mismatch)
        return self._spice.record_circuit(str(netlist), netlist.levels + netlist.reactions, duration, moments, deadline)

    def close(self) -> None:
        self._spice.close()
