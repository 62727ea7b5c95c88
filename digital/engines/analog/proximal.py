"""Refinement on nonideal hardware, by the proximal method of multipliers (Rockafellar, 1976).

With a leak, each pass is one proximal step, whose errors shrink with the step. This module uses only the data sheet,
the true program and the converters' readings. Under transient timing a pass is read long before the network rests.
The constants were chosen on small LPs, QPs and discrete problems.
"""

import logging
import math
import sys
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

import numpy as np

from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import AbstractMachine, MachineError, Multiplexed, OscillationError, Reading, Timing
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.wiring import Wiring
from voltbound.digital.certificates.relaxation import PrimalDual, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.analog import passes
from voltbound.digital.engines.analog.autoranging import weight_below, widen
from voltbound.digital.engines.analog.calibration import TABLE_ROWS, Calibration
from voltbound.digital.engines.analog.channels import Selector
from voltbound.digital.engines.analog.leaks import leak_for, least_damping, least_leak
from voltbound.digital.engines.analog.refinement import (
    LARGEST_NONLINEAR_GAIN,
    PassLimits,
    Refiner,
    Run,
    Sample,
    Tangents,
)
from voltbound.digital.engines.analog.workspace import (
    CALIBRATION,
    ORIGIN,
    READINGS,
    point_in,
    sources_in,
    workspace_for,
)
from voltbound.numerics.operations import counter

_log = logging.getLogger(__name__)

_REST_WAIT = 10.0  # a wait that is long enough for any state, in time constants of the smallest leak
_FASTEST_DECAY = 0.2  # a leak larger than this does not shorten the wait
_FIRST_WAIT, _SHORTEST_WAIT = 3.0, 1.5  # under transient timing, in time constants
_LONGEST_WAIT = 0.35  # in time constants of the smallest leak; by then a new origin gains more than waiting does
# Where the rest of a pass is slow, a wait of this share of it costs little, and may then be this much longer.
_OVERHEAD_SHARE, _LONGEST_CHEAP_WAIT = 0.1, 1.0
_PORT_OPERATIONS = 200  # the controller's usual work in a pass, besides one product with each matrix
# A pass is too short for a slow oscillation to build up, so it starts with this share of the leak that rest needs.
_LEAK_SHARE = 0.5
_MOST_CARRIED = 2.0**8  # a primal weight beyond this, or its inverse, comes from following a ray
_RESCALINGS = 6  # failed passes in a row before calibration and a larger leak are tried
_MAX_FAULTS = 30  # failed passes in a row before the program is given up
_SATURATED = 0.97  # a reading above this share of the range may have been clipped
_DAMPING_GROWTH, _MAX_DAMPING = 1.5, 1024.0  # the leak grows gradually, because a larger one shortens every step
_DIVERGED_GROWTH = 2.0  # and by this factor more once the passes have run away
_CALIBRATION_LEAK = 0.3  # large enough that offsets cannot saturate a signal
_CALIBRATION_WEIGHTS = (1.0, 1.0, 0.5, 0.3)  # one for each round; the later, smaller ones average out noise
_BRIEF_WEIGHTS, _SLIGHT_LEAK = (1.0, 0.7), 0.1  # fewer rounds do for errors that a leak of this size would absorb
_CHEAP_LEAK = 0.02  # up to this, a larger leak costs fewer passes than a calibration
_TOLERATED_OFFSET = 0.25  # calibrate at the outset if the expected offsets would fill more of the range than this
# A conductance turns the error of a reading into a residual, which may fill only this share of the range.
_READING_ERROR_SHARE = 0.02
# With no rows, conductances are as large as this allows. Beyond that the bounds' diodes would be soft beside them.
_BOX_DIAGONAL, _BOX_ROW_SUM = 4.0, 64.0
_CONDUCTANCE_CEILING = 1e3  # applies where the readings are nearly exact
_THERMAL_VOLTAGES = 8  # of a junction, in the uncertainty of a multiplier
_LEAKAGE = 5e-5  # of full scale; no diode is ever quite off, nor quite without resistance
_TINY = 1e-300  # prevents a division by zero
_NOWHERE = PrimalDual(np.zeros(0), np.zeros(0))
_NO_GOAL = (0.0, 0.0, -1.0, math.inf, math.inf, -math.inf)


class ProximalRefiner(Refiner):
    """Chooses the leaks, the damping and the waits, and calibrates the sources."""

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

    def __init__(
        self, machine: AbstractMachine, wiring: Wiring, meter: Meter, hardware: Hardware, timing: Timing
    ) -> None:
        super().__init__(machine, wiring, meter)
        network, self.is_transient = wiring.network, timing == "transient"
        self.hardware, self.calibration = hardware, Calibration(network, hardware)
        # A user's machine has fixed damping resistors, and is read whole.
        self.is_tunable = self.is_transient and network.family.has_tunable_damping and isinstance(machine, Multiplexed)
        if self.is_transient:
            self.pass_limits = self.pass_limits._replace(polishing=0)  # spare digits would cost machine time
        self.damping = self._first_damping = _LEAK_SHARE if self.is_tunable else 1.0
        self._least_leak, self._calibrated, self.warned = least_leak(hardware), dict[float, Calibration](), False
        self._largest_coupling = float(network.scaled_coupling.diagonal().max()) + _TINY
        self._max_conductance = min(
            max(_READING_ERROR_SHARE * hardware.span / (hardware.reading_error + _TINY), 1.0), _CONDUCTANCE_CEILING
        )
        stiffness = max(self._largest_coupling / _BOX_DIAGONAL, (network.noise_gains[0].max() - 1) / _BOX_ROW_SUM)
        self.weight_without_rows = weight_below(1 / stiffness)
        gain = np.concatenate(network.noise_gains).mean()
        expected = hardware.largest_offset * gain / hardware.full_scale + hardware.part_error * hardware.drop
        # Finer converters allow a smaller leak, but the offsets would then have to be measured, in passes of their own.
        self._uncalibrated_leak = expected / (hardware.span * _TOLERATED_OFFSET)
        self.needs_calibration = self._uncalibrated_leak > max(self._least_leak, _CHEAP_LEAK)
        self._cheap_wait, self._runs = _OVERHEAD_SHARE * _overhead(network, hardware), dict[bool, _Run]()
        self.set_up_for: tuple[float, float, bool] | None = None  # the primal weight, damping and need of calibration
        self._selector: Selector | None = None

    def _begin(self, program: Tangents, start: PrimalDual, resume: bool, wait: float, goal: Request | None) -> Run:
        """`resume` and `wait` are ignored, as the origin holds the state."""
        if not (run := self._runs.get(goal is None)):
            run = self._runs[goal is None] = _Run(self)
        run.begin(program, start, goal, self._runs.get(False, run))
        return run

    def largest_weight(self, origin: PrimalDual | None = None) -> float:
        """The primal weight at which a cost needs the largest conductance that is allowed."""
        conductance = self._largest_coupling
        if origin and (devices := self.wiring.network.devices):
            terms, scaling = devices.smooth_terms, self.wiring.scaling
            price = np.where(terms.in_rows, np.maximum(origin.y[terms.rows], 0.0), 1.0) * scaling.cost
            curvature = terms.derivatives(terms.inside(np.clip(origin.x[terms.columns], *terms.followed)))[2]
            conductance += float((price * curvature * scaling.variable[terms.columns] ** 2).max())
        return weight_below(self._max_conductance / conductance)

    def set_up(self, primal_weight: float, clock: Clock) -> None:
        """Calibrate if that is needed, and load the network unless it has devices, which follow each pass."""
        network = self.wiring.network
        if self.wiring.is_fixed:
            self.load(_NOWHERE, 1.0, primal_weight, self.damping)
        if self.needs_calibration:
            self._calibrate(primal_weight if network.coupling.nnz else 1.0, clock)
        if not network.devices:
            self.load(_NOWHERE, 1.0, primal_weight, self.damping)
        elif self._loaded is None:
            self._damped(network, self.damping)
        self.set_up_for = primal_weight, self.damping, self.needs_calibration

    def read(self, wanted: Sources, settings: Sources, wait: float, clock: Clock) -> Reading:
        """Run one pass. `wanted` are its sources in shares of full scale, and `settings` those to send."""
        machine, duration = self.machine, max(wait, self._least_wait) * self._time_constant
        self.meter.passes += 1
        machine.set_sources(settings)
        machine.discharge()
        if self._selector:
            machine.wait(duration, clock.deadline)  # type: ignore[attr-defined]
            return self._selector.read(machine, wanted)  # type: ignore[arg-type]
        return machine.settle(duration, clock.deadline)

    def _damped(self, network: Network, damping: float) -> Network:
        """Add the leaks, and the damping resistors, which grow with them if the network turns out to be unstable."""
        hardware = self.hardware
        leak = leak_for(network, hardware, damping, 0.0 if self.needs_calibration else self._uncalibrated_leak)
        # In time constants of the network, the slowest of its own.
        self._slowest = 1 / min(float(np.concatenate(leak).min()) + hardware.leak, _FASTEST_DECAY)
        self.longest_wait, self._time_constant = _LONGEST_WAIT * self._slowest, network.time_constant
        self._least_wait = min(self._cheap_wait, _LONGEST_CHEAP_WAIT * self._slowest)
        if not self.is_transient:
            self._least_wait = _REST_WAIT * self._slowest
        resistors = None
        if self.is_tunable:
            resistors = np.minimum(least_damping(network, hardware) * (self.damping / self._first_damping), 1.0)
            self._selector = Selector.if_it_pays(network, hardware, self.calibration.room)
        self._network = replace(network, leak=leak, damping=resistors)
        return self._network

    def _calibrate(self, primal_weight: float, clock: Clock) -> None:
        """Measure the offsets of the sources, with a leak so large that they cannot saturate anything.

        They depend on the conductances of the quadratic cost, so each primal weight has its own calibration. Fixed
        wiring has only its own leaks.
        """
        if primal_weight in self._calibrated:
            self.calibration = self._calibrated[primal_weight]
            return
        network, machine = self.wiring.network, self.machine
        calibration = self.calibration = self._calibrated[primal_weight] = Calibration(network, self.hardware)
        if not self.wiring.is_fixed:
            damping, self._loaded = max(_CALIBRATION_LEAK / self._least_leak, self.damping), None
            plain = replace(network, coupling=network.coupling * primal_weight, devices=None)
            machine.load(self._damped(plain, damping))
        with suppress(MachineError):
            is_slight = max(self._uncalibrated_leak, self._least_leak) < _SLIGHT_LEAK
            for weight in _BRIEF_WEIGHTS if is_slight else _CALIBRATION_WEIGHTS:
                for upward in (True, False):
                    self.meter.passes += 1
                    machine.set_sources(network.in_units(calibration.fitted(calibration.probe(upward))))
                    machine.discharge()
                    levels, reactions = machine.settle(
                        _REST_WAIT * self._slowest * network.time_constant, clock.deadline
                    )
                    shares = Reading(levels / network.level_unit, reactions / network.reaction_unit)
                    calibration.learn(self._network, upward, shares, weight)


class _Run:
    """Drives the kernels of `passes` over one workspace, which serves request after request."""

    def __init__(self, refiner: ProximalRefiner) -> None:
        hardware, network = refiner.hardware, refiner.wiring.network
        self._refiner, self._work = refiner, workspace_for(refiner.wiring, TABLE_ROWS)
        self._now, self._is_curved = self._work.registers[0], bool(network.devices)
        uncertainty = hardware.reading_error + 2 * hardware.dac_step + _LEAKAGE
        figures = {
            "span": hardware.span,
            "room": min(refiner.calibration.room, refiner.machine.traits.headroom),
            "saturated": _SATURATED * hardware.readable - hardware.adc_step,
            "part_error": hardware.part_error,
            "uncertainty": uncertainty + _THERMAL_VOLTAGES * hardware.thermal * (network.family.diode_drop == "bias"),
            "volts": network.level_unit,
            "amperes": network.reaction_unit,
            "largest_gain": LARGEST_NONLINEAR_GAIN if network.devices else math.inf,
            "largest_weight": refiner.largest_weight(),
            "has_bias": network.family.has_bias,
            "curved": self._is_curved,
            "fixed": refiner.wiring.is_fixed and network.coupling.nnz > 0,
            "weight": 1.0,
            "wait": _FIRST_WAIT,
        }
        for name, value in figures.items():
            self._now[name] = value
        self._points = [point_in(state, network.variables) for state in self._work.states]
        self._wanted, self._settings = (sources_in(rows, network.variables) for rows in self._work[-2:])
        self._calibration: Calibration | None = None  # the one in the workspace
        self._has_run = False

    def begin(self, program: Tangents, start: PrimalDual, goal: Request | None, last: "_Run") -> None:
        """Under transient timing, start at the `last` run's wait and primal weight, which suit a related program.

        A quadratic cost keeps that weight until a stall, to spare reprogramming.
        """
        refiner, now, weight, network = self._refiner, self._now, 1.0, self._refiner.wiring.network
        if refiner.is_transient and last._has_run:
            weight = min(max(last._now["weight"], 1 / _MOST_CARRIED), _MOST_CARRIED)
            now["wait"], now["frozen"] = (last._now["wait"] * _FIRST_WAIT) ** 0.5, network.coupling.nnz > 0
        if network.coupling.nnz and not (network.rows or self._is_curved):
            weight, now["frozen"] = refiner.weight_without_rows, True
        elif now["fixed"]:
            weight, now["frozen"] = 1.0, True
        now["weight"], self._data = min(weight, now["largest_weight"]), program.linearised(start.x)
        self._program, self._faults, self._has_run, self.over = program, 0, True, False
        figures = _NO_GOAL
        if goal:
            stationarity = goal.stationarity if goal.polish else math.inf
            figures = goal.gap, goal.absolute_gap, goal.feasibility, stationarity, goal.cutoff, goal.known_bound
        self._start = start.x, start.y, (*map(float, figures), float(program.constant))
        passes.begin(self._work, self._data, *self._start)

    def take(self, clock: Clock) -> Sample:
        refiner, work, now, data = self._refiner, self._work, self._now, self._data
        if self._is_curved:
            refiner.hold_within_knees((origin := self._points[ORIGIN]).x)
            self._program.linearised(origin.x)
            now["largest_weight"] = refiner.largest_weight(origin)
            now["weight"] = min(now["weight"], now["largest_weight"])
        if (now["weight"], refiner.damping, refiner.needs_calibration) != refiner.set_up_for:
            refiner.set_up(float(now["weight"]), clock)
        if self._calibration is not refiner.calibration:
            self._calibration, work.ports[CALIBRATION:] = refiner.calibration, refiner.calibration.table
        wait = passes.prepare(work, data, _SHORTEST_WAIT, refiner.longest_wait)
        if self._is_curved:
            refiner.load(self._points[now["base"]], now["level_gain"], now["reaction_gain"], refiner.damping)
        found = passes.absorb(work, data, *refiner.read(self._wanted, self._settings, wait, clock))
        head = int(now["head"])
        if self._is_curved and not found:
            refiner.hold_within_knees(self._points[head].x)
            found = passes.follow(work, self._program.linearised(self._points[head].x), float(self._program.constant))
        if charge := counter():
            charge(float(now["operations"]), "refinement")
        now["operations"], self.over = 0.0, found >= passes.OVER
        if found & passes.SATURATED:
            raise MachineError("a signal is saturated")
        if found & passes.DIVERGED:
            self._start_again()
        self._faults = 0
        if found & passes.STALLED:
            refiner.needs_calibration = True
        before, stalls = self._points[(head + 1) % READINGS], int(now["stalls"])
        is_ramping = bool(found & passes.RAMPING)
        is_due = bool(found & passes.PROMISING) or (is_ramping and self._is_curved)  # a ray needs the point's tangents
        return Sample(
            self._points[head], before, stalls, is_due, is_ramping, float(now["residual"]) if is_due else None
        )

    def _start_again(self) -> NoReturn:
        """Go back to the start with a larger leak, or with shorter waits if the leaks are fixed."""
        refiner, now = self._refiner, self._now
        self.over = refiner.damping >= _MAX_DAMPING
        refiner.damping = min(_DIVERGED_GROWTH * refiner.damping, _MAX_DAMPING)
        refiner.longest_wait /= _DIVERGED_GROWTH if refiner.wiring.is_fixed else 1.0
        now["wait"], now["weight"] = _FIRST_WAIT, now["weight"] if now["fixed"] else min(1.0, now["largest_weight"])
        self._work.states[:] = 0.0  # their products have lost every digit
        passes.begin(self._work, self._program.linearised(self._start[0]), *self._start)
        raise OscillationError("the passes diverge")

    def recover(self, error: MachineError) -> bool:
        """Oscillation gets a larger leak, and saturation a lower gain. If it comes again, the next look is sooner too.

        Saturation at every gain is due to an offset, so calibration follows, and then a larger leak.
        """
        refiner, now, self._faults = self._refiner, self._now, self._faults + 1
        if not (oscillating := isinstance(error, OscillationError)):
            widen(now)
        if oscillating or (self._faults > _RESCALINGS and refiner.needs_calibration):
            refiner.damping = min(_DAMPING_GROWTH * refiner.damping, _MAX_DAMPING)
            _log.debug("The readings grow out of range; the leak rises to %.3g times the usual", refiner.damping)
        refiner.needs_calibration |= self._faults > _RESCALINGS
        now["wait"], now["last_left"] = now["wait"] / (passes.GROWTH if self._faults > 1 else 1.0), 0.0
        if self._faults >= _MAX_FAULTS and not refiner.warned:
            refiner.warned = True
            _log.warning("the network is unstable or saturated: its readings grow out of range at every gain and leak")
        return self._faults < _MAX_FAULTS


def _overhead(network: Network, hardware: Hardware) -> float:
    """Estimate the time constants that a pass spends on conversions and digital work."""
    operations = 2 * (2 * network.turns.nnz + network.coupling.nnz) + _PORT_OPERATIONS * network.ports
    conversions = max(network.ports / hardware.converters, 1.0) * (hardware.dac_seconds + hardware.adc_seconds)
    return (operations * hardware.operation_time + conversions) / network.time_constant
