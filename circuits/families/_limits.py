"""The rectifiers that sense a network's limits, and the crossbar that sums the gradient of its Lagrangian."""

from typing import Any

import numpy as np

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.elements import GROUND, Key
from voltbound.circuits.families._stages import OpampStages
from voltbound.circuits.family import Coefficients
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats, Indices, Mask, sums_by

_PURPOSES = {-1: "lower limit of {}", 0: "equality {}", 1: "upper limit of {}"}


class Sides:
    """The limits of a network: one for each side of a port, or one for an equality.

    An infinite limit is switched out. One with a bias has a multiplier far from zero, so its diodes are bridged.
    """

    def __init__(self, circuit: Circuit) -> None:
        network, channels = circuit.network, circuit.channels
        self.ports, side = np.nonzero(np.array([network.has_lower, network.clamped, network.has_upper]).T)
        self.sides, self._clamped = side - 1, network.clamped[self.ports]
        self.names = [f"{'leu'[k]}{port}" for k, port in zip(side.tolist(), self.ports.tolist(), strict=True)]
        self.purposes = [_PURPOSES[k] for k in self.sides.tolist()]
        self.channels = np.where(self.sides < 0, channels.lower[self.ports], channels.upper[self.ports])
        self.bounds = np.flatnonzero(self.ports >= network.rows)
        self.bounded = self.ports[self.bounds] - network.rows  # the variable of each of those

    def crossing(self, cells: Coefficients) -> tuple[Indices, Coefficients]:
        """Repeat the coefficients of each row for each of its limits, and say which limit each is for."""
        first, end = (cells.rows.searchsorted(self.ports, side) for side in ("left", "right"))
        limit = np.repeat(np.arange(len(first)), end - first)
        return limit, cells.only(np.arange(len(limit)) + (end - np.cumsum(end - first))[limit])

    def is_set(self, sources: Sources, _: Mask) -> Mask:
        lower = np.isfinite(sources.lower[self.ports]) & ~self._is_equal(sources)
        return np.where(self.sides < 0, lower, np.isfinite(sources.upper[self.ports]))

    def is_bridged(self, sources: Sources, _: Mask) -> Mask:
        return self._is_equal(sources) | (self.sides * sources.bias[self.ports] > 0)

    def _is_equal(self, sources: Sources) -> Mask:
        return (sources.lower[self.ports] == sources.upper[self.ports]) | self._clamped


class Limits(Sides):
    """A rectifier for each limit, which sums by how much the variables `x` cross it. The family adds its feedback.

    Its output times `signs` is its share of the port's reaction.
    """

    def __init__(self, stages: OpampStages, hardware: Hardware, x: Indices) -> None:
        super().__init__(circuit := stages.circuit)
        network, ports = circuit.network, self.ports
        self.stages = stages.add(self.names, ports, self.purposes, self.is_set)
        forward = Coefficients.of("forward", network.turns, hardware)
        # A row of positive terms is summed from the inverted variables, so that its output needs no inverter.
        self.signs = np.where(sums_by(forward.rows, forward.values < 0, network.ports)[ports] > 0, -1, 1)
        stages.amplifiers(self.stages, self.signs * self.sides, self.is_bridged)
        stages.reference(self.stages, self.channels, self.signs)
        limit, forward = self.crossing(forward)
        stages.feed(self.stages[limit], x[forward.columns], -self.signs[limit] * forward.values, forward.cells)
        stages.feed(self.stages[self.bounds], x[self.bounded], -stages.unit)
        circuit.probe(network.variables + ports, stages.output[self.stages], self.signs)


def add_integrators(stages: OpampStages, leaks: Floats, slowing: Any = 1.0) -> Indices:
    """Add an integrator for each variable, and read it. `slowing` multiplies its capacitance."""
    network = stages.circuit.network
    columns = np.arange(network.variables)
    x = stages.add([f"x{j}" for j in columns.tolist()], network.rows + columns, "integrator of {}")
    stages.amplifiers(x)
    stages.feedback(x, farads=network.capacitance * slowing, leaks=leaks[network.rows :])
    stages.circuit.probe(columns, stages.output[x])
    return x


def leaks_of(network: Network, hardware: Hardware) -> Floats:
    """The leak of each port's row or variable: the hardware's own, and what the controller asks for."""
    return hardware.leak + (np.concatenate(network.leak[::-1]) if network.leak else np.zeros(network.ports))


def add_gradients(stages: OpampStages, hardware: Hardware, to: Indices, x: Indices, limits: Limits) -> None:
    """Feed each variable's stage in `to` with its cost, the quadratic and smooth terms at `x`, and the multipliers.

    Those of its bounds go to its own stage in `x`.
    """
    circuit, network = stages.circuit, stages.circuit.network
    stages.reference(to, circuit.channels.drive)
    coupling = Coefficients.of("coupling", network.coupling, hardware)
    stages.feed(to[coupling.rows], x[coupling.columns], coupling.values, coupling.cells)
    limit, backward = limits.crossing(Coefficients.of("backward", network.turns, hardware))
    stages.feed(to[backward.columns], limits.stages[limit], limits.signs[limit] * backward.values, backward.cells)
    stages.feed(x[limits.bounded], limits.stages[limits.bounds], stages.unit)
    if not network.devices:
        return
    terms = network.devices.smooth_terms
    t, j = np.arange(len(terms.rows)), terms.columns
    priced = terms.in_rows & network.has_upper[terms.rows]
    limit = limits.ports.searchsorted(terms.rows[priced], "right") - 1
    price, signs = np.zeros(len(t), dtype=np.int64), np.ones(len(t))
    price[priced], signs[priced] = stages.output[limits.stages[limit]], limits.signs[limit]
    pins: tuple[Any, ...] = GROUND, stages.summing[to[j]], stages.output[x[j]], price * (signs > 0), price * (signs < 0)
    circuit.add("nonlinear resistor", "slope", to[j], pins, terms=t, key=Key("device", (t,)))
    pins, t = (GROUND, stages.summing[limits.stages[limit]], stages.output[x[j[priced]]], GROUND), t[priced]
    circuit.add(
        "nonlinear source", "term", limits.stages[limit], pins, -signs[priced], terms=t, key=Key("device", (t,))
    )
