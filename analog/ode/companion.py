"""Time steps that may fail, as those of a network with nonlinear devices or imperfect parts can.

As in SPICE, each device is replaced by its linear companion at the last iterate, and a step that does not converge is
cut. The diodes are not linearised: each iterate is a whole step of the network with its diodes.
"""

import time
from typing import NamedTuple, Protocol

import numpy as np

from voltbound.analog.machine import MachineError
from voltbound.circuits.network import Sources
from voltbound.circuits.numerics.arrays import Floats, sums_by
from voltbound.circuits.smooth_terms import Devices

_ITERATIONS, _STEPS = 20, 60
_GROWTH, _CUT = 4, 8  # of the step, after a success and after a failure
_CONVERGED = 1e-3  # the last change of a level, as a share of the whole step's


class Stamp(NamedTuple):
    """The linear companions of all devices."""

    drawn: Floats  # from each variable, at the level 0
    conductance: Floats
    offset: Floats  # added to each port's level
    turns: Floats  # added to a transformer's ratio, for each device in a row


class Stepper(Protocol):
    """Signals are shares of full scale."""

    level: Floats
    stored: Floats  # the rest of the state, beginning with each port's reaction at rest
    reaction: Floats

    def set_sources(self, sources: Sources) -> None: ...

    def stamp(self, linear: Stamp) -> None: ...

    def step(self, duration: float, deadline: float) -> bool:
        """Says whether the step converged."""


def stamp(devices: Devices, level: Floats, reaction: Floats) -> Stamp:
    columns, in_rows = devices.smooth_terms.columns, devices.smooth_terms.in_rows
    (value, slope, curvature), at, rows = devices.derivatives(level), level[columns], devices.smooth_terms.rows[in_rows]
    weight = devices.weight.copy()
    weight[in_rows] += devices.ratio[in_rows] * reaction[rows]
    conductance = np.maximum(weight * curvature * devices.stretch, 0.0)
    drawn = devices.weight * (slope - devices.slope) - conductance * at
    offset = devices.ratio * ((value - devices.value) / devices.stretch - slope * at)
    return Stamp(
        sums_by(columns, drawn, len(level)),
        sums_by(columns, conductance, len(level)),
        sums_by(rows, offset[in_rows], len(reaction)),
        (devices.ratio * slope)[in_rows],
    )


def settle_in_steps(stepper: Stepper, devices: Devices | None, duration: float, deadline: float) -> None:
    step = duration
    for _ in range(_STEPS):
        if _converges(stepper, devices, step, deadline) if devices else stepper.step(step, deadline):
            duration -= step
            step = min(step * _GROWTH, duration)
            if duration <= 0:
                return
        else:
            step /= _CUT
        if time.monotonic() > deadline:
            raise MachineError("the time step did not end in time")
    stepper.reaction[:] = stepper.stored[: len(stepper.reaction)]
    if step < 1e-3:
        raise MachineError("the time step did not converge")


def _converges(stepper: Stepper, devices: Devices, step: float, deadline: float) -> bool:
    level, stored, columns = stepper.level.copy(), stepper.stored.copy(), devices.smooth_terms.columns
    guess, reaction = level, stored[: len(stepper.reaction)]
    for _ in range(_ITERATIONS):
        stepper.stamp(stamp(devices, guess, reaction))
        if not stepper.step(step, deadline):
            break
        change = np.abs(stepper.level - guess)[columns].max()
        noise = 1e-14 * np.abs(devices.origin / devices.stretch + guess[columns]).max()
        if change <= _CONVERGED * min(np.abs(stepper.level - level)[columns].max(), 1.0) + noise + 1e-13:
            return True
        guess, reaction = stepper.level.copy(), stepper.reaction.copy()
        stepper.level[:], stepper.stored[:] = level, stored
        if not change < 1e30:
            break
    return False
