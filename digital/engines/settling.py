"""Drive a machine: set its sources for a program, wait, read, and refine. The caller judges the readings."""

from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from analog.machine import Machine, MachineError
from analog.meter import Meter
from circuits.arrays import Floats, with_values
from circuits.bends import Devices
from circuits.network import Network
from circuits.wiring import Wiring
from digital.certificates import Data
from digital.clock import Clock
from digital.engines.base import Start
from digital.engines.frame import Frame, measure
from digital.engines.refinement import Schedule

_FAULTS = 4
# A nonlinear device subtracts two values of its curve, so magnifying it further would only show their rounding.
_LARGEST_NONLINEAR_ZOOM = 2.0**24

Linearise: TypeAlias = Callable[[Floats], Data]


class Sample(NamedTuple):
    now: Start
    before: Start
    crawls: int  # how many of the longest waits have barely helped


class Patience(NamedTuple):
    """How many readings are taken."""

    full: int
    rough: int  # where the answer only chooses a branch
    quick: int  # where it only guides a heuristic
    ray: int
    between_rescalings: tuple[int, ...]
    # After a request is met: for a few more digits, and for multipliers that are still far from rest.
    polishing: int
    balancing: int
    crawls_before_refining_a_ray: Container[int]


class Settler:
    """For a machine of perfect parts."""

    patience = Patience(150, 150, 8, 12, (25, 25, 50, 150), 2, 20, (5, 12, 30))

    def __init__(self, machine: Machine, wiring: Wiring, meter: Meter) -> None:
        self._machine, self._wiring, self._meter = machine, wiring, meter
        self._loaded: tuple[float, ...] | None = None  # what the wiring was last adapted to
        self._frame: Frame | None = None
        self._devices: Devices | None = None

    @property
    def zoomed(self) -> bool:
        return self._frame is None or not self._frame.level_zoom == self._frame.reaction_zoom == 1

    def errors(self, data: Data, sample: Sample) -> tuple[float, ...]:
        return measure(data, self._wiring.scaling.cost, *sample.now, *sample.before)

    def samples(self, program: Linearise, start: Start, resume: bool, wait: float, clock: Clock) -> Iterator[Sample]:
        """Readings without end, unless the clock or the machine gives out. `wait` is in time constants.

        With `resume` the machine is already charged to `start`, and only its sources are altered.
        """
        machine, schedule = self._machine, Schedule(wait, self._machine.traits.longest_wait)
        if resume and self._frame:
            frame = self._frame
            machine.set_sources(frame.sources(program(frame.x)))
        else:
            frame = self._move_frame(program, start, 1.0, 1.0)
        before, faults, time_constant = start, 0, self._wiring.network.time_constant
        while faults <= _FAULTS:
            self._meter.passes += 1
            try:
                reading = machine.settle(schedule.wait * time_constant, clock.deadline)
                sample = Sample(frame.convert(reading), before, schedule.crawls)
                strayed = self._hold_within_knees(sample.now.x)
            except MachineError:
                faults += 1
                schedule.back_off()
                zooms: tuple[float, float] | None = frame.level_zoom, frame.reaction_zoom
            else:
                yield sample
                before, zooms = sample.now, schedule.next_zooms(frame, *self.errors(program(sample.now.x), sample))
                zooms = zooms or ((frame.level_zoom, frame.reaction_zoom) if strayed else None)
            if clock.expired:
                return
            if zooms or frame is not self._frame:  # the caller may have borrowed the machine meanwhile
                frame = self._move_frame(program, before, *zooms or (frame.level_zoom, frame.reaction_zoom))

    def _move_frame(self, program: Linearise, origin: Start, level_zoom: float, reaction_zoom: float) -> Frame:
        machine = self._machine
        self._frame = Frame(
            self._wiring, machine.traits.headroom, *origin, *self._load(origin, level_zoom, reaction_zoom)
        )
        machine.set_sources(self._frame.sources(program(origin.x)))
        machine.discharge()
        return self._frame

    def _load(
        self, origin: Start, level_zoom: float, reaction_zoom: float, damping: float = 0.0
    ) -> tuple[float, float]:
        """Rewire the machine if the frame needs that. Returns the zooms, as far as the devices allow them."""
        network, balance = self._wiring.network, reaction_zoom / level_zoom
        wanted = balance if network.coupling.nnz else 1.0, damping  # a conductance relates the two zooms
        if network.devices:
            level_zoom /= max(max(level_zoom, reaction_zoom) / _LARGEST_NONLINEAR_ZOOM, 1.0)
            reaction_zoom = level_zoom * balance
            self._devices = self._wiring.devices(network.devices.bends, *origin, level_zoom, reaction_zoom)
        if network.devices or wanted != self._loaded:
            if network.devices or wanted[0] != 1:
                coupling = with_values(network.coupling, network.coupling.data * balance)
                network = replace(network, coupling=coupling, devices=self._devices)
            self._machine.load(self._damped(network, damping))
            self._loaded = wanted
        return level_zoom, reaction_zoom

    def _damped(self, network: Network, damping: float) -> Network:
        """Perfect parts need no leak."""
        return network

    def _hold_within_knees(self, x: Floats) -> bool:
        """Beyond its knees a device has left its curve. Says whether that happened short of the variable's bounds."""
        if not (devices := self._devices):
            return False
        bends, read = devices.bends, x[devices.bends.columns]
        np.maximum.at(x, bends.columns, np.where(devices.low_knee <= bends.followed[0], bends.low, devices.low_knee))
        np.minimum.at(x, bends.columns, np.where(devices.high_knee >= bends.followed[1], bends.high, devices.high_knee))
        return bool((x[bends.columns] != np.clip(read, bends.low, bends.high)).any())
