"""One backward-Euler step of a nonideal network; analog/ode/dynamics.py has its equations.

With mismatch they are only nearly a gradient. Newton's method searches along its direction until the residual is
orthogonal to it. That can fail, and then the step must be cut.
"""

from typing import NamedTuple

import numpy as np

from voltbound.analog.ode.gear import NEWTON_ITERATIONS, SHORTEST_STEP, STEP_ERROR, History, begin_step, end_step
from voltbound.analog.ode.ideal_step import multiply
from voltbound.analog.ode.ports import DiodeLimits, conduct
from voltbound.analog.ode.supernodes import OPEN
from voltbound.analog.ode.unsymmetric import Unsymmetric, factorise, solve
from voltbound.circuits.network import RAIL_STIFFNESS
from voltbound.circuits.numerics.arrays import Floats, Rows
from voltbound.circuits.numerics.checkpoints import paced
from voltbound.circuits.numerics.kernels import inner, kernel

_CONVERGED = 1e-7  # the last change of a port's level, as a fraction of full scale
_FOLLOWED = 2 * STEP_ERROR  # the same in a transient, where reactions change by more than the states do
_NEAR = 300  # in tolerances
_DIVERGED = 1e100  # a Newton step this large fails before it overflows
_LEAST_CONDUCTANCE = 1e-9  # a port that conducts less is an open circuit in the Newton system
_LINE_TRIALS = 40  # the cap on one line search; Newton's method goes on from its last point
_LINE_TOLERANCE = 0.05  # the search stops when the residual along the direction has fallen to this fraction
_ILLINOIS_FACTOR = 0.25  # scales the value at an end that is kept twice running, so that both ends move
_LEAST_SPLIT, _MOST_SPLIT = 0.1, 0.9  # a trial stays within these fractions of the bracket, so that it shrinks


class Components(NamedTuple):
    """The component values and sources of a network. The three matrices' values are views of `entries`."""

    forward: Rows
    backward: Rows
    coupling: Rows
    entries: Floats
    capacitors: Floats
    shunt: Floats
    series: Floats
    damping: Floats
    inductors: Floats
    lag: Floats
    rail: float
    drive: Floats
    offset: Floats  # added to each row's level
    limits: DiodeLimits


class NonidealState(NamedTuple):
    """The state variables and workspace of a nonideal network."""

    level: Floats
    stored: Floats  # each inductor's current, and then the output of each row's amplifier
    reaction: Floats
    trial: Floats  # the levels at the end of the step
    residual: Floats  # of Kirchhoff's current law at each node
    stiffness: Floats  # each node's conductance over a step, without its port
    direction: Floats
    drive: Floats  # the level that drives each port
    resistance: Floats  # the resistance through which it does so
    slope: Floats  # the derivative of each port's reaction with respect to that level
    unknowns: Floats


def allocate(variables: int, rows: int) -> NonidealState:
    sizes = dict.fromkeys(NonidealState._fields, variables + rows) | {"stored": variables + 2 * rows}
    sizes |= dict.fromkeys(("level", "trial", "residual", "stiffness", "direction"), variables)
    return NonidealState(**{name: np.zeros(size) for name, size in sizes.items()})


@kernel
def advance(values: Components, state: NonidealState, factor: Unsymmetric, h: float, iterations: int) -> bool:
    """Take a step of length h, and return whether it converged. If not, `level` and `stored` are unchanged."""
    for j in range(len(state.level)):
        state.trial[j] = state.level[j]
    return _step_from_trial(values, state, factor, h, iterations, _CONVERGED)


@kernel
def take_steps(
    values: Components,
    state: NonidealState,
    factor: Unsymmetric,
    history: History,
    weights: Floats,
    end: float,
    steps: int,
) -> bool:
    """Follow the transient for at most this many steps toward `end`. Return False if a step was cut to nothing."""
    variables, spent = len(state.level), 0.0
    while steps > 0 and history.time[0] < end:
        spent = paced(spent + factor.pattern.cost + len(values.entries))
        h, implicit = begin_step(history, end)
        for j in range(variables):
            state.level[j], state.trial[j] = history.base[j], history.predicted[j]
        for k in range(len(state.stored)):
            state.stored[k] = history.base[variables + k]
        solved = _step_from_trial(values, state, factor, implicit, NEWTON_ITERATIONS, _FOLLOWED)
        for k in range(len(history.found)):
            history.found[k] = state.level[k] if k < variables else state.stored[k - variables]
        if end_step(history, end, h, implicit, solved, weights):
            steps -= 1
        elif h < SHORTEST_STEP:
            return False
    return True


@inner
def _step_from_trial(
    values: Components, state: NonidealState, factor: Unsymmetric, h: float, iterations: int, tolerance: float
) -> bool:
    """Take one step, with Newton's method started from the levels in `trial`, and ended at this change of a signal."""
    for p in range(len(state.reaction)):
        state.resistance[p] = values.series[p] + _companion_resistance(values, p, h)
    _evaluate_residual(values, state, h)
    spent = 0.0
    for _ in range(iterations):
        spent = paced(spent + factor.pattern.cost)
        _factorise(values, state, factor)
        size = _find_direction(state, factor)
        if not size < _DIVERGED:
            return False
        _line_search(values, state, h)
        # Near the solution, the old factors tell the next change well enough to see that it is not needed.
        if size < tolerance or (size < _NEAR * tolerance and _find_direction(state, factor) < tolerance):
            _accept(values, state, h)
            return True
    return False


@inner
def _accept(values: Components, state: NonidealState, h: float) -> None:
    """Move the state variables to the end of the step."""
    rows, ports = len(values.lag), len(state.reaction)
    for p in range(ports):
        carried = _companion_resistance(values, p, h) * state.stored[p]
        if p < rows:
            state.stored[ports + p] = state.drive[p] - carried
        kept = values.inductors[p] / (values.inductors[p] + h * values.damping[p])
        state.stored[p] = kept * state.stored[p] + (1 - kept) * state.reaction[p]
        if p < rows:
            state.reaction[p] = min(max(state.reaction[p], -values.rail), values.rail)
    for j in range(len(state.level)):
        state.level[j] = state.trial[j]


@inner
def _companion_resistance(values: Components, p: int, h: float) -> float:
    """Return the backward-Euler resistance of a port's inductor in parallel with its damping resistor."""
    return values.damping[p] * values.inductors[p] / (values.inductors[p] + h * values.damping[p])


@inner
def _evaluate_residual(values: Components, state: NonidealState, h: float) -> float:
    """Evaluate Kirchhoff's current law at the trial levels, and return its residual dotted with the direction."""
    rows, ports = len(values.lag), len(state.reaction)
    multiply(values.forward, state.trial, state.drive)
    for p in range(ports):
        if p < rows:
            lag = values.lag[p]
            level = (lag * state.stored[ports + p] + h * (state.drive[p] + values.offset[p])) / (lag + h)
        else:
            level = state.trial[p - rows]
        state.drive[p] = level + (state.resistance[p] - values.series[p]) * state.stored[p]
    conduct(values.limits, state.drive, state.resistance, state.reaction, state.slope)
    multiply(values.coupling, state.trial, state.residual)
    for j in range(len(state.level)):
        x = state.trial[j]
        beyond = x - min(max(x, -values.rail), values.rail)
        state.stiffness[j] = values.capacitors[j] / h + values.shunt[j] + RAIL_STIFFNESS * (beyond != 0)
        state.residual[j] += values.drive[j] + values.shunt[j] * x + RAIL_STIFFNESS * beyond
        state.residual[j] += values.capacitors[j] * (x - state.level[j]) / h + state.reaction[rows + j]
    start, columns, ratios = values.backward
    for i in range(rows):
        reaction = min(max(state.reaction[i], -values.rail), values.rail)
        state.slope[i] *= (reaction == state.reaction[i]) * h / (values.lag[i] + h)
        for p in range(start[i], start[i + 1]):
            state.residual[columns[p]] += ratios[p] * reaction
    along = 0.0
    for j in range(len(state.level)):
        along += state.residual[j] * state.direction[j]
    return along


@inner
def _factorise(values: Components, state: NonidealState, factor: Unsymmetric) -> None:
    """Factorise the nodal matrix at the trial levels."""
    rows, variables, pattern = len(values.lag), len(state.level), factor.pattern
    for j in range(variables):
        own = state.stiffness[j] + state.slope[rows + j]
        for p in range(values.coupling.start[j], values.coupling.start[j + 1]):
            own += values.coupling.values[p] * (values.coupling.columns[p] == j)
        pattern.diagonal[pattern.place[j]] = own
    for i in range(rows):
        k = pattern.place[variables + i]
        pattern.diagonal[k] = -1 / state.slope[i] if state.slope[i] > _LEAST_CONDUCTANCE else OPEN
    factorise(factor, values.entries)


@inner
def _find_direction(state: NonidealState, factor: Unsymmetric) -> float:
    """Solve for the Newton direction, and return the largest change of a level or reaction that it makes."""
    variables, pattern = len(state.level), factor.pattern
    rows = len(state.reaction) - variables
    for k in range(variables + rows):
        state.unknowns[pattern.place[k]] = -state.residual[k] if k < variables else 0.0
    solve(factor, state.unknowns)
    size = 0.0
    for k in range(variables + rows):
        change = state.unknowns[pattern.place[k]]
        if k < variables:
            state.direction[k] = change
            change *= 1 + state.slope[rows + k]
        size = max(size, abs(change)) if change == change else np.inf
    return size


@inner
def _line_search(values: Components, state: NonidealState, h: float) -> None:
    """Take the full Newton step, or if it overshoots, search by false position with the Illinois rule."""
    first = 0.0
    for j in range(len(state.level)):
        first += state.residual[j] * state.direction[j]
    low, high, at_low, at_high = 0.0, 1.0, first, 0.0
    here, there, kept = 0.0, 1.0, 0
    for trial in range(_LINE_TRIALS):
        for j in range(len(state.level)):
            state.trial[j] += (there - here) * state.direction[j]
        here, along = there, _evaluate_residual(values, state, h)
        if not first < 0 or abs(along) <= -_LINE_TOLERANCE * first or (trial == 0 and along < 0):
            return
        if along < 0:
            low, at_low, at_high, kept = here, along, at_high * (_ILLINOIS_FACTOR if kept > 0 else 1.0), 1
        else:
            high, at_high, at_low, kept = here, along, at_low * (_ILLINOIS_FACTOR if kept < 0 else 1.0), -1
        there = low + (high - low) * min(max(at_low / (at_low - at_high), _LEAST_SPLIT), _MOST_SPLIT)
