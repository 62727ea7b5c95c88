"""Estimate the time and energy that a real machine would use. docs/explanation/hardware.md has the assumptions."""

from dataclasses import dataclass

import numpy as np

from voltbound.analog.machine import Reading, Recording
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.wiring import Wiring


@dataclass
class Meter:
    """Running totals of passes, modelled time and modelled energy."""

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
    """Return the most op-amps that the op-amp form needs: one for each variable and limit, plus their inverters."""
    limits = network.has_lower.astype(int) + network.has_upper + network.clamped
    return int(2 * network.variables + limits.sum() + limits[: network.rows].sum())


def source_power(network: Network, sources: Sources, signals: Reading | Recording) -> Floats:
    """Return the watts that the cost and limit sources deliver. Power that a source absorbs is not recovered."""
    x, y = signals.levels, signals.reactions
    limit = np.where((y > 0) | network.clamped, sources.upper, sources.lower)
    limit[np.isinf(limit)] = 0.0
    watts = np.maximum(-sources.drive * x, 0.0).sum(axis=-1) + np.maximum(-limit * y, 0.0).sum(axis=-1)
    return watts / network.resistance if network.form == "opamp" else watts
