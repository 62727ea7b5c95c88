"""The analog engine: it settles a network, reads it and certifies the reading, until a request is met or a ray is
proven.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import AbstractMachine, Timing
from voltbound.circuits.hardware.data_sheet import IDEAL, Hardware
from voltbound.circuits.network import FamilyTraits
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.wiring import wire
from voltbound.digital.certificates.bounds import ProgramArrays
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation, Request
from voltbound.digital.certificates.tangents import certifier_for
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog.ideal import IdealRefiner
from voltbound.digital.engines.analog.proximal import ProximalRefiner
from voltbound.digital.engines.analog.refinement import Refiner, Sample
from voltbound.digital.engines.base import log_relaxation
from voltbound.digital.errors import InputError
from voltbound.digital.termination import StoppedError
from voltbound.digital.tolerances import POLISHED, RELAXATION_FEASIBILITY, STATIONARY
from voltbound.numerics.arrays import Floats, Mask
from voltbound.numerics.operations import counted_by

_STEEPENING_READINGS = 3  # further readings that improve a Farkas ray before it becomes a cut
_VANISHED, _AT_REST = 1e-6, 1e-12  # a would-be ray is given up once it has shrunk so far, or moves so little
_FEW_PORTS = 100  # with more, a machine that is slow to reprogram takes no passes for spare digits
# A machine with a known fault could creep on for hours. It gets this many readings, and this many failures in a row.
_FAULTY_READINGS, _FAULTY_FAILURES = 200, 3
_WARM_READINGS = 6  # by then the waits have grown to their longest
# The wait before the first reading, in time constants: from an earlier state, and for a cut or the like.
_WARM_WAIT, _CUT_WAIT = 1e3, 1e5


def _or_else(warm: Iterator[Sample], cold: Iterator[Sample], met: Callable[[], bool]) -> Iterator[Sample]:
    """Start afresh with soft diodes if sharp ones are slow to settle from an earlier state."""
    yield from islice(warm, _WARM_READINGS)
    yield from warm if met() else cold


class _Cone:
    """A program with no cost, and every finite limit at zero."""

    constant = 0.0

    def __init__(self, data: ProgramArrays, lower: Floats, upper: Floats) -> None:
        lower, upper = (np.where(np.isfinite(side), 0.0, side) for side in (lower, upper))
        self._data = data._replace(cost=np.zeros_like(data.cost), lower=lower, upper=upper)

    def linearised(self, x: Floats) -> ProgramArrays:
        return self._data


class AnalogEngine:
    """Solves convex programs on an analog machine. `hardware` is its data sheet, and `meter` counts the passes."""

    def __init__(
        self,
        machine: AbstractMachine,
        family: FamilyTraits,
        hardware: Hardware = IDEAL,
        meter: Meter | None = None,
        timing: Timing = "steady",
        soft_diodes: bool = True,
        faulty: bool = False,
        fixed_wiring: bool = False,
    ) -> None:
        self.name, self.slow, self.solved = machine.name, machine.traits.slow, Counter[str]()
        self._is_fixed, soft_diodes = fixed_wiring, soft_diodes and not fixed_wiring
        self._machine, self._family, self._hardware, self._meter = machine, family, hardware, meter or Meter()
        self._timing, self._soft_diodes, self._faulty = timing, soft_diodes, faulty
        self._failures = 0  # relaxations in a row that did not settle

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        for name, size in (("variables", program.variables), ("rows", program.rows)):
            if size > (most := getattr(self._hardware, f"max_{name}")):
                cause = f"the network needs {size} {name}, and {self._hardware.name} has max_{name} = {most:.0f}"
                raise InputError(cause)
        self.program, self._movable = program, movable
        self._bounds, self._cost = (program.lower, program.upper), program.cost
        self._zero = self._rest = PrimalDual(np.zeros(program.variables), np.zeros(len(program.lower)))
        if program.smooth_terms:
            self._zero.x[program.smooth_terms.columns] = program.smooth_terms.nominal
        self._wire(None)

    def _wire(self, near: Floats | None) -> None:
        """Build the network, scaled for the operating point `near` if one is given."""
        self.wiring = wire(self.program, self._family, self._movable, near, self._hardware)
        if self._is_fixed:
            self.wiring = replace(self.wiring, is_fixed=True)
        self._certifier = certifier_for(self.program, self.wiring.scaling)
        if self._hardware.ideal and self._timing == "steady":
            self._refiner: Refiner = IdealRefiner(self._machine, self.wiring, self._meter, self._soft_diodes)
        else:
            self._refiner = ProximalRefiner(self._machine, self.wiring, self._meter, self._hardware, self._timing)
            self._certifier.use_curvature(self.program)
        self._pass_limits = self._refiner.pass_limits
        self._cheap_digits = self._machine.traits.reprograms_quickly or self.wiring.network.ports <= _FEW_PORTS
        self._charged = False  # whether the machine still holds `_rest`, the last good state

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._bounds = lower, upper
        self._certifier.set_bounds(lower, upper)

    def set_costs(self, cost: Floats) -> None:
        self._cost = cost
        self._certifier.set_costs(cost)

    def close(self) -> None:
        self._machine.close()

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        self.solved[self.name] += 1
        passes = self._meter.passes
        answer = self._solve(request, clock)
        log_relaxation(self, answer, self._meter.passes - passes)
        if answer.outcome == "unsettled" and not (request.quick or clock.expired):
            (lower, upper), cost = (side.copy() for side in self._bounds), self._cost.copy()
            self._meter.failed = replace(self.program, cost=cost, lower=lower, upper=upper), self.wiring
            self._failures += 1
            if self._faulty and self._failures >= _FAULTY_FAILURES:
                raise StoppedError("stalled")
        elif answer.outcome != "unsettled":
            self._failures = 0
        return answer

    def _solve(self, request: Request, clock: Clock) -> Relaxation:
        pass_limits = self._pass_limits
        if request.quick:
            return self._settle(request, pass_limits.quick, clock)
        if not self.program.smooth_terms:
            return self._settle(request, pass_limits.rough if request.rough else pass_limits.full, clock)
        for readings in pass_limits.between_rescalings:
            answer = self._settle(request, readings, clock)
            if answer.outcome != "unsettled" or answer.start is None or clock.expired:
                break
            # The smooth terms' slopes at the new point may be far from those that the network was scaled for.
            self._wire(answer.x)
            self.set_bounds(*self._bounds)
            self.set_costs(self._cost)
            request = request._replace(start=answer.start, known_bound=answer.bound)
        return answer

    def _settle(self, request: Request, readings: int, clock: Clock) -> Relaxation:
        """Take at most this many readings, until one meets the request or proves a ray."""
        certifier, start = self._certifier, request.start or self._rest
        # Only a machine that is quick to reprogram gains by going back to a state that it has left.
        quick = self._machine.traits.reprograms_quickly
        resume = self._charged and (start.y is self._rest.y or not quick)
        wait = _CUT_WAIT if (request.cut or request.nearby) and quick else _WARM_WAIT
        answer, met = Relaxation("unsettled", request.known_bound), None
        refiner, limits, last = self._refiner, self._pass_limits, None
        samples = cold = refiner.cold_samples(certifier, self._zero, lambda: met is not None, clock, request)
        if start is not self._zero:
            samples = refiner.samples(certifier, self._rest if resume else start, resume, wait, clock, request)
            if refiner.is_soft:
                samples = _or_else(samples, cold, lambda: met is not None)
        self._charged, extra, stalls = False, 0, 0
        with clock.enforced():
            for last in islice(samples, min(readings, _FAULTY_READINGS) if self._faulty else readings):
                if self._check(last, request, answer):
                    met, self._rest = answer, PrimalDual(last.now.x.copy(), answer.y)  # type: ignore[arg-type]
                    if not (
                        request.polish and met.outcome == "optimal" and self._unfinished(met, request, last, extra)
                    ):
                        self._charged = not refiner.rescaled
                        break
                    answer = Relaxation("unsettled", met.bound, slopes=met.slopes, slope_bound=met.slope_bound)
                elif met is None and last.ramping:
                    refine = last.stalls > stalls and last.stalls in limits.stalls_before_refining_a_ray
                    if proof := self._ray(last, answer.bound, refine and self.program.smooth_terms is None, clock):
                        is_cut = request.cut and proof.outcome == "infeasible"
                        return self._steepened(proof, samples) if is_cut else proof
                extra, stalls = extra + (met is not None), last.stalls
                if extra > limits.stationarity:
                    break
        if not last and clock.expired and not self._hardware.ideal:  # no pass gave a reading
            last = Sample(start, start, 0, promising=False)
        if last and not met:
            if not last.promising and self._check(last._replace(promising=True), request, answer):
                answer.stationary = not request.polish
            if last.stalls:
                answer.drift = PrimalDual(last.now.x - last.before.x, last.now.y - last.before.y)
        return met or answer

    def _check(self, sample: Sample, request: Request, answer: Relaxation) -> bool:
        """Certify a reading if it is promising, and return whether it meets the request."""
        certifier, (x, y), is_met = self._certifier, sample.now, False
        if sample.promising:
            is_met = certifier.check(x, y.copy(), request, answer)
        elif not self._meter.timeline:
            return False
        else:  # only for the picture, which shows what each look could have proven
            with counted_by(None):
                certifier.check(x, y, request, answer := Relaxation("unsettled", answer.bound))
        self._meter.note_check(certifier.error, answer.objective, answer.bound)
        return is_met

    def _steepened(self, proof: Relaxation, samples: Iterator[Sample]) -> Relaxation:
        """Improve a Farkas ray by further readings, as the multipliers' ramp turns toward the greatest violation."""
        for now, before, *_ in islice(samples, _STEEPENING_READINGS):
            proof = self._certifier.farkas(now.y - before.y) or proof
        return proof

    def _unfinished(self, met: Relaxation, request: Request, sample: Sample, extra: int) -> bool:
        """Whether to take another reading after the request is met. Also sets `met.stationary`.

        Multipliers that prove the bound with the help of implied bounds need not be the optimal ones.
        """
        certifier = self._certifier
        residual = self._refiner.residual(certifier, sample)
        met.stationary = residual <= request.stationarity
        rough = max(residual, certifier.violation, certifier.error / max(1.0, abs(met.objective))) > POLISHED
        spare_digits = request.stationarity <= STATIONARY and not request.nearby and self._cheap_digits
        return not met.stationary or (rough and spare_digits and extra < self._pass_limits.polishing)

    def _ray(self, sample: Sample, bound: float, refine: bool, clock: Clock) -> Relaxation | None:
        """Try to prove a ray from the change between two readings.

        The reactions ramp if the program is infeasible, and the levels ramp if it is unbounded.
        """
        certifier, (now, before, stalls, promising, *_) = self._certifier, sample
        lower, upper = certifier.data.lower, certifier.data.upper
        violated = not promising or certifier.violation > (0.0 if stalls else RELAXATION_FEASIBILITY)
        proof = certifier.farkas(now.y - before.y) if violated else None
        if not proof and bound == -math.inf:
            proof = certifier.descent(now.x - before.x)
            if not proof and refine:
                proof = self._refined_ray(PrimalDual(now.x - before.x, self._zero.y), lower, upper, clock)
        if not proof and violated and refine:
            # A slack limit would charge its whole width for any error in the ray.
            equal = lower == upper
            held = np.where(equal | (now.y < 0), lower, -np.inf), np.where(equal | (now.y > 0), upper, np.inf)
            proof = self._refined_ray(
                PrimalDual(self._zero.x, (now.y - before.y) * (equal | (now.y != 0))), *held, clock
            )
        return proof

    def _refined_ray(self, slope: PrimalDual, lower: Floats, upper: Floats, clock: Clock) -> Relaxation | None:
        """Refine an approximate ray on the homogeneous program, whose equilibria are the exact rays."""
        certifier = self._certifier
        if not (size := self._size(*slope)) > 0:
            return None
        cone, start = _Cone(certifier.data, lower, upper), PrimalDual(slope.x / size, slope.y / size)
        samples = self._refiner.samples(cone, start, False, _WARM_WAIT, clock, None)
        for (x, y), before, *_ in islice(samples, self._pass_limits.ray):
            if proof := certifier.farkas(y) or certifier.descent(x):
                return proof
            if (size := self._size(x, y)) < _VANISHED or self._size(x - before.x, y - before.y) < _AT_REST * size:
                break
        return None

    def _size(self, x: Floats, y: Floats) -> float:
        scaling = self.wiring.scaling
        return float(max(np.abs(x / scaling.variable).max(), np.abs(y * scaling.cost / scaling.port).max()))
