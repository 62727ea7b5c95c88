"""The differential equations of a network, in units of full scale and of its time constant.

    capacitance dx/dt = -(drive + shunt x + coupling x + backward' clip(y) + what the rails draw)
    lag dv/dt = forward x - v           inductance di/dt = damping (y - i)

Each port's diodes carry y + bias at the level v - series y - damping (y - i). A variable's own port has v = x.
"""

import numpy as np
from scipy import sparse

from voltbound.analog.machine import Reading
from voltbound.analog.ode.companion import stamp
from voltbound.analog.ode.ports import conduct, limits_of, set_limits
from voltbound.circuits.hardware.nonideal import parts_of
from voltbound.circuits.network import RAIL_STIFFNESS, Network, Sources
from voltbound.circuits.numerics.arrays import Floats, Matrix


class Dynamics:
    """The right-hand side and Jacobian of the equations.

    A state vector lists x, then i, then v for the rows if their amplifiers lag.
    """

    def __init__(self, network: Network, sources: Sources) -> None:
        self._network, self._parts, self._devices = network, parts_of(network), network.devices
        self._limits, shares = limits_of(network), network.in_shares(sources)
        set_limits(self._limits, network, shares)
        self._drive, self._backward_transposed = shares.drive, self._parts.backward.T.tocsr()
        self._resistance, self._lagging = self._parts.series + self._parts.damping, bool(self._parts.lag.any())
        self._rows, self._variables = network.rows, network.variables
        self.size = network.variables + network.ports + network.rows * self._lagging

    def reactions(self, state: Floats) -> Floats:
        return self._clipped(self._ports(state)[0])

    def at_rest(self, reading: Reading) -> Floats:
        """Return the state vector of a steady state with this reading."""
        x, y = reading.levels / self._network.level_unit, reading.reactions / self._network.reaction_unit
        return np.concatenate([x, y, self._sums(x)])[: self.size]

    def rates(self, _: float, state: Floats) -> Floats:
        """Return the time derivative of the state."""
        parts, (x, stored, sensed), rows = self._parts, self._split(state), self._rows
        y = self._ports(state)[0]
        returned = self._clipped(y)
        drawn = (
            self._drive + parts.shunt * x + parts.coupling @ x + self._backward_transposed @ returned[:rows] + y[rows:]
        )
        drawn += RAIL_STIFFNESS * (x - np.clip(x, -parts.rail, parts.rail))
        if self._devices:
            linear = stamp(self._devices, x, returned)
            drawn += linear.drawn + linear.conductance * x + self._tangents(linear.turns).T @ returned[:rows]
        following = (self._sums(x) - sensed) / parts.lag if self._lagging else []
        return np.concatenate([-drawn / parts.capacitors, parts.damping * (y - stored) / parts.inductors, following])

    def jacobian(self, _: float, state: Floats) -> Matrix:
        parts, x, rows, diagonal = self._parts, self._split(state)[0], self._rows, sparse.diags_array
        y, slope = self._ports(state)
        returned = self._clipped(y)
        own = parts.shunt + RAIL_STIFFNESS * (np.abs(x) > parts.rail)
        forward, backward = parts.forward, parts.backward
        if self._devices:
            linear = stamp(self._devices, x, returned)
            tangents = self._tangents(linear.turns)
            own, forward, backward = own + linear.conductance, forward + tangents, backward + tangents
        levels, stored, sensed = self._split(sparse.eye_array(self.size, format="csr"))
        ports = sparse.vstack([sensed if self._lagging else forward @ levels, levels])
        carried = (diagonal(slope) @ (ports + diagonal(parts.damping) @ stored)).tocsr()
        drawn = (diagonal(own) + parts.coupling) @ levels + carried[rows:]
        drawn += backward.T @ (diagonal(1.0 * (returned == y)[:rows]) @ carried[:rows])
        blocks = [
            diagonal(-1 / parts.capacitors) @ drawn,
            diagonal(parts.damping / parts.inductors) @ (carried - stored),
        ]
        if self._lagging:
            blocks.append(diagonal(1 / parts.lag) @ (forward @ levels - sensed))
        return sparse.vstack(blocks, format="csc")

    def _split(self, state: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        first, second = self._variables, 2 * self._variables + self._rows
        return state[:first], state[first:second], state[second:]

    def _sums(self, x: Floats) -> Floats:
        """Return each row's value at x, with its nonlinear terms."""
        sums = self._parts.forward @ x
        if self._devices:
            linear = stamp(self._devices, x, np.zeros(self._rows))
            sums += self._tangents(linear.turns) @ x + linear.offset
        return sums

    def _tangents(self, turns: Floats) -> Matrix:
        """Return the slopes of the rows' nonlinear terms as a matrix."""
        assert self._devices
        smooth_terms = self._devices.smooth_terms
        places = smooth_terms.rows[smooth_terms.in_rows], smooth_terms.columns[smooth_terms.in_rows]
        return sparse.csr_array((turns, places), shape=(self._rows, self._variables))

    def _ports(self, state: Floats) -> tuple[Floats, Floats]:
        """Return each port's reaction, and its derivative with respect to the driving level."""
        x, stored, sensed = self._split(state)
        drive = np.concatenate([sensed if self._lagging else self._sums(x), x]) + self._parts.damping * stored
        reaction, slope = np.empty((2, len(drive)))
        conduct(self._limits, drive, self._resistance, reaction, slope)
        return reaction, slope

    def _clipped(self, y: Floats) -> Floats:
        """Clip the rows' reactions to the rails."""
        return np.concatenate([np.clip(y[: self._rows], -self._parts.rail, self._parts.rail), y[self._rows :]])
