"""The DACs and ADCs around a network. An engine sees a nonideal machine only through them."""

import zlib

import numpy as np

from voltbound.analog.board.board import Board
from voltbound.analog.board.charges import Charges
from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import Reading, Timing
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats, Indices, Mask


class Converters:
    """A board behind DACs and ADCs. The time and energy of each conversion, coefficient and wait go to `meter`."""

    def __init__(self, machine: Board, mismatch: Mismatch, meter: Meter, timing: Timing = "steady") -> None:
        self.name, self.traits = machine.name, machine.traits
        self._machine, self._mismatch, self._hardware, self._meter = machine, mismatch, mismatch.hardware, meter
        self._timing, self._charges = timing, Charges(mismatch.hardware, meter)

    def load(self, network: Network) -> None:
        self._machine.load(network)
        if self._timing == "transient":  # a short pass goes nowhere near it, and a farther limit would leak more
            self._machine.circuit.off_level = self._hardware.off_level
        self._network = network
        if self._charges.load(network, self._machine.amplifiers):
            sense_gains = self._mismatch.factors("sense", network.places)
            self._sense_gains = np.concatenate([np.ones(network.variables), sense_gains])
            # The noise starts anew with each network, so that a task reads the same wherever it runs.
            wiring = zlib.crc32(network.turns.data.tobytes() + network.coupling.data.tobytes())
            self._noise = np.random.default_rng([self._mismatch.seed, wiring])

    def set_sources(self, sources: Sources) -> None:
        self.sources = converted(self._network, self._hardware, sources)
        self._charges.set_sources(self.sources)
        self._machine.set_sources(distorted(self._network, self._mismatch, self.sources))

    def discharge(self) -> None:
        self._charges.discharge()
        self._machine.discharge()

    def settle(self, duration: float, deadline: float) -> Reading:
        self.wait(duration, deadline)
        return self._read_all()

    def wait(self, duration: float, deadline: float) -> None:
        timeline = self._meter.timeline
        self._charges.wait(duration)
        if self._timing == "steady":
            recording = self._machine.rest(duration, deadline)
        else:
            recording = self._machine.follow(duration, deadline, traced=bool(timeline and timeline.traced))
        self._charges.waited(duration, recording)
        self._held = Reading(recording.levels[-1], recording.reactions[-1]).in_shares(self._network)

    def convert(self, wanted: Mask) -> Floats:
        """Digitise held signals, with the sensing error, nonlinearity, noise, quantisation and clipping of the ADCs."""
        hardware, shares = self._hardware, self._held[wanted] * self._sense_gains[wanted]
        self._charges.convert(len(shares))
        if hardware.adc_nonlinearity:
            places = np.append(-1 - np.arange(self._network.variables), self._network.places)[wanted]
            bends = self._mismatch.bends("adc", places, shares / hardware.adc_span) if len(shares) else 0.0
            shares += hardware.adc_nonlinearity * hardware.adc_step * bends
        shares += self._noise.normal(0.0, hardware.adc_noise / hardware.full_scale, len(shares))
        return _quantised(shares, hardware.adc_span, hardware.adc_step)

    def read(self, signals: Reading) -> Reading:
        """Digitise all these signals."""
        self._held = signals.in_shares(self._network)
        return self._read_all()

    def _read_all(self) -> Reading:
        network, signals = self._network, self._charges.signals
        shares = np.zeros(len(signals))
        shares[signals] = self.convert(signals)
        return Reading(
            shares[: network.variables] * network.level_unit, shares[network.variables :] * network.reaction_unit
        )

    def close(self) -> None:
        self._machine.close()


def converted(network: Network, hardware: Hardware, sources: Sources) -> Sources:
    """Round source settings to the DACs' codes. A limit that is switched off stays so."""
    if hardware.dac_range == hardware.dac_bits == np.inf:
        return sources
    wanted, count = np.concatenate(network.in_shares(sources)), network.variables
    codes = np.where(np.isinf(wanted), wanted, _quantised(wanted, hardware.dac_span, hardware.dac_step))
    lower, upper, bias = codes[count:].reshape(3, -1)
    return network.in_units(Sources(drive=codes[:count], lower=lower, upper=upper, bias=bias))


def distorted(network: Network, mismatch: Mismatch, sources: Sources) -> Sources:
    """What the DACs give at these codes. The two limits of a port share a curve, so that they cannot cross."""
    if not (hardware := mismatch.hardware).dac_nonlinearity:
        return sources

    def bent(kind: str, places: Indices, shares: Floats) -> Floats:
        bends = mismatch.bends(f"{kind} dac", places, shares / hardware.dac_span)
        return shares + hardware.dac_nonlinearity * hardware.dac_step * bends

    (drive, lower, upper, bias), places = network.in_shares(sources), network.places
    limits = bent("limit", places, lower), bent("limit", places, upper)
    return network.in_units(Sources(bent("drive", np.arange(len(drive)), drive), *limits, bent("bias", places, bias)))


def _quantised(shares: Floats, span: float, step: float) -> Floats:
    """Round and clip as a two's-complement converter does: zero is a code, and the highest is `span - step`."""
    return np.minimum(np.maximum(np.rint(shares / step) * step if step else shares, -span), span - step)
