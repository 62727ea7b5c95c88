"""Drive imperfect hardware. With a leak each pass is one proximal step, whose errors shrink with the step.

Nothing here knows more than the data sheet, the true program and the converters' readings.
"""

import math
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from voltbound.analog.hardware.meter import Meter
from voltbound.analog.machine import AbstractMachine, MachineError, OscillationError, Reading
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.numerics.kernels import kernel
from voltbound.circuits.wiring import Wiring
from voltbound.digital.certificates.bounds import ProgramArrays, dot
from voltbound.digital.certificates.relaxation import PrimalDual
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog.autoranging import Autoranger
from voltbound.digital.engines.analog.calibration import Calibration
from voltbound.digital.engines.analog.extrapolation import Extrapolator
from voltbound.digital.engines.analog.leaks import leak_for, least_leak
from voltbound.digital.engines.analog.refinement import Linearise, PassLimits, Refiner, Sample
from voltbound.digital.engines.analog.residual_scaling import ResidualScaling, residual_norms
from voltbound.digital.engines.analog.stalling import StallDetector

_WAIT = 10.0  # in time constants of the smallest leak
_RESCALINGS, _FAULTS = 6, 30  # passes in a row that give no reading: before other cures are tried, and in all
_SATURATED, _SMALL_BIAS = 0.97, 0.2  # shares of the range
_RAMP = 4  # passes; noise averages out of a longer ramp
_MOST_DAMPING = 1024.0
_CALIBRATION_LEAK, _CALIBRATION_WEIGHTS = 0.3, (1.0, 1.0, 0.5, 0.3)


class ProximalRefiner(Refiner):
    patience = PassLimits(sys.maxsize, 1500, 25, 100, (200, 400, 1000, sys.maxsize), 3, 200, range(1, 64))

    def __init__(self, machine: AbstractMachine, wiring: Wiring, meter: Meter, hardware: Hardware) -> None:
        super().__init__(machine, wiring, meter)
        self._hardware, self._calibration = hardware, Calibration(wiring.network, hardware)
        self._least_leak = least_leak(hardware)
        self._damping = 1.0
        self._calibrated: dict[float, Calibration] = {}
        self._units = np.concatenate([wiring.scaling.variable, wiring.scaling.port / wiring.scaling.cost])
        self._largest_coupling = float(wiring.network.scaled_coupling.diagonal().max()) + 1e-300
        # A conductance turns the error of a reading into a residual, which must stay well within the DAC's range.
        self._stiffest = min(max(0.02 * hardware.span / (hardware.reading_error + 1e-300), 1.0), 1e3)
        gain = np.concatenate(wiring.network.noise_gains).mean()
        expected = hardware.amplifier_offset * gain / hardware.full_scale + hardware.tolerance * hardware.drop
        self._needs_calibration = expected > self._least_leak * hardware.span / 4

    def samples(
        self, program: Linearise, start: PrimalDual, resume: bool, wait: float, clock: Clock
    ) -> Iterator[Sample]:
        """Every pass starts discharged, and waits as long as its leak needs."""
        autoranger, progress = Autoranger(self._hardware.span, self._calibration.room), StallDetector()

        def errors(at: PrimalDual) -> tuple[float, float]:
            """Of the ports and of the nodes. A reaction counts as it will be magnified."""
            ports, nodes, _, _ = residual_norms(
                program(at.x), self._wiring.scaling.cost * autoranger.primal_weight, *at, *at
            )
            return ports, nodes / autoranger.primal_weight

        def error_of(state: Floats) -> float:
            ports, nodes = errors(self._unscaled(state))
            return max(ports, nodes * autoranger.primal_weight)

        extrapolator = Extrapolator(np.concatenate(start) / self._units, len(start.x), autoranger, error_of)
        faults, earlier = 0, deque([start], maxlen=_RAMP)
        while faults < _FAULTS and not (clock.expired or progress.over):
            origin = self._unscaled(extrapolator.origin)
            self._hold_within_knees(origin.x)
            autoranger.limit(self._stiffest / self._stiffness(origin))
            if self._needs_calibration:
                self._calibrate(autoranger.primal_weight if self._wiring.network.coupling.nnz else 1.0, clock)
            before = errors(origin)
            try:
                read = self._pass(program, origin, autoranger.gains(*before), self._damping, clock)
            except MachineError as error:
                faults += 1
                self._recover(error, faults, autoranger)
                continue
            faults = 0
            extrapolator.follow(np.concatenate(read) / self._units)
            sizes = (max(np.abs(part).max(), 1.0) for part in np.split(extrapolator.origin, [len(start.x)]))
            progress.note(max(before), max(error / size for error, size in zip(before, sizes, strict=True)))
            self._needs_calibration |= progress.stalled
            yield Sample(read, earlier[0], progress.stalls)
            earlier.append(read)

    def _recover(self, error: MachineError, faults: int, autoranger: Autoranger) -> None:
        """What saturates at any zoom is an offset: measure it, and failing that let a larger leak absorb it."""
        oscillating = isinstance(error, OscillationError)
        if not oscillating:
            autoranger.widen()
        if oscillating or (faults > _RESCALINGS and self._needs_calibration):
            self._damping = min(1.5 * self._damping, _MOST_DAMPING)
        self._needs_calibration |= faults > _RESCALINGS

    def _unscaled(self, state: Floats) -> PrimalDual:
        values, count = state * self._units, self._wiring.network.variables
        return PrimalDual(values[:count], values[count:])

    def _stiffness(self, origin: PrimalDual) -> float:
        """The largest conductance of a cost, at a balance of one."""
        if not (devices := self._wiring.network.devices):
            return self._largest_coupling
        smooth_terms, scaling = devices.smooth_terms, self._wiring.scaling
        price = np.where(smooth_terms.in_rows, np.maximum(origin.y[smooth_terms.rows], 0.0), 1.0) * scaling.cost
        curvature = smooth_terms.derivatives(
            smooth_terms.inside(np.clip(origin.x[smooth_terms.columns], *smooth_terms.followed))
        )[2]
        return self._largest_coupling + float((price * curvature * scaling.variable[smooth_terms.columns] ** 2).max())

    def _pass(
        self, program: Linearise, origin: PrimalDual, gains: tuple[float, float], damping: float, clock: Clock
    ) -> PrimalDual:
        """The corrected state."""
        hardware, network, scaling = self._hardware, self._wiring.network, self._wiring.scaling
        gains = self._load(origin, *gains, damping)
        if network.form == "opamp":  # it has no bias sources, so a small multiplier is found anew
            small = np.abs(origin.y) * gains[1] * scaling.cost < _SMALL_BIAS * hardware.span * scaling.port
            origin = PrimalDual(origin.x, origin.y * (network.clamped | ~small))
        residual_scaling = ResidualScaling(self._wiring, math.inf, *origin, *gains)
        wanted = network.in_shares(residual_scaling.sources(program(origin.x)))
        reading, shares = self._read(wanted, damping, clock)
        largest = max(np.abs(shares.levels).max(), np.abs(shares.reactions).max())
        if largest >= _SATURATED * hardware.readable - hardware.adc_step:
            raise MachineError("a signal is saturated")
        state = residual_scaling.convert(reading)
        self._hold_within_knees(state.x)
        doubt = 3 * hardware.tolerance * np.abs(wanted.bias) + hardware.reading_error + 2 * hardware.dac_step
        if network.form == "current":
            doubt += 8 * hardware.thermal
        _release(program(state.x), *state, doubt * scaling.port / (gains[1] * scaling.cost))
        return state

    def _read(self, wanted: Sources, damping: float, clock: Clock) -> tuple[Reading, Reading]:
        """Returns the reading in its units, and in shares of full scale."""
        machine, network = self._machine, self._wiring.network
        self._meter.passes += 1
        machine.set_sources(network.in_units(self._calibration.fitted(wanted)))
        machine.discharge()
        reading = machine.settle(_WAIT / min(self._smallest_leak, 0.2) * network.time_constant, clock.deadline)
        return reading, Reading(reading.levels / network.level_unit, reading.reactions / network.reaction_unit)

    def _damped(self, network: Network, damping: float) -> Network:
        leak = leak_for(network, self._hardware, damping)
        self._smallest_leak = float(np.concatenate(leak).min()) + self._hardware.leak
        self._network = replace(network, leak=leak)
        return self._network

    def _calibrate(self, primal_weight: float, clock: Clock) -> None:
        """Measure the offsets of the sources, with a leak so large that they cannot saturate anything.

        They depend on the conductances of the quadratic cost, and so on the balance.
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
                    shares = self._read(self._calibration.probe(upward), damping, clock)[1]
                    self._calibration.learn(self._network, upward, shares, weight)


@kernel
def _release(data: ProgramArrays, x: Floats, y: Floats, doubt: Floats) -> None:
    """A multiplier that is within its error of zero, at a limit that is not reached, is a diode that is off."""
    rows = len(y) - len(x)
    for p in range(len(y)):
        limit = data.upper[p] if y[p] > 0 else data.lower[p]
        if abs(limit) == np.inf:
            y[p] = 0.0
        elif 0 < abs(y[p]) <= doubt[p] and data.lower[p] < data.upper[p]:
            at = dot(data.rows, p, x)[0] if p < rows else x[p - rows]
            y[p] *= (at - limit) * y[p] >= 0
