"""What the two forms of Dennis's network (1959) share. docs/explanation/network.md has their equations.

Each row's transformer is a line of controlled sources into its net s, and another out of its multiplier.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.elements import GROUND, Key, Summer
from voltbound.circuits.family import Coefficients, Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.numerics.arrays import Floats, Indices, Mask, sums_by
from voltbound.numerics.elimination import is_positive_definite

CROSSBAR = (
    "Gf sums a constraint at net s, and Gb carries its multiplier back from net y or z. Gq is the quadratic cost.",
    "Parts named gain, rail, slew, offset and noise are the imperfections of the amplifiers, if they have any.",
)


class Dennis(Family):
    exact = has_bias = has_tunable_damping = True
    buildable = False

    def adapted(self, hardware: Hardware) -> Hardware:
        return hardware

    def least_reaction(self, hardware: Hardware) -> float:
        return 1e-4

    def is_passive(self, circuit: Circuit) -> bool:
        """The leaks must absorb more power than the mismatch can supply.

        So [leaks + coupling, D'; D, leaks] must be positive definite, where D is half the difference between the two
        directions of the transformers. An amplifier that is slower than its port counts against that port's leak.
        """
        network, ohms = circuit.network, circuit.network.resistance
        by_port: dict[str, Floats] = {}
        entries = {"forward": 0 * network.turns, "backward": 0 * network.turns, "coupling": 0 * network.coupling}
        for parts in circuit.parts:
            if parts.cells:
                entries[parts.cells.kind].data[parts.cells.entries] = parts.values * ohms
            elif parts.kind in ("resistor", "capacitor", "inductor", "vccs"):
                unit = {"resistor": ohms, "capacitor": network.capacitance, "inductor": network.inductance}
                shares = parts.values / unit.get(parts.kind, 1 / ohms)
                shares = shares ** (parts.key.power if parts.key else 1)
                name = parts.key.kind if parts.key else parts.role
                by_port[name] = by_port.get(name, 0.0) + sums_by(circuit.stage_port[parts.stage], shares, network.ports)
        shunt, series, gain, lag, damping, store = (
            by_port.get(name, np.zeros(network.ports))
            for name in ("shunt", "series", "finite gain", "amplifier", "damping", "port inductor")
        )
        rows, wired = network.rows, np.flatnonzero(network.wired[: network.rows])
        loss = 1 / (1 + gain[wired])
        slow = np.maximum(lag[wired] * loss * damping[wired] / store[wired] - 1, 0.0)
        skew = (sparse.diags_array(loss) @ entries["forward"][wired] - entries["backward"][wired]) / 2
        square = (entries["coupling"] + entries["coupling"].T) / 2
        diagonal = np.append(square.diagonal() + (shunt + gain)[rows:], series[wired] - damping[wired] * slow)
        above = sparse.triu(sparse.block_array([[square, skew.T], [skew, None]]), 1, format="coo")
        return bool((diagonal > 0).all()) and is_positive_definite(above.row, above.col, above.data, diagonal)


class DennisBuilder(ABC):
    """Builds the crossbar, and leaves the variables and ports to each form. Arrays over ports have the wired ones."""

    def __init__(self, network: Network, hardware: Hardware) -> None:
        self.network, self.circuit, self.ohms = network, Circuit(network), network.resistance
        circuit, rows, self.columns = self.circuit, network.rows, np.arange(network.variables)
        self.ports = np.flatnonzero(network.wired)
        self.rows = wired = self.ports[self.ports < rows]
        self.is_row, self.places = self.ports < rows, network.places[self.ports]
        self.variables = circuit.stages(self.columns.tolist(), rows + self.columns, "variable {}")
        self.constraints = circuit.stages(wired.tolist(), wired, "constraint {}", lambda s, _: is_busy(s, wired))
        self.stages = np.concatenate([self.constraints, self.variables[self.ports[len(wired) :] - rows]])
        self.damping = np.ones(len(self.ports)) if network.damping is None else network.damping[self.ports]
        self.shunts, self.series = np.full(network.variables, hardware.leak), np.full(len(wired), hardware.leak)
        if network.leak:
            self.shunts, self.series = self.shunts + network.leak.nodes, self.series + network.leak.rows[wired]
        self.x, self.s = circuit.nets("x", self.variables), circuit.nets("s", self.constraints)
        self.node_gains, row_gains = network.noise_gains
        summer = Summer(self.s, (self.s, GROUND), row_gains[wired], Key("summer", (self.places[self.is_row],)), False)
        circuit.add("resistor", "sum", self.constraints, (self.s, GROUND), self.ohms, stem="s")
        more = {"summer": summer, "stem": "s", "parasitic": True}
        circuit.add("capacitor", "amplifier", self.constraints, (self.s, GROUND), 0.0, **more)
        drawn, reactions = self.add_variables_and_ports()
        z = circuit.nets("z", self.constraints)
        load = row_gains[wired]
        circuit.add("buffer", "multiplier", self.constraints, (reactions, z), load, stem="z")
        circuit.probe(network.variables + wired, z, network.reaction_unit / network.full_scale)
        circuit.probe(self.columns, self.x, network.level_unit / network.full_scale)
        self._add_crossbar(hardware, drawn, z)

    @abstractmethod
    def add_variables_and_ports(self) -> tuple[tuple[Indices, Indices], Indices]:
        """Return the nets between which a variable's feedback is drawn, and those with the rows' multipliers."""

    def integrator(self, drawn: tuple[Any, Any], role: str) -> dict[str, Any]:
        """The fields of the capacitor or inductor that holds each variable."""
        summer = Summer(self.x, drawn, self.node_gains, Key("integrator", (self.columns,)), True)
        named = {"stem": "x", "labels": self.columns, "role": role, "stages": self.variables}
        return named | {"key": Key("node capacitor", (self.columns,)), "summer": summer, "amplifiers": 2}

    def cost(self) -> dict[str, Any]:
        """The fields of each variable's source."""
        named = {"stem": "cost", "labels": self.columns, "role": "cost", "stages": self.variables}
        return named | {"channel": self.circuit.channels.drive, "key": Key("drive", (self.columns,))}

    def source(self, name: str, kept: Mask) -> dict[str, Any]:
        """The fields of the lower, upper or bias sources of some ports. A limit would need one or two op-amps."""
        named = {"stem": name, "role": name if name == "bias" else f"{name} limit", "stages": self.stages[kept]}
        channel, key = getattr(self.circuit.channels, name)[self.ports[kept]], Key(name, (self.places[kept],))
        return named | {"channel": channel, "key": key, "amplifiers": (name != "bias") * (1 + self.is_row[kept])}

    def diode(self, side: str, kept: Mask) -> dict[str, Any]:
        named = {"stem": side[0], "role": f"{side} diode", "stages": self.stages[kept]}
        return named | {"key": Key(f"{side} diode", (self.places[kept],))}

    def _add_crossbar(self, hardware: Hardware, drawn: tuple[Indices, Indices], z: Indices) -> None:
        network, circuit, x = self.network, self.circuit, self.x
        place = np.cumsum(network.wired[: network.rows]) - 1

        def add(kind: str, role: str, matrix: Any) -> None:
            cells = Coefficients.of(kind, matrix, hardware)
            cells = cells if kind == "coupling" else cells.only(network.wired[cells.rows])
            i, j = cells.rows, cells.columns
            pins: tuple[Any, ...]
            if kind == "forward":
                stages, pins = self.constraints[place[i]], (GROUND, self.s[place[i]], x[j], GROUND)
            elif kind == "backward":
                stages, pins = self.variables[j], (drawn[0][j], drawn[1][j], z[place[i]], GROUND)
            else:
                stages, pins = self.variables[i], (drawn[0][i], drawn[1][i], x[j], GROUND)
            stem = "q" if kind == "coupling" else kind[0]
            circuit.add(
                "vccs", role, stages, pins, cells.values / self.ohms, stem=stem, cells=cells.cells, key=cells.key
            )

        add("forward", "transformer", network.turns)
        add("backward", "transformer", network.turns)
        add("coupling", "quadratic cost", network.scaled_coupling)
        if not network.devices:
            return
        terms = network.devices.smooth_terms
        priced = terms.in_rows & network.wired[terms.rows]
        t, j, row = np.arange(len(priced)), terms.columns, place[terms.rows[priced]]
        price = np.zeros(len(t), dtype=np.int64)
        price[priced] = z[row]
        pins: tuple[Any, ...] = drawn[0][j], drawn[1][j], x[j], price, GROUND
        circuit.add("nonlinear resistor", "slope", self.variables[j], pins, terms=t, key=Key("device", (t,)), stem="f")
        pins, t = (GROUND, self.s[row], x[j[priced]], GROUND), t[priced]
        circuit.add("nonlinear source", "term", self.constraints[row], pins, terms=t, key=Key("device", (t,)), stem="g")


def is_busy(sources: Sources, ports: Indices) -> Mask:
    """Whether each port can carry a reaction at these settings."""
    return np.isfinite(sources.lower[ports]) | np.isfinite(sources.upper[ports]) | (sources.bias[ports] != 0)
