"""Iterative refinement on an analog machine: set the sources to the scaled residuals, settle, read, and repeat.

The caller certifies the readings.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import AbstractMachine, MachineError
from voltbound.circuits.network import Network
from voltbound.circuits.smooth_terms import Devices
from voltbound.circuits.wiring import Wiring
from voltbound.digital.certificates.bounds import ProgramArrays, count_products
from voltbound.digital.certificates.relaxation import PrimalDual, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog.residual_scaling import Residuals, residual_norms
from voltbound.digital.termination import note_fault
from voltbound.numerics.arrays import Floats, with_values
from voltbound.numerics.operations import count

# A nonlinear device subtracts two values of its function, so a higher gain would only amplify their rounding error.
LARGEST_NONLINEAR_GAIN = 2.0**24
_DEVICE_OPERATIONS = 400  # assumed for the settings of a nonlinear device, most of them to find its two knees


class Tangents(Protocol):
    """A program whose smooth terms can be replaced by their tangents."""

    constant: float  # of the objective, with the last tangents

    def linearised(self, x: Floats) -> ProgramArrays: ...


class Sample(NamedTuple):
    """A reading, with an earlier one from which to measure a ramp. Its arrays may hold only until the next."""

    now: PrimalDual
    before: PrimalDual
    stalls: int  # how many of the longest waits have barely helped
    promising: bool = True  # whether it may meet the request
    ramping: bool = True  # whether the ramp may be a ray
    residual: float | None = None  # the largest scaled one, if it is known


class Run(Protocol):
    """The passes for one request."""

    over: bool  # whether more passes cannot help

    def take(self, clock: Clock) -> Sample:
        """Make one pass. Raises MachineError if it gives no reading."""

    def recover(self, error: MachineError) -> bool:
        """React to a failed pass, and return whether to try another."""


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


class Refiner(ABC):
    """The loop of passes on one wiring. How a pass is set up depends on whether the parts are ideal."""

    pass_limits: PassLimits
    is_soft = False  # whether a cold start has soft diodes
    rescaled = True  # whether the machine is not known to be at unit gains

    def __init__(self, machine: AbstractMachine, wiring: Wiring, meter: Meter) -> None:
        self.machine, self.wiring, self.meter = machine, wiring, meter
        self._loaded: tuple[float, ...] | None = None  # what the wiring was last adapted to
        self._devices: Devices | None = None

    @abstractmethod
    def _begin(self, program: Tangents, start: PrimalDual, resume: bool, wait: float, goal: Request | None) -> Run: ...

    def samples(
        self, program: Tangents, start: PrimalDual, resume: bool, wait: float, clock: Clock, goal: Request | None
    ) -> Iterator[Sample]:
        """Yield readings until time runs out or the machine keeps failing. `wait` is the first wait, in time constants.

        With `resume` the machine is already charged to `start`. A run with no `goal` may come between two readings.
        """
        run = self._begin(program, start, resume, wait, goal)
        while not run.over:
            try:
                yield run.take(clock)
            except MachineError as error:
                if not (clock.expired or run.recover(error)):
                    note_fault(error)
                    return
            if clock.expired:
                return

    def cold_samples(
        self, program: Tangents, zero: PrimalDual, met: Callable[[], bool], clock: Clock, goal: Request
    ) -> Iterator[Sample]:
        """The same from the discharged state. `met` says whether the request has been met."""
        return self.samples(program, zero, False, 0.0, clock, goal)

    def residual(self, program: Tangents, sample: Sample) -> float:
        if sample.residual is not None:
            return sample.residual
        return max(self.errors(program.linearised(sample.now.x), sample)[:2])

    def errors(self, data: ProgramArrays, sample: Sample) -> Residuals:
        count_products(data, 2, "refinement")
        return Residuals(*residual_norms(data, self.wiring.scaling.cost, *sample.now, *sample.before))

    def load(self, origin: PrimalDual, level_gain: float, reaction_gain: float, damping: float = 0.0) -> None:
        """Rewire the machine if the origin, the gains or the damping need that."""
        network, primal_weight = self.wiring.network, reaction_gain / level_gain
        wanted = primal_weight if network.coupling.nnz else 1.0, damping  # a conductance relates the two gains
        if network.devices:
            count(_DEVICE_OPERATIONS * len(network.devices.weight), "wiring")
            self._devices = self.wiring.devices(network.devices.smooth_terms, *origin, level_gain, reaction_gain)
        if network.devices or (wanted != self._loaded and not (self._loaded and self.wiring.is_fixed)):
            if network.devices or wanted[0] != 1:
                count(network.coupling.nnz, "wiring")
                coupling = with_values(network.coupling, network.coupling.data * primal_weight)
                network = replace(network, coupling=coupling, devices=self._devices)
            self._loaded = None  # a checkpoint can end the loading halfway
            self.machine.load(self._damped(network, damping))
            self._loaded = wanted

    def _damped(self, network: Network, damping: float) -> Network:
        """Return the network with its leaks. Ideal parts need none."""
        return network

    def hold_within_knees(self, x: Floats) -> bool:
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
