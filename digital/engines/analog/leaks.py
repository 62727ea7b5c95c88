"""Choose leaks from the data sheet, large enough to keep a network of imperfect parts stable."""

import numpy as np

from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Leak, Network
from voltbound.circuits.numerics.arrays import Floats, Indices, row_numbers, sums_by

# Independent errors of a line add up to about its norm times the tolerance. This margin covers nearly every machine.
_MARGIN = 1.1
_LEAST = 1e-4
_ABOVE_NOISE = 6.0  # a source's error moves a level by that error over the leak, and this must stay well in range


def least_leak(hardware: Hardware) -> float:
    noise = hardware.dac_step + hardware.reading_error / 4 + hardware.thermal / 4
    return max(_ABOVE_NOISE * noise / hardware.span, hardware.tolerance / 2, _LEAST)


def leak_for(network: Network, hardware: Hardware, damping: float) -> Leak:
    turns, coupling = network.turns, network.scaled_coupling
    linked = np.diff(coupling.indptr) > 1  # an error cannot make a square of its own concave
    columns = _norms(turns.indices, turns.data, network.variables)
    columns += linked * _norms(coupling.indices, coupling.data, network.variables)
    rows = _norms(row_numbers(turns), turns.data, network.rows)
    nodes, rows = (np.maximum(_MARGIN * hardware.tolerance * norms, least_leak(hardware)) for norms in (columns, rows))
    # A line that crosses many lighter ones needs more: theirs are the leaks that its errors work against.
    lines, squares = row_numbers(turns), (_MARGIN * hardware.tolerance * turns.data) ** 2
    for power in (0.5, 1.0):
        shares = squares / (rows[lines] * nodes[turns.indices])
        nodes = nodes * np.maximum(sums_by(turns.indices, shares, len(nodes)), 1.0) ** power
        rows = rows * np.maximum(sums_by(lines, shares, len(rows)), 1.0) ** power
    slowness = network.noise_gains[1] * hardware.lag * (1 + 4 * hardware.tolerance)
    return Leak(damping * nodes, damping * (rows + np.maximum(slowness - 1, 0.0)))


def _norms(lines: Indices, values: Floats, count: int) -> Floats:
    return np.sqrt(sums_by(lines, values**2, count))
