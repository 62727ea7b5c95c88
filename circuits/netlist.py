"""A network as a PySpice circuit. Nodes and parts are numbered, so no name from a model ever reaches ngspice."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from PySpice.Spice.Netlist import Circuit

from circuits.arrays import Floats, Matrix
from circuits.network import Network, Sources

# Backward Euler with no control of the truncation error: giant steps go straight to the state of rest.
# ngspice keeps its first order of pivots while diodes switch, so a low pivrel lets the pattern choose it.
SETTLING_OPTIONS = "method=gear maxord=1 trtol=1e9 reltol=1e-4 abstol=1e-9 vntol=1e-6 pivrel=1e-8 noacct"
# The largest setting of a source, as a multiple of full scale. Beyond it a diode's resistance would show.
HEADROOM = 1e3
# A diode's resistance when on and off, as multiples of the network's own.
_ON, _OFF = 1e-8, 1e9
_FAR = 1e6  # the setting, as a multiple of full scale, that stands for no limit


# A signal, as a weighted sum of ngspice's vectors.
Probe: TypeAlias = dict[str, float]


def settings(network: Network, sources: Sources) -> Floats:
    """The four kinds of source in one finite array, which `Netlist.source_names` indexes."""
    far = _FAR * network.level_unit
    return np.nan_to_num(np.concatenate(sources), posinf=far, neginf=-far)


class Netlist:
    """The circuit, and where to find its sources and signals."""

    def __init__(self, network: Network, sources: Sources) -> None:
        self.circuit = Circuit(f"voltbound network, {network.form} form")
        self.source_names: dict[int, str] = {}
        self.levels: list[Probe] = []
        self.reactions: list[Probe] = [{}] * network.ports
        self.groups: list[tuple[int, int]] = []  # (port, count of parts so far): who owns each run of parts
        self._network = network
        self._settings = settings(network, sources).tolist()
        self._wired = network.wired
        self._on, self._off = _ON * network.resistance, _OFF * network.resistance
        columns = network.turns.T.tocsr()
        for j in range(network.variables):
            self._node(j) if network.form == "voltage" else self._loop(j, columns)
            self.groups.append((network.rows + j, len(self.circuit.elements)))
        for i in np.flatnonzero(self._wired[: network.rows]).tolist():
            self._voltage_row(i) if network.form == "voltage" else self._current_row(i)
            self.groups.append((i, len(self.circuit.elements)))

    def _node(self, j: int) -> None:
        circuit, network, node = self.circuit, self._network, f"x{j}"
        circuit.C(node, node, 0, network.capacitance)
        self._source("I", "cost", j, node, 0)
        for k, siemens in _entries(network.coupling, j):
            if k == j:
                circuit.R(f"q{j}", node, 0, 1 / siemens)
            else:
                circuit.VCCS(f"q{j}_{k}", node, 0, f"x{k}", 0, siemens)
        self.levels.append({node: 1.0})
        if self._wired[network.rows + j]:
            self._voltage_limit(network.rows + j, node)

    def _voltage_row(self, i: int) -> None:
        """A transformer: its secondary adds up the nodes' voltages, and its primaries draw the port's current."""
        circuit, ohms = self.circuit, self._network.resistance
        for j, ratio in _entries(self._network.turns, i):
            circuit.VCCS(f"t{i}_{j}", 0, f"s{i}", f"x{j}", 0, ratio / ohms)
            circuit.CCCS(f"t{i}_{j}", 0, f"x{j}", f"Et{i}", ratio)
        circuit.R(f"t{i}", f"s{i}", 0, ohms)
        circuit.VCVS(f"t{i}", f"p{i}", 0, f"s{i}", 0, 1)
        self._voltage_limit(i, f"p{i}")
        self.reactions[i] = {f"et{i}#branch": -1.0}

    def _voltage_limit(self, port: int, terminal: str) -> None:
        """An inductor with a resistor across it, then a voltage source and a diode for each side."""
        circuit, network, node = self.circuit, self._network, f"d{port}"
        circuit.L(f"p{port}", terminal, node, network.inductance)
        circuit.R(f"p{port}", terminal, node, network.resistance)
        siemens = 1 / network.resistance
        self.reactions[port] = {f"lp{port}#branch": 1.0, terminal: siemens, node: -siemens}
        if network.clamped[port]:
            self._source("V", "upper", port, node, 0)
            return
        self._source("I", "bias", port, 0, node)
        # With one end of each diode on the ground, its tiny forward voltage is not lost to rounding.
        if network.has_upper[port]:
            self._source("V", "upper", port, node, f"u{port}")
            self._diode(f"u{port}", f"u{port}", 0)
        if network.has_lower[port]:
            self._source("V", "lower", port, node, f"l{port}")
            self._diode(f"l{port}", 0, f"l{port}")

    def _loop(self, j: int, columns: Matrix) -> None:
        circuit, network, port = self.circuit, self._network, self._network.rows + j
        end = f"y{port}" if self._wired[port] else 0
        self._source("V", "cost", j, 0, f"a{j}")
        circuit.L(f"x{j}", f"a{j}", f"b{j}", network.inductance)
        circuit.VCVS(f"t{j}", f"b{j}", end, f"s{j}", 0, 1)
        circuit.R(f"t{j}", f"s{j}", 0, network.resistance)
        for i, ratio in _entries(columns, j):
            if self._wired[i]:
                circuit.VCCS(f"t{i}_{j}", 0, f"s{j}", f"y{i}", 0, ratio / network.resistance)
        for k, ohms in _entries(network.coupling, j):
            circuit.CCCS(f"q{j}_{k}", 0, f"s{j}", f"Vcost{k}", ohms / network.resistance)
        self.levels.append({f"vcost{j}#branch": 1.0})
        if self._wired[port]:
            self._current_limit(port)

    def _current_row(self, i: int) -> None:
        for j, ratio in _entries(self._network.turns, i):
            self.circuit.CCCS(f"t{i}_{j}", 0, f"y{i}", f"Vcost{j}", ratio)
        self._current_limit(i)

    def _current_limit(self, port: int) -> None:
        """A resistor and capacitor in series, and across them a current source with a diode for each side."""
        circuit, network, node = self.circuit, self._network, f"y{port}"
        circuit.R(f"p{port}", node, f"c{port}", network.resistance)
        circuit.C(f"p{port}", f"c{port}", 0, network.capacitance)
        self.reactions[port] = {node: 1.0}
        if network.clamped[port]:
            self._source("I", "upper", port, node, 0)
            return
        top = f"d{port}"
        self._source("V", "bias", port, top, node)
        if network.has_upper[port]:
            middle = f"m{port}" if network.has_lower[port] else 0
            self._source("I", "upper", port, top, middle)
            self._diode(f"u{port}", middle, top)
            top = f"m{port}"
        if network.has_lower[port]:
            self._source("I", "lower", port, top, 0)
            self._diode(f"l{port}", top, 0)

    def _source(self, letter: str, kind: str, number: int, plus: str | int, minus: str | int) -> None:
        earlier = ("cost", "lower", "upper", "bias").index(kind)
        index = number + (self._network.variables + (earlier - 1) * self._network.ports if earlier else 0)
        getattr(self.circuit, letter)(f"{kind}{number}", plus, minus, self._settings[index])
        self.source_names[index] = f"{letter.lower()}{kind}{number}"

    def _diode(self, name: str, anode: str | int, cathode: str | int) -> None:
        """A piecewise-linear diode. XSPICE's `sidiode` is absent from some builds, and fails more time steps."""
        drop = f"v({anode})" if cathode == 0 else f"-v({cathode})" if anode == 0 else f"v({anode},{cathode})"
        self.circuit.B(name, anode, cathode, current_expression=f"uramp({drop})*{1 / self._on:g}")
        if self._network.form == "current":  # or the node between two open diodes would float
            self.circuit.R(name, anode, cathode, self._off)


def _entries(matrix: Matrix, row: int) -> Iterator[tuple[int, float]]:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
