"""Record the passes of a solve with fixed wiring, and write them as a test bench with the readings to expect."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from voltbound.analog.board.converters import converted
from voltbound.analog.machine import MOST_MOMENTS, MachineError, Simulator
from voltbound.analog.tape import Tape
from voltbound.circuits.export.board import as_built
from voltbound.circuits.export.board_deck import Pass, board_deck, reading_name, reading_times
from voltbound.circuits.export.channels import BoardChannels
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network, Sources
from voltbound.digital.engines.factory import EngineFactory
from voltbound.digital.model.tree_model import AnyModel
from voltbound.digital.open_loop.board import fixed_board
from voltbound.formats.readings import Expected, expected_text
from voltbound.formats.writing import OutputError, fail, write_text
from voltbound.numerics.arrays import Floats

# A tolerance is this many times the most by which so many other boards of the data sheet differ, when they are read
# earlier or later by this share of a pass; plus, for another simulator's errors, these shares of span and signal.
_MARGIN, _OTHER_BOARDS, _JITTER = 3.0, 8, 0.01
_OF_THE_SPAN, _OF_THE_SIGNAL = 2e-3, 5e-3
_NEAR_A_RAIL, _SATURATED = 0.99, 0.05  # shares of the rails; no two models of an op-amp saturate quite alike
# An exercise is tried with small sources, and then scaled until its largest reading is about this share of the span.
_TRIAL, _AIM, _LARGEST_READING = 0.01, 0.6, 0.8
_BRIEF, _LONG = 0.4, 50.0  # usual passes: a limit's feedback shows before it settles, and a leak only late
_COMPLETE = 0.999  # a transient that ends before this share of its pass ran out of time points


class PassTape(Tape):
    """Also keeps the network, and what each pass that gave a reading was asked."""

    def __init__(self) -> None:
        super().__init__()
        self.network: Network | None = None
        self.passes: list[Pass] = []

    def _call(self, name: str, method: Callable[..., Any], *arguments: Any) -> Any:
        answer = super()._call(name, method, *arguments)
        if name == "load":
            self.network = arguments[0]
        elif name == "set_sources":  # the controller reuses its arrays
            self._sources = arguments[0]._make(values.copy() for values in arguments[0])
        elif name in ("settle", "wait"):
            self.passes.append(Pass(self._sources, arguments[0]))
        return answer


def write_testbench(path: Path, model: AnyModel, factory: EngineFactory, tape: PassTape) -> None:
    """Write the deck, and beside it the CSV file."""
    family, mismatch, hardware = factory.family, factory.mismatch, factory.mismatch.hardware
    if not (tape.network and tape.passes):
        return fail(OutputError("the solve ended before any pass, so there is no test bench", str(path)))
    channels, names = BoardChannels(family.build(tape.network, hardware)), fixed_board(model, family, hardware).names
    passes = [each._replace(sources=converted(tape.network, hardware, each.sources)) for each in tape.passes]
    with closing(factory.board("it needs many passes").simulator) as simulator:
        solving, passes = len(passes), passes + list(_exercises(simulator, channels, mismatch, passes))
        volts, tolerances = _expectation(simulator, channels, mismatch, passes)
    if not (kept := np.asarray(np.isfinite(volts).all(axis=1))).any():
        return fail(OutputError("the circuit rings in every pass, so there is no test bench", str(path)))
    passes, volts, tolerances = [passes[k] for k in np.flatnonzero(kept)], volts[kept], tolerances[kept]
    expected = []
    for k, seconds in enumerate(reading_times(channels.circuit, passes).tolist()):
        live = channels.are_live(channels.outputs(passes[k].sources)[1])
        for adc in (adc for adc in channels.adcs if live[adc.number]):
            figures, meaning = (volts[k, adc.number], tolerances[k, adc.number]), adc.meaning.format(names[adc.port])
            expected.append(Expected(reading_name(k + 1, adc), adc.net, seconds, *figures, meaning))
    remarks = [
        f"A test bench: the {kept[:solving].sum()} passes of a solve, whose sources follow the controller's codes.",
        f"{kept[solving:].sum()} more at the end exercise the limits and the leaks, which a solve may leave idle.",
        "Put your own netlist in the subcircuit board, with the same pins. Then run, for example:",
        "  ngspice -b FILE.cir > FILE.log",
        "  voltbound verify FILE.log --expected FILE.csv",
    ]
    write_text(path, board_deck(channels, family, mismatch, names, passes, remarks))
    return write_text(path.with_suffix(".csv"), expected_text(expected))


def _exercises(
    simulator: Simulator, channels: BoardChannels, mismatch: Mismatch, passes: Sequence[Pass]
) -> Iterator[Pass]:
    """A pass for each side of the rows and of the bounds, held as equalities, and a long one with no limit."""
    network, hardware = channels.circuit.network, mismatch.hardware
    usual = float(np.median([each.seconds for each in passes]))
    random, is_row = np.random.default_rng(0), np.arange(network.ports) < network.rows
    sides = {1: network.has_upper | network.clamped, -1: network.has_lower}
    groups = [(side, wired & kind) for side, wired in sides.items() for kind in (is_row, ~is_row)]
    for side, held in [*(group for group in groups if group[1].any()), (0, np.zeros_like(is_row))]:
        drive, limits = random.uniform(0.5, 1, network.variables), random.uniform(0.5, 1, network.ports)
        lower, upper = (np.where(held & (side == own), limits, own * np.inf) for own in (-1, 1))
        size, seconds = _TRIAL * hardware.span, usual * (_BRIEF if side else _LONG)
        for _ in range(2):
            shares = Sources(size * drive, size * lower, size * upper, side * held * hardware.span)
            trial = Pass(converted(network, hardware, network.in_units(shares)), seconds)
            volts = _volts(simulator, channels, mismatch, [trial], 1.0)[0][0]
            signals = np.concatenate(channels.signals(volts, channels.outputs(trial.sources)[1]))
            if not (largest := np.abs(signals).max() / (hardware.span * network.full_scale)) > 0:
                break
            size = min(size * _AIM / largest, _AIM * hardware.dac_span)
        if largest < _LARGEST_READING:
            yield trial


def _expectation(
    simulator: Simulator, channels: BoardChannels, mismatch: Mismatch, passes: Sequence[Pass]
) -> tuple[Floats, Floats]:
    """The volts at each ADC after each pass, and their tolerances."""
    hardware = mismatch.hardware
    volts, peaks = _volts(simulator, channels, mismatch, passes, 1.0)
    differs = hardware.part_error or hardware.largest_offset or hardware.programming_error
    spread = np.zeros_like(volts)
    for k in range(_OTHER_BOARDS if differs else 2):
        other = replace(mismatch, seed=mismatch.seed ^ (k + 1))
        spread = np.fmax(spread, abs(_volts(simulator, channels, other, passes, 1 + _JITTER * (-1) ** k)[0] - volts))
    floor = (hardware.reading_error + _OF_THE_SPAN * hardware.span) * hardware.full_scale / abs(channels.adc_gains)
    saturation = _SATURATED * hardware.amplifier_rails * (peaks > _NEAR_A_RAIL * hardware.amplifier_rails)
    return volts, floor + saturation[:, None] + _OF_THE_SIGNAL * abs(volts) + _MARGIN * spread


def _volts(
    simulator: Simulator, channels: BoardChannels, mismatch: Mismatch, passes: Sequence[Pass], stretch: float
) -> tuple[Floats, Floats]:
    """A row for each pass, which is NaN if the simulator cannot follow it; and the most volts during each."""
    circuit, (nets, places) = as_built(channels.circuit, mismatch), np.unique(channels.adc_nets, return_inverse=True)
    simulator.load(circuit, mismatch.hardware, nets)
    soldered, volts = dict.fromkeys(circuit.idle_gates.tolist(), True), np.full((len(passes), len(places)), np.nan)
    peaks = np.zeros(len(passes))
    for k, (sources, seconds) in enumerate(passes):
        settings = circuit.settings(sources, soldered)
        with suppress(MachineError):
            pieces = list(simulator.run(settings, stretch * seconds, MOST_MOMENTS, math.inf, "accurate"))
            (times, values), peaks[k] = pieces[-1], max(abs(piece).max(initial=0.0) for _, piece in pieces)
            if times[-1] >= _COMPLETE * stretch * seconds:
                volts[k] = values[-1, places]
    return volts, peaks
