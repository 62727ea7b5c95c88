"""Export the whole board that a solve with fixed wiring drives."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from voltbound.analog.board.converters import converted
from voltbound.circuit_tools.deck_length import seconds_to_rest
from voltbound.circuits.circuit import Circuit
from voltbound.circuits.export.board import whole_board
from voltbound.circuits.export.board_deck import Pass, board_deck
from voltbound.circuits.export.channels import BoardChannels
from voltbound.circuits.export.components import components_of
from voltbound.circuits.export.kicad import KINDS, kicad_netlist
from voltbound.circuits.export.omitted_limits import omitted_limits
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.hardware.imperfections import with_stock_values
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Sources
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.text import escaped
from voltbound.circuits.wiring import Wiring
from voltbound.digital.errors import InputError
from voltbound.digital.open_loop.board import FixedBoard, fixed_board
from voltbound.formats.channel_list import channels_text
from voltbound.formats.parts_list import parts_text
from voltbound.formats.writing import failures_deferred, write_text
from voltbound.models.problem import Problem, model_of

_ROOM = 0.5  # of the signals' span, that the costs and the limits which push them away from zero may take


def export_board(
    problem: Problem,
    family: Family,
    mismatch: Mismatch,
    parts: str | os.PathLike[str] | None,
    channel_list: str | os.PathLike[str] | None,
    kicad: str | os.PathLike[str] | None,
) -> str:
    """Write the files that are named, and return a deck that runs one pass on the root relaxation."""
    hardware = mismatch.hardware
    fixed, channels, board = _nominal(problem, family, hardware)
    network, names, (sources, zoom) = fixed.wiring.network, fixed.names, _first_pass(fixed, hardware)
    components = components_of(board, board.settings(sources))
    if kicad is not None and (strange := {part.kind for part in components} - {*KINDS}):
        raise InputError(f"this network has a part with no footprint: {min(strange)}", str(kicad))
    remarks = [
        "The whole board of a model, in one pass on its root relaxation, with no refinement.",
        "Run it with ngspice -b FILE. It prints the volts at each ADC, and the model's variables are about:",
    ]
    units = fixed.wiring.scaling.variable / (network.level_unit * zoom)
    remarks += [
        f"  {escaped(names[adc.port])} = {adc.gain * units[adc.target]:.10g} * v({adc.net})"
        for adc in channels.adcs
        if adc.target < network.variables
    ]
    omitted = omitted_limits(fixed.program, sources, [escaped(name) for name in names])
    remarks += [f"Switched off in this pass, beyond the range of the DACs: {limit}" for limit in omitted]
    only = Pass(sources, seconds_to_rest(network, sources, family, mismatch))
    with failures_deferred(deck := board_deck(channels, family, mismatch, names, [only], remarks)):
        if parts is not None:
            write_text(Path(parts), parts_text(board, sources, names, hardware))
        if channel_list is not None:
            write_text(Path(channel_list), channels_text(channels, components, names, hardware))
        if kicad is not None:
            write_text(Path(kicad), kicad_netlist(board, components, names))
    return deck


def drawn_board(
    problem: Problem, family: Family, hardware: Hardware
) -> tuple[Circuit, ConvexProgram, Wiring, Sources, Sequence[str]]:
    (program, wiring, names), _, board = _nominal(problem, family, hardware)
    return board, program, wiring, wiring.sources(program), names


def _nominal(problem: Problem, family: Family, hardware: Hardware) -> tuple[FixedBoard, BoardChannels, Circuit]:
    fixed = fixed_board(model_of(problem), family, hardware)
    channels = BoardChannels(family.build(fixed.wiring.network, hardware))
    return fixed, channels, whole_board(with_stock_values(channels.circuit, hardware), channels, hardware)


def _first_pass(fixed: FixedBoard, hardware: Hardware) -> tuple[Sources, float]:
    """The root's sources, shrunk to fit the DACs, and the factor by which that shrinks every signal."""
    network = fixed.wiring.network
    drive, lower, upper, bias = network.in_shares(fixed.wiring.sources(fixed.program))
    largest = max(np.abs(drive).max(), lower.max(), -upper.min())
    room = _ROOM * min(hardware.span, hardware.dac_span)
    zoom = room / max(float(largest), room)
    lower, upper = (
        np.where(np.abs(zoom * limits) > hardware.dac_span, off, zoom * limits)
        for limits, off in ((lower, -np.inf), (upper, np.inf))
    )
    return converted(network, hardware, network.in_units(Sources(zoom * drive, lower, upper, bias))), zoom
