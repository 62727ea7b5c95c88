"""Record a network's transient, and measure its objective, power, settling time and diode switchings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltbound.analog.analysis.poles import Poles
from voltbound.analog.board.board import Board
from voltbound.analog.board.converters import Converters
from voltbound.analog.board.meter import Meter
from voltbound.analog.external import ExternalMachine
from voltbound.analog.machine import Reading, Recording
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.wiring import Wiring
from voltbound.digital.open_loop.amplitude_scaling import OpenLoop
from voltbound.numerics.arrays import Floats, Indices, sums_by

HORIZON = 1e6  # the default length of a transient, in time constants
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


class Outcome(NamedTuple):
    """How a transient at one setting of the sources ended."""

    x: Floats  # as the ADC reads it
    objective: float
    settling_time: float | None
    energy: float
    saturated: bool


class Waveforms(NamedTuple):
    """A transient and the measurements made on it. Objectives are those of the minimisation."""

    recording: Recording
    step_numbers: Indices  # of each moment, from 1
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
    """Record the transient of an open-loop run, and measure it."""
    network, hardware = open_loop.wiring.network, mismatch.hardware
    machine = Converters(board, mismatch, Meter()) if isinstance(board, Board) else board
    machine.load(network)
    machine.set_sources(open_loop.sources)
    moments = most_moments(network, on_request=bool(duration))
    recording = board.record(duration or HORIZON * network.time_constant, moments, math.inf)
    outcome = outcome_of(program, open_loop.wiring, machine, board.amplifiers, hardware, recording, band)
    poles = board.poles(recording.times, restless=outcome.settling_time is None and duration is None)
    if outcome.settling_time is not None and duration is None:
        end = _SETTLING_TIMES_KEPT * max(outcome.settling_time, network.time_constant)
        recording = Recording._make([part[: recording.times.searchsorted(end) + 1] for part in recording])
    return waveforms_of([(program, recording)], open_loop, board, hardware, outcome, poles)


def most_moments(network: Network, on_request: bool) -> int:
    most = _TIME_POINTS_ON_REQUEST if on_request else _TIME_POINTS
    return max(min(most, _SAMPLES // (network.variables + network.ports)), _MIN_TIME_POINTS)


def outcome_of(
    program: ConvexProgram,
    wiring: Wiring,
    machine: Converters | ExternalMachine,
    amplifiers: int,
    hardware: Hardware,
    recording: Recording,
    band: float,
    to_the_end: bool = False,
) -> Outcome:
    """Read the end of a transient. Its energy is that until it has settled, unless it is wanted `to_the_end`.

    The network has settled once every signal stays within `band` of its last value, as a share of full scale. That
    counts only if it then stayed there for at least as long again.
    """
    network, (times, levels, reactions, watts) = wiring.network, recording
    shares = np.hstack([levels / network.level_unit, reactions / network.reaction_unit])
    settled = _last_crossing(times, np.abs(shares - shares[-1]).max(axis=1), band)
    settling_time = settled if settled <= times[-1] / 2 else None
    power = watts + amplifiers * hardware.amplifier_watts
    spent = np.append(0.0, np.cumsum(np.diff(times) * (power[1:] + power[:-1]) / 2))
    energy = float(np.interp(times[-1] if to_the_end or settling_time is None else settled, times, spent))
    unit, last = wiring.scaling.variable / network.level_unit, Reading(levels[-1], reactions[-1])
    x = (machine.read(last) if isinstance(machine, Converters) else last).levels * unit + 0.0
    saturated = bool(np.abs(shares[-1]).max() >= _SATURATED * hardware.readable)
    return Outcome(x, float(_objectives(program, x[None])[0]), settling_time, energy, saturated)


def waveforms_of(
    pieces: Sequence[tuple[ConvexProgram, Recording]],
    open_loop: OpenLoop,
    board: Board | ExternalMachine,
    hardware: Hardware,
    outcome: Outcome,
    poles: Poles,
) -> Waveforms:
    """Join the recordings of some steps, each with the program that the sources then stood for."""
    network, recordings = open_loop.wiring.network, [recording for _, recording in pieces]
    recording = Recording._make(map(np.concatenate, zip(*recordings, strict=True)))
    unit = open_loop.wiring.scaling.variable / network.level_unit
    built = (circuit := board.family.build(network, hardware)).configured(circuit.settings(open_loop.sources))
    return Waveforms(
        recording=recording,
        step_numbers=np.repeat(1 + np.arange(len(pieces)), [len(piece.times) for piece in recordings]),
        objectives=np.concatenate([_objectives(program, piece.levels * unit) for program, piece in pieces]),
        power=recording.watts + board.amplifiers * hardware.amplifier_watts,
        switchings=_switchings(network, board.family.least_reaction(hardware), recording),
        poles=poles,
        parts=sum(len(parts) for parts in built.parts if not parts.parasitic),
        **outcome._asdict(),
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


def gradient(program: ConvexProgram, x: Floats) -> Floats:
    """The gradient of the objective."""
    slopes = program.cost + program.quadratic @ x
    if smooth_terms := program.smooth_terms:
        own = smooth_terms.derivatives(smooth_terms.inside(x[smooth_terms.columns]))[1] * ~smooth_terms.in_rows
        slopes += sums_by(smooth_terms.columns, own, len(x))
    return np.asarray(slopes)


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
