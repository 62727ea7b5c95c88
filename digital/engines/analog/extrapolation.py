"""Choose the origin of each proximal pass by restarted averaging and by extrapolation with momentum.

Small proximal steps can circle the optimum, or creep along a line. A restart from the mean of the readings cuts the
circling short, as in PDLP (Applegate et al., 2021). Along a line, Nesterov momentum puts the origin ahead of the last
reading. `momentum` counts the passes in a row that had it, and `epoch` those since the last restart.
"""

import numpy as np

from voltbound.digital.certificates.bounds import ProgramArrays
from voltbound.digital.engines.analog.autoranging import update_primal_weight
from voltbound.digital.engines.analog.workspace import (
    DIRECTION,
    LEVEL_SCALE,
    MEAN,
    ORIGIN,
    REACTION_SCALE,
    RESTART,
    TOTAL,
    Registers,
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
from voltbound.numerics.kernels import inner

_WINDOW = 4  # passes between two tests for a restart
# Restart when the error has fallen to the first share of its value at the last restart, or to the second and is rising.
_SUFFICIENT_DECAY, _NECESSARY_DECAY = 0.2, 0.8
_LONGEST_EPOCH = 0.25  # restart anyway when this share of all passes have come since the last restart
_DISTANCE_FLOOR = 1e-13  # a distance below this share of the state is lost in rounding
_ALIGNED = 0.95  # two corrections count as collinear above this cosine
_OVERSHOOT = 1.2  # momentum is reset when the correction has grown by this factor
_MOMENTUM_DELAY = 3  # Nesterov's momentum after k passes is k / (k + 3)


@inner
def extrapolate(work: Workspace, data: ProgramArrays, reading: Floats, last: Floats) -> None:
    """Take the reading of a pass and the one before it, and set the next origin with its residuals."""
    now, origin, total = work.registers[0], work.states[ORIGIN], work.states[TOTAL]
    _update_momentum(work, len(data.cost), reading, last)
    for k in range(len(total)):
        total[k] += reading[k]
    now.epoch, now.operations = now.epoch + 1, now.operations + len(total)
    copy(reading, origin)
    now.origin_port_error, now.origin_node_error = now.port_error, now.node_error
    moved = now.momentum > 0
    if moved:
        share, parts = now.momentum / (now.momentum + _MOMENTUM_DELAY), parts_of(origin, data)
        for k in range(len(origin)):
            origin[k] += share * (reading[k] - last[k])
        y, read, rows = parts[1], parts_of(reading, data)[1], len(parts[2])
        now.operations += 3 * len(origin) + 2 * len(y)
        for p in range(len(y)):
            if y[p] * read[p] <= 0 and p < rows:
                move_reaction(now, data, parts, p, 0.0)
            elif y[p] * read[p] <= 0:
                y[p] = 0.0
    if (now.epoch % _WINDOW == 0 and _consider_restart(work, data, reading)) or moved:
        settle_origin(work, data)


@inner
def settle_origin(work: Workspace, data: ProgramArrays) -> None:
    """Hold the origin on its bounds, and find its residuals."""
    now, origin = work.registers[0], work.states[ORIGIN]
    parts, rows = parts_of(origin, data), len(data.multipliers)
    now.operations += 5 * len(data.cost)
    for j in range(len(data.cost)):
        move_level(now, data, parts, j, held_level(data, rows + j, parts[0][j], parts[1][rows + j]))
    price_bounds(now, data, origin)
    now.origin_port_error, now.origin_node_error = residuals(work, data, origin)


@inner
def restart(work: Workspace, state: Floats, error: float) -> None:
    now, total = work.registers[0], work.states[TOTAL]
    copy(state, work.states[RESTART])
    for k in range(len(total)):
        total[k] = 0.0
    now.epoch, now.first_error, now.last_error = 0, error, error


@inner
def _scale(work: Workspace, variables: int, k: int) -> float:
    """The scale of an entry of x or y."""
    rows = work.ports.shape[1] - variables
    return float(work.ports[LEVEL_SCALE, rows + k] if k < variables else work.ports[REACTION_SCALE, k - variables])


@inner
def _update_momentum(work: Workspace, variables: int, reading: Floats, last: Floats) -> None:
    """Measure the correction. Start momentum after enough collinear ones, and reset it on an overshoot."""
    now, origin, direction = work.registers[0], work.states[ORIGIN], work.states[DIRECTION]
    squares = along = onward = before = levels = reactions = 0.0
    for k in range(len(reading) // 2):
        if reading[k] == origin[k] and not direction[k]:
            continue
        scale = _scale(work, variables, k)
        correction = (reading[k] - origin[k]) * scale
        if k < variables:
            levels = max(levels, abs(correction))
        else:
            reactions, correction, scale = max(reactions, abs(correction)), correction * now.weight, scale * now.weight
        squares, along, before = squares + correction**2, along + correction * direction[k], before + direction[k] ** 2
        onward, direction[k] = onward + correction * (reading[k] - last[k]) * scale, correction
        now.operations += 14
    now.level_size, now.reaction_size, size = levels, reactions, np.sqrt(squares)
    now.travelled, now.operations = now.travelled + max(levels, reactions * now.weight), now.operations + len(reading)
    _choose_momentum(now, size, along > _ALIGNED * size * np.sqrt(before), onward > 0)


@inner
def _choose_momentum(now: Registers, size: float, is_aligned: bool, goes_on: bool) -> None:
    if not now.momentum:
        now.aligned = now.aligned + 1 if is_aligned else 0
        now.momentum, now.first_size, now.least_size = now.aligned > now.aligned_needed, size, size
    elif goes_on and size < _OVERSHOOT * now.least_size:
        now.momentum, now.least_size = now.momentum + 1, min(size, now.least_size)
    else:
        now.aligned_needed = now.aligned_needed * 2 if size > now.first_size else max(now.aligned_needed // 2, 1)
        now.momentum = now.aligned = 0


@inner
def _consider_restart(work: Workspace, data: ProgramArrays, reading: Floats) -> bool:
    """If a restart is due, update the primal weight and restart from the better of the reading and the mean.

    Return whether the origin or its residuals have changed.
    """
    now, mean, total, start = work.registers[0], work.states[MEAN], work.states[TOTAL], work.states[RESTART]
    is_due, takes_mean = now.epoch >= _LONGEST_EPOCH * now.passes, False
    error, weight = max(now.port_error, now.node_error * now.weight), now.weight
    if not now.momentum:
        for k in range(len(mean)):
            mean[k] = total[k] / now.epoch
        now.operations += len(mean)
        if now.curved:
            refresh(now, data, mean)
        port_error, node_error = residuals(work, data, mean)
        takes_mean = max(port_error, node_error * weight) < error
        if takes_mean:
            error = max(port_error, node_error * weight)
        rising, now.last_error = error > now.last_error, error
        is_due |= error < (_NECESSARY_DECAY if rising else _SUFFICIENT_DECAY) * now.first_error
    if not is_due:
        return False
    best, variables = mean if takes_mean else reading, len(data.cost)
    levels = reactions = 0.0
    for k in range(0 if now.frozen else len(best) // 2):
        square = ((abs(best[k] - start[k]) + _DISTANCE_FLOOR * abs(best[k])) * _scale(work, variables, k)) ** 2
        levels, reactions = levels + square * (k < variables), reactions + square * (k >= variables)
        now.operations += 6
    update_primal_weight(now, np.sqrt(levels), np.sqrt(reactions))
    if takes_mean:
        copy(mean, work.states[ORIGIN])
    if now.weight != weight:  # sizes are no longer comparable
        port_error, node_error = residuals(work, data, best)
        now.least_size, error = np.inf, max(port_error, node_error * now.weight)
    restart(work, best, error)
    return bool(takes_mean or now.weight != weight)
