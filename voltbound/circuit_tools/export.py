"""Export the circuit of a model's root relaxation as a deck for ngspice, or as a schematic."""

import math
import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from voltbound.analog.hardware.converters import converted
from voltbound.analog.machine import MOST_MOMENTS, MachineError
from voltbound.arguments import HardwareChoice, as_form, hardware_files, mismatch_of, prepared
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.opamps.components import components_of
from voltbound.circuits.opamps.settings import switched_in
from voltbound.circuits.opamps.stages import nominal_stages
from voltbound.circuits.wiring import Wiring, wire
from voltbound.digital.errors import InputError
from voltbound.digital.open_loop.amplitude_scaling import scale_amplitudes
from voltbound.digital.open_loop.root import RootRelaxation, root_relaxation
from voltbound.formats.parts_list import parts_text
from voltbound.formats.writing import check_outputs, write_text
from voltbound.models.problem import Problem, model_of

LARGEST_DRAWN = 150  # nonzeros, variables and constraints together; a larger schematic is unreadable
_LARGEST_IN_SHEETS = 5000
_SHORTEST_DECK, _LONGEST_DECK = 40, 1e4  # time constants that a portable deck runs for
_DECK_BAND = 2e-4  # it runs twice as long as the variables take to come this near to rest, as a share of full scale


class _RootCircuit(NamedTuple):
    root: RootRelaxation
    wiring: Wiring
    sources: Sources
    mismatch: Mismatch


def netlist(
    problem: Problem,
    *,
    network: str | None = None,
    hardware: HardwareChoice = "ideal",
    seed: int = 0,
    demand: float | None = None,
    portable: bool = False,
    parts: str | os.PathLike[str] | None = None,
) -> str:
    """Export the circuit of a model's root relaxation as a stand-alone ngspice deck.

    The root relaxation is the convex relaxation of the whole model, before any presolve, cuts or branching. Under
    `ngspice -b` the deck prints `objective = VALUE`.

    Args:
        problem: The model.
        network: The form of the circuit: `"voltage"`, `"current"` or `"opamp"`. The default is the first, or the
            last with `portable` or `parts`.
        hardware: A preset's name, a TOML file, or a mapping with the keys of such a file.
        seed: The seed of the hardware's random errors.
        demand: The demand, for a table of generating units only.
        portable: Whether to write plain SPICE for any simulator, which prints each variable's voltage over time.
        parts: A CSV file to write, with the bill of materials.

    Returns:
        The text of the deck.

    Raises:
        InputError: If an option is invalid, or the model has no circuit of this form.
    """
    from voltbound.circuits.netlist.deck import standalone_deck

    problem, network = prepared(problem, demand), network_for(network, portable or parts is not None)
    check_outputs(problem, [parts], hardware_files(hardware))
    root, wiring, sources, mismatch = _circuit(problem, network, hardware, seed)
    seconds = _seconds_to_rest(wiring.network, sources, mismatch) if portable else None
    deck = standalone_deck(
        root.program, wiring, sources, mismatch, root.names, problem.maximize, portable_seconds=seconds
    )
    if parts is not None:
        stages = switched_in(wiring.network, nominal_stages(wiring.network, mismatch.hardware), sources)
        write_text(Path(parts), parts_text(components_of(stages), root.names, mismatch.hardware))
    return deck


def network_for(network: str | None, of_real_parts: bool) -> str:
    """Resolve the default form of the network."""
    if of_real_parts and network is not None and as_form(network) != "opamp":
        raise InputError("a portable deck and a parts list need real parts; choose the network opamp")
    return ("opamp" if of_real_parts else "voltage") if network is None else network


def _seconds_to_rest(network: Network, sources: Sources, mismatch: Mismatch) -> float:
    """How long a deck should run, judged by a transient with the data sheet's amplifiers and without noise."""
    from voltbound.analog.hardware.opamp_board import OpampBoard
    from voltbound.analog.ode.opamps import OdeOpamps

    quiet = replace(mismatch.hardware, amplifier_noise=0, noise_temperature=0)
    board, settled = OpampBoard(OdeOpamps(), replace(mismatch, hardware=quiet)), 0.0
    board.load(network)
    board.set_sources(sources)
    with suppress(MachineError):
        times, levels, _ = board.record(_LONGEST_DECK * network.time_constant, MOST_MOMENTS, math.inf)
        settled = times[np.abs(levels - levels[-1]).max(axis=1) > _DECK_BAND * network.full_scale].max(initial=0.0)
    return float(f"{max(2 * settled, _SHORTEST_DECK * network.time_constant):.2g}")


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

    _check_drawn_size(problem := prepared(problem, demand), LARGEST_DRAWN)
    root, wiring, sources, mismatch = _circuit(problem, network, hardware, seed=0)
    return draw(root.program, wiring, sources, root.names, mismatch.hardware)


def schematic_sheets(
    problem: Problem, *, hardware: HardwareChoice = "ideal", demand: float | None = None
) -> dict[str, str]:
    """Draw the op-amp circuit on one sheet for each variable and each constraint, which suits a large model.

    Args:
        problem: The model.
        hardware: A preset's name, a TOML file, or a mapping with the keys of such a file.
        demand: The demand, for a table of generating units only.

    Returns:
        The text of an SVG image under `"contents"`, and under a name such as `"variable-3"` or `"constraint-0"`.

    Raises:
        InputError: If an option is invalid, or the model has no op-amp circuit, or more than 5,000 nonzeros, variables
            and constraints together.
    """
    from voltbound.circuits.schematics.sheet import draw_sheets

    _check_drawn_size(problem := prepared(problem, demand), _LARGEST_IN_SHEETS)
    root, wiring, sources, mismatch = _circuit(problem, "opamp", hardware, seed=0)
    return draw_sheets(root.program, wiring, sources, root.names, mismatch.hardware)


def drawn_size(problem: Problem) -> int:
    program = root_relaxation(model_of(problem)).program
    return program.nonzeros + program.variables + program.rows


def _check_drawn_size(problem: Problem, largest: int) -> None:
    if (size := drawn_size(problem)) > largest:
        cause = f"a schematic takes up to {largest} nonzeros, variables and constraints, and this has {size}"
        hint = "; the network opamp can be drawn on several sheets" * (size <= _LARGEST_IN_SHEETS)
        raise InputError(cause + hint, model_of(problem).path)


def _circuit(problem: Problem, network: str, hardware: HardwareChoice, seed: int) -> _RootCircuit:
    form = as_form(network)
    mismatch, root = mismatch_of(hardware, seed, form), root_relaxation(model_of(problem))
    if mismatch.hardware.ideal:  # ideal parts never saturate, so they need no amplitude scaling
        wiring = wire(root.program, form, near=root.near)
        return _RootCircuit(root=root, wiring=wiring, sources=wiring.sources(root.program), mismatch=mismatch)
    open_loop = scale_amplitudes(root, form, mismatch.hardware)
    sources = converted(open_loop.wiring.network, mismatch.hardware, open_loop.sources)
    return _RootCircuit(root=root, wiring=open_loop.wiring, sources=sources, mismatch=mismatch)
