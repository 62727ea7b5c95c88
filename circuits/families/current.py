"""Dennis's network in its current form, the dual of the voltage form: a variable is the current of an inductor."""

import numpy as np

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.elements import GROUND, Key
from voltbound.circuits.families._dennis import CROSSBAR, Dennis, DennisBuilder
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network
from voltbound.numerics.arrays import Indices

_OFF_RESISTANCE = 1e9  # across a diode, as a multiple of the network's; the node between two open ones would float
_THERMAL_VOLTAGES = 8  # the width of a junction's knee


class Current(Dennis):
    name, units, diode_drop = "current", ("A", "V"), "bias"
    legend = (
        "A variable is the current in a loop with an inductor Lx, and net x shows it in volts. Vcost is its cost.",
        "A limit is a current source with a diode across it, beside Rp and Cp in series. Its voltage is the",
        "multiplier. Vbias is for refinement, and stays at zero here. Net f sums what a loop is fed back.",
        *CROSSBAR,
    )

    def build(self, network: Network, hardware: Hardware) -> Circuit:
        return _Builder(network, hardware).circuit

    def least_reaction(self, hardware: Hardware) -> float:
        return _THERMAL_VOLTAGES * hardware.thermal or super().least_reaction(hardware)


class _Builder(DennisBuilder):
    def add_variables_and_ports(self) -> tuple[tuple[Indices, Indices], Indices]:
        circuit, network, loops, rows, ohms = self.circuit, self.network, self.variables, self.constraints, self.ohms
        y, foot = circuit.nets("y", self.stages, self.ports), np.zeros(len(loops), dtype=np.int64)
        of_rows, bounded = y[: len(rows)], self.ports[len(rows) :]
        foot[bounded - network.rows] = y[len(rows) :]
        circuit.probe(network.variables + bounded, y[len(rows) :])
        start, end, fed = (circuit.nets(prefix, loops) for prefix in "abf")
        circuit.add("voltage source", pins=(GROUND, start), **self.cost())
        head, leaky = start.copy(), np.flatnonzero(self.shunts)
        head[leaky] = circuit.nets("r", loops[leaky])
        more = {"key": Key("shunt", (leaky,)), "stem": "x", "labels": leaky}
        circuit.add("resistor", "leak", loops[leaky], (start[leaky], head[leaky]), ohms * self.shunts[leaky], **more)
        store = self.integrator((GROUND, fed), "inductor")
        circuit.add("inductor", pins=(head, end), values=network.inductance, **store)
        circuit.add("vcvs", "transformer", loops, (end, foot, fed, GROUND), stem="b", labels=self.columns)
        circuit.add("vccs", "transformer", rows, (GROUND, of_rows, self.s, GROUND), 1 / ohms, stem="p")
        leaky = np.flatnonzero(self.series)
        more = {"key": Key("series", (self.places[leaky],), -1), "stem": "g"}
        circuit.add("resistor", "leak", rows[leaky], (of_rows[leaky], GROUND), ohms / self.series[leaky], **more)
        self._add_limits(y)
        circuit.add("resistor", "sum", loops, (fed, GROUND), ohms, stem="f", labels=self.columns)
        circuit.add("ccvs", "transformer", loops, (self.x, GROUND, start), ohms, stem="x", labels=self.columns)
        return (0 * fed, fed), of_rows

    def _add_limits(self, y: Indices) -> None:
        """Add a resistor and capacitor in series, and across them a current source with a diode for each side."""
        circuit, network, ports, stages = self.circuit, self.network, self.ports, self.stages
        middle, key = circuit.nets("c", stages, ports), Key("damping", (self.places,), -1)
        circuit.add("resistor", "damping", stages, (y, middle), self.ohms / self.damping, key=key, stem="p")
        more = {"key": Key("port inductor", (self.places,)), "stem": "p"}
        circuit.add("capacitor", "capacitor at the limits", stages, (middle, GROUND), network.capacitance, **more)
        equal, lower, upper = (has[ports] for has in (network.clamped, network.has_lower, network.has_upper))
        circuit.add("current source", pins=(y[equal], GROUND), **self.source("upper", equal))
        top, between = np.zeros((2, len(ports)), dtype=np.int64)
        top[~equal] = circuit.nets("d", stages[~equal], ports[~equal])
        between[lower & upper] = circuit.nets("m", stages[lower & upper], ports[lower & upper])
        circuit.add("voltage source", pins=(top[~equal], y[~equal]), **self.source("bias", ~equal))
        for side, has, first, second in (
            ("upper", upper, top, between),
            ("lower", lower, np.where(upper, between, top), 0 * top),
        ):
            pins = first[has], second[has]
            circuit.add("current source", pins=pins, **self.source(side, has))
            circuit.add("diode", pins=pins[::-1] if side == "upper" else pins, **self.diode(side, has))
            circuit.add(
                "resistor", "leakage", stages[has], pins, _OFF_RESISTANCE * self.ohms, stem=side[0], parasitic=True
            )


FAMILY = Current()
