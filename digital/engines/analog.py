"""The analog engine: settle, read, certify, and refine through the sources."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from analog.machine import Machine, MachineError
from circuits.arrays import Floats, Mask
from circuits.network import Form
from circuits.program import ConvexProgram
from circuits.wiring import wire
from digital.clock import Clock
from digital.engines.base import Relaxation, Request, Start
from digital.engines.certifier import Certifier
from digital.engines.frame import Frame, measure
from digital.engines.refinement import Schedule
from digital.tolerances import POLISHED, RELAXATION_FEASIBILITY

import os
P = lambda k, v: float(os.environ.get(k, v))
_COLD_WAIT, _WARM_WAIT = 30.0, P('WARM',1e3)  # before the first reading, in time constants
_READINGS, _QUICK_READINGS = 150, 8
_POLISHING_READINGS = 2
_FAULTS = 4


class AnalogEngine:
    def __init__(self, machine: Machine, form: Form) -> None:
        self.name, self.solved = machine.name, Counter[str]()
        self._machine, self._form = machine, form

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        self._wiring = wire(program, self._form, movable)
        self._certifier = Certifier(program, self._wiring.scaling)
        self._machine.load(self._wiring.network)
        self._wired_balance = 1.0
        self._rest = Start(np.zeros(program.variables), np.zeros(len(program.lower)))  # the last good state
        self._warm = self._resumable = False

    def set_limits(self, lower: Floats, upper: Floats) -> None:
        self._certifier.set_limits(lower, upper)

    def set_costs(self, cost: Floats) -> None:
        self._certifier.data.cost[:] = cost

    def close(self) -> None:
        self._machine.close()

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        self.solved[self.name] += 1
        traits, certifier = self._machine.traits, self._certifier
        schedule = Schedule(_WARM_WAIT if self._warm or request.start else _COLD_WAIT, traits.longest_wait)
        before, time_constant = self._begin(request.start), self._wiring.network.time_constant
        answer, met = Relaxation("unsettled", request.known_bound), None
        faults, readings_left = 0, _QUICK_READINGS if request.quick else _READINGS
        while readings_left and faults <= _FAULTS:
            readings_left -= 1
            try:
                now = self._frame.convert(self._machine.settle(schedule.wait * time_constant, clock.deadline))
            except MachineError:
                if clock.expired:
                    break
                faults += 1
                schedule.back_off()
                self._move_frame(before, self._frame.level_zoom, self._frame.reaction_zoom)
                continue
            if certifier.judge(now.x, now.y, request, answer):
                met = answer
                self._rest, self._warm = now, True
                readings_left = min(readings_left, _POLISHING_READINGS)
                rough = max(certifier.violation, certifier.error / max(1.0, abs(met.objective))) > POLISHED
                if not (request.polish and met.outcome == "optimal" and rough):
                    self._resumable = self._frame.level_zoom == self._frame.reaction_zoom == 1
                    break
                answer = Relaxation("unsettled", met.bound, slopes=met.slopes, slope_bound=met.slope_bound)
            elif met is None and (proof := self._ray(now, before, answer, schedule.crawling)):
                return proof
            if clock.expired:
                break
            errors = measure(certifier.data, self._wiring.scaling.cost, *now, *before)
            if zooms := schedule.next_zooms(self._frame, *errors):
                self._move_frame(now, *zooms)
            before = now
        return met or answer

    def _begin(self, start: Start | None) -> Start:
        """Alter the sources and resume from the charged state, unless starting from `start` is the better way."""
        elsewhere = start is not None and start.y is not self._rest.y
        resume = self._resumable and not (elsewhere and self._machine.traits.reprograms_quickly)
        self._resumable = False
        if resume:
            self._machine.set_sources(self._frame.sources(self._certifier.data))
            return self._rest
        self._move_frame(start or self._rest, 1.0, 1.0)
        return start or self._rest

    def _ray(self, now: Start, before: Start, answer: Relaxation, crawling: bool) -> Relaxation | None:
        """Without a feasible point the reactions ramp, and without a lowest one the levels do."""
        certifier = self._certifier
        violated = certifier.violation > (0.0 if crawling else RELAXATION_FEASIBILITY)
        if violated and (proof := certifier.farkas(now.y - before.y)):
            return proof
        return certifier.descent(now.x - before.x) if answer.bound == -math.inf else None

    def _move_frame(self, origin: Start, level_zoom: float, reaction_zoom: float) -> None:
        machine, network = self._machine, self._wiring.network
        balance = reaction_zoom / level_zoom
        if network.coupling.nnz and balance != self._wired_balance:  # a conductance relates the two zooms
            machine.load(replace(network, coupling=network.coupling * balance))
            self._wired_balance = balance
        self._frame = Frame(self._wiring, machine.traits.headroom, *origin, level_zoom, reaction_zoom)
        machine.set_sources(self._frame.sources(self._certifier.data))
        machine.discharge()
