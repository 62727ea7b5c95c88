"""What a real machine would have spent. All of it is modelled; docs/hardware.md has the assumptions."""

from dataclasses import dataclass

import numpy as np

from voltbound.analog.machine import Reading, Recording
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.wiring import Wiring


@dataclass
class Meter:
    passes: int = 0
    seconds: float = 0.0
    joules: float = 0.0
    failed: tuple[ConvexProgram, Wiring] | None = None  # the last program that would not settle

    def take(self, other: "Meter") -> None:
        """Add the other's counts, and clear them there."""
        self.passes += other.passes
        self.seconds += other.seconds
        self.joules += other.joules
        self.failed = other.failed or self.failed
        other.passes, other.seconds, other.joules, other.failed = 0, 0.0, 0.0, None


def amplifiers(network: Network) -> int:
    """As many as the op-amp form needs at most: one for each variable and limit, and as many inverters."""
    limits = network.has_lower.astype(int) + network.has_upper + network.clamped
    return int(2 * network.variables + limits.sum() + limits[: network.rows].sum())


def source_power(network: Network, sources: Sources, signals: Reading | Recording) -> Floats:
    """The watts that the sources of costs and limits deliver. One that absorbs power gets nothing back."""
    x, y = signals.levels, signals.reactions
    limit = np.where((y > 0) | network.clamped, sources.upper, sources.lower)
    limit[np.isinf(limit)] = 0.0
    watts = np.maximum(-sources.drive * x, 0.0).sum(axis=-1) + np.maximum(-limit * y, 0.0).sum(axis=-1)
    return watts / network.resistance if network.form == "opamp" else watts
