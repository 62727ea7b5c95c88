"""Export the circuit of a model's root relaxation as a deck for ngspice, or as a schematic."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from voltbound.analog.board.converters import converted, distorted
from voltbound.arguments import (
    HardwareChoice,
    NetworkChoice,
    family_of,
    hardware_files,
    is_blind,
    mismatch_of,
    prepared,
)
from voltbound.circuit_tools.deck_length import seconds_to_rest
from voltbound.circuits.circuit import Circuit
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.imperfections import with_stock_values
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Sources
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.wiring import Wiring, wire
from voltbound.digital.errors import InputError
from voltbound.digital.open_loop.adjustments import adjusted
from voltbound.digital.open_loop.amplitude_scaling import scale_amplitudes
from voltbound.digital.open_loop.root import RootRelaxation, root_relaxation
from voltbound.formats.parts_list import parts_text
from voltbound.formats.writing import check_outputs, write_text
from voltbound.models.problem import Problem, model_of

LARGEST_DRAWN = 150  # nonzeros, variables and constraints together; a larger schematic is unreadable
_LARGEST_IN_SHEETS = 5000


class _Drawing(str):
    """The text of an SVG image, which a notebook shows as the image."""

    def _repr_svg_(self) -> str:
        return str(self)


class _RootCircuit(NamedTuple):
    root: RootRelaxation
    wiring: Wiring
    sources: Sources
    family: Family
    mismatch: Mismatch

    @property
    def nominal(self) -> Circuit:
        """The circuit as it would be ordered."""
        return with_stock_values(self.family.build(self.wiring.network, self.mismatch.hardware), self.mismatch.hardware)


def netlist(
    problem: Problem,
    *,
    network: NetworkChoice | None = None,
    hardware: HardwareChoice = "ideal",
    seed: int = 0,
    demand: float | None = None,
    portable: bool = False,
    parts: str | os.PathLike[str] | None = None,
    scaling: str = "optimum",
    board: bool = False,
    channels: str | os.PathLike[str] | None = None,
    kicad: str | os.PathLike[str] | None = None,
) -> str:
    """Export the circuit of a model's root relaxation as a stand-alone ngspice deck.

    The root relaxation is the convex relaxation of the whole model, before any presolve, cuts or branching. Under
    `ngspice -b` the deck prints `objective = VALUE`.

    Args:
        problem: The model.
        network: The family of the circuit, as for `solve`. The default is `"voltage"`, or `"opamp"`
            with `portable`, `parts` or `board`.
        hardware: A preset's name, a TOML file, or a mapping with the keys of such a file.
        seed: The seed of the hardware's random errors.
        demand: The demand, for a table of generating units only.
        portable: Whether to write plain SPICE for any simulator, which prints each variable's voltage over time.
        parts: A CSV file to write, with the bill of materials.
        scaling: Whether amplitudes are scaled from the `"optimum"`, or `"blind"`, from the model alone.
        board: Whether to export the whole board that a solve with fixed wiring drives, with its switches, supplies
            and terminals. That deck is plain SPICE, and prints the voltage at each ADC. `scaling` has no effect on it.
        channels: A CSV file to write, with the net, meaning and scale of each channel. It implies `board`.
        kicad: A file to write, with the netlist for KiCad. It implies `board`.

    Returns:
        The text of the deck.

    Raises:
        InputError: If an option is invalid, or the model has no circuit.
    """
    from voltbound.circuits.export.deck import standalone_deck

    board = board or channels is not None or kicad is not None
    problem, network = prepared(problem, demand), network_for(network, portable or parts is not None, board)
    check_outputs(problem, [parts, channels, kicad], hardware_files(hardware, network))
    if board:
        from voltbound.circuit_tools.whole_board import export_board

        mismatch = adjusted(mismatch_of(hardware, seed, network), network, model_of(problem))
        return export_board(problem, network, mismatch, parts, channels, kicad)
    built = root, wiring, sources, family, mismatch = _circuit(problem, network, hardware, seed, scaling)
    if portable and root.program.smooth_terms:
        raise InputError(
            "plain SPICE has no nonlinear devices, so a portable deck takes only linear and quadratic costs"
        )
    if portable and family.needs_ngspice:
        raise InputError("cells are written in ngspice's own dialect, so they have no portable deck", family.name)
    seconds = seconds_to_rest(wiring.network, sources, family, mismatch) if portable else None
    given = distorted(wiring.network, mismatch, sources)
    deck = standalone_deck(
        root.program, wiring, given, family, mismatch, root.names, problem.maximize, portable_seconds=seconds
    )
    if parts is not None:
        write_text(Path(parts), parts_text(built.nominal, sources, root.names, mismatch.hardware))
    return deck


def network_for(network: NetworkChoice | None, of_real_parts: bool, board: bool = False) -> Family:
    """Resolve the default family."""
    family = family_of(("opamp" if of_real_parts or board else "voltage") if network is None else network)
    if board and not family.has_board:
        raise InputError("a whole board is made of op-amps, resistors and diodes; choose a network such as opamp")
    if of_real_parts and not family.buildable:
        raise InputError("a portable deck and a parts list need real parts; choose the network opamp")
    return family


def schematic(
    problem: Problem,
    *,
    network: NetworkChoice | None = None,
    hardware: HardwareChoice = "ideal",
    demand: float | None = None,
    scaling: str = "optimum",
    board: bool = False,
) -> str:
    """Draw the circuit that `netlist` exports, with the nominal values of its parts.

    Args:
        problem: The model.
        network: The family of the circuit, as for `solve`. The default is `"voltage"`, or `"opamp"` with `board`.
        hardware: A preset's name, a TOML file, or a mapping with the keys of such a file.
        demand: The demand, for a table of generating units only.
        scaling: As for `netlist`.
        board: As for `netlist`.

    Returns:
        The text of an SVG image. In a notebook it shows itself.

    Raises:
        InputError: If an option is invalid, the model has no circuit, or its root relaxation has more
            than 150 nonzeros, variables and constraints together.
    """
    from voltbound.circuits.export.sheet import draw

    _check_drawn_size(problem := prepared(problem, demand), LARGEST_DRAWN)
    return _Drawing(draw(*_drawn(problem, network_for(network, False, board), hardware, scaling, board)))


def schematic_sheets(
    problem: Problem,
    *,
    network: NetworkChoice = "opamp",
    hardware: HardwareChoice = "ideal",
    demand: float | None = None,
    scaling: str = "optimum",
    board: bool = False,
) -> dict[str, str]:
    """Draw the circuit on one sheet for each variable and each constraint, which suits a large model.

    Args:
        problem: The model.
        network: The family of the circuit, as for `solve`.
        hardware: A preset's name, a TOML file, or a mapping with the keys of such a file.
        demand: The demand, for a table of generating units only.
        scaling: As for `netlist`.
        board: As for `netlist`. Its terminals and supplies are on the sheet `"headers"`.

    Returns:
        The text of an SVG image under `"contents"`, and under a name such as `"variable-3"` or `"constraint-0"`.

    Raises:
        InputError: If an option is invalid, or the model has no circuit, or more than 5,000 nonzeros, variables
            and constraints together.
    """
    from voltbound.circuits.export.sheet import draw_sheets

    _check_drawn_size(problem := prepared(problem, demand), _LARGEST_IN_SHEETS)
    sheets = draw_sheets(*_drawn(problem, network_for(network, False, board), hardware, scaling, board))
    return {name: _Drawing(text) for name, text in sheets.items()}


def _drawn(
    problem: Problem, family: Family, hardware: HardwareChoice, scaling: str, board: bool
) -> tuple[Circuit, ConvexProgram, Wiring, Sources, Sequence[str], Family]:
    if board:
        from voltbound.circuit_tools.whole_board import drawn_board

        return *drawn_board(problem, family, mismatch_of(hardware, 0, family).hardware), family
    built = _circuit(problem, family, hardware, 0, scaling)
    return built.nominal, built.root.program, built.wiring, built.sources, built.root.names, family


def drawn_size(problem: Problem) -> int:
    program = root_relaxation(model_of(problem)).program
    return program.nonzeros + program.variables + program.rows


def _check_drawn_size(problem: Problem, largest: int) -> None:
    if (size := drawn_size(problem)) > largest:
        cause = f"a schematic takes up to {largest} nonzeros, variables and constraints, and this has {size}"
        hint = "; schematic_sheets draws it on several sheets" * (size <= _LARGEST_IN_SHEETS)
        raise InputError(cause + hint, model_of(problem).path)


def _circuit(
    problem: Problem, network: NetworkChoice, hardware: HardwareChoice, seed: int, scaling: str
) -> _RootCircuit:
    family, blind = family_of(network), is_blind(scaling)
    mismatch, root = mismatch_of(hardware, seed, family), root_relaxation(model_of(problem))
    mismatch = adjusted(mismatch, family, model_of(problem), blind)
    if mismatch.hardware.ideal:  # ideal parts never saturate, so they need no amplitude scaling
        wiring = wire(root.program, family, near=None if blind else root.near)
        return _RootCircuit(root, wiring, wiring.sources(root.program), family, mismatch)
    wiring, sources, _ = scale_amplitudes(root, family, mismatch.hardware, blind=blind)
    return _RootCircuit(root, wiring, converted(wiring.network, mismatch.hardware, sources), family, mismatch)
