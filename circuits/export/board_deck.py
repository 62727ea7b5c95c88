"""Write a whole board as one subcircuit of plain SPICE, in a deck that drives it through passes and reads its ADCs."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.export.board import LOGIC_VOLTS, SUPPLIES, as_built, whole_board
from voltbound.circuits.export.channels import BoardChannels, Channel
from voltbound.circuits.export.components import components_of, counted
from voltbound.circuits.export.macromodel import OPAMP, POWERED_OPAMP
from voltbound.circuits.export.spice import CLOSED_HIGH, CLOSED_LOW, Netlist
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.data_sheet import IDEAL, Hardware
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.hardware.spice_options import overridden
from voltbound.circuits.network import Sources
from voltbound.circuits.text import escaped
from voltbound.numerics.arrays import Floats

VERSION = 1  # of the deck's format
# In time constants: the edge of a source, the discharge before a pass, and the pause after its reading.
_EDGE, _DISCHARGING, _PAUSE = 0.002, 5.0, 0.1
_CLOSED, _OPEN = 1e-4, 1e8  # a switch's resistance, as a multiple of the network's
_STEPS_IN_A_PASS, _WIDTH = 50, 110


class Pass(NamedTuple):
    sources: Sources  # at the DACs' codes
    seconds: float  # from the end of the discharge to the reading


def reading_name(number: int, adc: Channel) -> str:
    """Of the pass with this number, counted from 1."""
    return f"p{number}_{adc.name.lower()}"


def reading_times(circuit: Circuit, passes: Sequence[Pass]) -> Floats:
    unit = circuit.network.time_constant
    return np.cumsum([each.seconds + (_DISCHARGING + _PAUSE) * unit for each in passes]) - _PAUSE * unit


def board_deck(
    channels: BoardChannels,
    family: Family,
    mismatch: Mismatch,
    names: Sequence[str],
    passes: Sequence[Pass],
    remarks: Sequence[str],
) -> str:
    """`names` are those of the ports, and `remarks` say what the passes are for."""
    hardware, network = mismatch.hardware, channels.circuit.network
    board = whole_board(as_built(channels.circuit, mismatch), channels, hardware)
    settings = board.settings(passes[0].sources)
    netlist = Netlist(board, settings, hardware, designated=True, at_dc=True)
    pins = [*dict.fromkeys(channel.net for channel in channels), *SUPPLIES]
    comments = [
        f"voltbound board, {escaped(family.name)} form, deck version {VERSION}",
        *remarks,
        f"Parts: {counted(components_of(board, settings))}.",
        *family.legend,
    ]
    if hardware != family.adapted(IDEAL):
        comments.append(f"The values are those of one board: {escaped(hardware.name)} hardware, seed {mismatch.seed}.")
    comments += [f"  {each.name} {each.net}: {each.meaning.format(escaped(names[each.port]))}" for each in channels]
    lines = [*(f"* {comment}" for comment in comments), "", *_continued([".subckt board", *pins])]
    for port, parts in netlist.by_port.items():
        kind = "constraint" if port < network.rows else "variable"
        lines += ["* headers and supplies" if port < 0 else f"* {kind} {escaped(names[port])}", *parts]
    lines += [".ends board", "", *netlist.definitions, *_models(hardware), "", *_continued(["Xboard", *pins, "board"])]
    volts = board.supplies, -board.supplies, LOGIC_VOLTS
    lines += [f"V{net[1:]} {net} 0 {value:g}" for net, value in zip(SUPPLIES, volts, strict=True)]
    times = reading_times(board, passes)
    lines += [*_sources(channels, passes, times), ""]
    for number, (each, time) in enumerate(zip(passes, times.tolist(), strict=True), 1):
        live = channels.are_live(channels.outputs(each.sources)[1])
        lines += [
            f".meas tran {reading_name(number, adc)} find v({adc.net}) at={time:.12g}"
            for adc in channels.adcs
            if live[adc.number]
        ]
    step, end = float(np.median([each.seconds for each in passes])) / _STEPS_IN_A_PASS, times[-1]
    lines += _continued([".save", *(f"v({adc.net})" for adc in channels.adcs)])
    lines += [
        f".options {_options(hardware)}",
        f".tran {step:.4g} {end + _PAUSE * network.time_constant:.12g} 0 {step:.4g}",
    ]
    return "\n".join([*lines, ".end", ""])


def _options(hardware: Hardware) -> str:
    """The usual absolute tolerances suit far smaller signals, and the usual steps damp a pass that still rings."""
    volts = hardware.full_scale
    usual = f"method=gear reltol=1e-4 abstol={1e-6 * volts / hardware.resistance:g} vntol={1e-6 * volts:g}"
    return overridden(
        f"{usual} chgtol={1e-4 * volts * hardware.capacitance:g} trtol=1 itl4=100", hardware.spice_options
    )


def _models(hardware: Hardware) -> list[str]:
    ohms = f"vh=0.1 ron={_CLOSED * hardware.resistance:g} roff={_OPEN * hardware.resistance:g}"
    lines = [
        f".model {CLOSED_HIGH} sw(vt={LOGIC_VOLTS / 2:g} {ohms})",
        f".model {CLOSED_LOW} sw(vt={-LOGIC_VOLTS / 2:g} {ohms})",
    ]
    powered = [f".subckt {POWERED_OPAMP} plus minus vplus vminus out", f"Xinner plus minus out {OPAMP}", ".ends"]
    return lines if hardware.amplifier_model else lines + powered


def _sources(channels: BoardChannels, passes: Sequence[Pass], readings: Floats) -> Iterator[str]:
    """Between passes the DACs are at zero and the switches at rest, so that each pass starts with every net at zero."""
    unit = channels.circuit.network.time_constant
    edge, starts = _EDGE * unit, readings - [each.seconds for each in passes]
    rests = np.append(np.zeros(len(channels.dacs)), LOGIC_VOLTS * channels.resting)
    levels = np.array([np.append(v, LOGIC_VOLTS * s) for v, s in (channels.outputs(each.sources) for each in passes)])
    for channel, rest, column in zip([*channels.dacs, *channels.switches], rests, levels.T, strict=True):
        points = [(0.0, rest)]
        for start, end, level in zip(starts, readings + _PAUSE * unit, column, strict=True):
            if level != rest:
                points += [(start - edge / 2, rest), (start + edge / 2, level), (end, level), (end + edge, rest)]
        head, pairs = f"V{channel.name} {channel.net} 0", [f"{time:.12g} {level:.9g}" for time, level in points]
        yield from _continued([head, f"PWL({' '.join(pairs)})"]) if points[1:] else [f"{head} {rest:g}"]


def _continued(words: Iterable[str]) -> list[str]:
    return textwrap.wrap(
        " ".join(words), _WIDTH, subsequent_indent="+ ", break_long_words=False, break_on_hyphens=False
    )
