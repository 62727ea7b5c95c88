"""The controller's work in a pass on nonideal hardware: `prepare` before the machine runs, and `absorb` after it."""

import numpy as np

from voltbound.digital.certificates.bounds import ProgramArrays
from voltbound.digital.engines.analog.autoranging import choose_gains
from voltbound.digital.engines.analog.calibration import CLAMPED, fit
from voltbound.digital.engines.analog.estimates import appraise, is_near, may_refute, measure
from voltbound.digital.engines.analog.extrapolation import extrapolate, restart, settle_origin
from voltbound.digital.engines.analog.stalling import note_progress
from voltbound.digital.engines.analog.workspace import (
    BASE,
    CALIBRATION,
    DIRECTION,
    LEVEL_SCALE,
    LEVEL_UNIT,
    ORIGIN,
    REACTION_SCALE,
    REACTION_UNIT,
    READINGS,
    TOTAL,
    Workspace,
    copy,
    held_level,
    move_level,
    move_reaction,
    parts_of,
    price_bounds,
    refresh,
    residuals,
)
from voltbound.numerics.arrays import Floats
from voltbound.numerics.kernels import inner, kernel, repeated

# What `absorb` reports, as bits.
SATURATED, PROMISING, RAMPING, STALLED, DIVERGED, OVER = 1, 2, 4, 8, 16, 32

_SMALL_BIAS = 0.2  # a family with no bias finds a multiplier below this share of the range anew
_FARTHEST_HELD = 0.1  # of the range; a free variable that reads farther from a bound has not reached it
_BIAS_TOLERANCES = 3  # the uncertainty of a multiplier counts this many tolerances of its bias
_CANCELLATION = 1e-15  # a multiplier below this share of its value at the origin is only rounding error
_OVERFLOW = 1e100  # a larger state has diverged, and products of such numbers could overflow
_DIVERGENCE = 1e4  # times the first residual, or full scale: the passes of an unstable network have run away
_DRIFT = 1e-13  # the kept products are computed anew once the residual is this share of the way that they have come
# The wait grows after a pass that left more than the first share of its residual, and shrinks below the second.
_POOR, _GOOD = 0.45, 0.2
GROWTH, _SHRINKAGE = 1.6, 0.8


@repeated
@kernel
def begin(work: Workspace, data: ProgramArrays, x: Floats, y: Floats, goal: tuple[float, ...]) -> None:
    """Start a run at x and y. `goal` has the request's gaps, tolerances and bounds, and the objective's constant."""
    now = work.registers[0]
    now.gap, now.absolute_gap, now.feasibility, now.stationarity, now.cutoff, now.known_bound, now.constant = goal
    state = work.states[now.head]
    parts, rows = parts_of(state, data), len(data.multipliers)
    for j in range(len(x)):
        move_level(now, data, parts, j, x[j])
        parts[1][rows + j] = y[rows + j]
    for i in range(rows):
        move_reaction(now, data, parts, i, y[i])
    measure(work, data, state)
    now.travelled = max(now.travelled, now.levels, now.reactions * now.weight)
    if now.curved:
        refresh(now, data, state)
    for k in range(ORIGIN + 1):
        copy(state, work.states[k])
    for k in range(len(state)):
        work.states[DIRECTION, k] = 0.0
    now.passes = now.momentum = now.aligned = now.since_halving = now.plateau = now.rounded = now.stalls = 0
    now.unchecked, now.unstationary, now.aligned_needed = 0, 0, 1
    now.last_port_error = now.last_node_error = now.last_left = 0.0
    now.checked_error = now.least_error = now.plateau_error = np.inf
    settle_origin(work, data)
    now.ceiling = _DIVERGENCE * max(now.origin_port_error, now.origin_node_error, 1.0)
    restart(work, work.states[ORIGIN], max(now.origin_port_error, now.origin_node_error * now.weight))


@repeated
@kernel
def prepare(work: Workspace, data: ProgramArrays, shortest: float, longest: float) -> float:
    """Choose the gains, and set the sources that solve for a correction to the origin. Return the time to wait."""
    now, ports, wanted = work.registers[0], work.ports, work.wanted
    if now.curved:
        refresh(now, data, work.states[ORIGIN])
        settle_origin(work, data)
    if now.last_left:
        left = max(now.origin_port_error * now.level_gain, now.origin_node_error * now.reaction_gain) / now.last_left
        now.wait *= GROWTH if left > _POOR else _SHRINKAGE if left < _GOOD else 1.0
    choose_gains(now)
    now.last_left = max(now.origin_port_error * now.level_gain, now.origin_node_error * now.reaction_gain)
    now.wait, now.base = max(min(now.wait, longest), shortest), ORIGIN if now.has_bias else BASE
    parts, rows = parts_of(work.states[now.base], data), len(data.multipliers)
    x, y, activity, curvature, priced = parts
    if not now.has_bias:
        copy(work.states[ORIGIN], work.states[BASE])
        now.operations += 3 * len(y)
        for p in range(len(y)):
            is_small = abs(y[p]) * ports[REACTION_SCALE, p] * now.reaction_gain < _SMALL_BIAS * now.span
            if is_small and p < rows and not ports[CALIBRATION + CLAMPED, p]:
                move_reaction(now, data, parts, p, 0.0)
            elif is_small and not ports[CALIBRATION + CLAMPED, p]:
                y[p] = 0.0
    for p in range(len(y)):
        at = activity[p] if p < rows else x[p - rows]
        gain, reaction_gain = now.level_gain * ports[LEVEL_SCALE, p], now.reaction_gain * ports[REACTION_SCALE, p]
        wanted[1, p] = min((data.lower[p] - at) * gain, now.room)
        wanted[2, p], wanted[3, p] = max((data.upper[p] - at) * gain, -now.room), y[p] * reaction_gain
        if p >= rows:
            j = p - rows
            wanted[0, j] = (data.cost[j] + curvature[j] + priced[j] + y[p]) * reaction_gain
    now.operations += 9 * len(y) + 4 * len(x)
    now.operations += fit(ports[CALIBRATION:], len(x), wanted, work.settings, now.volts, now.amperes)
    return float(now.wait)


@repeated
@kernel
def absorb(work: Workspace, data: ProgramArrays, levels: Floats, reactions: Floats) -> int:
    """Add a reading in SI units to the origin, and go on to `follow`. With smooth terms the caller does that."""
    now, ports, rows = work.registers[0], work.ports, len(data.multipliers)
    now.operations += len(levels) + len(reactions)
    if not (_is_within(levels, now.saturated * now.volts) and _is_within(reactions, now.saturated * now.amperes)):
        return SATURATED
    level_step, reaction_step = 1 / (now.level_gain * now.volts), 1 / (now.reaction_gain * now.amperes)
    if not max(level_step * now.volts, reaction_step * now.amperes) < _OVERFLOW:
        return SATURATED | OVER
    now.head = (now.head + 1) % READINGS
    copy(work.states[now.base], work.states[now.head])
    parts = x, y, activity, _, _ = parts_of(work.states[now.head], data)
    for j in range(len(x)):
        p = rows + j
        level = x[j] + levels[j] * level_step * ports[LEVEL_UNIT, p]
        before, y[p] = y[p], _multiplier(work, data, p, y[p], reactions[p] * reaction_step, level)
        held = held_level(data, p, level, y[p])
        if not before and abs(held - level) * ports[LEVEL_SCALE, p] * now.level_gain > _FARTHEST_HELD * now.span:
            held = held_level(data, p, level, 0.0)
        move_level(now, data, parts, j, held)
    for i in range(rows):
        move_reaction(now, data, parts, i, _multiplier(work, data, i, y[i], reactions[i] * reaction_step, activity[i]))
    now.operations += 11 * len(x) + 8 * len(y)
    return 0 if now.curved else follow(work, data, now.constant)


@kernel
def follow(work: Workspace, data: ProgramArrays, constant: float) -> int:
    """Appraise the last reading, and choose the next origin."""
    now = work.registers[0]
    reading, now.constant, now.passes = work.states[now.head], constant, now.passes + 1
    if now.curved:
        refresh(now, data, reading)
    _find_residuals(work, data, reading)
    is_due, is_violated, has_bound = False, now.port_error > 0, False
    if is_near(now):
        measure(work, data, reading)
        if max(now.port_error, now.node_error * now.weight) < _DRIFT * now.travelled:
            _start_afresh(work, data)
        is_due, is_violated, has_bound = appraise(work, data, reading)
    port_error, node_error, stalls = now.origin_port_error, now.origin_node_error, now.stalls
    share = max(port_error / max(now.levels, 1.0), node_error / max(now.reactions, 1.0))
    is_stalled, is_over = note_progress(now, max(port_error, node_error), share)
    # An estimate can miss a ray, so one is also looked for whenever a plateau has doubled.
    is_ramping = now.stalls > stalls or (
        (is_violated or not has_bound) and now.plateau > 1 and now.plateau & (now.plateau - 1) == 0
    )
    if (is_violated or now.stalls) and now.port_error > _GOOD * port_error and not is_ramping:
        is_ramping = may_refute(work, data, reading, work.states[(now.head + 1) % READINGS])
    extrapolate(work, data, reading, work.states[(now.head + READINGS - 1) % READINGS])
    has_diverged = min(now.port_error, now.node_error) > now.ceiling  # along a ray only one of them can grow
    flags = PROMISING * is_due + RAMPING * is_ramping + STALLED * is_stalled
    return int(flags + DIVERGED * has_diverged + OVER * is_over)


@inner
def _start_afresh(work: Workspace, data: ProgramArrays) -> None:
    """Rid the products of the rounding errors that they have gathered, before those pass for a residual."""
    now = work.registers[0]
    reading, now.travelled = work.states[now.head], max(now.levels, now.reactions * now.weight)
    refresh(now, data, reading)
    refresh(now, data, work.states[TOTAL])
    if now.momentum:
        refresh(now, data, work.states[(now.head + READINGS - 1) % READINGS])
    _find_residuals(work, data, reading)


@inner
def _find_residuals(work: Workspace, data: ProgramArrays, reading: Floats) -> None:
    now = work.registers[0]
    price_bounds(now, data, reading)
    now.port_error, now.node_error = residuals(work, data, reading)
    now.residual = max(now.port_error / min(now.weight, 1.0), now.node_error)  # no less than at a weight of one


@inner
def _is_within(signals: Floats, limit: float) -> bool:
    within = True
    for signal in signals:
        within &= abs(signal) < limit
    return within


@inner
def _multiplier(work: Workspace, data: ProgramArrays, p: int, before: float, step: float, level: float) -> float:
    """A port's new multiplier. It is 0 if its limit is infinite, or is slack while it might be 0."""
    now, unit = work.registers[0], work.ports[REACTION_UNIT, p]
    value = before + step * unit
    limit = data.upper[p] if value > 0 else data.lower[p]
    if abs(limit) == np.inf or abs(value) < _CANCELLATION * abs(before):
        return 0.0
    if (level - limit) * value < 0 and data.lower[p] < data.upper[p]:
        doubt = _BIAS_TOLERANCES * now.part_error * abs(before) + now.uncertainty * unit / now.reaction_gain
        return float(value if abs(value) > doubt else 0.0)
    return float(value)
