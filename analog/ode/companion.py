"""Time steps of a network with nonlinear devices.

As in SPICE, each device is replaced by its linear companion at the last iterate, and a step that does not converge is
cut. The diodes are not linearised: each iterate is a whole step of the piecewise-linear network.
"""

from collections.abc import Callable

import numpy as np

from analog.machine import MachineError
from analog.ode.factor import analyse
from analog.ode.stepping import allocate
from circuits.arrays import Floats, Matrix, rows_of, sums_by, with_values
from circuits.bends import Devices, with_slots

_ITERATIONS, _STEPS = 20, 60
_GROWTH, _CUT = 4, 8  # of the step, after a success and after a failure
_CONVERGED = 1e-3  # the last change of a level, as a share of the whole step's


class Companion:
    """`state` and `factor` are those of the companion network, and `sources` holds the true drive and upper limits."""

    def __init__(self, turns: Matrix, coupling: Matrix, devices: Devices) -> None:
        self._devices, bends = devices, devices.bends
        self._columns, self._in_rows, self._rows = bends.columns, bends.in_rows, bends.rows[bends.in_rows]
        turns, self._turn_slots = bends.slotted(turns)
        coupling, self._coupling_slots = with_slots(coupling, bends.columns, bends.columns)
        self._turns, self._coupling, self._diagonal = turns.data.copy(), coupling.data.copy(), coupling.diagonal()
        self.state = allocate(rows_of(turns), rows_of(coupling), coupling.diagonal())
        self.sources = self.state.drive.copy(), self.state.upper.copy()
        # Numbered entries show where the factor keeps each one.
        numbered = with_values(turns, np.arange(1.0, turns.nnz + 1)), with_values(coupling, np.zeros(coupling.nnz))
        self.factor = analyse(turns, coupling)
        numbers = analyse(*numbered).matrix.values.astype(np.int64)
        self._stored_at = np.flatnonzero(numbers)
        self._stored_from = numbers[self._stored_at] - 1

    def settle(self, duration: float, take_step: Callable[[float], None]) -> None:
        """`take_step` advances `state` by one step of the companion network."""
        step = duration
        for _ in range(_STEPS):
            if self._converges(step, take_step):
                duration -= step
                step = min(step * _GROWTH, duration)
                if duration <= 0:
                    return
            else:
                step /= _CUT
        self.state.reaction[:] = self.state.stored
        if step < 1e-3:
            self.state.level[:] = self.state.stored[:] = 0.0
            raise MachineError("the nonlinear devices did not converge")

    def _converges(self, step: float, take_step: Callable[[float], None]) -> bool:
        state = self.state
        level, stored = state.level.copy(), state.stored.copy()
        guess, reaction = level, stored
        for _ in range(_ITERATIONS):
            self._linearise(guess, reaction)
            take_step(step)
            change = np.abs(state.level - guess)[self._columns].max()
            noise = 1e-14 * np.abs(self._devices.origin / self._devices.stretch + guess[self._columns]).max()
            if change <= _CONVERGED * min(np.abs(state.level - level)[self._columns].max(), 1.0) + noise + 1e-13:
                return True
            guess, reaction = state.level.copy(), state.reaction.copy()
            state.level[:], state.stored[:] = level, stored
            if not change < 1e30:
                break
        return False

    def _linearise(self, level: Floats, reaction: Floats) -> None:
        devices, state, columns, in_rows = self._devices, self.state, self._columns, self._in_rows
        (value, slope, curvature), at = devices.jets(level), level[columns]
        weight = devices.weight.copy()
        weight[in_rows] += devices.ratio[in_rows] * reaction[self._rows]
        conductance = np.maximum(weight * curvature * devices.stretch, 0.0)
        drawn = devices.weight * (slope - devices.slope) - conductance * at
        offset = devices.ratio * ((value - devices.value) / devices.stretch - slope * at)
        state.drive[:] = self.sources[0] + sums_by(columns, drawn, len(level))
        state.upper[:] = self.sources[1] - sums_by(self._rows, offset[in_rows], len(reaction))
        state.self_coupling[:] = self._diagonal + sums_by(columns, conductance, len(level))
        state.coupling.values[:] = self._coupling + sums_by(self._coupling_slots, conductance, len(self._coupling))
        turns = sums_by(self._turn_slots, (devices.ratio * slope)[in_rows], len(self._turns))
        state.turns.values[:] = self._turns + turns
        self.factor.matrix.values[self._stored_at] = state.turns.values[self._stored_from]
        self.factor.diagonal.fill(0.0)  # asks for a fresh factorisation
