"""A model's root relaxation as a deck for ngspice, or as a schematic."""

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

LARGEST_DRAWN = 150  # nonzeros, variables and constraints together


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
    """A stand-alone ngspice deck of the root relaxation. Under `ngspice -b` it prints `objective = VALUE`."""
    from voltbound.circuits.netlist.deck import standalone_deck

    root, wiring, sources, mismatch = _circuit(prepared(problem, demand), network, hardware, seed)
    sources = converted(wiring.network, mismatch.hardware, sources)
    return standalone_deck(root.program, wiring, sources, mismatch, root.names, problem.maximize)


def schematic(
    problem: Problem, *, network: str = "voltage", hardware: HardwareChoice = "ideal", demand: float | None = None
) -> str:
    """The circuit of `netlist` with its nominal values, as SVG. Raises InputError if it is too large to read."""
    from voltbound.circuits.schematics.sheet import draw

    problem = prepared(problem, demand)
    program = root_relaxation(model_of(problem)).program
    if (size := program.nonzeros + program.variables + program.rows) > LARGEST_DRAWN:
        cause = f"a schematic takes up to {LARGEST_DRAWN} nonzeros, variables and constraints, and this has {size}"
        raise InputError(cause, model_of(problem).path)
    root, wiring, sources, mismatch = _circuit(problem, network, hardware, 0)
    return draw(wiring, sources, root.names, mismatch.hardware.leak)


def _circuit(problem: Problem, network: str, hardware: HardwareChoice, seed: int) -> _RootCircuit:
    form = as_form(network)
    mismatch, root = mismatch_of(hardware, seed, form), root_relaxation(model_of(problem))
    if mismatch.hardware.ideal:  # it has no range to fit
        wiring = wire(root.program, form, near=root.near)
        return _RootCircuit(root, wiring, wiring.sources(root.program), mismatch)
    open_loop = scale_amplitudes(root, form, mismatch.hardware)
    return _RootCircuit(root, open_loop.wiring, open_loop.sources, mismatch)
