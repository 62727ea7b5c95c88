"""Write an ideal network as a SPICE netlist. Nodes and parts are numbered, so no model's name reaches ngspice.

The transformers and the quadratic cost are one crossbar, with a resistor for each coefficient. A resistor couples its
two nodes in both directions, and one more from each node to the ground cancels what they draw from it by themselves.
"""

import math
import time
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from PySpice.Spice.Netlist import Circuit

from voltbound.circuits.netlist.formulas import device_formulas, number
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Floats, row_entries
from voltbound.circuits.smooth_terms import Devices

# Backward Euler with no control of the truncation error: very long steps go straight to the steady state.
# ngspice keeps its first order of pivots while diodes switch, so a low pivrel lets the pattern choose it.
SETTLING_OPTIONS = "method=gear maxord=1 trtol=1e9 reltol=1e-4 abstol=1e-9 vntol=1e-6 pivrel=1e-8 noacct"
# A macromodel has inner signals of every size, and is written for about these tolerances.
MACROMODEL_OPTIONS = "method=gear reltol=1e-3 abstol=1e-9 vntol=1e-5 itl1=500 itl4=50 rshunt=1e12 noacct"
# The largest setting of a source, as a multiple of full scale. Beyond it a diode's resistance would show.
HEADROOM = 1e3
# A diode's resistance when on and off, as multiples of the network's own.
_ON_RESISTANCE, _OFF_RESISTANCE = 1e-8, 1e9
_NO_LIMIT = 1e6  # the setting, as a multiple of full scale, that stands for no limit
_ABSOLUTE_TOLERANCE = 1e-6  # of an accurate transient, as a fraction of full scale
_OPAMP_CHARGE = 0.02  # of a capacitor's full charge, which the error control resolves; an amplifier's pole holds less
_LEAST_SIEMENS = 1e-100  # a smaller conductance is an open circuit, and is left out
_CACHED_LINES = 30_000  # bounds the memory that `part_line` keeps
GROUND = "0"

# A signal, as a weighted sum of ngspice's vectors.
Probe: TypeAlias = dict[str, float]


def settings(network: Network, sources: Sources) -> Floats:
    """Concatenate the four kinds of source into one finite array, which `Netlist.source_names` indexes."""
    values = np.concatenate(sources)
    return np.where(np.isinf(values), np.copysign(_NO_LIMIT * network.level_unit, values), values)


def transient_options(network: Network, own_amplifier: bool = False) -> str:
    """Return ngspice options for a transient with control of the truncation error.

    The default tolerances suit far smaller signals, and stall here.
    """
    if own_amplifier:
        return MACROMODEL_OPTIONS
    volts = network.full_scale
    tolerances = f"abstol={_ABSOLUTE_TOLERANCE * volts / network.resistance:g} vntol={_ABSOLUTE_TOLERANCE * volts:g}"
    charge = volts * network.capacitance * (_OPAMP_CHARGE if network.form == "opamp" else 1.0)
    return f"method=gear reltol=1e-5 trtol=2 {tolerances} chgtol={charge:g} pivrel=1e-8 noacct"


@lru_cache(maxsize=_CACHED_LINES)
def part_line(kind: str, name: str, *arguments: str | float, **keywords: str) -> str:
    """Return one part's netlist line. It is cached: PySpice is slow, and a rewired network repeats most parts."""
    if kind == "R" and not keywords:  # most parts are resistors, whose line is plain
        return " ".join([f"R{name}", *map(str, arguments)])
    return str(getattr(Circuit(""), kind)(name, *arguments, **keywords))


class Netlist:
    """The SPICE lines of an ideal network, with the names of its sources and the probes for its signals."""

    def __init__(self, network: Network, sources: Sources, metered: bool = False, deadline: float = math.inf) -> None:
        """Raises TimeoutError once `time.monotonic()` passes `deadline`, as a large netlist takes seconds."""
        self._deadline = deadline
        self.title = f"voltbound network, {network.form} form"
        self.parts: dict[int, list[str]] = {}  # by the port that they belong to; a variable's are its own port's
        self.models: list[str] = []
        self.source_names: dict[int, str] = {}
        self.levels: list[Probe] = []
        self.meters: list[str] = []  # if `metered`, the nodes whose voltages are the objective's smooth terms
        self.reactions: list[Probe] = [{}] * network.ports
        self._network, self._wired, self._columns = network, network.wired, network.turns.tocsc()
        self._settings = settings(network, sources).tolist()
        voltage = network.form == "voltage"
        for j in range(network.variables):
            self._lines = self.parts[network.rows + j] = []
            self._node(j) if voltage else self._loop(j)
        for i in np.flatnonzero(self._wired[: network.rows]).tolist():
            self._lines = self.parts[i] = []
            self._voltage_row(i) if voltage else self._current_row(i)
        if network.devices:
            self._nonlinear(network.devices, metered)

    def __str__(self) -> str:
        return "\n".join([self.title, *(line for lines in self.parts.values() for line in lines), *self.models, ""])

    def _node(self, j: int) -> None:
        """Add a variable of the voltage form: a node with a capacitor and a current source."""
        node, port = f"x{j}", self._network.rows + j
        self._add("C", node, node, GROUND, self._network.capacitance)
        self._source("I", "cost", j, node, GROUND)
        self._couple_variable(j, 1.0, 1.0)
        self.levels.append({node: 1.0})
        if self._wired[port]:
            self._voltage_limit(port, node)

    def _voltage_row(self, i: int) -> None:
        """Add a row. Controlled sources turn the crossbar's current into the port's voltage, and its current back."""
        ohms = self._network.resistance
        self._couple_row(i, 1.0)
        self._add("CCVS", f"y{i}", f"y{i}", GROUND, f"Hp{i}", -ohms)
        self._add("CCVS", f"p{i}", f"p{i}", GROUND, f"Hy{i}", -ohms)
        self._voltage_limit(i, f"p{i}")
        self.reactions[i] = {f"y{i}": 1 / ohms}

    def _voltage_limit(self, port: int, terminal: str) -> None:
        """Add an inductor with a resistor across it, then a voltage source and a diode for each side."""
        network, node, (damping, inductor) = self._network, f"d{port}", self._port_factors(port)
        siemens = 1 / (network.resistance * damping)
        self._add("L", f"p{port}", terminal, node, network.inductance * inductor)
        self._add("R", f"p{port}", terminal, node, network.resistance * damping)
        self.reactions[port] = {f"lp{port}#branch": 1.0, terminal: siemens, node: -siemens}
        if network.clamped[port]:
            self._source("V", "upper", port, node, GROUND)
            return
        self._source("I", "bias", port, GROUND, node)
        # With one end of each diode on the ground, its tiny forward voltage is not lost to rounding.
        if network.has_upper[port]:
            self._source("V", "upper", port, node, f"u{port}")
            self._diode("u", port, f"u{port}", GROUND)
        if network.has_lower[port]:
            self._source("V", "lower", port, node, f"l{port}")
            self._diode("l", port, GROUND, f"l{port}")

    def _loop(self, j: int) -> None:
        """Add a variable of the current form: a loop with an inductor and a voltage source.

        One controlled source puts the loop's current on the crossbar as a voltage, and another feeds the crossbar's
        current back.
        """
        network, port, ohms = self._network, self._network.rows + j, self._network.resistance
        self._source("V", "cost", j, GROUND, f"a{j}")
        own = dict(row_entries(network.coupling, j)).get(j)
        if own:
            self._add("R", f"q{j}", f"a{j}", f"r{j}", own)
        self._add("L", f"x{j}", f"r{j}" if own else f"a{j}", f"b{j}", network.inductance)
        self._add("CCVS", f"x{j}", f"x{j}", GROUND, f"Vcost{j}", ohms)
        self._add("CCVS", f"b{j}", f"b{j}", f"y{port}" if self._wired[port] else GROUND, f"Hx{j}", ohms)
        self._couple_variable(j, -1.0, -(ohms**-2))
        self.levels.append({f"vcost{j}#branch": 1.0})
        if self._wired[port]:
            self._current_limit(port)

    def _current_row(self, i: int) -> None:
        self._couple_row(i, -1.0)
        self._current_limit(i)

    def _current_limit(self, port: int) -> None:
        """Add a resistor and capacitor in series, and across them a current source with a diode for each side."""
        network, node, top = self._network, f"y{port}", f"d{port}"
        damping, inductor = self._port_factors(port)
        self._add("R", f"p{port}", node, f"c{port}", network.resistance / damping)
        self._add("C", f"p{port}", f"c{port}", GROUND, network.capacitance * inductor)
        self.reactions[port] = {node: 1.0}
        if network.clamped[port]:
            self._source("I", "upper", port, node, GROUND)
            return
        self._source("V", "bias", port, top, node)
        if network.has_upper[port]:
            middle = f"m{port}" if network.has_lower[port] else GROUND
            self._source("I", "upper", port, top, middle)
            self._diode("u", port, middle, top)
            top = middle
        if network.has_lower[port]:
            self._source("I", "lower", port, top, GROUND)
            self._diode("l", port, top, GROUND)

    def _port_factors(self, port: int) -> tuple[float, float]:
        """Return a port's damping resistance and inductance, relative to their nominal values."""
        return 1.0, 1.0

    def _couple_variable(self, j: int, sign: float, gain: float) -> None:
        """Make node x draw `gain` times Qx, and nothing else by itself. A loop has Q's diagonal in series instead."""
        network = self._network
        own = sign * sum(ratio for i, ratio in row_entries(self._columns, j) if self._wired[i]) / network.resistance
        for k, value in row_entries(network.coupling, j):
            own += gain * value if k != j or network.form == "voltage" else 0.0
            if k > j:
                self._conductance(f"q{j}_{k}", f"x{j}", f"x{k}", -gain * value)
        self._conductance(f"x{j}", f"x{j}", GROUND, own)

    def _couple_row(self, i: int, sign: float) -> None:
        """Make node y draw `sign` times the row's value, and each node x its coefficient times y."""
        own = 0.0
        for j, ratio in row_entries(self._network.turns, i):
            siemens = sign * ratio / self._network.resistance
            self._conductance(f"t{i}_{j}", f"y{i}", f"x{j}", -siemens)
            own += siemens
        self._conductance(f"y{i}", f"y{i}", GROUND, own)

    def _nonlinear(self, devices: Devices, metered: bool) -> None:
        """Add the devices as behavioural sources on the crossbar, whose voltages are the signals in both forms."""
        network, smooth_terms = self._network, devices.smooth_terms
        amperes, volts = network.full_scale / network.resistance, network.full_scale
        at_low, at_high = (smooth_terms.derivatives(knee)[2].tolist() for knee in (devices.low_knee, devices.high_knee))
        for t, (i, j) in enumerate(zip(smooth_terms.rows.tolist(), smooth_terms.columns.tolist(), strict=True)):
            value, slope = device_formulas(devices, t, f"v(x{j})/{volts:g}", curvatures=(at_low[t], at_high[t]))
            drawn = f"{number(amperes * float(devices.weight[t]))}*({slope}-{number(float(devices.slope[t]))})"
            variable, row, reaction = self._device_ends(i, j)
            if smooth_terms.in_rows[t] and self._wired[i]:
                ratio = amperes * float(devices.ratio[t])
                drawn += f"+{number(ratio / volts)}*{slope}*v({reaction})"
                rise = f"{number(ratio / float(devices.stretch[t]))}*({value}-{number(float(devices.value[t]))})"
                self.parts[i].append(part_line("B", f"g{t}", *row, current_expression=rise))
            self.parts[network.rows + j].append(part_line("B", f"f{t}", *variable, current_expression=drawn))
            if metered and not smooth_terms.in_rows[t]:
                self.meters.append(f"meter{t}")
                self.parts[network.rows + j].append(
                    part_line("B", f"m{t}", f"meter{t}", GROUND, voltage_expression=value)
                )

    def _device_ends(self, i: int, j: int) -> tuple[tuple[str, str], tuple[str, str], str]:
        """Return a device's terminals at its variable, its terminals at its row, and that row's reaction node."""
        if self._network.form == "voltage":
            return (f"x{j}", GROUND), (f"y{i}", GROUND), f"y{i}"
        return (GROUND, f"x{j}"), (GROUND, f"y{i}"), f"y{i}"

    def _conductance(self, name: str, plus: str, minus: str, siemens: float) -> None:
        if abs(siemens) > _LEAST_SIEMENS:
            self._add("R", name, plus, minus, 1 / siemens)

    def _source(self, letter: str, kind: str, serial: int, plus: str, minus: str) -> None:
        """Add an independent source, and record its name under its index in `settings`."""
        earlier = ("cost", "lower", "upper", "bias").index(kind)
        index = serial + (self._network.variables + (earlier - 1) * self._network.ports if earlier else 0)
        self._add(letter, f"{kind}{serial}", plus, minus, self._settings[index])
        self.source_names[index] = f"{letter.lower()}{kind}{serial}"

    def _diode(self, side: str, port: int, anode: str, cathode: str) -> None:
        """Add a piecewise-linear diode. XSPICE's `sidiode` is absent from some builds, and fails more time steps."""
        name, ohms = f"{side}{port}", self._network.resistance
        drop = f"v({anode})" if cathode == GROUND else f"-v({cathode})" if anode == GROUND else f"v({anode},{cathode})"
        self._lines.append(
            part_line("B", name, anode, cathode, current_expression=f"uramp({drop})*{1 / (_ON_RESISTANCE * ohms):g}")
        )
        if self._network.form == "current":  # or the node between two open diodes would float
            self._add("R", name, anode, cathode, _OFF_RESISTANCE * ohms)

    def _add(self, kind: str, name: str, *arguments: str | float) -> None:
        if time.monotonic() > self._deadline:
            raise TimeoutError("the netlist was not written in time")
        self._lines.append(part_line(kind, name, *arguments))
