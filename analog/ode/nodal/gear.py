"""Gear's method of the second order, with which ngspice too follows a transient.

Each step is a backward-Euler step from a combination of the last two states. The difference between its result and the
parabola through the last three estimates its error, which sets the length of the next step.
"""

from typing import NamedTuple

import numpy as np

from voltbound.numerics.arrays import Floats
from voltbound.numerics.kernels import inner

SHORTEST_STEP = 1e-9  # in time constants
_MOST_GROWTH, _MOST_CUT, _SAFETY = 2.4, 0.2, 0.85  # the method is stable while steps grow by less than 1 + sqrt(2)


class History(NamedTuple):
    """The last three states, newest first."""

    states: Floats
    steps: Floats  # the length of the next step, and then of the last two; 0 for one that was never taken
    time: Floats  # one entry
    base: Floats  # the state from which the backward-Euler step starts
    predicted: Floats
    found: Floats  # where the circuit's step puts its result
    weights: Floats  # of each state's error


def history_for(stores: int) -> History:
    return History(np.zeros((3, stores)), np.zeros(3), np.zeros(1), *np.zeros((4, stores)))


@inner
def restart(history: History, first_step: float) -> None:
    """Start at the state `found`. A change of the sources makes the earlier ones useless."""
    history.steps[0], history.steps[1], history.steps[2], history.time[0] = first_step, 0.0, 0.0, 0.0
    for k in range(len(history.found)):
        history.states[0, k] = history.states[1, k] = history.states[2, k] = history.found[k]


@inner
def begin_step(history: History, end: float) -> tuple[float, float]:
    """Fill `base` and `predicted` for the next step toward `end`. Return its length, and that of its Euler step."""
    states, last, before, left = history.states, history.steps[1], history.steps[2], end - history.time[0]
    h = left if history.steps[0] >= left else min(history.steps[0], left / 2)
    ratio, bend = h / last if last else 0.0, h * (h + last) / (last + before) if before else 0.0
    # The prediction is the last state plus these multiples of the last two changes.
    first, second = ratio + (bend / last if before else 0.0), -bend / before if before else 0.0
    for k in range(states.shape[1]):
        change = states[0, k] - states[1, k]
        history.base[k] = states[0, k] + ratio**2 / (1 + 2 * ratio) * change
        history.predicted[k] = states[0, k] + first * change + second * (states[1, k] - states[2, k])
    return h, h * (1 + ratio) / (1 + 2 * ratio)


@inner
def end_step(history: History, end: float, h: float, implicit: float, solved: bool) -> bool:
    """Accept `found` if its weighted error is at most 1, and choose the next step. Return whether it was."""
    states, weights, error = history.states, history.weights, 0.0 if solved else np.inf
    if solved and history.steps[1]:  # there is nothing to compare the first step with, so it is a short one
        for k in range(len(weights)):
            error = max(
                error, weights[k] * abs(history.found[k] - history.predicted[k]) / max(1.0, abs(history.found[k]))
            )
        error *= implicit / (h + history.steps[1] + history.steps[2])
    history.steps[0] = h * min(max(_SAFETY / error ** (1 / 3), _MOST_CUT), _MOST_GROWTH)
    if not error <= 1:
        return False
    for k in range(states.shape[1]):
        states[2, k], states[1, k], states[0, k] = states[1, k], states[0, k], history.found[k]
    history.steps[2], history.steps[1] = history.steps[1], h
    history.time[0] = end if h == end - history.time[0] else history.time[0] + h
    return True
