"""One backward-Euler step of a network of imperfect parts; analog/ode/dynamics.py has its equations.

They are no longer a gradient, but nearly so. Newton's method goes along its direction until the imbalance of the nodes
has no part left in that direction. That can fail, and then the step must be cut.
"""

from typing import NamedTuple

import numpy as np

from voltbound.analog.ode.factor import OPEN
from voltbound.analog.ode.ideal_step import multiply
from voltbound.analog.ode.ports import DiodeLimits, conduct
from voltbound.analog.ode.unsymmetric import Unsymmetric, factorise, solve
from voltbound.circuits.network import RAIL_STIFFNESS
from voltbound.circuits.numerics.arrays import Floats, Rows
from voltbound.circuits.numerics.kernels import inner, kernel

_CONVERGED = 1e-7  # the last change of a port's level, as a share of full scale
_LINE_TRIALS, _FLAT_ENOUGH = 40, 0.05


class Components(NamedTuple):
    """The parts and the sources. The three matrices keep their values in `entries`."""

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
    level: Floats
    stored: Floats  # each inductor's current, and then the output of each row's amplifier
    reaction: Floats
    trial: Floats  # the levels at the end of the step
    imbalance: Floats
    stiffness: Floats  # of each node, without its port
    direction: Floats
    drive: Floats  # the level that drives each port
    resistance: Floats  # and what it drives through
    slope: Floats
    unknowns: Floats


def allocate(variables: int, rows: int) -> NonidealState:
    sizes = dict.fromkeys(NonidealState._fields, variables + rows) | {"stored": variables + 2 * rows}
    sizes |= dict.fromkeys(("level", "trial", "imbalance", "stiffness", "direction"), variables)
    return NonidealState(**{name: np.zeros(size) for name, size in sizes.items()})


@kernel
def advance(values: Components, state: NonidealState, factor: Unsymmetric, h: float, iterations: int) -> bool:
    """Says whether the step converged. If not, the stored charge is as it was."""
    rows, ports = len(values.lag), len(state.reaction)
    for j in range(len(state.level)):
        state.trial[j] = state.level[j]
    for p in range(ports):
        state.resistance[p] = values.series[p] + _companion(values, p, h)
    _balance(values, state, h)
    for _ in range(iterations):
        size = _find_direction(values, state, factor, h)
        if not size < 1e100:
            return False
        _move(values, state, h)
        if size < _CONVERGED:
            for p in range(ports):
                carried = _companion(values, p, h) * state.stored[p]
                if p < rows:
                    state.stored[ports + p] = state.drive[p] - carried
                kept = values.inductors[p] / (values.inductors[p] + h * values.damping[p])
                state.stored[p] = kept * state.stored[p] + (1 - kept) * state.reaction[p]
                if p < rows:
                    state.reaction[p] = min(max(state.reaction[p], -values.rail), values.rail)
            for j in range(len(state.level)):
                state.level[j] = state.trial[j]
            return True
    return False


@inner
def _companion(values: Components, p: int, h: float) -> float:
    """The resistance of an inductor and its damping resistor over a step."""
    return values.damping[p] * values.inductors[p] / (values.inductors[p] + h * values.damping[p])


@inner
def _balance(values: Components, state: NonidealState, h: float) -> float:
    """Kirchhoff's law at each node, at the trial levels. Returns the part of its error along the direction."""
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
    multiply(values.coupling, state.trial, state.imbalance)
    for j in range(len(state.level)):
        x = state.trial[j]
        beyond = x - min(max(x, -values.rail), values.rail)
        state.stiffness[j] = values.capacitors[j] / h + values.shunt[j] + RAIL_STIFFNESS * (beyond != 0)
        state.imbalance[j] += values.drive[j] + values.shunt[j] * x + RAIL_STIFFNESS * beyond
        state.imbalance[j] += values.capacitors[j] * (x - state.level[j]) / h + state.reaction[rows + j]
    start, columns, ratios = values.backward
    for i in range(rows):
        reaction = min(max(state.reaction[i], -values.rail), values.rail)
        state.slope[i] *= (reaction == state.reaction[i]) * h / (values.lag[i] + h)
        for p in range(start[i], start[i + 1]):
            state.imbalance[columns[p]] += ratios[p] * reaction
    along = 0.0
    for j in range(len(state.level)):
        along += state.imbalance[j] * state.direction[j]
    return along


@inner
def _find_direction(values: Components, state: NonidealState, factor: Unsymmetric, h: float) -> float:
    """Returns the largest change of a level or a reaction that it would bring."""
    rows, variables, pattern = len(values.lag), len(state.level), factor.pattern
    for j in range(variables):
        own = state.stiffness[j] + state.slope[rows + j]
        for p in range(values.coupling.start[j], values.coupling.start[j + 1]):
            own += values.coupling.values[p] * (values.coupling.columns[p] == j)
        pattern.diagonal[pattern.place[j]], state.unknowns[pattern.place[j]] = own, -state.imbalance[j]
    for i in range(rows):
        k = pattern.place[variables + i]
        pattern.diagonal[k], state.unknowns[k] = -1 / state.slope[i] if state.slope[i] > 1e-9 else OPEN, 0.0
    factorise(factor, values.entries)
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
def _move(values: Components, state: NonidealState, h: float) -> None:
    """By false position, with the Illinois rule, unless the whole of Newton's step will do."""
    first = 0.0
    for j in range(len(state.level)):
        first += state.imbalance[j] * state.direction[j]
    low, high, at_low, at_high, here, there, kept = 0.0, 1.0, first, 0.0, 0.0, 1.0, 0
    for trial in range(_LINE_TRIALS):
        for j in range(len(state.level)):
            state.trial[j] += (there - here) * state.direction[j]
        here, along = there, _balance(values, state, h)
        if not first < 0 or abs(along) <= -_FLAT_ENOUGH * first or (trial == 0 and along < 0):
            return
        if along < 0:
            low, at_low, at_high, kept = here, along, at_high * (0.25 if kept > 0 else 1.0), 1
        else:
            high, at_high, at_low, kept = here, along, at_low * (0.25 if kept < 0 else 1.0), -1
        there = low + (high - low) * min(max(at_low / (at_low - at_high), 0.1), 0.9)
