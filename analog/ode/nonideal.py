"""Step a nonideal network in time."""

from collections.abc import Iterator

import numpy as np

from voltbound.analog.machine import MachineError
from voltbound.analog.ode.companion import Stamp, linearisation_error, stamp
from voltbound.analog.ode.gear import STEP_ERROR, History, history_from
from voltbound.analog.ode.nonideal_step import Components, advance, allocate, take_steps
from voltbound.analog.ode.ports import limits_of, set_limits
from voltbound.analog.ode.unsymmetric import analyse_unsymmetric
from voltbound.circuits.network import Network, Parts, Sources
from voltbound.circuits.numerics.arrays import rows_of, sums_by

_OPERATIONS_PER_STEP = 2e9  # so that a step that cycles is soon cut
_LEAST_ITERATIONS = 20  # Newton iterations allowed for a step, however costly each is
_BASE_ITERATIONS = 50  # the usual cap is this and one for each port, as more diodes can need more
_MOST_STEPS = 50_000  # of one transient; a network that needs more is ringing
_LINEARISATION_ERROR = 5 * STEP_ERROR  # at the end of the steps that share a linearisation, and so less on average
_MOST_SHARED_STEPS, _CUT = 64, 4


class NonidealStepper:
    """The integrator of a network with its true component values."""

    def __init__(self, network: Network, parts: Parts) -> None:
        self._network, self._shunt = network, parts.shunt
        forward, backward, coupling = parts.forward, parts.backward, parts.coupling
        if network.devices:
            (forward, slots), (backward, _) = map(network.devices.smooth_terms.slotted, (forward, backward))
            self._slots = np.concatenate([slots, slots + forward.nnz])
        self._entries = np.concatenate([forward.data, backward.data, coupling.data])
        entries = self._entries.copy()
        views = zip((forward, backward, coupling), np.split(entries, [forward.nnz, 2 * forward.nnz]), strict=True)
        forward_rows, backward_rows, coupling_rows = (rows_of(matrix)._replace(values=view) for matrix, view in views)
        self._values = Components(
            forward=forward_rows,
            backward=backward_rows,
            coupling=coupling_rows,
            entries=entries,
            capacitors=parts.capacitors,
            shunt=parts.shunt.copy(),
            series=parts.series,
            damping=parts.damping,
            inductors=parts.inductors,
            lag=parts.lag,
            rail=parts.rail,
            drive=np.zeros(network.variables),
            offset=np.zeros(network.rows),
            limits=limits_of(network),
        )
        self._state, self._factor = allocate(network.variables, network.rows), analyse_unsymmetric(forward, coupling)
        self.level, self.stored, self.reaction = self._state.level, self._state.stored, self._state.reaction
        affordable = int(_OPERATIONS_PER_STEP / self._factor.pattern.cost)
        self._iterations = max(_LEAST_ITERATIONS, min(_BASE_ITERATIONS + network.ports, affordable))

    def set_sources(self, sources: Sources) -> None:
        shares = self._network.in_shares(sources)
        self._values.drive[:] = self._drive = shares.drive
        set_limits(self._values.limits, self._network, shares)

    def stamp(self, linear: Stamp) -> None:
        values = self._values
        values.drive[:], values.shunt[:] = self._drive + linear.drawn, self._shunt + linear.conductance
        values.offset[:] = linear.offset[: len(values.offset)]
        values.entries[:] = self._entries + sums_by(self._slots, np.tile(linear.turns, 2), len(self._entries))

    def step(self, duration: float, deadline: float) -> bool:
        return advance(self._values, self._state, self._factor, duration, self._iterations)

    def follow(self, duration: float, traced: bool) -> Iterator[float]:
        """Follow the true transient for this many time constants, and yield the time now and then, and at the end.

        With `traced` it is yielded after every step, or every few with devices.
        Raises MachineError if the steps become too short or too many.
        """
        history, devices = history_from(np.concatenate([self.level, self.stored])), self._network.devices
        # The amplifiers' outputs come last, and follow the levels so closely that they need no control of their own.
        weights = np.full(len(self.level) + len(self.reaction), 1 / STEP_ERROR)
        steps, taken = 1 if traced or devices else _MOST_STEPS, 0
        linear = stamp(devices, self.level, self.stored[: len(self.reaction)]) if devices else None
        while history.time[0] < duration:
            if linear:
                self.stamp(linear)
                before = History._make(part.copy() for part in history)
            if taken >= _MOST_STEPS or not take_steps(
                self._values, self._state, self._factor, history, weights, duration, steps
            ):
                raise MachineError("the transient could not be followed")
            taken += steps
            if devices and linear:  # as many steps share one linearisation as it stays good for
                latest = stamp(devices, self.level, self.reaction)
                drift = linearisation_error(devices, linear, latest, self.level, history.time[0] - before.time[0])
                if not drift <= _LINEARISATION_ERROR:
                    history.steps[0] = before.steps[0] / (_CUT if steps == 1 else 1)
                    history, steps = before._replace(steps=np.append(history.steps[0], before.steps[1:])), 1
                    continue
                linear = latest
                if drift < _LINEARISATION_ERROR / _CUT:
                    steps = min(2 * steps, _MOST_SHARED_STEPS)
            yield float(history.time[0])
