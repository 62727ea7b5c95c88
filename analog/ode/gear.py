"""Follow the true transient of a nonideal network by Gear's method of the second order, as ngspice does.

Each step is a backward-Euler step from a combination of the last two states. The difference between its result and the
parabola through the last three estimates its error, which sets the length of the next step.
"""

from typing import NamedTuple

import numpy as np

from voltbound.analog.ode.nonideal_step import Components, NonidealState, step_from_trial
from voltbound.analog.ode.unsymmetric import Unsymmetric
from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.numerics.checkpoints import paced
from voltbound.circuits.numerics.kernels import inner, kernel

STEP_ERROR = 2e-4  # allowed in a step, as a fraction of full scale
_NEWTON_ERROR = 2 * STEP_ERROR  # of the reactions too, which are larger than the states' errors by their conductance
_NEWTON_ITERATIONS = 12  # a step that needs more is cut
_FIRST_STEP, _SHORTEST_STEP = 5e-3, 1e-9  # in time constants
_MOST_GROWTH, _MOST_CUT, _SAFETY = 2.4, 0.2, 0.85  # the method is stable while steps grow by less than 1 + sqrt(2)


class History(NamedTuple):
    """The last three states, newest first, each the levels followed by the other state variables."""

    states: Floats
    steps: Floats  # the length of the next step, and then of the last two; 0 for one that was never taken
    time: Floats  # one entry


def history_from(state: NonidealState) -> History:
    """Start a history at the present state. A change of the sources makes the earlier ones useless."""
    now = np.concatenate([state.level, state.stored])
    return History(np.array([now, now, now]), np.array([_FIRST_STEP, 0.0, 0.0]), np.zeros(1))


@kernel
def take_steps(
    values: Components, state: NonidealState, factor: Unsymmetric, history: History, end: float, steps: int
) -> bool:
    """Take at most this many steps toward the time `end`. Return False if a step had to be cut to nothing."""
    states, variables, spent = history.states, len(state.level), 0.0
    while steps > 0 and history.time[0] < end:
        spent = paced(spent + factor.pattern.cost + len(values.entries))
        left = end - history.time[0]
        h = left if history.steps[0] >= left else min(history.steps[0], left / 2)
        error = _attempt(values, state, factor, history, h) / STEP_ERROR
        history.steps[0] = h * min(max(_SAFETY / error ** (1 / 3), _MOST_CUT), _MOST_GROWTH)
        if error <= 1:
            for k in range(states.shape[1]):
                states[2, k], states[1, k] = states[1, k], states[0, k]
                states[0, k] = state.level[k] if k < variables else state.stored[k - variables]
            history.steps[2], history.steps[1] = history.steps[1], h
            history.time[0], steps = end if h == left else history.time[0] + h, steps - 1
        elif h < _SHORTEST_STEP:
            return False
    return True


@inner
def _attempt(values: Components, state: NonidealState, factor: Unsymmetric, history: History, h: float) -> float:
    """Solve a step of length h into `state`, and return its estimated error, which is infinite if it failed."""
    states, last, before, variables = history.states, history.steps[1], history.steps[2], len(state.level)
    ratio = h / last if last else 0.0
    carried, implicit = ratio**2 / (1 + 2 * ratio), h * (1 + ratio) / (1 + 2 * ratio)
    # The prediction is the last state plus these multiples of the last two changes.
    bend = h * (h + last) / (last + before) if before else 0.0
    first, second = ratio + (bend / last if before else 0.0), -bend / before if before else 0.0
    for k in range(states.shape[1]):
        change = states[0, k] - states[1, k]
        if k < variables:
            state.level[k] = states[0, k] + carried * change
            state.trial[k] = states[0, k] + first * change + second * (states[1, k] - states[2, k])
        else:
            state.stored[k - variables] = states[0, k] + carried * change
    if not step_from_trial(values, state, factor, implicit, _NEWTON_ITERATIONS, _NEWTON_ERROR):
        return np.inf
    if not last:  # there is nothing to compare the first step with, so it is a short one
        return 0.0
    error = 0.0
    for k in range(variables + len(state.reaction)):  # the amplifiers' outputs follow the levels closely
        predicted = states[0, k] + first * (states[0, k] - states[1, k]) + second * (states[1, k] - states[2, k])
        found = state.level[k] if k < variables else state.stored[k - variables]
        error = max(error, abs(found - predicted) / max(1.0, abs(found)))
    return error * implicit / (h + last + before)
