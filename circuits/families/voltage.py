"""Dennis's network in its voltage form: a variable is the voltage of a capacitor, and a multiplier is a current."""

from functools import partial

import numpy as np

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.elements import GROUND, Key
from voltbound.circuits.families._dennis import CROSSBAR, Dennis, DennisBuilder, is_busy
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Indices, Mask


class Voltage(Dennis):
    name, units, diode_drop = "voltage", ("V", "A"), "limit"
    legend = (
        "A variable is the voltage of a node x with a capacitor, and Icost draws its linear cost.",
        "A limit is Lp with Rp across it, then a voltage source and a diode. Its current is the multiplier.",
        "Ibias is for refinement, and stays at zero here.",
        *CROSSBAR,
    )

    def build(self, network: Network, hardware: Hardware) -> Circuit:
        return _Builder(network, hardware).circuit


class _Builder(DennisBuilder):
    def add_variables_and_ports(self) -> tuple[tuple[Indices, Indices], Indices]:
        circuit, x, rows, ohms = self.circuit, self.x, self.constraints, self.ohms
        store = self.integrator((x, GROUND), "capacitor")
        circuit.add("capacitor", pins=(x, GROUND), values=self.network.capacitance, **store)
        circuit.add("current source", pins=(x, GROUND), **self.cost())
        leaky = np.flatnonzero(self.shunts)
        more = {"key": Key("shunt", (leaky,), -1), "stem": "x", "labels": leaky}
        circuit.add("resistor", "leak", self.variables[leaky], (x[leaky], GROUND), ohms / self.shunts[leaky], **more)
        port = circuit.nets("p", rows)
        circuit.add("vcvs", "transformer", rows, (port, GROUND, self.s, GROUND), stem="p")
        terminal, leaky = port.copy(), np.flatnonzero(self.series)
        terminal[leaky] = circuit.nets("g", rows[leaky])
        more = {"key": Key("series", (self.places[leaky],)), "stem": "g"}
        circuit.add("resistor", "leak", rows[leaky], (port[leaky], terminal[leaky]), ohms * self.series[leaky], **more)
        self._add_limits(np.concatenate([terminal, x[self.ports[len(rows) :] - self.network.rows]]))
        y = circuit.nets("y", rows)
        circuit.add("ccvs", "transformer", rows, (y, GROUND, port), -ohms, stem="y")
        return (x, 0 * x), y

    def _add_limits(self, terminal: Indices) -> None:
        """Add an inductor with a resistor across it, then a voltage source and a diode for each side."""
        circuit, network, ports, stages = self.circuit, self.network, self.ports, self.stages
        gate, node = circuit.gates(len(ports), lambda s, _: is_busy(s, ports)), circuit.nets("d", stages, ports)
        # A row's multiplier is read behind its amplifier, where the rails clip it.
        more = {"gate": gate, "reads": np.where(self.is_row, -1, network.variables + ports), "stem": "p"}
        key = Key("port inductor", (self.places,))
        circuit.add("inductor", "inductor at the limits", stages, (terminal, node), network.inductance, key=key, **more)
        key = Key("damping", (self.places,))
        circuit.add("resistor", "damping", stages, (terminal, node), self.ohms * self.damping, key=key, **more)
        equal = network.clamped[ports]
        circuit.add("voltage source", pins=(node[equal], GROUND), gate=gate[equal], **self.source("upper", equal))
        circuit.add("current source", pins=(GROUND, node[~equal]), gate=gate[~equal], **self.source("bias", ~equal))
        for side, has in (("upper", network.has_upper[ports]), ("lower", network.has_lower[ports])):
            own = ports[has]
            finite = circuit.gates(len(own), partial(_is_finite, side, own))
            # With one end of each diode on the ground, its tiny forward voltage is not lost to rounding.
            foot = circuit.nets(side[0], stages[has], own)
            circuit.add("voltage source", pins=(node[has], foot), gate=finite, **self.source(side, has))
            pins = (foot, GROUND) if side == "upper" else (GROUND, foot)
            circuit.add("diode", pins=pins, gate=finite, **self.diode(side, has))


def _is_finite(side: str, ports: Indices, sources: Sources, _: Mask) -> Mask:
    return np.asarray(np.isfinite(getattr(sources, side)[ports]))


FAMILY = Voltage()
