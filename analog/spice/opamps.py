"""The machine that runs the op-amp circuit in ngspice."""

import numpy as np

from voltbound.analog.machine import OscillationError, Reading, Recording
from voltbound.analog.spice.machine import SpiceMachine
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.netlist.opamp import OpampNetlist
from voltbound.circuits.network import Network, Sources

_MOMENTS = 20_000  # a circuit that needs more is ringing
_WATCHED, _QUIET = 0.2, 0.02  # over this last share of the wait, no signal may move by this share of full scale


class OpampMachine:
    """Every reading ends an error-controlled transient from rest, so an unstable circuit shows itself."""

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
        """It holds no charge between readings."""

    def settle(self, duration: float, deadline: float) -> Reading:
        times, levels, reactions = self.record(duration, _MOMENTS, deadline)
        late = times >= (1 - _WATCHED) * duration
        if times[-1] < 0.99 * duration or np.ptp(levels[late], axis=0).max() > _QUIET * self._network.full_scale:
            raise OscillationError("the circuit does not come to rest")
        return Reading(levels[-1], reactions[-1])

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        netlist = OpampNetlist(self._network, self._sources, self._mismatch)
        return self._spice.record_circuit(str(netlist), netlist.levels + netlist.reactions, duration, moments, deadline)

    def close(self) -> None:
        self._spice.close()
