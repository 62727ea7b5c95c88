"""A time step of an ideal network whose diodes have a soft knee, in the units of `ideal_step`.

Such a diode carries the current z = knee / s at the reverse voltage s. The step is one of Euler's linearly implicit
method, with s and z as separate unknowns, so that neither changes sign. The knee is sharpened in each step by as much
as the network can follow, which is judged as in Mehrotra (1992) and Gondzio (1996).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltbound.analog.ode.linear.factor import Factor, factorise, residual, solve
from voltbound.analog.ode.linear.supernodes import OPEN
from voltbound.analog.ode.rest.ideal_step import multiply
from voltbound.numerics.arrays import Floats, Rows
from voltbound.numerics.kernels import inner, kernel, repeated

_FIRST_STEP = 1e8
# The first reverse voltage and current: this share of the worst wrong one, and at least this. A diode that is this many
# times further from conducting starts with less current, or its power would dwarf all the others.
_START_SHARE, _LEAST_START, _FAR = 0.5, 0.1, 100.0
_REFINEMENTS = 4  # of a solution whose factors are inexact
_CORRECTIONS = 2  # the most in one step
_SPREAD = 10.0  # a correction keeps each diode's power within this factor of the knee
_KEPT_SHARE = 0.005  # of a voltage or a current, at the most, when it limits a step
_LEAST_KEPT = 1e-4


class Change(NamedTuple):
    """The changes over a whole step."""

    level: Floats
    reaction: Floats
    reverse: Floats
    carried: Floats


class SoftState(NamedTuple):
    """The network, its diodes and their state, and the space for a step."""

    turns: Rows
    coupling: Rows
    self_coupling: Floats
    drive: Floats
    series: float  # a resistor in every row
    clamped: NDArray[np.uint32]  # the ports of equalities
    held: Floats  # their levels
    port: NDArray[np.uint32]  # of each diode
    sign: Floats  # 1 for an upper limit, and -1 for a lower one
    limit: Floats
    reverse: Floats  # s
    carried: Floats  # z
    mismatch: Floats  # by how much the voltage that the port puts across a diode exceeds s
    wanted: Floats  # the change of s z that a step aims at
    level: Floats
    imbalance: Floats  # of the currents at each node
    reaction: Floats
    across: Floats  # the level at each port's diodes
    conductance: Floats  # of each port's diodes
    forced: Floats  # the change of their current if their level stayed
    given: Floats  # the linear system's right-hand side
    unknowns: Floats
    left: Floats
    change: Change
    trial: Change


class Balance(NamedTuple):
    """How far the network is from rest with sharp diodes."""

    diode_power: float
    cost_power: float
    mismatch: float  # the largest error of Kirchhoff's voltage law
    imbalance: float  # and of the current law
    size: float  # of the largest signal


class Step(NamedTuple):
    """How a step is to be taken."""

    length: float
    weight: float  # multiplies the capacitors, and divides the inductors
    tolerance: float  # of the linear system's solution
    least_knee: float
    error: float  # the network's relative error; the smaller it is, the nearer a diode may come to switching
    enough: float  # a step of which this share can be taken needs no correction


@kernel
def charge(state: SoftState, factor: Factor, nearest: Floats) -> None:
    """Start where the network would rest with a resistor to `nearest` in place of each port's diodes."""
    for p in state.port:
        state.conductance[p], state.forced[p] = 1.0, -nearest[p]
    for p in state.clamped:
        state.conductance[p], state.forced[p] = _FIRST_STEP, -nearest[p] * _FIRST_STEP
    for j in range(len(state.level)):
        state.imbalance[j] = state.drive[j]
    _factorise(state, factor, 1 / _FIRST_STEP, 1 / _FIRST_STEP)
    _solve(state, factor, state.change, np.inf)
    for j in range(len(state.level)):
        state.level[j] = state.change.level[j]
    for p in state.clamped:
        state.reaction[p] = state.change.reaction[p]
    balance(state)
    voltage = current = _LEAST_START
    for d in range(len(state.port)):
        state.carried[d] = state.sign[d] * state.change.reaction[state.port[d]]
        voltage, current = (
            max(voltage, -_START_SHARE * state.mismatch[d]),
            max(current, -_START_SHARE * state.carried[d]),
        )
    for d in range(len(state.port)):
        state.reverse[d] = max(state.mismatch[d], 0.0) + voltage
        state.carried[d] = (max(state.carried[d], 0.0) + current) * min(1.0, _FAR * voltage / state.reverse[d])


@kernel
def balance(state: SoftState) -> tuple[float, ...]:
    """Find the ports' currents and the errors of Kirchhoff's laws. Return the fields of a `Balance`."""
    rows, (start, columns, values) = len(state.across) - len(state.level), state.turns
    diode_power = cost_power = mismatch = imbalance = size = 0.0
    for p in state.port:
        state.reaction[p] = 0.0
    for d in range(len(state.port)):
        state.reaction[state.port[d]] += state.sign[d] * state.carried[d]
    multiply(state.coupling, state.level, state.imbalance)
    for j in range(len(state.level)):
        cost_power += state.level[j] * (state.drive[j] + state.imbalance[j] / 2)
        state.imbalance[j] += state.drive[j] + state.reaction[rows + j]
        state.across[rows + j] = state.level[j]
    for i in range(rows):
        reaction, total = state.reaction[i], 0.0
        for q in range(start[i], start[i + 1]):
            state.imbalance[columns[q]] += values[q] * reaction
            total += values[q] * state.level[columns[q]]
        state.across[i], size = total - state.series * reaction, max(size, abs(reaction))
        cost_power += state.series * reaction * reaction / 2
    for j in range(len(state.level)):
        imbalance, size = max(imbalance, abs(state.imbalance[j])), max(size, abs(state.level[j]))
    for d in range(len(state.port)):
        state.mismatch[d] = state.sign[d] * (state.limit[d] - state.across[state.port[d]]) - state.reverse[d]
        diode_power += state.carried[d] * state.reverse[d]
        mismatch = max(mismatch, abs(state.mismatch[d]) / (1 + state.reverse[d]))
    for k in range(len(state.clamped)):
        mismatch = max(mismatch, abs(state.across[state.clamped[k]] - state.held[k]))
    return diode_power, abs(cost_power), mismatch, imbalance, size if np.isfinite(diode_power + cost_power) else np.inf


@repeated
@kernel
def step(state: SoftState, factor: Factor, plan: Step) -> tuple[bool, float, float]:
    """Take a step from the last `balance`, unless it is too long for the arithmetic.

    Return whether it was taken, the largest current of a capacitor in it, and the largest voltage of an inductor.
    """
    h, weight, tolerance, least_knee, error, enough = plan
    reverse, carried, wanted, change, trial = state.reverse, state.carried, state.wanted, state.change, state.trial
    knee = _mean_power(state, change, 0.0, 0.0)
    for p in state.port:
        state.conductance[p] = 0.0
    for d in range(len(wanted)):
        state.conductance[state.port[d]] += carried[d] / reverse[d]
        wanted[d] = -carried[d] * reverse[d]
    for p in state.clamped:
        state.conductance[p] = weight * h
    _factorise(state, factor, weight / h, 1 / (weight * h))
    left, refined, voltages, currents = _find_change(state, factor, change, tolerance)
    if left > 10 * tolerance:
        return False, 0.0, 0.0
    tolerance = tolerance if refined else np.inf  # sound factors need no further check
    if len(wanted):
        knee = max(
            knee * min(_mean_power(state, change, min(voltages, 1.0), min(currents, 1.0)) / knee, 1.0) ** 3,
            min(least_knee, knee),
        )
        for d in range(len(wanted)):
            wanted[d] += knee - change.reverse[d] * change.carried[d]
        _, _, voltages, currents = _find_change(state, factor, change, tolerance)
    for _ in range(_CORRECTIONS):
        if min(voltages, currents) > enough:
            break
        far, further = min(1.5 * voltages + 0.15, 1.0), min(1.5 * currents + 0.15, 1.0)
        for d in range(len(wanted)):
            power = (reverse[d] + far * change.reverse[d]) * (carried[d] + further * change.carried[d])
            wanted[d] += max(min(max(power, knee / _SPREAD), knee * _SPREAD) - power, -knee * _SPREAD)
        _, _, far, further = _find_change(state, factor, trial, tolerance)
        if not min(far, 1.0) * min(further, 1.0) > min(voltages, 1.0) * min(currents, 1.0):
            break
        change, trial, voltages, currents = trial, change, far, further
    share = 1 - max(min(error, _KEPT_SHARE), _LEAST_KEPT)
    voltages, currents = min(share * voltages, 1.0), min(share * currents, 1.0)
    if len(state.coupling.values):  # a conductance ties the currents to the voltages
        voltages = currents = min(voltages, currents)
    _move(state.level, change.level, voltages)
    _move(reverse, change.reverse, voltages)
    _move(carried, change.carried, currents)
    _move(state.reaction, change.reaction, currents)
    rows = len(state.reaction) - len(state.level)
    return True, _largest(change.level) * weight / h, 2 * _largest(change.reaction[:rows]) / (weight * h)


@inner
def _move(values: Floats, changes: Floats, share: float) -> None:
    for k in range(len(values)):
        values[k] += share * changes[k]


@inner
def _largest(values: Floats) -> float:
    largest = 0.0
    for value in values:
        largest = max(largest, abs(value))
    return largest


@inner
def _mean_power(state: SoftState, change: Change, voltages: float, currents: float) -> float:
    """The mean of s z after these shares of the changes."""
    total = 0.0
    for d in range(len(state.port)):
        total += (state.reverse[d] + voltages * change.reverse[d]) * (state.carried[d] + currents * change.carried[d])
    return total / max(len(state.port), 1)


@inner
def _factorise(state: SoftState, factor: Factor, shunt: float, series: float) -> None:
    """Over the step a capacitor is the conductance `shunt`, and a row's inductor the resistance `series`."""
    variables = len(state.level)
    rows = len(state.across) - variables
    for j in range(variables):
        factor.diagonal[factor.place[j]] = state.self_coupling[j] + shunt + state.conductance[rows + j]
    for i in range(rows):
        own = state.conductance[i]
        factor.diagonal[factor.place[variables + i]] = -state.series - series - 1 / own if own else OPEN
    factorise(factor)


@inner
def _find_change(
    state: SoftState, factor: Factor, change: Change, tolerance: float
) -> tuple[float, bool, float, float]:
    """Solve for the changes that give `wanted`. Add to what `_solve` returns the shares that keep s and z positive."""
    forced = state.forced
    for p in range(len(forced)):
        forced[p] = 0.0
    for d in range(len(state.port)):
        forced[state.port[d]] += (
            state.sign[d] * (state.wanted[d] - state.carried[d] * state.mismatch[d]) / state.reverse[d]
        )
    for k in range(len(state.clamped)):
        p = state.clamped[k]
        forced[p] = (state.across[p] - state.held[k]) * state.conductance[p]
    left, refined = _solve(state, factor, change, tolerance)
    voltages = currents = 2.0
    for d in range(len(state.port)):
        rise = change.reverse[d] = state.mismatch[d] - state.sign[d] * forced[state.port[d]]
        gain = change.carried[d] = (state.wanted[d] - state.carried[d] * rise) / state.reverse[d]
        if state.reverse[d] + voltages * rise < 0:
            voltages = -state.reverse[d] / rise
        if state.carried[d] + currents * gain < 0:
            currents = -state.carried[d] / gain
    return left, refined, voltages, currents


@inner
def _solve(state: SoftState, factor: Factor, change: Change, tolerance: float) -> tuple[float, bool]:
    """Find the changes of the levels and the ports' currents, and leave those of the diodes' levels in `forced`.

    Return what is left of the right-hand side, and whether the solution had to be refined.
    """
    variables, unknowns, forced, conductance = len(state.level), state.unknowns, state.forced, state.conductance
    rows, place, left, refined = len(forced) - variables, factor.place, 0.0, False
    for j in range(variables):
        state.given[place[j]] = unknowns[place[j]] = -state.imbalance[j] - forced[rows + j]
    for i in range(rows):
        k = place[variables + i]
        state.given[k] = unknowns[k] = -forced[i] / conductance[i] if conductance[i] else 0.0
    solve(factor, unknowns)
    for attempt in range(_REFINEMENTS if tolerance < np.inf else 0):
        last, left = left, residual(factor, state.given, unknowns, state.left)
        if left <= tolerance or (attempt and not left < last / 2):
            break
        solve(factor, state.left)
        _move(unknowns, state.left, 1.0)
        refined = True
    for j in range(variables):
        change.level[j] = unknowns[place[j]]
        change.reaction[rows + j] = forced[rows + j] + conductance[rows + j] * change.level[j]
        forced[rows + j] = change.level[j]
    for i in range(rows):
        change.reaction[i] = unknowns[place[variables + i]]
        forced[i] = (change.reaction[i] - forced[i]) / conductance[i]
    return left, refined
