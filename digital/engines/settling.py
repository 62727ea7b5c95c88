"""Drive a machine: set its sources for a program, wait, read, and refine. The caller judges the readings."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from analog.machine import Machine, MachineError
from circuits.arrays import Floats
from circuits.bends import Devices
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


class Settler:
    def __init__(self, machine: Machine, wiring: Wiring) -> None:
        self._machine, self._wiring = machine, wiring
        self._wired_balance = 1.0
        self._frame: Frame | None = None
        self._devices: Devices | None = None
        if not wiring.network.devices:  # those are set anew for each frame
            machine.load(wiring.network)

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
            try:
                reading = machine.settle(schedule.wait * time_constant, clock.deadline)
                sample = Sample(frame.convert(reading), before, schedule.crawls)
                strayed = self._devices is not None and _hold_within_knees(self._devices, sample.now.x)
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
        machine, network = self._machine, self._wiring.network
        balance = reaction_zoom / level_zoom
        if network.devices:
            level_zoom /= max(max(level_zoom, reaction_zoom) / _LARGEST_NONLINEAR_ZOOM, 1.0)
            reaction_zoom = level_zoom * balance
            self._devices = self._wiring.devices(network.devices.bends, *origin, level_zoom, reaction_zoom)
            machine.load(replace(network, coupling=network.coupling * balance, devices=self._devices))
        elif balance != self._wired_balance and network.coupling.nnz:  # a conductance relates the two zooms
            machine.load(replace(network, coupling=network.coupling * balance))
            self._wired_balance = balance
        self._frame = Frame(self._wiring, machine.traits.headroom, *origin, level_zoom, reaction_zoom)
        machine.set_sources(self._frame.sources(program(origin.x)))
        machine.discharge()
        return self._frame


def _hold_within_knees(devices: Devices, x: Floats) -> bool:
    """Beyond its knees a device has left its curve. Says whether that happened short of the variable's bounds."""
    bends, read = devices.bends, x[devices.bends.columns]
    np.maximum.at(x, bends.columns, np.where(devices.low_knee <= bends.followed[0], bends.low, devices.low_knee))
    np.minimum.at(x, bends.columns, np.where(devices.high_knee >= bends.followed[1], bends.high, devices.high_knee))
    return bool((x[bends.columns] != np.clip(read, bends.low, bends.high)).any())
