"""Simulate the op-amp circuit in ngspice."""

from voltbound.analog.machine import Detail, MachineError, Recording
from voltbound.analog.spice.machine import SpiceMachine
from voltbound.analog.spice.origins import origin_of
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.netlist.opamp import OpampNetlist
from voltbound.circuits.network import Network
from voltbound.circuits.opamps.settings import Noise, Settings, Switchboard
from voltbound.circuits.opamps.stages import Stage


class SpiceOpamps:
    """The `spice` simulator of op-amp stages. Creating one raises MachineError if ngspice cannot be loaded."""

    name = SpiceMachine.name

    def __init__(self) -> None:
        self._spice = SpiceMachine()

    def load(self, network: Network, stages: list[Stage], switchboard: Switchboard, hardware: Hardware) -> None:
        self._network, self._switchboard, self._hardware = network, switchboard, hardware
        self._spice.load(network)

    def run(
        self, settings: Settings, noise: Noise | None, duration: float, moments: int, deadline: float, detail: Detail
    ) -> Recording:
        stages = self._switchboard.configured(settings)
        netlist = OpampNetlist(self._network, stages, self._hardware, noise and noise.of(settings.live))
        probes = netlist.levels + netlist.reactions
        circuit, biased = str(netlist), netlist.from_bias_point
        try:
            return self._spice.record_circuit(circuit, probes, duration, moments, deadline, biased)
        except MachineError as error:
            if origin := origin_of(str(error), self._hardware):
                raise MachineError(f"{error} (see {origin.file}, line {origin.line})") from None
            raise

    def close(self) -> None:
        self._spice.close()
