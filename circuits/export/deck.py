"""Write a commented SPICE deck that settles a program's network under `ngspice -b` and prints its objective."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.export.components import components_of, counted
from voltbound.circuits.export.omitted_limits import omitted_limits
from voltbound.circuits.export.spice import SETTLING_OPTIONS, Netlist
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import IDEAL
from voltbound.circuits.hardware.imperfections import realised, tones_of
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Sources
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.text import escaped
from voltbound.circuits.wiring import Wiring
from voltbound.numerics.arrays import row_numbers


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

_NONLINEAR = (
    "A behavioural source B is a smooth term: it draws the term's slope from its variable, or adds it to its row.",
    "Bm only measures a term of the objective. Each follows its function between two knees, and a parabola beyond.",
)


def standalone_deck(
    program: ConvexProgram,
    wiring: Wiring,
    sources: Sources,
    family: Family,
    mismatch: Mismatch,
    names: Sequence[str],
    maximize: bool,
    subject: str = "The convex relaxation of a model",
    portable_seconds: float | None = None,
) -> str:
    """Return the text of the deck.

    `names` are those of the ports. With `maximize`, the program is the negative of the model's objective. With
    `portable_seconds`, the deck of a buildable family runs for that long in plain SPICE, and prints its variables.
    """
    network, hardware = wiring.network, mismatch.hardware
    circuit, legend = realised(family.build(network, hardware), mismatch), family.legend
    settings = circuit.settings(sources)._replace(tones=tones_of(circuit, mismatch.seed, 0))
    netlist, levels = Netlist(circuit, settings, hardware, family.buildable), _levels(circuit, wiring)
    if family.buildable:
        legend = (f"Parts: {counted(components_of(circuit, settings))}.", *legend)
    if hardware != family.adapted(IDEAL):
        legend += (f"The values are those of one machine: {escaped(hardware.name)} hardware, seed {mismatch.seed}.",)
    runner = "any SPICE, as in ngspice -b FILE or gnucap -b FILE" if portable_seconds else "ngspice -b FILE"
    lines = [
        f"* {netlist.title}, deck version {VERSION}",
        f"* {subject}, with {program.variables} variables and {program.rows} constraints.",
        f"* Run it with {runner}. At rest, Kirchhoff's laws are the conditions of optimality.",
        *(f"* {line}" for line in legend + (_NONLINEAR if program.smooth_terms else ())),
        *(
            f"* Left out, beyond the range of the sources: {limit}"
            for limit in omitted_limits(program, sources, [escaped(name) for name in names])
        ),
    ]
    lines.append("* The model's variables, from the circuit's signals:")
    lines += [
        f"*   {escaped(name)} = {unit:.10g} * v({net})"
        for name, (net, unit) in zip(names[program.rows :], levels, strict=True)
    ]
    for port, parts in netlist.by_port.items():
        kind, number = ("constraint", port) if port < program.rows else ("variable", port - program.rows)
        signal = wiring.scaling.port[port] * network.level_unit
        limits = f"from {program.lower[port]:.10g} to {program.upper[port]:.10g}"
        unit = family.units[0]
        lines += ["", f"* {kind} {number}: {escaped(names[port])}, {limits}, at {signal:.10g} {unit} for each unit"]
        lines += parts
    start, meters = "" if netlist.from_bias_point else " uic", []
    if smooth_terms := program.smooth_terms:
        for t in (~smooth_terms.in_rows).nonzero()[0].tolist():
            meters.append(f"meter{t}")
            lines.append(f"Bm{t} meter{t} 0 v={netlist.smooth_term(t, levels[smooth_terms.columns[t]][0])[0]}")
    if portable_seconds:
        step, printed = portable_seconds / _PRINTED_STEPS, [f"+ v({net})" for net, _ in levels]
        longest = min(step, max(network.time_constant / _STEPS_IN_A_TIME_CONSTANT, step / _MOST_STEPS_IN_A_PRINT))
        lines += ["", *netlist.models, "", ".options method=gear", ".print tran", *printed]
        return "\n".join([*lines, f".tran {step:.4g} {portable_seconds:.4g} 0 {longest:.4g}{start}", ".end", ""])
    if hardware.ideal:
        remark = "Giant backward-Euler steps find the state of rest. The time axis is not a settling time."
        times, options = _SETTLING_TIMES, SETTLING_OPTIONS
    else:
        remark = "A transient with control of the error. The objective is that of its last moment."
        times, options = _ACCURATE_TIMES, netlist.transient_options()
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
        *(f"  {line}" for line in _objective(program, levels, meters, -1.0 if maximize else 1.0)),
        "  print objective",
        "  quit 0",
        "end",
        "echo The network did not settle.",
        "quit 1",
        ".endc",
        ".end",
    ]
    return "\n".join(lines) + "\n"


def _levels(circuit: Circuit, wiring: Wiring) -> list[tuple[str, float]]:
    """For each variable, its net and what one volt there stands for."""
    found, units = dict[int, tuple[int, float]](), wiring.scaling.variable / wiring.network.level_unit
    for probe in circuit.probes:
        found |= {signal: (net, weight) for signal, net, weight in zip(*(part.tolist() for part in probe), strict=True)}
    return [(circuit.net_names[found[j][0]], found[j][1] * unit) for j, unit in enumerate(units.tolist())]


def _objective(
    program: ConvexProgram, levels: list[tuple[str, float]], meters: list[str], sign: float
) -> Iterator[str]:
    """Yield the ngspice commands that compute the objective from the last time point."""
    signal, unit = [f"{net}[last]" for net, _ in levels], [unit for _, unit in levels]
    yield f"let objective = {float(sign * program.constant) + 0.0!r}"
    for meter in meters:
        yield f"let objective = objective + ({sign!r}) * {meter}[last]"
    for j, cost in enumerate(program.cost.tolist()):
        if cost:
            yield f"let objective = objective + ({sign * cost * unit[j]!r}) * {signal[j]}"
    quadratic = program.quadratic
    for i, j, value in zip(row_numbers(quadratic), quadratic.indices, quadratic.data.tolist(), strict=True):
        if i <= j:
            weight = sign * value * unit[i] * unit[j] * (0.5 if i == j else 1.0)
            yield f"let objective = objective + ({weight!r}) * {signal[i]} * {signal[j]}"
