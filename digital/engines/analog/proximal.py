"""Refinement on nonideal hardware, by the proximal method of multipliers (Rockafellar, 1976).

With a leak, each pass is one proximal step, whose errors shrink with the step. This module uses only the data sheet,
the true program and the converters' readings.
"""

import logging
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import AbstractMachine, MachineError, OscillationError, Reading
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.wiring import Wiring
from voltbound.digital.certificates.bounds import ProgramArrays, count_products, dot
from voltbound.digital.certificates.relaxation import PrimalDual
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog.autoranging import Autoranger
from voltbound.digital.engines.analog.calibration import Calibration
from voltbound.digital.engines.analog.extrapolation import Extrapolator
from voltbound.digital.engines.analog.leaks import leak_for, least_leak
from voltbound.digital.engines.analog.refinement import Linearise, PassLimits, Refiner, Sample
from voltbound.digital.engines.analog.residual_scaling import ResidualScaling, residual_norms
from voltbound.digital.engines.analog.stalling import StallDetector
from voltbound.digital.termination import note_fault
from voltbound.numerics.arrays import Floats
from voltbound.numerics.kernels import kernel

_log = logging.getLogger(__name__)

_WAIT = 10.0  # the length of a pass, in time constants of the smallest leak
_FASTEST_DECAY = 0.2  # a leak larger than this does not shorten the wait
_RESCALINGS = 6  # failed passes in a row before calibration and a larger leak are tried
_MAX_FAULTS = 30  # failed passes in a row before the program is given up
_SATURATED = 0.97  # a reading above this share of the range may have been clipped
_SMALL_BIAS = 0.2  # a family with no bias finds a multiplier below this share of the range anew
_RAMP = 4  # passes over which a ray is measured; noise averages out of a longer ramp
_DAMPING_GROWTH, _MAX_DAMPING = 1.5, 1024.0  # the leak grows gradually, because a larger one shortens every step
_CALIBRATION_LEAK = 0.3  # large enough that offsets cannot saturate a signal
_CALIBRATION_WEIGHTS = (1.0, 1.0, 0.5, 0.3)  # one for each round; the later, smaller ones average out noise
_TOLERATED_OFFSET = 0.25  # calibrate at the outset if the expected offsets would fill more of the range than this
# A conductance turns the error of a reading into a residual, which may fill only this share of the range.
_READING_ERROR_SHARE = 0.02
_CONDUCTANCE_CEILING = 1e3  # applies where the readings are nearly exact
# The uncertainty of a multiplier counts this many tolerances of its bias, and thermal voltages of a junction.
_BIAS_TOLERANCES, _THERMAL_VOLTAGES = 3, 8
_LEAKAGE = 5e-5  # of full scale; no diode is ever quite off, nor quite without resistance
_TINY = 1e-300  # prevents a division by zero


class ProximalRefiner(Refiner):
    """Refinement for nonideal hardware, with leaks, autoranging, calibration and extrapolation."""

    pass_limits = PassLimits(
        full=sys.maxsize,
        rough=1500,
        quick=25,
        ray=100,
        between_rescalings=(200, 400, 1000, sys.maxsize),
        polishing=3,
        stationarity=200,
        stalls_before_refining_a_ray=range(1, 64),
    )

    def __init__(self, machine: AbstractMachine, wiring: Wiring, meter: Meter, hardware: Hardware) -> None:
        super().__init__(machine, wiring, meter)
        self._hardware, self._calibration = hardware, Calibration(wiring.network, hardware)
        self._least_leak = least_leak(hardware)
        self._damping, self._warned = 1.0, False
        self._calibrated: dict[float, Calibration] = {}
        self._units = np.concatenate([wiring.scaling.variable, wiring.scaling.port / wiring.scaling.cost])
        self._largest_coupling = float(wiring.network.scaled_coupling.diagonal().max()) + _TINY
        self._max_conductance = min(
            max(_READING_ERROR_SHARE * hardware.span / (hardware.reading_error + _TINY), 1.0), _CONDUCTANCE_CEILING
        )
        gain = np.concatenate(wiring.network.noise_gains).mean()
        expected = hardware.largest_offset * gain / hardware.full_scale + hardware.part_error * hardware.drop
        self._needs_calibration = expected > self._least_leak * hardware.span * _TOLERATED_OFFSET

    def samples(
        self, program: Linearise, start: PrimalDual, resume: bool, wait: float, clock: Clock
    ) -> Iterator[Sample]:
        """Yield a reading for each pass. `resume` and `wait` are ignored, as the origin holds the state."""
        autoranger, stall_detector = self._autoranger(), StallDetector()

        def errors(at: PrimalDual) -> tuple[float, float]:
            """The largest residuals of the ports and of the nodes, with reactions scaled by the primal weight."""
            count_products(data := program(at.x), 2)
            ports, nodes, _, _ = residual_norms(data, self._wiring.scaling.cost * autoranger.primal_weight, *at, *at)
            return ports, nodes / autoranger.primal_weight

        def error_of(state: Floats) -> float:
            ports, nodes = errors(self._unscaled(state))
            return max(ports, nodes * autoranger.primal_weight)

        extrapolator = Extrapolator(np.concatenate(start) / self._units, len(start.x), autoranger, error_of)
        faults, earlier = 0, deque([start], maxlen=_RAMP)
        while faults < _MAX_FAULTS and not (clock.expired or stall_detector.over):
            origin = self._origin(program, extrapolator.origin)
            autoranger.limit(self._max_conductance / self._largest_conductance(origin))
            if self._needs_calibration:
                self._calibrate(autoranger.primal_weight if self._wiring.network.coupling.nnz else 1.0, clock)
            before = errors(origin)
            try:
                read = self._pass(program, origin, before, autoranger.gains(*before), clock)
            except MachineError as error:
                faults += 1
                if faults >= _MAX_FAULTS:
                    note_fault(error)
                self._recover(error, faults, autoranger)
                continue
            faults = 0
            extrapolator.follow(np.concatenate(read) / self._units)
            sizes = (max(np.abs(part).max(), 1.0) for part in np.split(extrapolator.origin, [len(start.x)]))
            stall_detector.note(max(before), max(error / size for error, size in zip(before, sizes, strict=True)))
            self._needs_calibration |= stall_detector.stalled
            autoranger.frozen &= not stall_detector.stalls
            yield Sample(now=read, before=earlier[0], stalls=stall_detector.stalls)
            earlier.append(read)
        if faults >= _MAX_FAULTS and not (clock.expired or self._warned):
            self._warned = True
            _log.warning("the network is unstable or saturated: its readings grow out of range at every gain and leak")

    def _autoranger(self) -> Autoranger:
        return Autoranger(self._hardware.span, self._calibration.room)

    def _recover(self, error: MachineError, faults: int, autoranger: Autoranger) -> None:
        """React to a failed pass. Oscillation gets a larger leak, and saturation a lower gain.

        Saturation at every gain is due to an offset, so calibration follows, and then a larger leak.
        """
        oscillating = isinstance(error, OscillationError)
        if not oscillating:
            autoranger.widen()
        if oscillating or (faults > _RESCALINGS and self._needs_calibration):
            self._damping = min(_DAMPING_GROWTH * self._damping, _MAX_DAMPING)
            _log.debug("The readings grow out of range; the leak rises to %.3g times the usual", self._damping)
        self._needs_calibration |= faults > _RESCALINGS

    def _origin(self, program: Linearise, state: Floats) -> PrimalDual:
        origin = self._unscaled(state)
        self._hold_within_knees(origin.x)
        return origin

    def _unscaled(self, state: Floats) -> PrimalDual:
        values, count = state * self._units, self._wiring.network.variables
        return PrimalDual(values[:count], values[count:])

    def _largest_conductance(self, origin: PrimalDual) -> float:
        """The largest conductance that a cost needs at a primal weight of one."""
        if not (devices := self._wiring.network.devices):
            return self._largest_coupling
        smooth_terms, scaling = devices.smooth_terms, self._wiring.scaling
        price = np.where(smooth_terms.in_rows, np.maximum(origin.y[smooth_terms.rows], 0.0), 1.0) * scaling.cost
        curvature = smooth_terms.derivatives(
            smooth_terms.inside(np.clip(origin.x[smooth_terms.columns], *smooth_terms.followed))
        )[2]
        return self._largest_coupling + float((price * curvature * scaling.variable[smooth_terms.columns] ** 2).max())

    def _pass(
        self,
        program: Linearise,
        origin: PrimalDual,
        errors: tuple[float, float],
        gains: tuple[float, float],
        clock: Clock,
    ) -> PrimalDual:
        """Step from an origin with these residuals, and return the new state. Raises MachineError on saturation."""
        hardware, network, scaling = self._hardware, self._wiring.network, self._wiring.scaling
        if not network.family.has_bias:  # a small multiplier is then found anew
            small = np.abs(origin.y) * gains[1] * scaling.cost < _SMALL_BIAS * hardware.span * scaling.port
            origin = PrimalDual(origin.x, origin.y * (network.clamped | ~small))
        gains = self._load(origin, *gains, self._damping)
        residual_scaling = ResidualScaling(
            self._wiring, origin, headroom=self._machine.traits.headroom, level_gain=gains[0], reaction_gain=gains[1]
        )
        wanted = network.in_shares(residual_scaling.sources(program(origin.x)))
        shares = self._correction(wanted, clock)
        if np.abs(shares).max() >= _SATURATED * hardware.readable - hardware.adc_step:
            raise MachineError("a signal is saturated")
        levels, reactions = np.split(shares, [network.variables])
        state = residual_scaling.convert(Reading(levels * network.level_unit, reactions * network.reaction_unit))
        self._hold_within_knees(state.x)
        uncertainty = (
            _BIAS_TOLERANCES * hardware.part_error * np.abs(wanted.bias)
            + hardware.reading_error
            + 2 * hardware.dac_step
            + _LEAKAGE
        )
        if network.family.diode_drop == "bias":
            uncertainty += _THERMAL_VOLTAGES * hardware.thermal
        count_products(data := program(state.x), 1)
        _zero_inactive_multipliers(data, *state, uncertainty * scaling.port / (gains[1] * scaling.cost))
        return state

    def _correction(self, wanted: Sources, clock: Clock) -> Floats:
        """Run one pass with these sources. Return the levels and then the reactions, in shares of full scale."""
        return self._at_rest(wanted, clock)

    def _at_rest(self, wanted: Sources, clock: Clock) -> Floats:
        """The same, after a wait that is long enough for any state."""
        network = self._wiring.network
        self._start(wanted)
        return self._machine.settle(_WAIT * self._slowest * network.time_constant, clock.deadline).in_shares(network)

    def _start(self, wanted: Sources) -> None:
        self._meter.passes += 1
        self._machine.set_sources(self._wiring.network.in_units(self._calibration.fitted(wanted)))
        self._machine.discharge()

    def _damped(self, network: Network, damping: float) -> Network:
        leak = leak_for(network, self._hardware, damping)
        # In time constants of the network, the slowest of its own.
        self._slowest = 1 / min(float(np.concatenate(leak).min()) + self._hardware.leak, _FASTEST_DECAY)
        self._network = replace(network, leak=leak)
        return self._network

    def _calibrate(self, primal_weight: float, clock: Clock) -> None:
        """Measure the offsets of the sources, with a leak so large that they cannot saturate anything.

        They depend on the conductances of the quadratic cost, so each primal weight has its own calibration.
        """
        if primal_weight in self._calibrated:
            self._calibration = self._calibrated[primal_weight]
            return
        network, self._loaded = self._wiring.network, None
        self._calibration = self._calibrated[primal_weight] = Calibration(network, self._hardware)
        damping = max(_CALIBRATION_LEAK / self._least_leak, self._damping)
        self._machine.load(
            self._damped(replace(network, coupling=network.coupling * primal_weight, devices=None), damping)
        )
        with suppress(MachineError):
            for weight in _CALIBRATION_WEIGHTS:
                for upward in (True, False):
                    shares = np.split(self._at_rest(self._calibration.probe(upward), clock), [network.variables])
                    self._calibration.learn(self._network, upward, Reading(*shares), weight)


@kernel
def _zero_inactive_multipliers(data: ProgramArrays, x: Floats, y: Floats, uncertainty: Floats) -> None:
    """Zero each multiplier whose diode is off: its limit is infinite, or is slack while it is within its uncertainty of
    0.
    """
    rows = len(y) - len(x)
    for p in range(len(y)):
        limit = data.upper[p] if y[p] > 0 else data.lower[p]
        if abs(limit) == np.inf:
            y[p] = 0.0
        elif 0 < abs(y[p]) <= uncertainty[p] and data.lower[p] < data.upper[p]:
            at = dot(data.rows, p, x)[0] if p < rows else x[p - rows]
            y[p] *= (at - limit) * y[p] >= 0
