"""Keep a circuit charged while its sources step, and measure how it follows the optimum."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from voltbound.analog.board.board import Board
from voltbound.analog.board.converters import Converters
from voltbound.analog.board.meter import Meter
from voltbound.analog.machine import Recording
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.digital.errors import InputError
from voltbound.digital.model.model import Model
from voltbound.digital.open_loop.amplitude_scaling import OpenLoop
from voltbound.digital.open_loop.root import RootRelaxation, root_relaxation
from voltbound.digital.open_loop.waveforms import Outcome, Waveforms, most_moments, outcome_of, waveforms_of

_KEPT_MOMENTS = 200  # of each step, once it has been measured


class Tracking(NamedTuple):
    """The whole run, with the reading of its last step, and each step's own outcome."""

    waveforms: Waveforms
    steps: list[Outcome]


def roots_of(models: Sequence[Model]) -> list[RootRelaxation]:
    """The relaxation of each step. They must differ only in what sources can set."""
    roots: list[RootRelaxation] = []
    for number, model in enumerate(models, 1):
        try:
            roots.append(root_relaxation(model))
        except InputError as error:
            raise InputError(f"step {number}: {error.cause}") from None
        first, this = roots[0].program, roots[-1].program
        pairs = (first.matrix, this.matrix), (first.quadratic, this.quadratic)
        if any(one.shape != other.shape or (one != other).nnz for one, other in pairs):
            raise InputError(f"step {number} changes the envelopes of the nonconvex terms, which no source can do")
    return roots


def track(
    roots: Sequence[RootRelaxation],
    open_loops: Sequence[OpenLoop],
    board: Board,
    mismatch: Mismatch,
    period: float,
    band: float,
) -> Tracking:
    """The circuit starts discharged. The sources of each step hold for one period, at whose end the ADCs read."""
    wiring, hardware = open_loops[0].wiring, mismatch.hardware
    machine, sources = Converters(board, mismatch, Meter(), "transient"), []
    machine.load(wiring.network)
    for open_loop in open_loops:
        machine.set_sources(open_loop.sources)
        sources.append(board.settings.sources)
    pieces, steps = [], []
    recordings = board.record_steps(sources, period, most_moments(wiring.network, on_request=True), math.inf)
    for k, (root, recording) in enumerate(zip(roots, recordings, strict=True)):
        own = recording._replace(times=recording.times - k * period)
        steps.append(outcome_of(root.program, wiring, machine, board.amplifiers, hardware, own, band, to_the_end=True))
        kept = np.unique(np.linspace(0, len(own.times) - 1, _KEPT_MOMENTS).round().astype(int))
        pieces.append((root.program, Recording._make(part[kept] for part in recording)))
    settled = [step.settling_time for step in steps if step.settling_time is not None]
    whole = steps[-1]._replace(
        settling_time=max(settled) if len(settled) == len(steps) else None,
        energy=sum(step.energy for step in steps),
        saturated=any(step.saturated for step in steps),
    )
    poles = board.poles(np.array([len(steps) * period]), restless=False)
    return Tracking(waveforms_of(pieces, open_loops[-1], board, hardware, whole, poles), steps)
