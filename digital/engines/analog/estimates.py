"""Say from the kept products whether a reading is worth checking. The estimates are hopeful, and prove nothing."""

import numpy as np

from voltbound.digital.certificates.bounds import FAR, NEGLIGIBLE, ProgramArrays
from voltbound.digital.engines.analog.workspace import (
    LEVEL_SCALE,
    LEVEL_UNIT,
    MEAN,
    NORM,
    REACTION_SCALE,
    Registers,
    Workspace,
    add_row,
    parts_of,
)
from voltbound.digital.tolerances import DUAL, RELAXATION_FEASIBILITY
from voltbound.numerics.arrays import Floats
from voltbound.numerics.kernels import inner

# After a check that was not enough, the next waits until the residual has fallen to this share, or for so many passes.
_RECHECK_SHARE, _RECHECK_PASSES = 0.5, 4
_UNSTATIONARY_PASSES = 8  # a point that is good enough waits this long for its multipliers, before it is first checked
_NEAR = 300.0  # a residual of more than this many tolerances seldom meets a request
_RAY_NOISE = 1e-3  # of the largest step of a multiplier; a smaller reduced cost may be only noise


@inner
def is_near(now: Registers) -> bool:
    """Whether even an estimate is worth its cost."""
    error, asked = now.residual, max(now.gap, now.feasibility)
    return bool(now.cutoff < np.inf or error < _NEAR * asked or now.passes % _RECHECK_PASSES == 0)


@inner
def measure(work: Workspace, data: ProgramArrays, state: Floats) -> None:
    """Find the largest scaled `levels` and `reactions` of a state."""
    x, y, activity, _, _ = parts_of(state, data)
    levels = reactions = 0.0
    for j in range(len(x)):
        levels = max(levels, abs(x[j]) * work.ports[LEVEL_SCALE, len(activity) + j])
    for p in range(len(y)):
        reactions = max(reactions, abs(y[p]) * work.ports[REACTION_SCALE, p])
    now = work.registers[0]
    now.levels, now.reactions, now.operations = levels, reactions, now.operations + 2 * (len(x) + len(y))


@inner
def appraise(work: Workspace, data: ProgramArrays, state: Floats) -> tuple[bool, bool, bool]:
    """Return whether the state may meet the request, whether it violates a row, and whether it gives a bound."""
    now, (x, y, activity, curvature, priced) = work.registers[0], parts_of(state, data)
    rows, ports, objective, gap = len(activity), work.ports, now.constant, 0.0
    tolerated = (NEGLIGIBLE if rows else DUAL) * max(
        now.levels, now.reactions
    )  # a check can drop negligible multipliers
    for j in range(len(x)):
        p, reduced = rows + j, data.cost[j] + curvature[j] + priced[j]
        at = min(max(x[j], data.lower[p]), data.upper[p])
        objective += at * data.cost[j] + (at - x[j] / 2) * curvature[j]
        side = data.lower[p] if reduced > 0 else data.upper[p]
        if data.curvature[j] > 0:
            step = min(max(at - reduced / data.curvature[j], data.lower[p]), data.upper[p]) - at
            gap -= step * (reduced + data.curvature[j] * step / 2)
        elif side != at:
            if abs(side) == np.inf:
                side = data.implied_lower[p] if reduced > 0 else data.implied_upper[p]
            is_near = abs(side - at) * ports[LEVEL_SCALE, p] < FAR
            if is_near or abs(reduced) * ports[REACTION_SCALE, p] > tolerated * ports[NORM, p]:
                gap += reduced * (at - side)
        gap -= priced[j] * (at - x[j])
    violation = cost = 0.0
    for i in range(rows):
        excess = max(activity[i] - data.upper[i], data.lower[i] - activity[i])
        if excess > 0:
            unit = ports[LEVEL_UNIT, i]
            violation = max(violation, excess / max(ports[NORM, i] * now.levels * unit, min(1.0, unit)))
            cost += excess * abs(y[i])
        limit = data.upper[i] if y[i] > 0 else data.lower[i]
        if y[i] and abs(limit) < np.inf:
            gap += y[i] * (limit - activity[i])
    now.operations += 18 * len(x) + 10 * rows
    allowed = max(now.absolute_gap, now.gap * abs(objective))
    is_met = violation <= now.feasibility and max(cost, min(gap, objective - now.known_bound)) <= allowed
    return _is_due(work, is_met, objective - gap >= now.cutoff), violation > RELAXATION_FEASIBILITY, gap < np.inf


@inner
def _is_due(work: Workspace, is_met: bool, is_cut_off: bool) -> bool:
    now = work.registers[0]
    error, now.unchecked = now.residual, now.unchecked + 1
    if is_met and error > now.stationarity:
        now.unstationary += 1
        is_met = now.unstationary % _UNSTATIONARY_PASSES == 0
    has_changed = error < _RECHECK_SHARE * now.checked_error or now.unchecked >= _RECHECK_PASSES
    is_due = (is_met and has_changed) or is_cut_off
    if is_due:
        now.checked_error, now.unchecked = error, 0
    return is_due


@inner
def may_refute(work: Workspace, data: ProgramArrays, state: Floats, before: Floats) -> bool:
    """Whether the change of the rows' multipliers may be a Farkas ray."""
    now, (_, y, activity, _, priced), earlier = work.registers[0], parts_of(state, data), parts_of(before, data)
    rows, reduced, margin, largest = len(activity), parts_of(work.states[MEAN], data)[4], 0.0, 0.0
    for j in range(len(reduced)):
        reduced[j] = priced[j] - earlier[4][j]
    now.operations += len(reduced) + 6 * rows
    for i in range(rows):
        step = y[i] - earlier[1][i]
        if step:
            limit = data.upper[i] if step > 0 else data.lower[i]
            if abs(limit) < np.inf:
                margin, largest = margin - step * limit, max(largest, abs(step) * work.ports[REACTION_SCALE, i])
            else:
                add_row(now, data.rows, i, -step, reduced)
    for j in range(len(reduced)):
        p = rows + j
        side = data.lower[p] if reduced[j] > 0 else data.upper[p]
        if abs(side) == np.inf:
            side = data.implied_lower[p] if reduced[j] > 0 else data.implied_upper[p]
        now.operations += 5
        if abs(side) * work.ports[LEVEL_SCALE, p] < FAR:
            margin += reduced[j] * side
        elif abs(reduced[j]) * work.ports[REACTION_SCALE, p] > _RAY_NOISE * largest:
            return False
    return margin > 0
