"""A network of imperfect parts as SPICE parts. Each direction of each coefficient is a controlled source of its own."""

import math

from voltbound.circuits.hardware.data_sheet import THERMAL_VOLTS
from voltbound.circuits.hardware.nonideal import parts_of
from voltbound.circuits.netlist.ideal import GROUND, Netlist, part_line
from voltbound.circuits.network import RAIL_STIFFNESS, Network, Sources
from voltbound.circuits.numerics.arrays import row_entries

_MODEL_AMPERES = 1e-20  # the reverse current of a junction of unit area


def netlist_for(network: Network, sources: Sources, deadline: float) -> Netlist:
    return (NonidealNetlist if network.parts else Netlist)(network, sources, deadline=deadline)


class NonidealNetlist(Netlist):
    """Node s of a row sums its terms, and node z carries its reaction back. Node f sums what opposes a loop."""

    def __init__(self, network: Network, sources: Sources, metered: bool = False, deadline: float = math.inf) -> None:
        self._true = parts_of(network)
        self._returning, self._rail = self._true.backward.tocsc(), self._true.rail * network.full_scale
        super().__init__(network, sources, metered, deadline)
        if self._true.thermal:
            emission = self._true.thermal * network.full_scale / THERMAL_VOLTS
            self.models.append(f".model junction d(is={_MODEL_AMPERES:g} n={emission:.12g})")

    def _node(self, j: int) -> None:
        network, node = self._network, f"x{j}"
        self._add("C", node, node, GROUND, network.capacitance * float(self._true.capacitors[j]))
        self._conductance(node, node, GROUND, float(self._true.shunt[j]) / network.resistance)
        self._source("I", "cost", j, node, GROUND)
        self._oppose(j, node, GROUND)
        self.levels.append({node: 1.0})
        if self._wired[network.rows + j]:
            self._voltage_limit(network.rows + j, node)

    def _loop(self, j: int) -> None:
        network, port, ohms = self._network, self._network.rows + j, self._network.resistance
        self._source("V", "cost", j, GROUND, f"a{j}")
        if shunt := float(self._true.shunt[j]):
            self._add("R", f"x{j}", f"a{j}", f"r{j}", shunt * ohms)
        henries = network.inductance * float(self._true.capacitors[j])
        self._add("L", f"x{j}", f"r{j}" if shunt else f"a{j}", f"b{j}", henries)
        self._add("CCVS", f"x{j}", f"x{j}", GROUND, f"Vcost{j}", ohms)
        self._add("VCVS", f"b{j}", f"b{j}", f"y{port}" if self._wired[port] else GROUND, f"f{j}", GROUND, 1.0)
        self._add("R", f"f{j}", f"f{j}", GROUND, ohms)
        self._oppose(j, GROUND, f"f{j}")
        self.levels.append({f"vcost{j}#branch": 1.0})
        if self._wired[port]:
            self._current_limit(port)

    def _oppose(self, j: int, plus: str, minus: str) -> None:
        """The rows' reactions, the quadratic cost and the rails, as currents from `plus` to `minus`."""
        siemens = 1 / self._network.resistance
        for i, ratio in row_entries(self._returning, j):
            if self._wired[i]:
                self._add("VCCS", f"b{i}_{j}", plus, minus, f"z{i}", GROUND, ratio * siemens)
        for k, value in row_entries(self._true.coupling, j):
            self._add("VCCS", f"q{j}_{k}", plus, minus, f"x{k}", GROUND, value * siemens)
        if self._rail < math.inf:
            beyond = (
                f"(uramp(v(x{j})-{self._rail:.10g})-uramp(-v(x{j})-{self._rail:.10g}))*{RAIL_STIFFNESS * siemens:g}"
            )
            self._lines.append(part_line("B", f"r{j}", plus, minus, current_expression=beyond))

    def _voltage_row(self, i: int) -> None:
        ohms, series = self._network.resistance, float(self._true.series[i])
        self._sum(i)
        self._add("VCVS", f"p{i}", f"p{i}", GROUND, f"s{i}", GROUND, 1.0)
        if series:
            self._add("R", f"g{i}", f"p{i}", f"g{i}", series * ohms)
        self._voltage_limit(i, f"g{i}" if series else f"p{i}")
        self._return(i, f"-{ohms:.12g}*i(Ep{i})")

    def _current_row(self, i: int) -> None:
        siemens = 1 / self._network.resistance
        self._sum(i)
        self._add("VCCS", f"p{i}", GROUND, f"y{i}", f"s{i}", GROUND, siemens)
        self._conductance(f"g{i}", f"y{i}", GROUND, float(self._true.series[i]) * siemens)
        self._current_limit(i)
        self._return(i, f"v(y{i})")

    def _sum(self, i: int) -> None:
        network = self._network
        for j, ratio in row_entries(self._true.forward, i):
            self._add("VCCS", f"f{i}_{j}", GROUND, f"s{i}", f"x{j}", GROUND, ratio / network.resistance)
        self._add("R", f"s{i}", f"s{i}", GROUND, network.resistance)
        if lag := float(self._true.lag[i]):
            self._add("C", f"s{i}", f"s{i}", GROUND, lag * network.capacitance)

    def _return(self, i: int, volts: str) -> None:
        if self._rail < math.inf:
            volts = f"min(max({volts},-{self._rail:.10g}),{self._rail:.10g})"
        self._lines.append(part_line("B", f"z{i}", f"z{i}", GROUND, voltage_expression=volts))
        self.reactions[i] = {f"z{i}": self._network.reaction_unit / self._network.full_scale}

    def _port_factors(self, port: int) -> tuple[float, float]:
        return float(self._true.damping[port]), float(self._true.inductors[port])

    def _device_ends(self, i: int, j: int) -> tuple[tuple[str, str], tuple[str, str], str]:
        return (f"x{j}", GROUND) if self._network.form == "voltage" else (GROUND, f"f{j}"), (GROUND, f"s{i}"), f"z{i}"

    def _diode(self, side: str, port: int, anode: str, cathode: str) -> None:
        if not self._true.thermal:
            super()._diode(side, port, anode, cathode)
            return
        network = self._network
        area = self._true.saturation[int(side == "u"), port] * network.full_scale / network.resistance / _MODEL_AMPERES
        self._lines.append(part_line("D", f"{side}{port}", anode, cathode, model="junction", area=f"{area:.10g}"))
