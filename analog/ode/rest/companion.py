"""Time stepping with companion models and step-size control, for networks with nonlinear devices.

As in SPICE, each device is replaced by its linear companion at the last iterate, and a step that does not converge is
cut. The diodes are not linearised: each iterate is a whole step of the network with its diodes.
"""

from typing import NamedTuple, Protocol

import numpy as np

from voltbound.analog.machine import Deadline, MachineError
from voltbound.circuits.network import Sources
from voltbound.circuits.smooth_terms import Devices
from voltbound.numerics.arrays import Floats, sums_by
from voltbound.numerics.checkpoints import checkpoint

_MAX_ITERATIONS = 20  # linearisations in one step, before it is cut
_MAX_STEPS = 60  # attempted for one reading, which is then taken wherever the network has got to
_GROWTH, _CUT = 4, 8  # of the step, after a success and after a failure
_CONVERGED = 1e-3  # the last change of a level, as a fraction of the whole step's
_SHORTEST_STEP = 1e-3  # in time constants; a step that was cut below this has failed for good
_RELATIVE_ROUNDING, _ABSOLUTE_ROUNDING = 1e-14, 1e-13  # a change this small is rounding error in a device's argument
_DIVERGED = 1e30  # a change this large ends the iteration before it overflows


class Stamp(NamedTuple):
    """The linear companion models of all nonlinear devices, as additions to the network's equations."""

    drawn: Floats  # the current drawn from each variable at the level 0
    conductance: Floats
    offset: Floats  # added to each port's level
    turns: Floats  # added to a transformer's ratio, for each device in a row


class Stepper(Protocol):
    """A backward-Euler integrator of one network. Signals are fractions of full scale."""

    level: Floats
    stored: Floats  # the other state variables, beginning with each port's inductor current
    reaction: Floats

    def set_sources(self, sources: Sources) -> None: ...

    def stamp(self, linear: Stamp) -> None: ...

    def step(self, duration: float, deadline: float) -> bool:
        """Take one time step, and return whether it converged."""


def stamp(devices: Devices, level: Floats, reaction: Floats) -> Stamp:
    """Linearise the devices at these levels and reactions."""
    columns, in_rows = devices.smooth_terms.columns, devices.smooth_terms.in_rows
    (value, slope, curvature), at, rows = (
        devices.derivatives(level[columns]),
        level[columns],
        devices.smooth_terms.rows[in_rows],
    )
    weight = devices.weight.copy()
    weight[in_rows] += devices.ratio[in_rows] * reaction[rows]
    conductance = np.maximum(weight * curvature * devices.stretch, 0.0)
    drawn = devices.weight * (slope - devices.slope) - conductance * at
    offset = devices.ratio * ((value - devices.value) / devices.stretch - slope * at)
    return Stamp(
        drawn=sums_by(columns, drawn, len(level)),
        conductance=sums_by(columns, conductance, len(level)),
        offset=sums_by(rows, offset[in_rows], len(reaction)),
        turns=(devices.ratio * slope)[in_rows],
    )


def settle_in_steps(stepper: Stepper, devices: Devices | None, duration: float, deadline: float) -> None:
    """Advance by `duration` time constants, or raise MachineError, as also at a checkpoint past the deadline."""
    with Deadline(deadline):
        _take_steps(stepper, devices, duration, deadline)


def _take_steps(stepper: Stepper, devices: Devices | None, duration: float, deadline: float) -> None:
    """Cut the step after a failure, and grow it after a success."""
    step = duration
    for _ in range(_MAX_STEPS):
        if _converges(stepper, devices, step, deadline) if devices else stepper.step(step, deadline):
            duration -= step
            step = min(step * _GROWTH, duration)
            if duration <= 0:
                return
        else:
            step /= _CUT
        checkpoint()
    stepper.reaction[:] = stepper.stored[: len(stepper.reaction)]
    if step < _SHORTEST_STEP:
        raise MachineError("the time step did not converge")


def _converges(stepper: Stepper, devices: Devices, step: float, deadline: float) -> bool:
    """Take one step, linearising the devices again at each iterate, and return whether it converged."""
    level, stored, columns = stepper.level.copy(), stepper.stored.copy(), devices.smooth_terms.columns
    guess, reaction = level, stored[: len(stepper.reaction)]
    for _ in range(_MAX_ITERATIONS):
        stepper.stamp(stamp(devices, guess, reaction))
        if not stepper.step(step, deadline):
            break
        change = np.abs(stepper.level - guess)[columns].max()
        rounding = _RELATIVE_ROUNDING * np.abs(devices.origin / devices.stretch + guess[columns]).max()
        moved = min(np.abs(stepper.level - level)[columns].max(), 1.0)
        if change <= _CONVERGED * moved + rounding + _ABSOLUTE_ROUNDING:
            return True
        guess, reaction = stepper.level.copy(), stepper.reaction.copy()
        stepper.level[:], stepper.stored[:] = level, stored
        if not change < _DIVERGED:
            break
        checkpoint()
    return False
