"""Find how long a deck of plain SPICE must run, since it cannot stop by itself once its circuit is at rest."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from voltbound.analog.machine import MOST_MOMENTS, MachineError
from voltbound.circuits.family import Family
from voltbound.circuits.hardware.mismatch import Mismatch
from voltbound.circuits.network import Network, Sources

_SHORTEST_DECK, _LONGEST_DECK = 40, 1e4  # time constants that a portable deck runs for
_DECK_BAND = 2e-4  # it runs twice as long as the variables take to come this near to rest, as a share of full scale


def seconds_to_rest(network: Network, sources: Sources, family: Family, mismatch: Mismatch) -> float:
    """How long a deck should run, judged by a transient with the data sheet's amplifiers and without noise."""
    from voltbound.analog.board.board import Board
    from voltbound.analog.ode.nodal.simulator import NodalSimulator

    quiet = replace(mismatch.hardware, amplifier_noise=0, noise_temperature=0)
    board, settled = Board(NodalSimulator(), family, replace(mismatch, hardware=quiet)), 0.0
    board.load(network)
    board.set_sources(sources)
    with suppress(MachineError):
        times, levels, *_ = board.record(_LONGEST_DECK * network.time_constant, MOST_MOMENTS, math.inf)
        settled = times[np.abs(levels - levels[-1]).max(axis=1) > _DECK_BAND * network.level_unit].max(initial=0.0)
    return float(f"{max(2 * settled, _SHORTEST_DECK * network.time_constant):.2g}")
