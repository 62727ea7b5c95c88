"""Step an ideal network in time. Both forms obey the same equations in fractions of full scale."""

import time
from collections.abc import Iterator

import numpy as np

from voltbound.analog.machine import MachineError
from voltbound.analog.ode.linear.factor import analyse
from voltbound.analog.ode.rest.companion import Stamp
from voltbound.analog.ode.rest.ideal_step import advance, allocate
from voltbound.analog.ode.rest.soft import sharpened
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.smooth_terms import with_slots
from voltbound.numerics.arrays import Floats, Mask, Matrix, row_numbers, rows_of, sums_by, with_values
from voltbound.numerics.checkpoints import OutOfTimeError
from voltbound.numerics.kernels import kernel

_OPERATIONS_BETWEEN_CLOCK_CHECKS = 5e7  # the kernel returns after about this much work
_LEAST_BATCH = 4  # Newton iterations in one call of the kernel, however large the network
_BASE_ITERATIONS, _ITERATIONS_PER_PORT = 200, 10  # the cap for one step; more diodes can need more iterations


class IdealStepper:
    """The backward-Euler integrator of an ideal network, with its state and its LDL' factors."""

    def __init__(self, network: Network) -> None:
        turns, coupling = network.turns, network.scaled_coupling
        if network.devices:
            smooth_terms = network.devices.smooth_terms
            turns, self._turn_slots = smooth_terms.slotted(turns)
            coupling = with_slots(coupling, smooth_terms.columns, smooth_terms.columns)[0]
        self._state = state = allocate(rows_of(turns), rows_of(coupling), coupling.diagonal())
        self._factor = analyse(turns, coupling)
        self.level, self.stored, self.reaction = state.level, state.stored, state.reaction
        self._sources = Sources(drive=state.drive, lower=state.lower, upper=state.upper, bias=state.bias)
        if network.devices:
            self._keep_linear_part(turns, coupling)
        self._soft = False  # whether the factors are those of soft diodes
        self._units = network.level_unit, network.reaction_unit
        self._diodes = np.array([network.has_lower, network.has_upper, network.clamped])
        self._max_iterations = _BASE_ITERATIONS + _ITERATIONS_PER_PORT * network.ports
        affordable = int(_OPERATIONS_BETWEEN_CLOCK_CHECKS / self._factor.cost)
        self._batch = min(max(_LEAST_BATCH, affordable), self._max_iterations)

    def _keep_linear_part(self, turns: Matrix, coupling: Matrix) -> None:
        """Save the values without the devices, to which `stamp` adds each new companion model."""
        self._sources = self._sources._replace(drive=self._state.drive.copy(), upper=self._state.upper.copy())
        self._turns, self._diagonal = turns.data.copy(), coupling.diagonal()
        self._diagonal_slots = np.flatnonzero(row_numbers(coupling) == coupling.indices)
        # Numbered entries show where the factor keeps each one.
        numbered = with_values(turns, np.arange(1.0, turns.nnz + 1)), with_values(coupling, np.zeros(coupling.nnz))
        numbers = analyse(*numbered).matrix.values.astype(np.int64)
        self._stored_at = np.flatnonzero(numbers)
        self._stored_from = numbers[self._stored_at] - 1

    def set_sources(self, sources: Sources) -> None:
        _convert(self._sources, self._diodes, *self._units, *sources)

    def stamp(self, linear: Stamp) -> None:
        state, slots = self._state, self._diagonal_slots
        state.drive[:] = self._sources.drive + linear.drawn
        state.upper[:] = self._sources.upper - linear.offset
        state.self_coupling[:] = self._diagonal + linear.conductance
        state.coupling.values[slots] = state.self_coupling[state.coupling.columns[slots]]
        state.turns.values[:] = self._turns + sums_by(self._turn_slots, linear.turns, len(self._turns))
        self._factor.matrix.values[self._stored_at] = state.turns.values[self._stored_from]
        self._factor.diagonal.fill(0.0)  # asks for a fresh factorisation

    def step(self, duration: float, deadline: float) -> bool:
        iterations = 0
        if self._soft:
            self._factor.diagonal.fill(0.0)
            self._soft = False
        try:
            while not advance(self._state, self._factor, duration, iterations == 0, self._batch):
                iterations += self._batch
                if iterations >= self._max_iterations or time.monotonic() > deadline:
                    raise MachineError("the time step did not converge")
        except (OutOfTimeError, KeyboardInterrupt):
            self._factor.diagonal.fill(0.0)  # the factors may be half made
            raise
        return True

    def sharpened(self, series: float) -> Iterator[tuple[Floats, Floats, bool]]:
        self._soft = True
        return sharpened(self._state, self._factor, series)


@kernel
def _convert(
    scaled: Sources,
    diodes: Mask,
    level_unit: float,
    reaction_unit: float,
    drive: Floats,
    lower: Floats,
    upper: Floats,
    bias: Floats,
) -> None:
    """Write the sources to `scaled` as fractions of full scale. A source with no diode has no effect."""
    for j in range(len(drive)):
        scaled.drive[j] = drive[j] / reaction_unit
    for p in range(len(bias)):
        has_lower, has_upper, clamped = diodes[0, p], diodes[1, p], diodes[2, p]
        scaled.upper[p] = upper[p] / level_unit if has_upper or clamped else np.inf
        scaled.lower[p] = lower[p] / level_unit if has_lower else scaled.upper[p] if clamped else -np.inf
        scaled.bias[p] = bias[p] / reaction_unit if has_lower or has_upper else 0.0
