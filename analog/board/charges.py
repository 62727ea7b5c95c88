"""Charge the programming, conversions and waits of a machine to a meter, at the figures of its data sheet."""

import math

import numpy as np

from voltbound.analog.board.meter import Meter, Part
from voltbound.analog.machine import Recording
from voltbound.circuits.hardware.costs import cost_of
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats, Matrix

_DISCHARGE = 1.0  # time constants: ten of those of a switch with a tenth of the network's resistance


class Charges:
    """The network is held while it is programmed, set and read, so none of that time counts towards its settling."""

    def __init__(self, hardware: Hardware, meter: Meter) -> None:
        self._hardware, self.meter = hardware, meter
        self._turns: Matrix | None = None
        self._settings = np.zeros(0)

    def load(self, network: Network, amplifiers: int, kept: bool = True) -> bool:
        """Return whether the wiring is new. If the last rows are `kept`, only the coefficients that differ cost."""
        hardware, settings = self._hardware, _programmed_values(network)
        if same := kept and network.turns is self._turns and len(settings) == len(self._settings):
            coefficients = np.count_nonzero(settings != self._settings)
        else:
            coefficients = 2 * network.turns.nnz + np.count_nonzero(settings)
            self._connect(network)
            self._idle_watts = amplifiers * hardware.amplifier_watts
        self._network, self._turns, self._settings = network, network.turns, settings
        self._charge("programming", int(coefficients), hardware.coefficient_time, hardware.coefficient_energy)
        if self.meter.cost is not None:
            parts, dacs = 2 * network.turns.nnz + np.count_nonzero(settings), self._channels.sum()
            cost = cost_of(hardware, amplifiers, parts, min(hardware.converters, dacs), self._at_once)
            self.meter.cost = max(self.meter.cost, float(cost))
        return not same

    def _connect(self, network: Network) -> None:
        """Find the channels of a new network. The settings that their DACs have are of no use to it."""
        everything, diodes = np.ones(network.variables, dtype=bool), network.has_lower | network.has_upper
        self._channels = np.concatenate([everything, network.has_lower, network.has_upper | network.clamped, diodes])
        self._codes = np.full(len(self._channels), np.nan)
        self.signals = np.concatenate([everything, network.wired])
        self._at_once = min(self._hardware.converters, int(self.signals.sum()))

    def set_sources(self, sources: Sources) -> None:
        codes = np.concatenate(sources)
        changed = int(np.count_nonzero((codes != self._codes) & self._channels))
        self._charge("conversion", changed, self._hardware.dac_seconds, self._hardware.dac_joules)
        self._codes = codes

    def discharge(self) -> None:
        self._charge("settling", 1, _DISCHARGE * self._network.time_constant, 0.0)

    def wait(self, duration: float) -> None:
        self._began = self.meter.seconds
        self._charge("settling", 1, duration, 0.0)

    def waited(self, duration: float, recording: Recording) -> None:
        """Add what the network itself took during the last wait."""
        if timeline := self.meter.timeline:
            timeline.add_pass(self._began, recording, self._network.rows)
        self.meter.charge("settling", 0.0, duration * float(recording.watts[-1]))

    def convert(self, count: int) -> None:
        self._charge("conversion", count, self._hardware.adc_seconds, self._hardware.adc_joules)

    def _charge(self, part: Part, count: int, seconds: float, joules: float) -> None:
        """Charge `count` actions of this time and energy, of which as many run at once as there are converters."""
        self.meter.idle_watts = self._idle_watts
        self.meter.charge(part, math.ceil(count / self._at_once) * seconds, count * joules)


def _programmed_values(network: Network) -> Floats:
    """The values of the programmable parts other than the rows' coefficients. A part that is not set has 0."""
    values = [network.coupling.data, *(network.leak or ())]
    if network.damping is not None:
        values.append(network.damping)
    if devices := network.devices:  # a device is set as a whole, so one number stands for its settings
        values.append(devices.weight + devices.ratio + devices.stretch + devices.origin)
    return np.concatenate(values)
