"""Implicit time steps of the nodal equations, each solved by Newton's method.

The linear branches are solved exactly, so an iterate is the answer once every nonlinear branch lies on its curve.
"""

import math
from collections.abc import Callable
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from voltbound.analog.ode.linear.lu import COST, LU, SPARSE, USED, analyse, factorise, solve
from voltbound.analog.ode.nodal import laws
from voltbound.analog.ode.nodal.branches import (
    DEAD_ZONE,
    DEVICE,
    FROM,
    JUNCTION,
    KNEE,
    LAW,
    LIMITER,
    MINUS,
    PLUS,
    SHARP,
    TO,
    VALUE,
    WEIGHT,
)
from voltbound.analog.ode.nodal.equations import ONE, OWN, PER_STEP, Active, Equations, activate, voltage
from voltbound.analog.ode.nodal.gear import SHORTEST_STEP, History, begin_step, end_step, restart
from voltbound.numerics.arrays import Floats, Indices, Mask
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.kernels import inner, interpreted, kernel, repeated

# The rows of `State.points`: a point of each nonlinear branch's curve, and the same after the last accepted step.
VOLTS, CURRENT, SLOPE, ACCEPTED = range(4)
# The entries of `State.counts`.
STEPS, FACTORISATIONS, ITERATIONS = range(3)
_NEWTON_ITERATIONS = 15  # a step that needs more is cut
_STALE_SLOPE = 0.25  # dense factors are kept until a conductance has changed by this share
_EVENTS = 4  # in a step of a settling circuit; after one that needed no more iterations, the next is longer still
_GROWTH, _CUT = 3.0, 4.0
# Linearises the smooth terms of the running simulation, which only Python can evaluate.
devices: ContextVar[Callable[[], None]] = ContextVar("devices")


class State(NamedTuple):
    """The unknowns and settings, and work space. What is by branch follows `Active.listed`."""

    vector: Floats
    driven: Floats  # the right-hand side that the settings give through linear branches
    fixed: Floats  # the settings' share of each branch's control
    control: Floats
    points: Floats  # by nonlinear branch
    multipliers: Floats  # of the stamps, as the factors have them
    device_error: Floats  # one entry, or none if there are no smooth terms
    charges: Floats  # by branch of the circuit: the voltage at which each store starts
    tones: Floats  # the amplitudes and the radians of each source of noise
    counts: Indices


class Run(NamedTuple):
    """All the arrays of a simulation, in one argument."""

    equations: Equations
    active: Active
    lu: LU
    state: State
    history: History
    wanted: Indices  # the nets to record


@interpreted
def _linearise_devices() -> None:
    devices.get()()


@repeated
@kernel
def switch(run: Run, on: Mask) -> bool:
    """Stamp the branches that these gates leave, and find the factors' pattern. Return False if they need more room."""
    activate(run.equations, on, run.active)
    return analyse(run.active.stamps.rows, run.lu)


@repeated
@kernel
def start(run: Run, inputs: Floats, at_rest: bool, first_step: float, error: float, least_weight: float) -> None:
    """Take new settings. `at_rest` clears the unknowns, and gives each nonlinear branch its point at no voltage."""
    (equations, active, _, state, history, _), (nets, numbers) = run, run.equations.branches
    stores = active.ends[0]
    state.vector[equations.size + 1], state.counts[STEPS] = 1.0, 0
    for k in range(len(inputs)):
        state.vector[equations.size + 2 + k] = inputs[k]
    for k in range(len(history.found)):
        history.found[k] = state.charges[active.listed[k]] if k < stores else 0.0
        history.weights[k] = max(numbers[active.listed[k], WEIGHT], least_weight) / error if k < stores else 0.0
    restart(history, first_step)
    if not at_rest:
        return
    for own in range(active.ends[1] - stores):
        k = active.listed[stores + own]
        law = nets[k, LAW]
        slope = numbers[k, VALUE] if law == LIMITER else 0.0 if law > SHARP else laws.LEAST_CONDUCTANCE
        for row in range(2 * ACCEPTED):
            state.points[row, own] = slope * (row % ACCEPTED == SLOPE)
    for i in range(equations.size):
        state.vector[i] = 0.0
    state.multipliers[PER_STEP] = 0.0


@repeated
@kernel
def take_steps(run: Run, end: float, tolerance: float, longest: float, stride: int, records: Floats) -> int:
    """Step until the `end`, or until the `records` are full. Return their number, or -1 if a step was cut to nothing.

    A record is the time and the wanted voltages, at every `stride` steps and at the end. Steps of no `longest` are
    Euler's, and as long as will converge. `tolerance` is that of Newton's method.
    """
    equations, active, lu, state, history, wanted = run
    stores, nonlinear = active.ends[0], active.ends[1] - active.ends[0]
    points, recorded, spent = state.points, 0, 0.0
    _load_settings(equations, active, state, history.time[0])
    while history.time[0] < end and recorded < len(records):
        history.steps[0] = min(history.steps[0], longest or math.inf)
        h, implicit = begin_step(history, end)
        if state.tones.shape[1]:
            _load_settings(equations, active, state, history.time[0] + h)
        before = state.counts[ITERATIONS]
        solved = _newton(equations, active, lu, state, history.base, implicit, tolerance)
        iterations = state.counts[ITERATIONS] - before
        spent = paced(spent + iterations * lu.counts[COST])
        for k in range(stores):
            history.found[k] = state.control[k]
        accepted = end_step(history, end, h, implicit, solved)
        if not longest:
            history.steps[0] = h * (_GROWTH ** (1 + (iterations <= _EVENTS)) if solved else 1 / _CUT)
            history.steps[1] = 0.0
        elif accepted and lu.counts[SPARSE] < lu.counts[USED] and h * 0.85 < history.steps[0] < h * 1.5:
            history.steps[0] = h  # dense factors are worth keeping
        for row in range(ACCEPTED):
            source, target = (row, ACCEPTED + row) if accepted else (ACCEPTED + row, row)
            for k in range(nonlinear):
                points[target, k] = points[source, k]
        if not accepted and h < SHORTEST_STEP:
            return -1
        state.counts[STEPS] += accepted
        if accepted and (state.counts[STEPS] % stride == 0 or history.time[0] >= end):
            records[recorded, 0], recorded = history.time[0], recorded + 1
            for k in range(len(wanted)):
                records[recorded - 1, k + 1] = voltage(equations, wanted[k], state.vector, 0)
    return recorded


@inner
def _load_settings(equations: Equations, active: Active, state: State, time: float) -> None:
    (nets, numbers), size, noise = equations.branches, equations.size, len(state.vector) - state.tones.shape[1]
    for k in range(state.tones.shape[1]):
        state.vector[noise + k] = 0.0
        for band in range(state.tones.shape[2]):
            state.vector[noise + k] += state.tones[0, k, band] * math.sin(state.tones[1, k, band] * time)
    for i in range(size + 1):
        state.driven[i] = 0.0
    for place in range(active.ends[2]):
        k = active.listed[place]
        fixed = voltage(equations, nets[k, PLUS], state.vector, size + 1)
        fixed = state.fixed[place] = fixed - voltage(equations, nets[k, MINUS], state.vector, size + 1)
        if place >= active.ends[1]:
            state.driven[equations.equation[nets[k, FROM]]] -= numbers[k, VALUE] * fixed
            state.driven[equations.equation[nets[k, TO]]] += numbers[k, VALUE] * fixed


@inner
def _newton(
    equations: Equations, active: Active, lu: LU, state: State, base: Floats, h: float, tolerance: float
) -> bool:
    """Take a backward-Euler step from the stores' voltages `base`, and return whether it converged."""
    (nets, numbers), vector, slopes = equations.branches, state.vector, state.multipliers[OWN:]
    stores, points, (first, columns, weights) = active.ends[0], state.points, active.controls
    kept = _STALE_SLOPE if lu.counts[SPARSE] < lu.counts[USED] else 0.0
    for _ in range(_NEWTON_ITERATIONS):
        stale = state.multipliers[PER_STEP] != 1 / h
        for k in range(active.ends[1] - stores):
            stale |= abs(points[SLOPE, k] - slopes[k]) > kept * (abs(slopes[k]) + 0.01)
        if stale:
            state.multipliers[ONE], state.multipliers[PER_STEP] = 1.0, 1 / h
            for k in range(active.ends[1] - stores):
                slopes[k] = points[SLOPE, k]
            factorise(active.stamps, state.multipliers, lu)
            state.counts[FACTORISATIONS] += 1
        for i in lu.used[: lu.counts[USED]]:
            vector[i] = state.driven[i]
        for place in range(active.ends[1]):
            k, own = active.listed[place], place - stores
            if own < 0:
                current = numbers[k, VALUE] * (state.fixed[place] - base[place]) / h
            else:
                current = points[CURRENT, own] + slopes[own] * (state.fixed[place] - points[VOLTS, own])
            vector[equations.equation[nets[k, FROM]]] -= current
            vector[equations.equation[nets[k, TO]]] += current
        solve(lu, vector)
        state.counts[ITERATIONS] += 1
        size = 0.0
        for place in range(active.ends[1]):
            total = state.fixed[place]
            for p in range(first[place], first[place + 1]):
                total += weights[p] * vector[columns[p]]
            state.control[place], size = total, size + abs(total)
        if not size < np.inf:
            return False
        if _linearise(equations, active, state) < tolerance:
            return True
    return False


@inner
def _linearise(equations: Equations, active: Active, state: State) -> float:
    """Move each nonlinear branch's point to the iterate, and return how far that was from their curves."""
    (nets, numbers), points, stores, worst = equations.branches, state.points, active.ends[0], 0.0
    for own in range(active.ends[1] - stores):
        k, volts, slope = active.listed[stores + own], state.control[stores + own], state.multipliers[OWN + own]
        law, value, knee = nets[k, LAW], numbers[k, VALUE], numbers[k, KNEE]
        current = points[CURRENT, own] + slope * (volts - points[VOLTS, own])
        if law == JUNCTION:
            point = laws.junction(value, knee, points[CURRENT, own], volts, current)
        elif law == SHARP:
            point = laws.sharp(value, knee, slope == value, volts)
        elif law == DEVICE:
            continue
        else:
            point = laws.clipped(
                value * (law == LIMITER), value * (law == DEAD_ZONE), knee, points[VOLTS, own], volts, current
            )
        points[VOLTS, own], points[CURRENT, own], points[SLOPE, own], error = point
        worst = max(worst, error)
    if len(state.device_error):
        _linearise_devices()
        worst = max(worst, state.device_error[0])
    return worst
