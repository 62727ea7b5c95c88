"""A circuit as branches, in units of full scale, of the network's resistance and of its time constant.

A *branch* carries a current between two nets that depends on the voltage between two others. A *tie* sets the voltage
of a net from those of others. Every element is a few of these, once each setting, each inductor's current and each
sensed current has a net of its own, whose voltage stands for it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltbound.circuits.circuit import ALWAYS, Circuit
from voltbound.circuits.elements import GROUND, ON_RESISTANCE, SWITCH_RESISTANCE, Parts
from voltbound.numerics.arrays import Floats, Indices

LINEAR, STORE, JUNCTION, SHARP, LIMITER, DEAD_ZONE, DEVICE = range(7)
# The columns of `Branches.nets`, and then of `Branches.numbers`.
FROM, TO, PLUS, MINUS, LAW, GATE, STAGE_GATE = range(7)
VALUE, KNEE, WEIGHT = range(3)
_LEAST_SATURATION = 1e-27  # amperes; ngspice takes no less
_LAWS = {"vccs": LINEAR, "limiter": LIMITER, "dead zone": DEAD_ZONE}


class Branches(NamedTuple):
    """A row for each branch.

    A junction's value is its saturation current, and its knee its thermal voltage. A sharp diode's knee is its forward
    voltage, and that of a limiter or a dead zone its limit. A store's weight says how much its error counts.
    """

    nets: NDArray[np.int32]
    numbers: Floats


class Ties(NamedTuple):
    """The voltage of the net `driven` is that of `base`, plus `gain` times that from `plus` to `minus`."""

    driven: Indices
    base: Indices
    plus: Indices
    minus: Indices
    gain: Floats


class Lowered:
    """The branches and ties of a circuit with no op-amps.

    The circuit's own nets come first, then those of its inductors, and then those of its settings: a one, each channel
    and each source of noise. `first_branch` says where the branches of each of the circuit's tables begin.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, network = circuit, circuit.network
        self._volts, self._ohms = network.full_scale, network.resistance
        self._next_inductor = len(circuit.net_names)
        self.one = self._next_inductor + sum(len(parts) for parts in circuit.parts if parts.kind == "inductor")
        self._first_noise = self.one + 1 + network.variables + 3 * network.ports
        self.nets = self.settings_end = self._first_noise + sum(len(parts) for parts in circuit.parts if parts.noise)
        rows = sum(len(parts) * {"inductor": 3, "nonlinear resistor": 2}.get(parts.kind, 1) for parts in circuit.parts)
        self._table, self._count = Branches(np.empty((rows, 7), dtype=np.int32), np.empty((rows, 3))), 0
        self._ties: list[tuple[Any, ...]] = []
        self.sensed: list[tuple[Indices, Indices]] = []  # nets, and those that stand for the currents which drive them
        self.first_branch = []
        for parts in circuit.parts:
            self.first_branch.append(self._count)
            self._lower(parts)
        self.branches = Branches._make(table[: self._count] for table in self._table)
        self.ties = (
            Ties(*(np.concatenate(column) for column in zip(*self._ties, strict=True))) if self._ties else _NO_TIES
        )

    def _lower(self, parts: Parts) -> None:
        kind, pins, values, volts, ohms = parts.kind, parts.pins, parts.values, self._volts, self._ohms
        across = pins[0], pins[1], pins[0], pins[1]
        if kind == "resistor":
            self._branch(parts, across, LINEAR, ohms / values)
        elif kind == "switch":
            self._branch(parts, across, LINEAR, 1 / SWITCH_RESISTANCE)
        elif kind == "capacitor":
            self._branch(parts, across, STORE, values / self._circuit.network.capacitance)
        elif kind == "inductor":
            own, self._next_inductor = self._next_inductor + np.arange(len(parts)), self._next_inductor + len(parts)
            self._branch(parts, (own, GROUND, own, GROUND), STORE, values / self._circuit.network.inductance)
            self._branch(parts, (*pins, own, GROUND), LINEAR, 1.0)
            self._branch(parts, (GROUND, own, *pins), LINEAR, 1.0)
        elif kind == "diode" and parts.thermal:
            saturation = np.maximum(np.exp(-values / parts.thermal), _LEAST_SATURATION * ohms / volts)
            self._branch(parts, across, JUNCTION, saturation, knee=parts.thermal / volts)
        elif kind == "diode":
            self._branch(parts, across, SHARP, 1 / ON_RESISTANCE, knee=values / volts)
        elif kind in _LAWS:
            self._branch(
                parts, pins, _LAWS[kind], values * ohms, knee=0.0 if parts.limit is None else parts.limit / volts
            )
        elif kind == "current source":
            self._branch(parts, (*pins, self._setting(parts), GROUND), LINEAR, values * ohms / volts)
        elif kind == "voltage source":
            self._tie(pins, self._setting(parts), 0 * pins[0], values / volts)
        elif kind == "vcvs":
            self._tie(pins, pins[2], pins[3], values)
        elif kind == "ccvs":
            self._tie(pins, own := self._current_into(parts, pins[2]), 0 * own, values / ohms)
        elif kind in ("nonlinear resistor", "nonlinear source"):
            self._branch(parts, (*pins[:3], GROUND), DEVICE, values)
            if kind == "nonlinear resistor":
                self._branch(parts, (*pins[:2], *pins[3:]), DEVICE, values)
        else:
            raise ValueError(f"the nodal equations have no {kind}")

    def _setting(self, parts: Parts) -> Indices:
        """The net whose voltage, in SI units, multiplies the value of each of these sources."""
        if parts.channel is None:
            return np.full(len(parts), self.one)
        return (self._first_noise if parts.noise else self.one + 1) + parts.channel

    def _current_into(self, parts: Parts, nets: Indices) -> Indices:
        """New nets that stand for the currents of the sources which hold these nets, from first pin to second."""
        own, self.nets = self.nets + np.arange(len(nets)), self.nets + len(nets)
        signs = np.ones(len(self._circuit.net_names))
        for sources in (other for other in self._circuit.parts if other.kind in ("voltage source", "vcvs")):
            signs[sources.pins[1, sources.pins[0] == GROUND]] = -1.0
        self._branch(parts, (own, GROUND, own, GROUND), LINEAR, signs[nets])
        self.sensed.append((nets, own))
        return own

    def _branch(self, parts: Parts, pins: Any, law: int, values: Any, knee: Any = 0.0) -> None:
        span = slice(self._count, self._count + len(parts))
        nets, numbers, self._count = self._table.nets[span].T, self._table.numbers[span].T, span.stop
        nets[FROM], nets[TO], nets[PLUS], nets[MINUS] = pins
        nets[LAW], nets[STAGE_GATE] = law, self._circuit.stage_gate[parts.stage]
        nets[GATE] = ALWAYS if parts.gate is None else parts.gate
        numbers[VALUE], numbers[KNEE], numbers[WEIGHT] = values, knee, not parts.parasitic

    def _tie(self, pins: Indices, plus: Indices, minus: Indices, gains: Floats) -> None:
        first, second = pins[0], pins[1]
        self._ties.append(
            (np.maximum(first, second), np.minimum(first, second), plus, minus, np.where(first > second, gains, -gains))
        )


_NO_TIES = Ties._make([*np.zeros((4, 0), dtype=np.int64), np.zeros(0)])
