"""Iterative refinement on an analog machine: set the sources to the scaled residuals, settle, read, and repeat.

The caller certifies the readings.
"""

from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import AbstractMachine, MachineError, SoftKneed
from voltbound.circuits.network import Network
from voltbound.circuits.smooth_terms import Devices
from voltbound.circuits.wiring import Wiring
from voltbound.digital.certificates.bounds import ProgramArrays, count_products
from voltbound.digital.certificates.relaxation import PrimalDual
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog.residual_scaling import Residuals, ResidualScaling, residual_norms
from voltbound.digital.engines.analog.schedule import Schedule
from voltbound.digital.termination import note_fault
from voltbound.numerics.arrays import Floats, with_values

_COLD_WAIT = 30.0  # before the first reading of a discharged network, in time constants
_SHARP_WAIT = 1e3  # and once soft diodes have brought it near its rest
_LEAST_SOFT_PORTS = 100  # a smaller network has so few diodes that they may as well switch in turn
_SERIES = 1e-2  # the rows' resistors in a search for a ray, as a share of the network's resistance
_MAX_FAULTS = 4  # failed passes that are retried before the program is given up
# A nonlinear device subtracts two values of its function, so a higher gain would only amplify their rounding error.
_LARGEST_NONLINEAR_GAIN = 2.0**24


# Gives the program with its smooth terms replaced by their tangents at a point.
Linearise: TypeAlias = Callable[[Floats], ProgramArrays]


class Sample(NamedTuple):
    """A reading, with an earlier one from which to measure a ramp."""

    now: PrimalDual
    before: PrimalDual
    stalls: int  # how many of the longest waits have barely helped


class PassLimits(NamedTuple):
    """The most readings that are taken for each kind of request."""

    full: int
    rough: int  # where the answer only chooses a branch
    quick: int  # where it only guides a heuristic
    ray: int  # to refine an approximate ray
    between_rescalings: tuple[int, ...]  # with smooth terms, for each successive scaling of the network
    # After a request is met: for a few more digits, and for multipliers that are not yet stationary.
    polishing: int
    stationarity: int
    stalls_before_refining_a_ray: Container[int]


class Refiner:
    """Iterative refinement for a machine of ideal parts."""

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
        self._machine, self._wiring, self._meter = machine, wiring, meter
        self._loaded: tuple[float, ...] | None = None  # what the wiring was last adapted to
        self._residual_scaling: ResidualScaling | None = None
        self._devices: Devices | None = None
        large = soft_diodes and wiring.network.ports >= _LEAST_SOFT_PORTS and not wiring.network.devices
        self.soft_machine = machine if large and isinstance(machine, SoftKneed) else None

    @property
    def rescaled(self) -> bool:
        """Whether the machine is not known to be at unit gains."""
        return (
            self._residual_scaling is None
            or not self._residual_scaling.level_gain == self._residual_scaling.reaction_gain == 1
        )

    def errors(self, data: ProgramArrays, sample: Sample) -> Residuals:
        count_products(data, 2)
        return Residuals(*residual_norms(data, self._wiring.scaling.cost, *sample.now, *sample.before))

    def samples(
        self, program: Linearise, start: PrimalDual, resume: bool, wait: float, clock: Clock
    ) -> Iterator[Sample]:
        """Yield readings until time runs out or the machine keeps failing. `wait` is the first wait, in time constants.

        With `resume` the machine is already charged to `start`, and only its sources are altered.
        """
        machine, schedule = self._machine, Schedule(wait, self._machine.traits.longest_wait)
        if resume and self._residual_scaling:
            residual_scaling = self._residual_scaling
            machine.set_sources(residual_scaling.sources(program(residual_scaling.x)))
        else:
            residual_scaling = self._move_origin(program, start, level_gain=1.0, reaction_gain=1.0)
        before, faults, time_constant = start, 0, self._wiring.network.time_constant
        while faults <= _MAX_FAULTS:
            self._meter.passes += 1
            try:
                reading = machine.settle(schedule.wait * time_constant, clock.deadline)
                sample = Sample(now=residual_scaling.convert(reading), before=before, stalls=schedule.stalls)
                strayed = self._hold_within_knees(sample.now.x)
            except MachineError as error:
                faults += 1
                if faults > _MAX_FAULTS:
                    note_fault(error)
                schedule.back_off()
                gains: tuple[float, float] | None = residual_scaling.level_gain, residual_scaling.reaction_gain
            else:
                yield sample
                before = sample.now
                gains = schedule.next_gains(residual_scaling, self.errors(program(sample.now.x), sample))
                gains = gains or ((residual_scaling.level_gain, residual_scaling.reaction_gain) if strayed else None)
            if clock.expired:
                return
            # The caller may have used the machine for another program since the last reading.
            if gains or residual_scaling is not self._residual_scaling:
                residual_scaling = self._move_origin(
                    program, before, *gains or (residual_scaling.level_gain, residual_scaling.reaction_gain)
                )

    def cold_samples(
        self, program: Linearise, zero: PrimalDual, met: Callable[[], bool], clock: Clock
    ) -> Iterator[Sample]:
        """The same from the discharged state. A large network has soft diodes, if any, until the request is `met`."""
        start, wait = zero, _COLD_WAIT
        if machine := self.soft_machine:
            scaling, refutable = self._move_origin(program, zero, level_gain=1.0, reaction_gain=1.0), True
            self._residual_scaling = None
            self._meter.soft_starts += 1
            with suppress(MachineError):  # a reading that has run away; sharp diodes go on from the last good one
                for reading, stuck in machine.sharpened(0.0):
                    self._meter.passes += 1
                    before, start, wait = start, scaling.convert(reading), _SHARP_WAIT
                    yield Sample(now=start, before=zero if stuck else before, stalls=0)
                    if met():
                        break
                    if stuck and refutable:
                        # With no costs, the currents in the rows' resistors are a Farkas ray if there is one.
                        refutable = False
                        machine.set_sources(scaling.sources(program(zero.x)._replace(cost=zero.x)))
                        for violations, _ in machine.sharpened(_SERIES):
                            self._meter.passes += 1
                            yield Sample(now=scaling.convert(violations), before=zero, stalls=0)
        yield from self.samples(program, start, resume=False, wait=wait, clock=clock)

    def _move_origin(
        self, program: Linearise, origin: PrimalDual, level_gain: float, reaction_gain: float
    ) -> ResidualScaling:
        """Set the machine up to solve for a correction to `origin` at these gains, and discharge it."""
        machine = self._machine
        headroom = machine.traits.headroom
        level_gain, reaction_gain = self._load(origin, level_gain, reaction_gain)
        self._residual_scaling = ResidualScaling(
            self._wiring, origin, headroom=headroom, level_gain=level_gain, reaction_gain=reaction_gain
        )
        machine.set_sources(self._residual_scaling.sources(program(origin.x)))
        machine.discharge()
        return self._residual_scaling

    def _load(
        self, origin: PrimalDual, level_gain: float, reaction_gain: float, damping: float = 0.0
    ) -> tuple[float, float]:
        """Rewire the machine if the origin or gains need that. Return the gains, reduced to what the devices allow."""
        network, primal_weight = self._wiring.network, reaction_gain / level_gain
        wanted = primal_weight if network.coupling.nnz else 1.0, damping  # a conductance relates the two gains
        if network.devices:
            level_gain /= max(max(level_gain, reaction_gain) / _LARGEST_NONLINEAR_GAIN, 1.0)
            reaction_gain = level_gain * primal_weight
            self._devices = self._wiring.devices(network.devices.smooth_terms, *origin, level_gain, reaction_gain)
        if network.devices or wanted != self._loaded:
            if network.devices or wanted[0] != 1:
                coupling = with_values(network.coupling, network.coupling.data * primal_weight)
                network = replace(network, coupling=coupling, devices=self._devices)
            self._loaded = None  # a checkpoint can end the loading halfway
            self._machine.load(self._damped(network, damping))
            self._loaded = wanted
        return level_gain, reaction_gain

    def _damped(self, network: Network, damping: float) -> Network:
        """Return the network with its leaks. Ideal parts need none."""
        return network

    def _hold_within_knees(self, x: Floats) -> bool:
        """Clip x to the devices' knees, beyond which they no longer follow their functions.

        Return whether a knee, and not merely the end of a function's domain, clipped any variable.
        """
        if not (devices := self._devices):
            return False
        smooth_terms, read = devices.smooth_terms, x[devices.smooth_terms.columns]
        np.maximum.at(
            x,
            smooth_terms.columns,
            np.where(devices.low_knee <= smooth_terms.followed[0], smooth_terms.low, devices.low_knee),
        )
        np.minimum.at(
            x,
            smooth_terms.columns,
            np.where(devices.high_knee >= smooth_terms.followed[1], smooth_terms.high, devices.high_knee),
        )
        return bool((x[smooth_terms.columns] != np.clip(read, smooth_terms.low, smooth_terms.high)).any())
