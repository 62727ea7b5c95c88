"""Write a commented SPICE deck that settles a program's network under `ngspice -b` and prints its objective."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from voltbound.circuits.hardware.data_sheet import IDEAL
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.hardware.nonideal import source_errors, with_mismatch
from voltbound.circuits.netlist.ideal import SETTLING_OPTIONS, Netlist, transient_options
from voltbound.circuits.netlist.nonideal import NonidealNetlist
from voltbound.circuits.netlist.opamp import OpampNetlist, machine_netlist
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import row_numbers
from voltbound.circuits.omitted_limits import omitted_limits
from voltbound.circuits.opamps.components import counted
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.wiring import Wiring


class _TransientTimes(NamedTuple):
    """The arguments of ngspice's `tran`, in time constants."""

    first_step: float
    longest_step: float
    duration: float


VERSION = 1  # of the deck's format
# The steps are capped because rounding noise grows with the square of a step.
_SETTLING_TIMES = _TransientTimes(first_step=1e2, longest_step=1e4, duration=3e6)
_ACCURATE_TIMES = _TransientTimes(first_step=1e-2, longest_step=2e2, duration=1e4)
_COMPLETE = 0.999  # a transient that reaches this fraction of its duration was not aborted
_PRINTED_STEPS, _MOST_STEPS_IN_A_PRINT, _STEPS_IN_A_TIME_CONSTANT = 200, 100, 20  # of a portable deck
_LONGEST_NAME = 80  # characters, so that a comment stays short

_CROSSBAR = (
    "Coefficients are a crossbar of resistors of either sign: Rt for the constraints, and Rq for the quadratic cost.",
    "Rx and Ry cancel what those draw from a node by themselves. With two sources H, a line is an ideal transformer.",
)
_AMPLIFIERS = (
    "Gf sums a constraint at node s, and Gb carries its multiplier back from node z. Gq is the quadratic cost.",
    "Br and Bz are the rails. A source's value includes its error, an amplifier's offset and a diode's drop.",
)
_NONLINEAR = (
    "Bf is a nonlinear resistor, or what a nonlinear port draws from a variable. Bg adds that term to the port.",
    "Bm only measures a term of the objective. Each follows its function between two knees, and a parabola beyond.",
)
_LEGENDS = {
    "opamp": (
        "A variable is the output x of an integrator. A net whose name begins with n is the inverse of another.",
        "A limit is an amplifier with a resistor and a capacitor in series, whose output l, u or e is the multiplier",
        "of a lower limit, an upper one or an equality. Two diodes hold it at zero until the limit is crossed.",
    ),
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
    program: ConvexProgram,
    wiring: Wiring,
    sources: Sources,
    mismatch: Mismatch,
    names: Sequence[str],
    maximize: bool,
    subject: str = "The convex relaxation of a model",
    portable_seconds: float | None = None,
) -> str:
    """Return the text of the deck.

    `names` are those of the ports. With `maximize`, the program is the negative of the model's objective. With
    `portable_seconds`, an op-amp deck runs for that long in plain SPICE, and prints its variables.
    """
    network, hardware = wiring.network, mismatch.hardware
    netlist, legend = _circuit(network, sources, mismatch)
    if hardware != IDEAL.buildable and not hardware.ideal:
        legend += (f"The values are those of one machine: {_escaped(hardware.name)} hardware, seed {mismatch.seed}.",)
    runner = "any SPICE, as in ngspice -b FILE or gnucap -b FILE" if portable_seconds else "ngspice -b FILE"
    lines = [
        f"* {netlist.title}, deck version {VERSION}",
        f"* {subject}, with {program.variables} variables and {program.rows} constraints.",
        f"* Run it with {runner}. At rest, Kirchhoff's laws are the conditions of optimality.",
        *(f"* {line}" for line in legend + (_NONLINEAR if program.smooth_terms else ())),
        *(
            f"* Left out, beyond the range of the sources: {limit}"
            for limit in omitted_limits(program, sources, [_escaped(name) for name in names])
        ),
    ]
    lines += _readout(program, wiring, names)
    for port, parts in netlist.parts.items():
        kind, number = ("constraint", port) if port < program.rows else ("variable", port - program.rows)
        signal = wiring.scaling.port[port] * network.level_unit
        limits = f"from {program.lower[port]:.10g} to {program.upper[port]:.10g}"
        unit = "A" if network.form == "current" else "V"
        lines += ["", f"* {kind} {number}: {_escaped(names[port])}, {limits}, at {signal:.10g} {unit} for each unit"]
        lines += parts
    biased = hardware.amplifier_model is not None
    start = "" if biased else " uic"
    if portable_seconds:
        step, printed = portable_seconds / _PRINTED_STEPS, [f"+ v(x{j})" for j in range(network.variables)]
        longest = min(step, max(network.time_constant / _STEPS_IN_A_TIME_CONSTANT, step / _MOST_STEPS_IN_A_PRINT))
        lines += ["", *netlist.models, "", ".options method=gear", ".print tran", *printed]
        return "\n".join([*lines, f".tran {step:.4g} {portable_seconds:.4g} 0 {longest:.4g}{start}", ".end", ""])
    if hardware.ideal:
        remark = "Giant backward-Euler steps find the state of rest. The time axis is not a settling time."
        times, options = _SETTLING_TIMES, SETTLING_OPTIONS
    else:
        remark = "A transient with control of the error. The objective is that of its last moment."
        times, options = _ACCURATE_TIMES, transient_options(network, biased)
    step, longest, duration = (count * network.time_constant for count in times)
    lines += [
        "",
        *netlist.models,
        f"* {remark}",
        f".options {options}",
        ".control",
        "set numdgt=12",
        f"tran {step:g} {duration:g} 0 {longest:g}{start}",
        "let last = length(time) - 1",
        f"if time[last] > {_COMPLETE * duration:g}",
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


def _circuit(network: Network, sources: Sources, mismatch: Mismatch) -> tuple[Netlist | OpampNetlist, tuple[str, ...]]:
    """Return the netlist for this form and hardware, and the comment lines that explain it."""
    if network.form == "opamp":
        stages = machine_netlist(network, sources, mismatch)
        return stages, (f"Parts: {counted(stages.components)}.", *_LEGENDS["opamp"])
    if mismatch.hardware.ideal:
        return Netlist(network, sources, metered=True), _LEGENDS[network.form] + _CROSSBAR
    true_network, true_sources = with_mismatch(network, mismatch), source_errors(network, mismatch).applied(sources)
    return NonidealNetlist(true_network, true_sources, metered=True), _LEGENDS[network.form] + _AMPLIFIERS


def _readout(program: ConvexProgram, wiring: Wiring, names: Sequence[str]) -> Iterator[str]:
    """Yield comments that say how each variable of the model follows from its signal."""
    yield "* The model's variables, from the circuit's signals:"
    for j, unit in enumerate((wiring.scaling.variable / wiring.network.level_unit).tolist()):
        signal = f"i(Vcost{j})" if wiring.network.form == "current" else f"v(x{j})"
        yield f"*   {_escaped(names[program.rows + j])} = {unit:.10g} * {signal}"


def _objective(program: ConvexProgram, wiring: Wiring, netlist: Netlist | OpampNetlist, sign: float) -> Iterator[str]:
    """Yield the ngspice commands that compute the objective from the last time point."""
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


def _escaped(name: str) -> str:
    """Spell unusual characters as code points, because ngspice acts on some even in a comment."""
    return re.sub(r"[^A-Za-z0-9_ .,()\[\]-]", lambda match: f"<U+{ord(match[0]):04X}>", name[:_LONGEST_NAME])
