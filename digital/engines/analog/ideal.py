"""Refinement on a machine of ideal parts, which stays charged from pass to pass for as long as waiting will do."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import AbstractMachine, MachineError, SoftKneed
from voltbound.circuits.wiring import Wiring
from voltbound.digital.certificates.relaxation import PrimalDual, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog.refinement import (
    LARGEST_NONLINEAR_GAIN,
    PassLimits,
    Refiner,
    Run,
    Sample,
    Tangents,
)
from voltbound.digital.engines.analog.residual_scaling import ResidualScaling
from voltbound.digital.engines.analog.schedule import Schedule

_COLD_WAIT = 30.0  # before the first reading of a discharged network, in time constants
_SHARP_WAIT = 1e3  # and once soft diodes have brought it near its rest
_LEAST_SOFT_PORTS = 100  # a smaller network has so few diodes that they may as well switch in turn
_SERIES = 1e-2  # the rows' resistors in a search for a ray, as a share of the network's resistance
_MAX_FAULTS = 4  # failed passes that are retried before the program is given up


class IdealRefiner(Refiner):
    pass_limits = PassLimits(
        full=150,
        rough=150,
        quick=8,
        ray=12,
        between_rescalings=(25, 25, 50, 150),
        polishing=2,
        stationarity=20,
        stalls_before_refining_a_ray=(5, 12, 30),
    )

    def __init__(self, machine: AbstractMachine, wiring: Wiring, meter: Meter, soft_diodes: bool = False) -> None:
        super().__init__(machine, wiring, meter)
        self.residual_scaling: ResidualScaling | None = None  # the one that the machine is set up for
        large = soft_diodes and wiring.network.ports >= _LEAST_SOFT_PORTS and not wiring.network.devices
        self._soft_machine = machine if large and isinstance(machine, SoftKneed) else None
        self.is_soft = self._soft_machine is not None

    def _begin(self, program: Tangents, start: PrimalDual, resume: bool, wait: float, goal: Request | None) -> Run:
        if resume and (scaling := self.residual_scaling):
            self.machine.set_sources(scaling.sources(program.linearised(scaling.x)))
        else:
            scaling = self.move_origin(program, start, level_gain=1.0, reaction_gain=1.0)
        return _Run(self, program, scaling, start, wait)

    def cold_samples(
        self, program: Tangents, zero: PrimalDual, met: Callable[[], bool], clock: Clock, goal: Request
    ) -> Iterator[Sample]:
        """A large network has soft diodes, if any, until the request is `met`."""
        start, wait = zero, _COLD_WAIT
        if machine := self._soft_machine:
            scaling, refutable = self.move_origin(program, zero, level_gain=1.0, reaction_gain=1.0), True
            self.residual_scaling, self.rescaled = None, True
            self.meter.soft_starts += 1
            with suppress(MachineError):  # a reading that has run away; sharp diodes go on from the last good one
                for reading, stuck in machine.sharpened(0.0):
                    self.meter.passes += 1
                    before, start, wait = start, scaling.convert(reading), _SHARP_WAIT
                    yield Sample(now=start, before=zero if stuck else before, stalls=0)
                    if met():
                        break
                    if stuck and refutable:
                        # With no costs, the currents in the rows' resistors are a Farkas ray if there is one.
                        refutable = False
                        machine.set_sources(scaling.sources(program.linearised(zero.x)._replace(cost=zero.x)))
                        for violations, _ in machine.sharpened(_SERIES):
                            self.meter.passes += 1
                            yield Sample(now=scaling.convert(violations), before=zero, stalls=0)
        yield from self.samples(program, start, False, wait, clock, goal)

    def move_origin(
        self, program: Tangents, origin: PrimalDual, level_gain: float, reaction_gain: float
    ) -> ResidualScaling:
        """Set the machine up to solve for a correction to `origin` at these gains, and discharge it."""
        machine = self.machine
        if self.wiring.network.devices:
            excess = max(max(level_gain, reaction_gain) / LARGEST_NONLINEAR_GAIN, 1.0)
            level_gain, reaction_gain = level_gain / excess, reaction_gain / excess
        elif self.wiring.is_fixed and self.wiring.network.coupling.nnz:  # its conductances tie the two gains
            level_gain = reaction_gain = min(level_gain, reaction_gain)
        self.load(origin, level_gain, reaction_gain)
        self.residual_scaling = ResidualScaling(
            self.wiring, origin, headroom=machine.traits.headroom, level_gain=level_gain, reaction_gain=reaction_gain
        )
        self.rescaled = not level_gain == reaction_gain == 1
        machine.set_sources(self.residual_scaling.sources(program.linearised(origin.x)))
        machine.discharge()
        return self.residual_scaling


class _Run:
    over = False

    def __init__(
        self, refiner: IdealRefiner, program: Tangents, scaling: ResidualScaling, start: PrimalDual, wait: float
    ) -> None:
        self._refiner, self._program, self._scaling, self._before = refiner, program, scaling, start
        self._schedule, self._faults = Schedule(wait, refiner.machine.traits.longest_wait), 0
        self._sample: Sample | None = None  # that the schedule has yet to see
        self._must_move = False

    def take(self, clock: Clock) -> Sample:
        refiner, scaling, gains = self._refiner, self._scaling, None
        if sample := self._sample:
            self._before, self._sample = sample.now, None
            gains = self._schedule.next_gains(scaling, refiner.errors(self._program.linearised(sample.now.x), sample))
        # The caller may have used the machine for another program since the last reading.
        if gains or self._must_move or scaling is not refiner.residual_scaling:
            gains = gains or (scaling.level_gain, scaling.reaction_gain)
            self._scaling = scaling = refiner.move_origin(self._program, self._before, *gains)
        refiner.meter.passes += 1
        reading = refiner.machine.settle(self._schedule.wait * refiner.wiring.network.time_constant, clock.deadline)
        self._sample = Sample(now=scaling.convert(reading), before=self._before, stalls=self._schedule.stalls)
        self._must_move = refiner.hold_within_knees(self._sample.now.x)
        return self._sample

    def recover(self, error: MachineError) -> bool:
        self._faults, self._must_move = self._faults + 1, True
        self._schedule.back_off()
        return self._faults <= _MAX_FAULTS
