"""Record a network's transient, and measure its objective, power, settling time and diode switchings."""

import math
from typing import NamedTuple

import numpy as np

from voltbound.analog.hardware.converters import Converters
from voltbound.analog.hardware.meter import Meter, amplifiers, source_power
from voltbound.analog.hardware.poles import Poles, pole_finder
from voltbound.analog.machine import AbstractMachine, Reading, Recording
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network
from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.open_loop.amplitude_scaling import OpenLoop

_HORIZON = 1e6  # the default length of a transient, in time constants
# These bound the work and the memory of a transient that rings for ever.
_TIME_POINTS, _TIME_POINTS_ON_REQUEST, _SAMPLES = 30_000, 1_000_000, 30_000_000
_MIN_TIME_POINTS = 100  # even the largest network gets a usable waveform
_SETTLING_TIMES_KEPT = 3.0  # the flat tail beyond this many settling times is cut off
_LATE_MOMENTS = 7  # of the second half of a transient
_SATURATED = 0.98  # a final signal above this share of the range may have been clipped
# A diode counts as on above this share of the full-scale reaction. A junction conducts a little while it is off, so it
# needs a higher threshold in the op-amp form, and one of several thermal voltages in the current form.
_ON_THRESHOLD, _OPAMP_ON_THRESHOLD, _ON_THERMAL_VOLTAGES = 1e-4, 3e-3, 8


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


def observe(
    program: ConvexProgram,
    open_loop: OpenLoop,
    machine: AbstractMachine,
    mismatch: Mismatch,
    duration: float | None,
    band: float,
) -> Waveforms:
    """Record the transient of an open-loop run, and measure it.

    The network has settled once every signal stays within `band` of its last value, as a share of full scale. That
    counts only if it then stayed there for at least as long again.
    """
    network, hardware = open_loop.wiring.network, mismatch.hardware
    converters = Converters(machine, mismatch, Meter())
    converters.load(network)
    converters.set_sources(open_loop.sources)
    time_points = min(
        _TIME_POINTS_ON_REQUEST if duration else _TIME_POINTS, _SAMPLES // (network.variables + network.ports)
    )
    recording = converters.record(
        duration or _HORIZON * network.time_constant, max(time_points, _MIN_TIME_POINTS), math.inf
    )
    times, levels, reactions = recording
    shares = np.hstack([levels / network.level_unit, reactions / network.reaction_unit])
    settled = _last_crossing(times, np.abs(shares - shares[-1]).max(axis=1), band)
    settling_time = settled if settled <= times[-1] / 2 else None
    power = source_power(network, converters.sources, recording) + amplifiers(network) * hardware.amplifier_power
    spent = np.append(0.0, np.cumsum(np.diff(times) * (power[1:] + power[:-1]) / 2))
    energy = float(np.interp(times[-1] if settling_time is None else settled, times, spent))
    unit = open_loop.wiring.scaling.variable / network.level_unit
    x = converters.read(Reading(levels[-1], reactions[-1])).levels * unit + 0.0
    saturated = bool(np.abs(shares[-1]).max() >= _SATURATED * hardware.readable)
    # A circuit that never rests may pass through stable states, such as a rail, so several late ones are examined.
    restless, find_poles = (
        settling_time is None and duration is None,
        pole_finder(network, converters.sources, mismatch),
    )
    for back in range(_LATE_MOMENTS if restless else 1):
        moment = -1 - back * len(times) // (2 * _LATE_MOMENTS)
        found = find_poles(Reading(levels[moment], reactions[moment]))
        if not (back and found.stable):
            poles = found._replace(stable=found.stable and (found.complete or not restless))
        if not found.stable:
            break
    if settling_time is not None and duration is None:
        kept = times.searchsorted(_SETTLING_TIMES_KEPT * max(settled, network.time_constant)) + 1
        recording, power = Recording(times[:kept], levels[:kept], reactions[:kept]), power[:kept]
    objectives, read = _objectives(program, recording.levels * unit), float(_objectives(program, x[None])[0])
    switchings = _switchings(network, hardware, recording)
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


def _switchings(network: Network, hardware: Hardware, recording: Recording) -> list[DiodeEvent]:
    """Every switching of a diode, in order of time."""
    junction = {
        "voltage": _ON_THRESHOLD,
        "current": _ON_THERMAL_VOLTAGES * hardware.thermal,
        "opamp": _OPAMP_ON_THRESHOLD,
    }
    least = junction[network.form] if hardware.thermal else _ON_THRESHOLD
    found = []
    for side, wired in ((-1, network.has_lower), (1, network.has_upper)):
        on = (side * recording.reactions > least * network.reaction_unit) & wired
        for k, port in np.argwhere(on[1:] != on[:-1]).tolist():
            found.append(DiodeEvent(time=float(recording.times[k + 1]), port=port, side=side, on=bool(on[k + 1, port])))
    return sorted(found)
