"""Estimate the time and energy that a real machine would use. docs/explanation/timing.md has the assumptions."""

import math
from typing import Literal, TypeAlias, get_args

from voltbound.analog.board.timeline import Check, Timeline
from voltbound.circuits.hardware.costs import is_priced
from voltbound.circuits.hardware.data_sheet import IDEAL, Hardware
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.wiring import Wiring
from voltbound.numerics.operations import JOBS, Job

Part: TypeAlias = Literal["settling", "conversion", "programming", "digital"]
PARTS: tuple[Part, ...] = get_args(Part)


class Meter:
    """Running totals of the passes, and of the modelled time and energy of each part of the budget."""

    def __init__(self, hardware: Hardware = IDEAL, timeline: Timeline | None = None) -> None:
        self.hardware, self.timeline = hardware, timeline
        self.idle_watts = 0.0  # of the amplifiers of the network that was last loaded
        self.cost = 0.0 if is_priced(hardware) else None  # of the costliest network that was ever loaded
        self.clear()

    def clear(self) -> None:
        self.passes = self.soft_starts = 0
        self.budget: dict[str, float] = dict.fromkeys(PARTS, 0.0)
        self.energy_budget: dict[str, float] = dict.fromkeys(PARTS, 0.0)
        self.digital_budget: dict[str, float] = dict.fromkeys(JOBS, 0.0)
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

    def compute(self, operations: float, job: Job) -> None:
        """Charge this many digital operations."""
        self.digital_budget[job] += float(operations) * self.hardware.operation_time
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
        self.passes, self.soft_starts = self.passes + other.passes, self.soft_starts + other.soft_starts
        for part in PARTS:
            self.budget[part] += other.budget[part]
            self.energy_budget[part] += other.energy_budget[part]
        for job in JOBS:
            self.digital_budget[job] += other.digital_budget[job]
        if other.cost is not None:
            self.cost = max(self.cost or 0.0, other.cost)
        self.failed = other.failed or self.failed
        other.clear()
