"""Estimate the time and energy that a real machine would use. docs/explanation/timing.md has the assumptions."""

import math
from typing import Literal, TypeAlias, get_args

import numpy as np

from voltbound.analog.hardware.timeline import Check, Timeline
from voltbound.analog.machine import Reading, Recording
from voltbound.circuits.hardware.data_sheet import IDEAL, Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.wiring import Wiring

Part: TypeAlias = Literal["settling", "conversion", "programming", "digital"]
PARTS: tuple[Part, ...] = get_args(Part)


class Meter:
    """Running totals of the passes, and of the modelled time and energy of each part of the budget."""

    def __init__(self, hardware: Hardware = IDEAL, timeline: Timeline | None = None) -> None:
        self.hardware, self.timeline = hardware, timeline
        self.idle_watts = 0.0  # of the amplifiers of the network that was last loaded
        self.clear()

    def clear(self) -> None:
        self.passes = 0
        self.budget: dict[str, float] = dict.fromkeys(PARTS, 0.0)
        self.energy_budget: dict[str, float] = dict.fromkeys(PARTS, 0.0)
        self.failed: tuple[ConvexProgram, Wiring] | None = None  # the last program that would not settle

    @property
    def seconds(self) -> float:
        return sum(self.budget.values())

    @property
    def joules(self) -> float:
        return sum(self.energy_budget.values())

    def charge(self, part: Part, seconds: float, joules: float) -> None:
        """Add to one part of the budget. The amplifiers draw their power meanwhile."""
        self.budget[part] += float(seconds)
        self.energy_budget[part] += float(joules + seconds * self.idle_watts)

    def compute(self, operations: float) -> None:
        """Charge this many digital operations."""
        self.charge("digital", operations * self.hardware.operation_time, operations * self.hardware.operation_energy)

    def note_check(self, error: float, objective: float, bound: float) -> None:
        """Put what a look has proven about its relaxation on the timeline, if one is kept."""
        if timeline := self.timeline:
            timeline.checks.append(
                Check(self.seconds, error, *((objective, bound) if timeline.convex else [math.nan] * 2))
            )

    def take(self, other: "Meter") -> None:
        """Add the other's counts, and clear them there."""
        if self.timeline and other.timeline:
            self.timeline.extend(other.timeline, self.seconds)
        self.passes += other.passes
        for part in PARTS:
            self.budget[part] += other.budget[part]
            self.energy_budget[part] += other.energy_budget[part]
        self.failed = other.failed or self.failed
        other.clear()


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
