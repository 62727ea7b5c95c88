"""Write a nonideal network as a SPICE netlist. Each direction of each coefficient is its own controlled source."""

import math

from voltbound.circuits.hardware.data_sheet import THERMAL_VOLTS
from voltbound.circuits.hardware.nonideal import parts_of
from voltbound.circuits.netlist.ideal import GROUND, Netlist, part_line
from voltbound.circuits.network import RAIL_STIFFNESS, Network, Sources
from voltbound.circuits.numerics.arrays import row_entries

_MODEL_AMPERES = 1e-20  # the saturation current of a junction of unit area


def netlist_for(network: Network, sources: Sources, deadline: float) -> Netlist:
    """Return the nonideal netlist if the network has true component values, and otherwise the ideal one."""
    return (NonidealNetlist if network.parts else Netlist)(network, sources, deadline=deadline)


class NonidealNetlist(Netlist):
    """The SPICE lines of a network with its true component values.

    Node s of a row sums its terms, and node z carries its reaction back. In the current form, node f sums the feedback
    to a variable's loop.
    """

    def __init__(self, network: Network, sources: Sources, metered: bool = False, deadline: float = math.inf) -> None:
        self._values = parts_of(network)
        self._backward_columns, self._rail = self._values.backward.tocsc(), self._values.rail * network.full_scale
        super().__init__(network, sources, metered, deadline)
        if self._values.thermal:
            emission = self._values.thermal * network.full_scale / THERMAL_VOLTS
            self.models.append(f".model junction d(is={_MODEL_AMPERES:g} n={emission:.12g})")

    def _node(self, j: int) -> None:
        network, node = self._network, f"x{j}"
        self._add("C", node, node, GROUND, network.capacitance * float(self._values.capacitors[j]))
        self._conductance(node, node, GROUND, float(self._values.shunt[j]) / network.resistance)
        self._source("I", "cost", j, node, GROUND)
        self._feedback_currents(j, node, GROUND)
        self.levels.append({node: 1.0})
        if self._wired[network.rows + j]:
            self._voltage_limit(network.rows + j, node)

    def _loop(self, j: int) -> None:
        network, port, ohms = self._network, self._network.rows + j, self._network.resistance
        self._source("V", "cost", j, GROUND, f"a{j}")
        if shunt := float(self._values.shunt[j]):
            self._add("R", f"x{j}", f"a{j}", f"r{j}", shunt * ohms)
        henries = network.inductance * float(self._values.capacitors[j])
        self._add("L", f"x{j}", f"r{j}" if shunt else f"a{j}", f"b{j}", henries)
        self._add("CCVS", f"x{j}", f"x{j}", GROUND, f"Vcost{j}", ohms)
        self._add("VCVS", f"b{j}", f"b{j}", f"y{port}" if self._wired[port] else GROUND, f"f{j}", GROUND, 1.0)
        self._add("R", f"f{j}", f"f{j}", GROUND, ohms)
        self._feedback_currents(j, GROUND, f"f{j}")
        self.levels.append({f"vcost{j}#branch": 1.0})
        if self._wired[port]:
            self._current_limit(port)

    def _feedback_currents(self, j: int, plus: str, minus: str) -> None:
        """Add the rows' reactions, the quadratic cost and the rails, as currents from `plus` to `minus`."""
        siemens = 1 / self._network.resistance
        for i, ratio in row_entries(self._backward_columns, j):
            if self._wired[i]:
                self._add("VCCS", f"b{i}_{j}", plus, minus, f"z{i}", GROUND, ratio * siemens)
        for k, value in row_entries(self._values.coupling, j):
            self._add("VCCS", f"q{j}_{k}", plus, minus, f"x{k}", GROUND, value * siemens)
        if self._rail < math.inf:
            beyond = (
                f"(uramp(v(x{j})-{self._rail:.10g})-uramp(-v(x{j})-{self._rail:.10g}))*{RAIL_STIFFNESS * siemens:g}"
            )
            self._lines.append(part_line("B", f"r{j}", plus, minus, current_expression=beyond))

    def _voltage_row(self, i: int) -> None:
        ohms, series = self._network.resistance, float(self._values.series[i])
        self._summing_amplifier(i)
        self._add("VCVS", f"p{i}", f"p{i}", GROUND, f"s{i}", GROUND, 1.0)
        if series:
            self._add("R", f"g{i}", f"p{i}", f"g{i}", series * ohms)
        self._voltage_limit(i, f"g{i}" if series else f"p{i}")
        self._reaction_buffer(i, f"-{ohms:.12g}*i(Ep{i})")

    def _current_row(self, i: int) -> None:
        siemens = 1 / self._network.resistance
        self._summing_amplifier(i)
        self._add("VCCS", f"p{i}", GROUND, f"y{i}", f"s{i}", GROUND, siemens)
        self._conductance(f"g{i}", f"y{i}", GROUND, float(self._values.series[i]) * siemens)
        self._current_limit(i)
        self._reaction_buffer(i, f"v(y{i})")

    def _summing_amplifier(self, i: int) -> None:
        """Add node s, whose voltage follows the row's value with the amplifier's lag."""
        network = self._network
        for j, ratio in row_entries(self._values.forward, i):
            self._add("VCCS", f"f{i}_{j}", GROUND, f"s{i}", f"x{j}", GROUND, ratio / network.resistance)
        self._add("R", f"s{i}", f"s{i}", GROUND, network.resistance)
        if lag := float(self._values.lag[i]):
            self._add("C", f"s{i}", f"s{i}", GROUND, lag * network.capacitance)

    def _reaction_buffer(self, i: int, volts: str) -> None:
        """Add node z, whose voltage is the formula `volts` clipped to the rails."""
        if self._rail < math.inf:
            volts = f"min(max({volts},-{self._rail:.10g}),{self._rail:.10g})"
        self._lines.append(part_line("B", f"z{i}", f"z{i}", GROUND, voltage_expression=volts))
        self.reactions[i] = {f"z{i}": self._network.reaction_unit / self._network.full_scale}

    def _port_factors(self, port: int) -> tuple[float, float]:
        return float(self._values.damping[port]), float(self._values.inductors[port])

    def _device_ends(self, i: int, j: int) -> tuple[tuple[str, str], tuple[str, str], str]:
        return (f"x{j}", GROUND) if self._network.form == "voltage" else (GROUND, f"f{j}"), (GROUND, f"s{i}"), f"z{i}"

    def _diode(self, side: str, port: int, anode: str, cathode: str) -> None:
        if not self._values.thermal:
            super()._diode(side, port, anode, cathode)
            return
        network = self._network
        area = (
            self._values.saturation[int(side == "u"), port] * network.full_scale / network.resistance / _MODEL_AMPERES
        )
        self._lines.append(part_line("D", f"{side}{port}", anode, cathode, model="junction", area=f"{area:.10g}"))
