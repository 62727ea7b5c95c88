"""The resistive lattice after Vichik and Borrelli (2014). It has no integrators: its op-amps' poles are its dynamics.

A variable is a column wire, with a mirror column at minus its voltage if a coefficient is negative. A limit is a row
wire, joined to the columns by conductances whose sum is G. It goes through a resistance of -1/G and a diode to a source
of b/G, which holds a'x at b whatever current flows. The rows load the columns with a quadratic x'Lx/2, so the lattice
minimises K f(x) + x'Lx/2, where K is the cost voltage over full scale. Past a critical K that solves an LP.

Such voltages would pass the rails, so the whole lattice is attenuated, and is read with a gain.
"""

from typing import Any

import numpy as np

from voltbound.circuits.circuit import Circuit, Rule
from voltbound.circuits.elements import GROUND, Cells, Key
from voltbound.circuits.families._limits import Sides, leaks_of
from voltbound.circuits.family import Coefficients, Family
from voltbound.circuits.hardware.conductances import nominal
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network
from voltbound.numerics.arrays import Floats, Indices, sums_by

_STRAY = 0.01  # the capacitance of a column, as a share of the network's; an assumption
_DIVIDER = (
    100.0  # the resistors that set a negative resistance, as a multiple of the network's, so that they load little
)
_SWING = 2.5  # an op-amp's output at a multiplier of full scale, in cost voltages, with some room
# With the controller's leak, a negative resistance falls short by this many tolerances more, so that it never wins.
_SHORTFALL, _MOST_SHORTFALL = 3.0, 0.9


class VichikBorrelli(Family):
    name, takes_smooth_terms = "vichik-borrelli", False
    legend = (
        "A variable is the column x, and m is its mirror. A limit is a row l, u or e, and the row t ties x + m to 0.",
        "An op-amp with a divider at its + input is a row's negative resistance. Its diode makes an inequality.",
    )

    def build(self, network: Network, hardware: Hardware) -> Circuit:
        return _Lattice(network, hardware).circuit

    def rest_error(self, hardware: Hardware) -> float:
        return 2 * hardware.full_scale / abs(hardware.cost_voltage)  # a column is loaded by a row and a bound


class _Lattice:
    def __init__(self, network: Network, hardware: Hardware) -> None:
        self.circuit = circuit = Circuit(network)
        self._ohms, self._gain = network.resistance, abs(hardware.cost_voltage) / network.full_scale
        room = hardware.amplifier_rails - hardware.diode_drop
        self._level = min(max(room / network.full_scale, 0.1) / (_SWING * self._gain), 1.0)
        columns, leaks = np.arange(network.variables), leaks_of(network, hardware)
        self._stages = stages = circuit.stages(columns.tolist(), network.rows + columns, "column of {}")
        self._x, source = circuit.nets("x", stages), circuit.nets("c", stages)
        circuit.probe(columns, self._x, 1 / self._level)
        drive = {"channel": circuit.channels.drive, "key": Key("drive", (columns,))}
        circuit.add("voltage source", "cost", stages, (source, GROUND), -self._gain * self._level, **drive)
        self._join("cost", stages, (source, self._x), 1.0, columns)
        forward = Coefficients.of("forward", network.turns, hardware)
        coupling = Coefficients.of("coupling", network.coupling, hardware)
        pairs = coupling.only(coupling.rows < coupling.columns)
        negative = forward.columns[(forward.values < 0) & network.wired[forward.rows]]
        self._add_mirrors(np.union1d(negative, pairs.columns[pairs.values > 0]))
        self._add_quadratic(pairs, network.coupling.diagonal() + leaks[network.rows :], leaks[network.rows :])
        sides = Sides(circuit)
        limits = circuit.stages(sides.names, sides.ports, sides.purposes, sides.is_set)
        wires, (limit, forward) = circuit.nets("", limits), sides.crossing(forward)
        pins, places = (self._column(forward.columns, forward.values), wires[limit]), network.places[sides.ports]
        places = 3 * places + sides.sides
        self._join("row", limits[limit], pins, abs(forward.values), places[limit], forward.columns, cells=forward.cells)
        self._join(
            "bound", limits[sides.bounds], (self._x[sides.bounded], wires[sides.bounds]), 1.0, places[sides.bounds]
        )
        total = sums_by(limit, abs(nominal(network.turns, hardware).data[forward.entries]), len(limits))
        total[total == 0] = 1.0
        shortfall = leaks[sides.ports] / (self._gain * total) + _SHORTFALL * hardware.part_error * bool(network.leak)
        held = circuit.nets("b", limits)
        more = {"channel": sides.channels, "key": Key("limit", (places,))}
        circuit.add("voltage source", "reference", limits, (held, GROUND), self._level / total, **more)
        siemens = total / (1 - np.minimum(shortfall, _MOST_SHORTFALL))
        out = self._add_negative_resistances(limits, wires, held, siemens, places, sides.sides, sides.is_bridged)
        for nets, sign in ((wires, 1), (out, -1)):
            circuit.probe(network.variables + sides.ports, nets, sign * siemens / total / (self._gain * self._level))

    def _add_mirrors(self, mirrored: Indices) -> None:
        circuit, network, self._mirror = self.circuit, self.circuit.network, np.zeros_like(self._x)
        ties = circuit.stages([f"t{j}" for j in mirrored.tolist()], network.rows + mirrored, "mirror of {}")
        self._mirror[mirrored], wires = circuit.nets("m", ties, mirrored), circuit.nets("", ties)
        for role, nets in (("tie", self._x), ("mirror", self._mirror)):
            self._join(role, ties, (nets[mirrored], wires), 1.0, mirrored)
        self._add_negative_resistances(ties, wires, 0 * wires, np.full(len(ties), 2.0), -2 - mirrored, 0 * ties, None)
        for stages, nets in ((self._stages, self._x), (ties, self._mirror[mirrored])):
            circuit.add("capacitor", "stray", stages, (nets, GROUND), _STRAY * network.capacitance, parasitic=True)

    def _add_quadratic(self, pairs: Coefficients, diagonal: Floats, leaks: Floats) -> None:
        """A resistor between two columns adds to both their squares. What that adds beyond the cost's own is a leak."""
        pins, sizes = (self._x[pairs.rows], self._column(pairs.columns, -pairs.values)), abs(pairs.values)
        self._join("square", self._stages[pairs.rows], pins, self._gain * sizes, *pairs.key.places, cells=pairs.cells)
        left = np.maximum(diagonal - sums_by(np.append(pairs.rows, pairs.columns), np.tile(sizes, 2), len(leaks)), 0.0)
        own = np.flatnonzero(left)
        self._join("leak", self._stages[own], (self._x[own], GROUND), self._gain * left[own], own)

    def _add_negative_resistances(
        self,
        stages: Indices,
        wires: Indices,
        held: Indices,
        siemens: Floats,
        places: Indices,
        sides: Indices,
        bridged: Rule | None,
    ) -> Indices:
        """Return the nets that lie below the wires by their currents over `siemens`."""
        circuit, one_way = self.circuit, sides != 0
        plus, out = circuit.nets("p", stages), circuit.nets("z", stages)
        driven = out.copy()
        driven[one_way] = circuit.nets("o", stages[one_way])
        circuit.add("op-amp", "amplifier", stages, (plus, wires, driven), key=Key("op-amp", (places,)))
        self._join("feedback", stages, (wires, out), siemens, places)
        self._join("divider", stages, (out, plus), 1 / _DIVIDER, places)
        self._join("input from the reference", stages, (held, plus), 1 / _DIVIDER, places)
        if bridged:
            closed = circuit.gates(int(one_way.sum()), lambda sources, on: bridged(sources, on)[one_way])
            ends, gate = np.array([out, driven])[:, one_way], circuit.opposites(closed)
            circuit.add("switch", "bypass", stages[one_way], list(ends), gate=closed)
            circuit.add(
                "diode", "diode", stages[one_way], list(np.where(sides[one_way] > 0, ends, ends[::-1])), gate=gate
            )
        return out

    def _column(self, columns: Indices, signs: Floats) -> Indices:
        return np.where(signs > 0, self._x[columns], self._mirror[columns])

    def _join(
        self, role: str, stages: Indices, pins: Any, siemens: Any, *places: Indices, cells: Cells | None = None
    ) -> None:
        self.circuit.add("resistor", role, stages, pins, self._ohms / siemens, key=Key(role, places), cells=cells)


FAMILY = VichikBorrelli()
