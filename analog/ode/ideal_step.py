"""One backward-Euler step of the network, in units of full scale and of its time constant.

    dx/dt = -(drive + Qx) - K'y      w = Kx + i + bias      y + bias = w - clip(w, lower, upper)      di/dt = y - i

Over a step h each port acts as a conductance 1 + h behind its diodes. The equations for the end of the step are then
the gradient of a strongly convex piecewise quadratic, so Newton's method with an exact line search always converges.
"""

from typing import NamedTuple

import numpy as np

from voltbound.analog.ode.factor import OPEN, Factor, factorise, solve, update
from voltbound.circuits.numerics.arrays import Floats, Rows
from voltbound.circuits.numerics.kernels import inner, kernel

# Newton's method stops when the nodes' currents balance to this share of the rate at which the state moves.
_BALANCE = 0.1
_UPDATES_PER_FACTORISATION = 300


class IdealState(NamedTuple):
    """The parts, the sources, the stored charge, and room to work in."""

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
    pull: Floats  # drive + Qx + moved / h
    imbalance: Floats  # pull + K'y: zero at the end of a step
    over: Floats  # what the upper diode carries where this is positive
    under: Floats  # what the lower diode carries where this is negative
    direction: Floats  # of every port
    bend: Floats  # the change of `pull` along the direction
    unknowns: Floats
    kinks: Floats
    kink_slopes: Floats
    counters: Floats  # Newton iterations, factorisations, updates, and updates since the last factorisation


def allocate(turns: Rows, coupling: Rows, self_coupling: Floats) -> IdealState:
    variables = len(self_coupling)
    ports = len(turns.start) - 1 + variables
    sizes = dict.fromkeys(IdealState._fields[3:], ports)
    sizes |= dict.fromkeys(("drive", "level", "moved", "pull", "imbalance", "bend"), variables)
    sizes |= {"kinks": 2 * ports, "kink_slopes": 2 * ports, "counters": 4}
    return IdealState(turns, coupling, self_coupling, **{name: np.zeros(size) for name, size in sizes.items()})


@kernel
def advance(state: IdealState, factor: Factor, h: float, begin: bool, iterations: int) -> bool:
    """Work on a step for at most this many Newton iterations, and say whether it is complete."""
    if begin:
        _begin(state, h)
    previous, switched = np.inf, True
    for _ in range(iterations):
        imbalance, rate = _balance(state, h)
        stuck = not switched and not imbalance < 0.25 * previous
        if (imbalance <= _BALANCE * rate and not begin) or imbalance == 0 or (stuck and state.counters[3] == 0):
            for j in range(len(state.level)):
                state.level[j] += state.moved[j]
            for p in range(len(state.stored)):
                state.stored[p] += (state.reaction[p] - state.stored[p]) * h / (1 + h)
            return True
        _follow_diodes(state, factor, h, stuck)
        _find_direction(state, factor, h)
        switched = _move(state, h)
        previous, begin = imbalance, False
        state.counters[0] += 1
    return False


@inner
def multiply(matrix: Rows, vector: Floats, product: Floats) -> None:
    for i in range(len(matrix.start) - 1):
        total = 0.0
        for p in range(matrix.start[i], matrix.start[i + 1]):
            total += matrix.values[p] * vector[matrix.columns[p]]
        product[i] = total


@inner
def _begin(state: IdealState, h: float) -> None:
    rows = len(state.stored) - len(state.level)
    multiply(state.turns, state.level, state.direction)
    multiply(state.coupling, state.level, state.pull)
    for j in range(len(state.level)):
        state.direction[rows + j] = state.level[j]
        state.pull[j] += state.drive[j]
        state.moved[j] = 0.0
    for p in range(len(state.stored)):
        carried = state.stored[p] + state.bias[p]
        state.over[p] = (1 + h) * (state.direction[p] - state.upper[p]) + carried
        state.under[p] = (1 + h) * (state.direction[p] - state.lower[p]) + carried


@inner
def _balance(state: IdealState, h: float) -> tuple[float, float]:
    """Kirchhoff's law at each variable: the norm of its error, and of the rate at which the state moves."""
    rows = len(state.stored) - len(state.level)
    rate = 0.0
    for p in range(len(state.stored)):
        state.reaction[p] = max(state.over[p], 0.0) + min(state.under[p], 0.0) - state.bias[p]
        rate += (state.reaction[p] - state.stored[p]) ** 2
    for j in range(len(state.level)):
        state.imbalance[j] = state.pull[j] + state.reaction[rows + j]
        rate += state.moved[j] ** 2
    start, columns, values = state.turns
    for i in range(rows):
        reaction = state.reaction[i]
        if reaction != 0:
            for p in range(start[i], start[i + 1]):
                state.imbalance[columns[p]] += values[p] * reaction
    error = 0.0
    for j in range(len(state.level)):
        error += state.imbalance[j] ** 2
    return np.sqrt(error), np.sqrt(rate) / (1 + h)


@inner
def _follow_diodes(state: IdealState, factor: Factor, h: float, afresh: bool) -> None:
    """Bring the factors up to date, by updates or by a new factorisation, whichever costs less."""
    variables = len(state.level)
    rows = len(state.stored) - variables
    wanted, cost = state.unknowns, 0.0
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
    afresh |= 1.5 * cost > factor.cost or state.counters[3] > _UPDATES_PER_FACTORISATION
    for k in range(len(wanted)):
        if wanted[k] != factor.diagonal[k]:
            if afresh:
                factor.diagonal[k] = wanted[k]
            else:
                afresh = not update(factor, k, wanted[k])
                state.counters[2] += 1
                state.counters[3] += 1
    if afresh:
        factorise(factor)
        state.counters[1] += 1
        state.counters[3] = 0


@inner
def _find_direction(state: IdealState, factor: Factor, h: float) -> None:
    variables = len(state.level)
    rows = len(state.stored) - variables
    for k in range(len(state.unknowns)):
        state.unknowns[factor.place[k]] = -state.imbalance[k] if k < variables else 0.0
    solve(factor, state.unknowns)
    direction = state.direction[rows:]
    for j in range(variables):
        direction[j] = state.unknowns[factor.place[j]]
    multiply(state.turns, direction, state.direction)
    multiply(state.coupling, direction, state.bend)
    leak = 1 / h
    for j in range(variables):
        state.bend[j] += direction[j] * leak


@inner
def _move(state: IdealState, h: float) -> bool:
    """Go to the minimum along the direction, and say whether any diode switched on the way."""
    rows = len(state.stored) - len(state.level)
    slope = least = 0.0
    for j in range(len(state.level)):
        slope += state.imbalance[j] * state.direction[rows + j]
        least += state.bend[j] * state.direction[rows + j]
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
            state.kinks[count], state.kink_slopes[count] = -ahead / abs(speed), stiffness
            count += 1
        if behind < 0:
            curvature += stiffness
            state.kinks[count], state.kink_slopes[count] = -behind / abs(speed), -stiffness
            count += 1
    length, switched = _zero_of_slope(state.kinks, state.kink_slopes, count, slope, curvature, least)
    for j in range(len(state.level)):
        state.moved[j] += length * state.direction[rows + j]
        state.pull[j] += length * state.bend[j]
    for p in range(len(state.stored)):
        change = length * (1 + h) * state.direction[p]
        state.over[p] += change
        state.under[p] += change
    return switched


@inner
def _zero_of_slope(
    kinks: Floats, changes: Floats, count: int, slope: float, curvature: float, least: float
) -> tuple[float, bool]:
    """The zero of a rising piecewise-linear function, by partitioning its kinks instead of sorting them."""
    first, at, beyond, passed = 0, 0.0, np.inf, False
    trial = -slope / curvature
    while first < count:
        split, value, gained = first, slope + curvature * (trial - at), 0.0
        for k in range(first, count):
            if kinks[k] <= trial:
                value += changes[k] * (trial - kinks[k])
                gained += changes[k]
                kinks[k], kinks[split] = kinks[split], kinks[k]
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
                if kinks[k] < trial:
                    kinks[count], changes[count] = kinks[k], changes[k]
                    count += 1
        if first < count:
            trial = kinks[(first + count) // 2]
    return min(at - slope / curvature, beyond), True
