"""Record a network's transient, and measure its objective, power, settling time and diode switchings."""

import math
from typing import NamedTuple

import numpy as np

from voltbound.analog.analysis.poles import Poles
from voltbound.analog.board.board import Board
from voltbound.analog.board.converters import Converters
from voltbound.analog.board.meter import Meter
from voltbound.analog.external import ExternalMachine
from voltbound.analog.machine import Reading, Recording
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.open_loop.amplitude_scaling import OpenLoop
from voltbound.numerics.arrays import Floats, sums_by

_HORIZON = 1e6  # the default length of a transient, in time constants
# These bound the work and the memory of a transient that rings for ever.
_TIME_POINTS, _TIME_POINTS_ON_REQUEST, _SAMPLES = 30_000, 1_000_000, 30_000_000
_MIN_TIME_POINTS = 100  # even the largest network gets a usable waveform
_SETTLING_TIMES_KEPT = 3.0  # the flat tail beyond this many settling times is cut off
_SATURATED = 0.98  # a final signal above this share of the range may have been clipped


class DiodeEvent(NamedTuple):
    """A diode turning on or off."""

    time: float
    port: int
    side: int  # -1 or 1, for the lower or the upper diode
    on: bool


class Waveforms(NamedTuple):
    """A transient and the measurements made on it. Objectives are those of the minimisation."""

    recording: Recording
    objectives: Floats
    power: Floats
    switchings: list[DiodeEvent]
    x: Floats  # as the ADC reads it at the end
    objective: float
    settling_time: float | None
    energy: float  # until it has settled, or else until the end
    saturated: bool
    poles: Poles
    parts: int


def observe(
    program: ConvexProgram,
    open_loop: OpenLoop,
    board: Board | ExternalMachine,
    mismatch: Mismatch,
    duration: float | None,
    band: float,
) -> Waveforms:
    """Record the transient of an open-loop run, and measure it.

    The network has settled once every signal stays within `band` of its last value, as a share of full scale. That
    counts only if it then stayed there for at least as long again.
    """
    network, hardware = open_loop.wiring.network, mismatch.hardware
    machine = Converters(board, mismatch, Meter()) if isinstance(board, Board) else board
    machine.load(network)
    machine.set_sources(open_loop.sources)
    time_points = min(
        _TIME_POINTS_ON_REQUEST if duration else _TIME_POINTS, _SAMPLES // (network.variables + network.ports)
    )
    recording = board.record(duration or _HORIZON * network.time_constant, max(time_points, _MIN_TIME_POINTS), math.inf)
    times, levels, reactions, watts = recording
    shares = np.hstack([levels / network.level_unit, reactions / network.reaction_unit])
    settled = _last_crossing(times, np.abs(shares - shares[-1]).max(axis=1), band)
    settling_time = settled if settled <= times[-1] / 2 else None
    power = watts + board.amplifiers * hardware.amplifier_watts
    spent = np.append(0.0, np.cumsum(np.diff(times) * (power[1:] + power[:-1]) / 2))
    energy = float(np.interp(times[-1] if settling_time is None else settled, times, spent))
    unit = open_loop.wiring.scaling.variable / network.level_unit
    last = Reading(levels[-1], reactions[-1])
    x = (machine.read(last) if isinstance(machine, Converters) else last).levels * unit + 0.0
    saturated = bool(np.abs(shares[-1]).max() >= _SATURATED * hardware.readable)
    poles = board.poles(times, restless=settling_time is None and duration is None)
    if settling_time is not None and duration is None:
        kept = times.searchsorted(_SETTLING_TIMES_KEPT * max(settled, network.time_constant)) + 1
        recording, power = Recording(times[:kept], levels[:kept], reactions[:kept], watts[:kept]), power[:kept]
    objectives, read = _objectives(program, recording.levels * unit), float(_objectives(program, x[None])[0])
    switchings = _switchings(network, board.family.least_reaction(hardware), recording)
    built = (circuit := board.family.build(network, hardware)).configured(circuit.settings(open_loop.sources))
    return Waveforms(
        recording=recording,
        objectives=objectives,
        power=power,
        switchings=switchings,
        x=x,
        objective=read,
        settling_time=settling_time,
        energy=energy,
        saturated=saturated,
        poles=poles,
        parts=sum(len(parts) for parts in built.parts if not parts.parasitic),
    )


def _last_crossing(times: Floats, distance: Floats, band: float) -> float:
    """The interpolated time after which the distance stays within the band."""
    if not len(outside := np.flatnonzero(distance > band)):
        return 0.0
    k = outside[-1]
    return float(times[k] + (times[k + 1] - times[k]) * (distance[k] - band) / (distance[k] - distance[k + 1]))


def _objectives(program: ConvexProgram, points: Floats) -> Floats:
    values = program.constant + points @ program.cost + (points * (points @ program.quadratic)).sum(axis=1) / 2
    if smooth_terms := program.smooth_terms:
        values += [
            smooth_terms.derivatives(smooth_terms.inside(x[smooth_terms.columns]))[0] @ ~smooth_terms.in_rows
            for x in points
        ]
    return values


def violation(program: ConvexProgram, x: Floats) -> float:
    """The most by which x crosses a limit, as a share of that row's or variable's terms, or of 1 if more."""
    levels, terms = np.append(program.matrix @ x, x), np.append(abs(program.matrix) @ np.abs(x), np.abs(x))
    if smooth_terms := program.smooth_terms:
        values = smooth_terms.derivatives(smooth_terms.inside(x[smooth_terms.columns]))[0][smooth_terms.in_rows]
        levels += sums_by(rows := smooth_terms.rows[smooth_terms.in_rows], values, len(levels))
        terms += sums_by(rows, np.abs(values), len(levels))
    return float((np.maximum(levels - program.upper, program.lower - levels) / np.maximum(terms, 1.0)).max(initial=0.0))


def _switchings(network: Network, least: float, recording: Recording) -> list[DiodeEvent]:
    """Every switching of a diode, in order of time. A diode is on above the share `least` of full scale."""
    found = []
    for side, wired in ((-1, network.has_lower), (1, network.has_upper)):
        on = (side * recording.reactions > least * network.reaction_unit) & wired
        for k, port in np.argwhere(on[1:] != on[:-1]).tolist():
            found.append(DiodeEvent(time=float(recording.times[k + 1]), port=port, side=side, on=bool(on[k + 1, port])))
    return sorted(found)
