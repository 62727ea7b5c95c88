"""Set the sources and the switches of an op-amp circuit, and give it noise."""

import math
from typing import NamedTuple

import numpy as np

from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Floats, Mask
from voltbound.circuits.opamps.stages import Stage

_BOLTZMANN = 1.380649e-23
# Noise is a tone in each of these bands, in radians for each time constant. The integrators remove what is faster.
_BAND_EDGES = np.logspace(-2, 1, 7)


class Settings(NamedTuple):
    """For each stage: its reference in volts, its swing, and whether it is switched in."""

    reference: Floats
    swing: Floats
    live: Mask


class Noise(NamedTuple):
    """Tones by source, stage and band. The first source is volts at the + input, and the second amperes at the -."""

    amplitudes: Floats
    hertz: Floats

    def of(self, kept: Mask) -> "Noise":
        return Noise(self.amplitudes[:, kept], self.hertz[:, kept])


class Switchboard:
    """Turns the settings of a network's sources into those of its stages."""

    def __init__(self, network: Network, stages: list[Stage]) -> None:
        self._network, self._stages, places = network, stages, {stage.output: k for k, stage in enumerate(stages)}
        letters = np.array([stage.output[0] for stage in stages])
        self._integrator, self._lower, self._inverter = (letters == letter for letter in "xln")
        self._ports, self._gains, self._swings = np.array([(s.port, s.reference, s.swing) for s in stages]).T
        self._ports = self._ports.astype(np.int64)
        self.consumers = np.repeat(np.arange(len(stages)), [len(stage.inputs) for stage in stages])  # of each input
        self.suppliers = np.array([places[net] for stage in stages for net, _ in stage.inputs], dtype=np.int64)

    def settings(self, sources: Sources) -> Settings:
        """An infinite limit is switched out. A biased one has a multiplier far from zero, so its diodes are bridged."""
        lower, upper, bias = (values[self._ports] for values in sources[1:])
        equal = (lower == upper) | self._network.clamped[self._ports]
        drive = sources.drive[np.maximum(self._ports - self._network.rows, 0)]
        level = np.where(self._integrator, drive, np.where(self._lower, lower, upper))
        live = np.isfinite(level) & ~(self._lower & equal)
        inverters = np.flatnonzero(self._inverter)
        live[inverters] = (
            live[inverters - 1] & (np.bincount(self.suppliers, live[self.consumers], len(live)) > 0)[inverters]
        )
        bridged = equal | (np.where(self._lower, -bias, bias) > 0)
        return Settings(np.where(live & ~self._inverter, level, 0.0) * self._gains + 0.0, self._swings * ~bridged, live)

    def configured(self, settings: Settings) -> list[Stage]:
        """The stages that are switched in, with their references set."""
        nets = {stage.output for stage, live in zip(self._stages, settings.live, strict=True) if live}
        return [
            stage._replace(
                inputs=[(net, ohms) for net, ohms in stage.inputs if net in nets], reference=volts, swing=int(swing)
            )
            for stage, volts, swing in zip(self._stages, settings.reference.tolist(), settings.swing, strict=True)
            if stage.output in nets
        ]

    def noise(self, mismatch: Mismatch, run: int) -> Noise | None:
        """The noise of this run of the machine, which has the right power in each band, or None if there is none."""
        hardware, stages = mismatch.hardware, self._stages
        if not (hardware.amplifier_noise or hardware.noise_temperature):
            return None
        siemens = [
            sum(1 / ohms for ohms in (*dict(s.inputs).values(), s.reference_ohms, s.feedback or s.leak)) for s in stages
        ]
        thermal = np.sqrt(4 * _BOLTZMANN * hardware.noise_temperature * np.array(siemens))
        densities = np.array([np.full(len(stages), hardware.amplifier_noise), thermal])
        edges, random = (
            _BAND_EDGES / (2 * math.pi * self._network.time_constant),
            np.random.default_rng([mismatch.seed, run]),
        )
        shape = (2, len(stages), len(edges) - 1)
        amplitudes = densities[..., None] * np.sqrt(2 * np.diff(edges)) * random.choice([-1, 1], shape)
        return Noise(amplitudes, random.uniform(edges[:-1], edges[1:], shape))


def switched_in(network: Network, stages: list[Stage], sources: Sources) -> list[Stage]:
    """The circuit at these settings of the sources."""
    switchboard = Switchboard(network, stages)
    return switchboard.configured(switchboard.settings(sources))
