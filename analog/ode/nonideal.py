"""Step a network that was built from imperfect parts."""

import numpy as np

from voltbound.analog.ode.companion import Stamp
from voltbound.analog.ode.nonideal_step import Components, advance, allocate
from voltbound.analog.ode.ports import limits_of, set_limits
from voltbound.analog.ode.unsymmetric import analyse_unsymmetric
from voltbound.circuits.network import Network, Parts, Sources
from voltbound.circuits.numerics.arrays import rows_of, sums_by

_OPERATIONS_PER_STEP = 2e9  # so that a step that cycles cannot hold up the clock


class NonidealStepper:
    def __init__(self, network: Network, parts: Parts) -> None:
        self._network, self._shunt = network, parts.shunt
        forward, backward, coupling = parts.forward, parts.backward, parts.coupling
        if network.devices:
            (forward, slots), (backward, _) = map(network.devices.smooth_terms.slotted, (forward, backward))
            self._slots = np.concatenate([slots, slots + forward.nnz])
        self._entries = np.concatenate([forward.data, backward.data, coupling.data])
        entries = self._entries.copy()
        views = zip((forward, backward, coupling), np.split(entries, [forward.nnz, 2 * forward.nnz]), strict=True)
        matrices = [rows_of(matrix)._replace(values=view) for matrix, view in views]
        ports = parts.series, parts.damping, parts.inductors, parts.lag, parts.rail
        sources = np.zeros(network.variables), np.zeros(network.rows), limits_of(network)
        self._values = Components._make([*matrices, entries, parts.capacitors, parts.shunt.copy(), *ports, *sources])
        self._state, self._factor = allocate(network.variables, network.rows), analyse_unsymmetric(forward, coupling)
        self.level, self.stored, self.reaction = self._state[:3]
        self._iterations = max(20, min(50 + network.ports, int(_OPERATIONS_PER_STEP / self._factor.pattern.cost)))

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
