"""Export the circuit of a model's root relaxation as a deck for ngspice, or as a schematic."""

from typing import NamedTuple

from voltbound.analog.hardware.converters import converted
from voltbound.arguments import HardwareChoice, as_form, mismatch_of, prepared
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Sources
from voltbound.circuits.wiring import Wiring, wire
from voltbound.digital.errors import InputError
from voltbound.digital.open_loop.amplitude_scaling import scale_amplitudes
from voltbound.digital.open_loop.root import RootRelaxation, root_relaxation
from voltbound.models.problem import Problem, model_of

LARGEST_DRAWN = 150  # nonzeros, variables and constraints together; a larger schematic is unreadable


class _RootCircuit(NamedTuple):
    root: RootRelaxation
    wiring: Wiring
    sources: Sources
    mismatch: Mismatch


def netlist(
    problem: Problem,
    *,
    network: str = "voltage",
    hardware: HardwareChoice = "ideal",
    seed: int = 0,
    demand: float | None = None,
) -> str:
    """Export the circuit of a model's root relaxation as a stand-alone ngspice deck.

    The root relaxation is the convex relaxation of the whole model, before any presolve, cuts or branching. Under
    `ngspice -b` the deck prints `objective = VALUE`.

    Args:
        problem: The model.
        network: The form of the circuit: `"voltage"`, `"current"` or `"opamp"`.
        hardware: A preset's name, a TOML file, or a mapping with the keys of such a file.
        seed: The seed of the hardware's random errors.
        demand: The demand, for a table of generating units only.

    Returns:
        The text of the deck.

    Raises:
        InputError: If an option is invalid, or the model has no circuit of this form.
    """
    from voltbound.circuits.netlist.deck import standalone_deck

    root, wiring, sources, mismatch = _circuit(prepared(problem, demand), network, hardware, seed)
    sources = converted(wiring.network, mismatch.hardware, sources)
    return standalone_deck(root.program, wiring, sources, mismatch, names=root.names, maximize=problem.maximize)


def schematic(
    problem: Problem, *, network: str = "voltage", hardware: HardwareChoice = "ideal", demand: float | None = None
) -> str:
    """Draw the circuit that `netlist` exports, with the nominal values of its parts.

    Args:
        problem: The model.
        network: The form of the circuit: `"voltage"`, `"current"` or `"opamp"`.
        hardware: A preset's name, a TOML file, or a mapping with the keys of such a file.
        demand: The demand, for a table of generating units only.

    Returns:
        The text of an SVG image.

    Raises:
        InputError: If an option is invalid, the model has no circuit of this form, or its root relaxation has more
            than 150 nonzeros, variables and constraints together.
    """
    from voltbound.circuits.schematics.sheet import draw

    problem = prepared(problem, demand)
    program = root_relaxation(model_of(problem)).program
    if (size := program.nonzeros + program.variables + program.rows) > LARGEST_DRAWN:
        cause = f"a schematic takes up to {LARGEST_DRAWN} nonzeros, variables and constraints, and this has {size}"
        raise InputError(cause, model_of(problem).path)
    root, wiring, sources, mismatch = _circuit(problem, network, hardware, seed=0)
    return draw(root.program, wiring, sources, root.names, mismatch.hardware.leak)


def _circuit(problem: Problem, network: str, hardware: HardwareChoice, seed: int) -> _RootCircuit:
    form = as_form(network)
    mismatch, root = mismatch_of(hardware, seed, form), root_relaxation(model_of(problem))
    if mismatch.hardware.ideal:  # ideal parts never saturate, so they need no amplitude scaling
        wiring = wire(root.program, form, near=root.near)
        return _RootCircuit(root=root, wiring=wiring, sources=wiring.sources(root.program), mismatch=mismatch)
    open_loop = scale_amplitudes(root, form, mismatch.hardware)
    return _RootCircuit(root=root, wiring=open_loop.wiring, sources=open_loop.sources, mismatch=mismatch)
