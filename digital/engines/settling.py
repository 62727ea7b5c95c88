"""Drive a machine: set its sources for a program, wait, read, and refine. The caller judges the readings."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from analog.machine import Machine, MachineError
from circuits.wiring import Wiring
from digital.certificates import Data
from digital.clock import Clock
from digital.engines.base import Start
from digital.engines.frame import Frame, measure
from digital.engines.refinement import Schedule

_FAULTS = 4


class Sample(NamedTuple):
    now: Start
    before: Start
    crawls: int  # how many of the longest waits have barely helped


class Settler:
    def __init__(self, machine: Machine, wiring: Wiring) -> None:
        self._machine, self._wiring = machine, wiring
        self._wired_balance = 1.0
        self._frame: Frame | None = None
        machine.load(wiring.network)

    @property
    def zoomed(self) -> bool:
        return self._frame is None or not self._frame.level_zoom == self._frame.reaction_zoom == 1

    def errors(self, data: Data, sample: Sample) -> tuple[float, ...]:
        return measure(data, self._wiring.scaling.cost, *sample.now, *sample.before)

    def samples(self, data: Data, start: Start, resume: bool, wait: float, clock: Clock) -> Iterator[Sample]:
        """Readings without end, unless the clock or the machine gives out. `wait` is in time constants.

        With `resume` the machine is already charged to `start`, and only its sources are altered.
        """
        machine, schedule = self._machine, Schedule(wait, self._machine.traits.longest_wait)
        if resume and self._frame:
            frame = self._frame
            machine.set_sources(frame.sources(data))
        else:
            frame = self._move_frame(data, start, 1.0, 1.0)
        before, faults, time_constant = start, 0, self._wiring.network.time_constant
        while faults <= _FAULTS:
            try:
                reading = machine.settle(schedule.wait * time_constant, clock.deadline)
                sample = Sample(frame.convert(reading), before, schedule.crawls)
            except MachineError:
                faults += 1
                schedule.back_off()
                zooms: tuple[float, float] | None = frame.level_zoom, frame.reaction_zoom
            else:
                yield sample
                before, zooms = sample.now, schedule.next_zooms(frame, *self.errors(data, sample))
            if clock.expired:
                return
            if zooms or frame is not self._frame:  # the caller may have borrowed the machine meanwhile
                frame = self._move_frame(data, before, *zooms or (frame.level_zoom, frame.reaction_zoom))

    def _move_frame(self, data: Data, origin: Start, level_zoom: float, reaction_zoom: float) -> Frame:
        machine, network = self._machine, self._wiring.network
        balance = reaction_zoom / level_zoom
        if balance != self._wired_balance and network.coupling.nnz:  # a conductance relates the two zooms
            machine.load(replace(network, coupling=network.coupling * balance))
            self._wired_balance = balance
        self._frame = Frame(self._wiring, machine.traits.headroom, *origin, level_zoom, reaction_zoom)
        machine.set_sources(self._frame.sources(data))
        machine.discharge()
        return self._frame
