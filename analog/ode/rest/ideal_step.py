"""One backward-Euler step of the network, in units of full scale and of its time constant.

    dx/dt = -(drive + Qx) - K'y      w = Kx + i + bias      y + bias = w - clip(w, lower, upper)      di/dt = y - i

Over a step h each port acts as a conductance 1 + h behind its diodes. The equations for the end of the step are then
the gradient of a strongly convex piecewise quadratic, so Newton's method with an exact line search always converges.
"""

from typing import NamedTuple

import numpy as np

from voltbound.analog.ode.linear.factor import Factor, factorise, solve, update
from voltbound.analog.ode.linear.supernodes import OPEN
from voltbound.numerics.arrays import Floats, Rows
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.kernels import inner, kernel, repeated

# Newton's method stops when the residual of Kirchhoff's current law is this fraction of the state's rate of change.
_RESIDUAL_TOLERANCE = 0.1
# With no diode switching, a Newton step should remove the residual. If this fraction is left, the factors are inexact.
_STALL_RATIO = 0.25
_UPDATES_PER_FACTORISATION = 300  # rounding error builds up with each rank-one update
_UPDATE_COST_FACTOR = 1.5  # the weight of an update's operations against a factorisation's, which is more accurate
# The entries of `IdealState.counters`.
_COUNTERS = _ITERATIONS, _FACTORISATIONS, _UPDATES, _UPDATES_SINCE_FACTORISATION = range(4)


class IdealState(NamedTuple):
    """The coefficients, sources, state variables and workspace of an ideal network."""

    turns: Rows
    coupling: Rows
    self_coupling: Floats
    drive: Floats
    lower: Floats
    upper: Floats
    bias: Floats
    level: Floats  # x
    stored: Floats  # i
    reaction: Floats  # y
    moved: Floats  # the change of x within this step
    node_current: Floats  # drive + Qx + moved / h
    residual: Floats  # node_current + K'y: zero at the end of a step
    over: Floats  # what the upper diode carries where this is positive
    under: Floats  # what the lower diode carries where this is negative
    direction: Floats  # the Newton direction of every port's level
    current_change: Floats  # the change of `node_current` along the direction
    unknowns: Floats  # the linear system's right-hand side, then its solution
    breakpoints: Floats  # the step lengths in the line search at which a diode switches
    curvature_jumps: Floats  # the change of curvature at each of those
    counters: Floats  # Newton iterations, factorisations, updates, and updates since the last factorisation


def allocate(turns: Rows, coupling: Rows, self_coupling: Floats) -> IdealState:
    variables = len(self_coupling)
    ports = len(turns.start) - 1 + variables
    sizes = {name: ports for name in IdealState._fields if name not in ("turns", "coupling", "self_coupling")}
    sizes |= dict.fromkeys(("drive", "level", "moved", "node_current", "residual", "current_change"), variables)
    sizes |= {"breakpoints": 2 * ports, "curvature_jumps": 2 * ports, "counters": len(_COUNTERS)}
    return IdealState(turns, coupling, self_coupling, **{name: np.zeros(size) for name, size in sizes.items()})


@repeated
@kernel
def advance(state: IdealState, factor: Factor, h: float, begin: bool, iterations: int) -> bool:
    """Run at most this many Newton iterations on a step of length h, and return whether it is complete."""
    if begin:
        _begin(state, h)
    previous, switched = np.inf, True
    for _ in range(iterations):
        residual, rate = _evaluate_residual(state, h)
        stalled = not switched and not residual < _STALL_RATIO * previous
        converged = (residual <= _RESIDUAL_TOLERANCE * rate and not begin) or residual == 0
        if converged or (stalled and state.counters[_UPDATES_SINCE_FACTORISATION] == 0):
            for j in range(len(state.level)):
                state.level[j] += state.moved[j]
            for p in range(len(state.stored)):
                state.stored[p] += (state.reaction[p] - state.stored[p]) * h / (1 + h)
            return True
        _update_factors(state, factor, h, stalled)
        _find_direction(state, factor, h)
        switched = _line_search(state, h)
        previous, begin = residual, False
        state.counters[_ITERATIONS] += 1
    return False


@inner
def multiply(matrix: Rows, vector: Floats, product: Floats) -> None:
    """Write matrix @ vector to `product`."""
    for i in range(len(matrix.start) - 1):
        total = 0.0
        for p in range(matrix.start[i], matrix.start[i + 1]):
            total += matrix.values[p] * vector[matrix.columns[p]]
        product[i] = total


@inner
def _begin(state: IdealState, h: float) -> None:
    """Set up the first iterate of a step, at which x has not moved."""
    rows = len(state.stored) - len(state.level)
    multiply(state.turns, state.level, state.direction)
    multiply(state.coupling, state.level, state.node_current)
    for j in range(len(state.level)):
        state.direction[rows + j] = state.level[j]
        state.node_current[j] += state.drive[j]
        state.moved[j] = 0.0
    for p in range(len(state.stored)):
        carried = state.stored[p] + state.bias[p]
        state.over[p] = (1 + h) * (state.direction[p] - state.upper[p]) + carried
        state.under[p] = (1 + h) * (state.direction[p] - state.lower[p]) + carried


@inner
def _evaluate_residual(state: IdealState, h: float) -> tuple[float, float]:
    """Evaluate Kirchhoff's current law. Return the norms of its residual and of the state's rate of change."""
    rows = len(state.stored) - len(state.level)
    rate = 0.0
    for p in range(len(state.stored)):
        state.reaction[p] = max(state.over[p], 0.0) + min(state.under[p], 0.0) - state.bias[p]
        rate += (state.reaction[p] - state.stored[p]) ** 2
    for j in range(len(state.level)):
        state.residual[j] = state.node_current[j] + state.reaction[rows + j]
        rate += state.moved[j] ** 2
    start, columns, values = state.turns
    for i in range(rows):
        reaction = state.reaction[i]
        if reaction != 0:
            for p in range(start[i], start[i + 1]):
                state.residual[columns[p]] += values[p] * reaction
    error = 0.0
    for j in range(len(state.level)):
        error += state.residual[j] ** 2
    return np.sqrt(error), np.sqrt(rate) / (1 + h)


@inner
def _update_factors(state: IdealState, factor: Factor, h: float, refactorise: bool) -> None:
    """Match the factors to the conducting diodes, by updates or by a new factorisation, whichever costs less."""
    variables = len(state.level)
    rows = len(state.stored) - variables
    wanted, cost, spent = state.unknowns, 0.0, 0.0
    conducting, leak = -1 / (1 + h), 1 / h
    for p in range(len(state.stored)):
        conducts = (state.over[p] >= 0) | (state.under[p] <= 0)
        if p < rows:
            k = factor.place[variables + p]
            wanted[k] = conducting if conducts else OPEN
        else:
            k = factor.place[p - rows]
            wanted[k] = state.self_coupling[p - rows] + leak + (1 + h) * conducts
        if wanted[k] != factor.diagonal[k]:
            cost += factor.path_cost[k] if factor.diagonal[k] != 0 else np.inf
    refactorise |= (
        _UPDATE_COST_FACTOR * cost > factor.cost
        or state.counters[_UPDATES_SINCE_FACTORISATION] > _UPDATES_PER_FACTORISATION
    )
    for k in range(len(wanted)):
        if wanted[k] != factor.diagonal[k]:
            if refactorise:
                factor.diagonal[k] = wanted[k]
            else:
                spent = paced(spent + factor.path_cost[k])
                refactorise = not update(factor, k, wanted[k])
                state.counters[_UPDATES] += 1
                state.counters[_UPDATES_SINCE_FACTORISATION] += 1
    if refactorise:
        factorise(factor)
        state.counters[_FACTORISATIONS] += 1
        state.counters[_UPDATES_SINCE_FACTORISATION] = 0


@inner
def _find_direction(state: IdealState, factor: Factor, h: float) -> None:
    """Solve for the Newton direction."""
    variables = len(state.level)
    rows = len(state.stored) - variables
    for k in range(len(state.unknowns)):
        state.unknowns[factor.place[k]] = -state.residual[k] if k < variables else 0.0
    solve(factor, state.unknowns)
    direction = state.direction[rows:]
    for j in range(variables):
        direction[j] = state.unknowns[factor.place[j]]
    multiply(state.turns, direction, state.direction)
    multiply(state.coupling, direction, state.current_change)
    leak = 1 / h
    for j in range(variables):
        state.current_change[j] += direction[j] * leak


@inner
def _line_search(state: IdealState, h: float) -> bool:
    """Move to the exact minimum along the direction, and return whether any diode switched."""
    rows = len(state.stored) - len(state.level)
    slope = least = 0.0
    for j in range(len(state.level)):
        slope += state.residual[j] * state.direction[rows + j]
        least += state.current_change[j] * state.direction[rows + j]
    if not (slope < 0 and least > 0):
        return False
    curvature, count = least, 0
    for p in range(len(state.stored)):
        speed = (1 + h) * state.direction[p]
        if speed == 0:
            continue
        # Seen along the direction, one diode lies ahead and the other behind.
        ahead, behind = (state.over[p], state.under[p]) if speed > 0 else (-state.under[p], -state.over[p])
        stiffness = speed * state.direction[p]
        if ahead >= 0 or ahead == behind:
            curvature += stiffness
            continue
        if ahead > -np.inf:
            state.breakpoints[count], state.curvature_jumps[count] = -ahead / abs(speed), stiffness
            count += 1
        if behind < 0:
            curvature += stiffness
            state.breakpoints[count], state.curvature_jumps[count] = -behind / abs(speed), -stiffness
            count += 1
    length, switched = _zero_of_slope(state.breakpoints, state.curvature_jumps, count, slope, curvature, least)
    for j in range(len(state.level)):
        state.moved[j] += length * state.direction[rows + j]
        state.node_current[j] += length * state.current_change[j]
    for p in range(len(state.stored)):
        change = length * (1 + h) * state.direction[p]
        state.over[p] += change
        state.under[p] += change
    return switched


@inner
def _zero_of_slope(
    breakpoints: Floats, changes: Floats, count: int, slope: float, curvature: float, least: float
) -> tuple[float, bool]:
    """Find the zero of an increasing piecewise-linear function, and whether it may lie beyond a breakpoint.

    The breakpoints are partitioned, as in quickselect, instead of sorted.
    """
    first, at, beyond, passed = 0, 0.0, np.inf, False
    trial = -slope / curvature
    while first < count:
        split, value, gained = first, slope + curvature * (trial - at), 0.0
        for k in range(first, count):
            if breakpoints[k] <= trial:
                value += changes[k] * (trial - breakpoints[k])
                gained += changes[k]
                breakpoints[k], breakpoints[split] = breakpoints[split], breakpoints[k]
                changes[k], changes[split] = changes[split], changes[k]
                split += 1
        if split == first and not passed and beyond == np.inf:
            return trial, False
        if value < 0:
            passed |= split > first
            first, at, slope, curvature = split, trial, value, max(curvature + gained, least)
        else:
            count, beyond = first, trial
            for k in range(first, split):
                if breakpoints[k] < trial:
                    breakpoints[count], changes[count] = breakpoints[k], changes[k]
                    count += 1
        if first < count:
            trial = breakpoints[(first + count) // 2]
    return min(at - slope / curvature, beyond), True
