"""A commented deck that settles a program's network under plain `ngspice -b`, and prints its objective."""

import re
from collections.abc import Iterator, Sequence

from circuits.arrays import Floats, row_numbers
from circuits.netlist import SETTLING_OPTIONS, Netlist
from circuits.network import Form
from circuits.program import ConvexProgram
from circuits.wiring import Wiring, wire

VERSION = 1
# In time constants. ngspice doubles its step from the first to the longest; rounding noise grows with its square.
_FIRST_STEP, _LONGEST_STEP, _DURATION = 1e2, 1e4, 3e6

_CROSSBAR = (
    "Coefficients are a crossbar of resistors of either sign: Rt for the constraints, and Rq for the quadratic cost.",
    "Rx and Ry cancel what those draw from a node by themselves. With two sources H, a line is an ideal transformer.",
)
_NONLINEAR = (
    "Bf is a nonlinear resistor, or what a nonlinear port draws from a variable. Bg adds that term to the port.",
    "Bm only measures a term of the objective. Each follows its curve between two knees, and a parabola beyond.",
)
_LEGENDS = {
    "voltage": (
        "A variable is the voltage of a node x with a capacitor, and Icost draws its linear cost.",
        "A limit is Lp with Rp across it, then a voltage source and a diode B. Its current is the multiplier.",
        "Ibias is for refinement, and stays at zero here.",
    ),
    "current": (
        "A variable is the current in a loop with an inductor Lx, and Vcost is its linear cost.",
        "A limit is a current source with a diode B across it, beside Rp and Cp in series. Its voltage is the",
        "multiplier. Vbias is for refinement, and stays at zero here.",
    ),
}


def standalone_deck(
    program: ConvexProgram, form: Form, names: Sequence[str], maximize: bool, near: Floats | None = None
) -> str:
    """`names` are those of the ports. With `maximize`, the program is the negative of the model's objective."""
    wiring = wire(program, form, near=near)
    network = wiring.network
    netlist = Netlist(network, wiring.sources(program), metered=True)
    lines = [
        f"* {netlist.title}, deck version {VERSION}",
        f"* The convex relaxation of a model, with {program.variables} variables and {program.rows} constraints.",
        "* Run it with ngspice -b FILE. At rest, Kirchhoff's laws are the conditions of optimality.",
        *(f"* {line}" for line in _LEGENDS[form] + _CROSSBAR + (_NONLINEAR if program.bends else ())),
    ]
    for port, parts in netlist.parts.items():
        kind, number = ("constraint", port) if port < program.rows else ("variable", port - program.rows)
        signal = wiring.scaling.port[port] * network.level_unit
        limits = f"from {program.lower[port]:.10g} to {program.upper[port]:.10g}"
        unit = "V" if form == "voltage" else "A"
        lines += ["", f"* {kind} {number}: {_inert(names[port])}, {limits}, at {signal:.10g} {unit} for each unit"]
        lines += parts
    step, duration, longest = (count * network.time_constant for count in (_FIRST_STEP, _DURATION, _LONGEST_STEP))
    lines += [
        "",
        "* Giant backward-Euler steps find the state of rest. The time axis is not a settling time.",
        f".options {SETTLING_OPTIONS}",
        ".control",
        "set numdgt=12",
        f"tran {step:g} {duration:g} 0 {longest:g} uic",
        "let last = length(time) - 1",
        f"if time[last] > {0.999 * duration:g}",
        *(f"  {line}" for line in _objective(program, wiring, netlist, -1.0 if maximize else 1.0)),
        "  print objective",
        "  quit 0",
        "end",
        "echo The network did not settle.",
        "quit 1",
        ".endc",
        ".end",
    ]
    return "\n".join(lines) + "\n"


def _objective(program: ConvexProgram, wiring: Wiring, netlist: Netlist, sign: float) -> Iterator[str]:
    unit = (wiring.scaling.variable / wiring.network.level_unit).tolist()
    signal = [f"{next(iter(probe))}[last]" for probe in netlist.levels]
    yield f"let objective = {float(sign * program.constant) + 0.0!r}"
    for meter in netlist.meters:
        yield f"let objective = objective + ({sign!r}) * {meter}[last]"
    for j, cost in enumerate(program.cost.tolist()):
        if cost:
            yield f"let objective = objective + ({sign * cost * unit[j]!r}) * {signal[j]}"
    quadratic = program.quadratic
    for i, j, value in zip(row_numbers(quadratic), quadratic.indices, quadratic.data.tolist(), strict=True):
        if i <= j:
            weight = sign * value * unit[i] * unit[j] * (0.5 if i == j else 1.0)
            yield f"let objective = objective + ({weight!r}) * {signal[i]} * {signal[j]}"


def _inert(name: str) -> str:
    """Even in a comment, ngspice acts on some characters, so all but the plainest are spelt as code points."""
    return re.sub(r"[^A-Za-z0-9_ .,()\[\]-]", lambda match: f"<U+{ord(match[0]):04X}>", name[:80])
