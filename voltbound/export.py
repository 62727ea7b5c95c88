"""A model's root relaxation as a deck for ngspice, or as a schematic."""

from typing import NamedTuple

from analog.converters import converted
from circuits.network import Sources
from circuits.specimen import Specimen
from circuits.wiring import Wiring, wire
from digital.errors import InputError
from digital.exposure import expose
from digital.model.problem import Problem
from digital.root import Root, root_relaxation
from voltbound.api import prepared
from voltbound.hardware import HardwareChoice, specimen_of
from voltbound.settings import as_form

LARGEST_DRAWN = 150  # nonzeros, variables and constraints together


class _Circuit(NamedTuple):
    root: Root
    wiring: Wiring
    sources: Sources
    specimen: Specimen


def netlist(
    problem: Problem,
    *,
    network: str = "voltage",
    hardware: HardwareChoice = "ideal",
    seed: int = 0,
    demand: float | None = None,
) -> str:
    """A stand-alone ngspice deck of the root relaxation. Under `ngspice -b` it prints `objective = VALUE`."""
    from circuits.deck import standalone_deck

    root, wiring, sources, specimen = _circuit(prepared(problem, demand), network, hardware, seed)
    sources = converted(wiring.network, specimen.hardware, sources)
    return standalone_deck(root.program, wiring, sources, specimen, root.names, problem.maximize)


def schematic(
    problem: Problem, *, network: str = "voltage", hardware: HardwareChoice = "ideal", demand: float | None = None
) -> str:
    """The circuit of `netlist` with its nominal values, as SVG. Raises InputError if it is too large to read."""
    from circuits.schematics.sheet import draw

    problem = prepared(problem, demand)
    program = root_relaxation(problem).program
    if (size := program.nonzeros + program.variables + program.rows) > LARGEST_DRAWN:
        cause = f"a schematic takes up to {LARGEST_DRAWN} nonzeros, variables and constraints, and this has {size}"
        raise InputError(cause, problem._path)
    root, wiring, sources, specimen = _circuit(problem, network, hardware, 0)
    return draw(wiring, sources, root.names, specimen.hardware.leak)


def _circuit(problem: Problem, network: str, hardware: HardwareChoice, seed: int) -> _Circuit:
    form = as_form(network)
    specimen, root = specimen_of(hardware, seed, form), root_relaxation(problem)
    if specimen.hardware.ideal:  # it has no range to fit
        wiring = wire(root.program, form, near=root.near)
        return _Circuit(root, wiring, wiring.sources(root.program), specimen)
    exposure = expose(root, form, specimen.hardware)
    return _Circuit(root, exposure.wiring, exposure.sources, specimen)
