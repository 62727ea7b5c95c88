"""The DACs and ADCs around a network. An engine sees a nonideal machine only through them."""

import zlib

import numpy as np

from voltbound.analog.hardware.meter import Meter, amplifiers, source_power
from voltbound.analog.machine import AbstractMachine, Reading, Recording
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch, port_places
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Floats


class Converters:
    """A machine behind DACs and ADCs. The time and energy of each conversion, coefficient and wait go to `meter`."""

    def __init__(self, machine: AbstractMachine, mismatch: Mismatch, meter: Meter) -> None:
        self.name, self.traits = machine.name, machine.traits
        self._machine, self._mismatch, self._hardware, self._meter = machine, mismatch, mismatch.hardware, meter

    def load(self, network: Network) -> None:
        self._machine.load(network)
        self._network, self._idle_watts = network, amplifiers(network) * self._hardware.amplifier_power
        diodes = network.has_lower | network.has_upper
        everything = np.ones(network.variables, dtype=bool)
        self._channels = np.concatenate([everything, network.has_lower, network.has_upper | network.clamped, diodes])
        self._codes = np.full(len(self._channels), np.nan)
        self._signal_count = network.variables + int(network.wired.sum())
        self._sense_gains = self._mismatch.factors("sense", port_places(network.rows, network.variables))
        # The noise starts anew with each network, so that a task reads the same wherever it runs.
        wiring = zlib.crc32(network.turns.data.tobytes() + network.coupling.data.tobytes())
        self._noise = np.random.default_rng([self._mismatch.seed, wiring])
        devices = len(network.devices.weight) if network.devices else 0
        coefficients = 2 * network.turns.nnz + network.coupling.nnz + devices + network.ports * bool(network.leak)
        self._account(coefficients, self._hardware.coefficient_time, self._hardware.coefficient_energy)

    def set_sources(self, sources: Sources) -> None:
        hardware, network = self._hardware, self._network
        self.sources = converted(network, hardware, sources)
        codes = np.concatenate(self.sources)
        self._account(int(((codes != self._codes) & self._channels).sum()), hardware.dac_time, hardware.dac_energy)
        self._codes = codes
        self._machine.set_sources(self.sources)

    def discharge(self) -> None:
        self._machine.discharge()

    def settle(self, duration: float, deadline: float) -> Reading:
        self._account(1, duration, 0.0)
        rest = self._machine.settle(duration, deadline)
        self._meter.joules += duration * float(source_power(self._network, self.sources, rest))
        return self.read(rest)

    def record(self, duration: float, moments: int, deadline: float) -> Recording:
        """Record the true signals, as an oscilloscope would, without the ADCs."""
        return self._machine.record(duration, moments, deadline)

    def read(self, signals: Reading) -> Reading:
        """Digitise signals, with the sensing error, noise, quantisation and clipping of the ADCs."""
        hardware, network = self._hardware, self._network
        self._account(self._signal_count, hardware.adc_time, hardware.adc_energy)
        level, reaction, count = network.level_unit, network.reaction_unit, network.variables
        shares = np.concatenate([signals.levels / level, signals.reactions * self._sense_gains / reaction])
        shares += self._noise.normal(0.0, hardware.adc_noise / hardware.full_scale, len(shares))
        codes = _quantised(shares, hardware.adc_span, hardware.adc_step)
        return Reading(codes[:count] * level, codes[count:] * network.wired * reaction)

    def close(self) -> None:
        self._machine.close()

    def _account(self, count: int, seconds: float, joules: float) -> None:
        """Add `count` operations of this time and energy to the meter, with the amplifiers' idle power."""
        self._meter.seconds += count * seconds
        self._meter.joules += count * (joules + seconds * self._idle_watts)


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
