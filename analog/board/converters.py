"""The DACs and ADCs around a network. An engine sees a nonideal machine only through them."""

import math
import zlib

import numpy as np

from voltbound.analog.board.board import Board
from voltbound.analog.board.meter import Meter, Part
from voltbound.analog.machine import Reading, Timing
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats, Mask, Matrix

_DISCHARGE = 1.0  # time constants: ten of those of a switch with a tenth of the network's resistance


class Converters:
    """A board behind DACs and ADCs. The time and energy of each conversion, coefficient and wait go to `meter`.

    The network is held while it is programmed, set and read, so none of that time counts towards its settling.
    """

    def __init__(self, machine: Board, mismatch: Mismatch, meter: Meter, timing: Timing = "steady") -> None:
        self.name, self.traits = machine.name, machine.traits
        self._machine, self._mismatch, self._hardware, self._meter = machine, mismatch, mismatch.hardware, meter
        self._timing = timing
        self._turns: Matrix | None = None
        self._settings = np.zeros(0)

    def load(self, network: Network) -> None:
        """Wire a network. If it has the same rows as the last, only the coefficients that differ are programmed."""
        self._machine.load(network)
        if self._timing == "transient":  # a short pass goes nowhere near it, and a farther limit would leak more
            self._machine.circuit.off_level = self._hardware.off_level
        hardware, settings = self._hardware, _programmed_values(network)
        if network.turns is self._turns and len(settings) == len(self._settings):
            coefficients = np.count_nonzero(settings != self._settings)
        else:
            coefficients = 2 * network.turns.nnz + np.count_nonzero(settings)
            self._connect(network)
        self._network, self._turns, self._settings = network, network.turns, settings
        self._charge("programming", int(coefficients), hardware.coefficient_time, hardware.coefficient_energy)

    def _connect(self, network: Network) -> None:
        """Find the channels of a new network. The settings that their DACs have are of no use to it."""
        everything, diodes = np.ones(network.variables, dtype=bool), network.has_lower | network.has_upper
        self._channels = np.concatenate([everything, network.has_lower, network.has_upper | network.clamped, diodes])
        self._codes = np.full(len(self._channels), np.nan)
        self._signals = np.concatenate([everything, network.wired])
        self._at_once = min(self._hardware.converters, int(self._signals.sum()))
        self._idle_watts = self._machine.amplifiers * self._hardware.amplifier_power
        sense_gains = self._mismatch.factors("sense", network.places)
        self._sense_gains = np.concatenate([np.ones(network.variables), sense_gains])
        # The noise starts anew with each network, so that a task reads the same wherever it runs.
        wiring = zlib.crc32(network.turns.data.tobytes() + network.coupling.data.tobytes())
        self._noise = np.random.default_rng([self._mismatch.seed, wiring])

    def set_sources(self, sources: Sources) -> None:
        hardware, network = self._hardware, self._network
        self.sources = converted(network, hardware, sources)
        codes = np.concatenate(self.sources)
        changed = int(np.count_nonzero((codes != self._codes) & self._channels))
        self._charge("conversion", changed, hardware.dac_time, hardware.dac_energy)
        self._codes = codes
        self._machine.set_sources(self.sources)

    def discharge(self) -> None:
        self._charge("settling", 1, _DISCHARGE * self._network.time_constant, 0.0)
        self._machine.discharge()

    def settle(self, duration: float, deadline: float) -> Reading:
        self.wait(duration, deadline)
        return self._read_all()

    def wait(self, duration: float, deadline: float) -> None:
        timeline, began = self._meter.timeline, self._meter.seconds
        self._charge("settling", 1, duration, 0.0)
        if self._timing == "steady":
            recording = self._machine.rest(duration, deadline)
        else:
            recording = self._machine.follow(duration, deadline, traced=bool(timeline and timeline.traced))
        if timeline:
            timeline.add_pass(began, recording, self._network.rows)
        self._meter.charge("settling", 0.0, duration * float(recording.watts[-1]))
        self._held = Reading(recording.levels[-1], recording.reactions[-1]).in_shares(self._network)

    def convert(self, wanted: Mask) -> Floats:
        """Digitise held signals, with the sensing error, noise, quantisation and clipping of the ADCs."""
        hardware, shares = self._hardware, self._held[wanted] * self._sense_gains[wanted]
        self._charge("conversion", len(shares), hardware.adc_time, hardware.adc_energy)
        shares += self._noise.normal(0.0, hardware.adc_noise / hardware.full_scale, len(shares))
        return _quantised(shares, hardware.adc_span, hardware.adc_step)

    def read(self, signals: Reading) -> Reading:
        """Digitise all these signals."""
        self._held = signals.in_shares(self._network)
        return self._read_all()

    def _read_all(self) -> Reading:
        network, shares = self._network, np.zeros(len(self._signals))
        shares[self._signals] = self.convert(self._signals)
        return Reading(
            shares[: network.variables] * network.level_unit, shares[network.variables :] * network.reaction_unit
        )

    def close(self) -> None:
        self._machine.close()

    def _charge(self, part: Part, count: int, seconds: float, joules: float) -> None:
        """Charge `count` actions of this time and energy, of which as many run at once as there are converters."""
        self._meter.idle_watts = self._idle_watts
        self._meter.charge(part, math.ceil(count / self._at_once) * seconds, count * joules)


def _programmed_values(network: Network) -> Floats:
    """The values of the programmable parts other than the rows' coefficients. A part that is not set has 0."""
    values = [network.coupling.data, *(network.leak or ())]
    if network.damping is not None:
        values.append(network.damping)
    if devices := network.devices:  # a device is set as a whole, so one number stands for its settings
        values.append(devices.weight + devices.ratio + devices.stretch + devices.origin)
    return np.concatenate(values)


def converted(network: Network, hardware: Hardware, sources: Sources) -> Sources:
    """Round source settings to the DACs' codes. A limit that is switched off stays so."""
    if hardware.dac_range == hardware.dac_bits == np.inf:
        return sources
    wanted, count = np.concatenate(network.in_shares(sources)), network.variables
    codes = np.where(np.isinf(wanted), wanted, _quantised(wanted, hardware.dac_span, hardware.dac_step))
    lower, upper, bias = codes[count:].reshape(3, -1)
    return network.in_units(Sources(drive=codes[:count], lower=lower, upper=upper, bias=bias))


def _quantised(shares: Floats, span: float, step: float) -> Floats:
    """Round and clip as a two's-complement converter does: zero is a code, and the highest is `span - step`."""
    return np.minimum(np.maximum(np.rint(shares / step) * step if step else shares, -span), span - step)
