"""Choose leaks and damping from the data sheet, large enough to keep a network of nonideal parts stable."""

import numpy as np

from voltbound.circuits.hardware.conductances import known_errors, random_errors
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Leak, Network
from voltbound.numerics.arrays import Floats, Indices, row_numbers, sums_by
from voltbound.numerics.operations import count

# Independent errors in a row or column add up to about its norm times the tolerance. This is the margin over that.
_MARGIN = 1.1
_MIN_LEAK = 1e-4  # bounds the settling time, which is inversely proportional to the leak
_ABOVE_NOISE = 6.0  # a source's error moves a level by that error over the leak, and this must stay well in range
_INDIRECT_ERROR_WEIGHT = 0.25  # of the reading error and the thermal voltage, relative to one step of the DAC
_LAG_MARGIN = 4  # in tolerances, because the parts that set an amplifier's lag are inexact too
_LEAST_DAMPING = 0.002  # as a share of the network's resistance; a switch in series has about as much
_LEAK_OPERATIONS = 20  # for each nonzero and port


def least_leak(hardware: Hardware) -> float:
    """The smallest leak that keeps the effect of the sources' errors within the range of the signals."""
    noise = (
        hardware.dac_step + hardware.reading_error * _INDIRECT_ERROR_WEIGHT + hardware.thermal * _INDIRECT_ERROR_WEIGHT
    )
    return max(_ABOVE_NOISE * noise / hardware.span, hardware.part_error / 2, _MIN_LEAK)


def leak_for(network: Network, hardware: Hardware, damping: float, least: float = 0.0) -> Leak:
    """The leak of each node and row: `damping` times what is needed to absorb mismatch and amplifier lag.

    None is taken to need less than `least`.
    """
    turns, coupling = network.turns, network.scaled_coupling
    count(_LEAK_OPERATIONS * (turns.nnz + coupling.nnz + network.ports), "wiring")
    linked = np.diff(coupling.indptr) > 1  # mismatch cannot make a separable square concave
    errors = _MARGIN * np.hypot(random_errors(turns, hardware), known_errors(turns, hardware))
    squares = np.hypot(linked[coupling.indices] * random_errors(coupling, hardware), known_errors(coupling, hardware))
    columns = _norms(turns.indices, errors, network.variables)
    columns += _MARGIN * _norms(coupling.indices, squares, network.variables)
    rows = _norms(row_numbers(turns), errors, network.rows)
    nodes, rows = (np.maximum(norms, max(least, least_leak(hardware))) for norms in (columns, rows))
    # A row or column that crosses many with smaller leaks needs a larger one, since its errors act against theirs.
    lines, squares = row_numbers(turns), errors**2
    for power in (0.5, 1.0):
        shares = squares / (rows[lines] * nodes[turns.indices])
        nodes = nodes * np.maximum(sums_by(turns.indices, shares, len(nodes)), 1.0) ** power
        rows = rows * np.maximum(sums_by(lines, shares, len(rows)), 1.0) ** power
    lag = network.noise_gains[1] * hardware.lag * (1 + _LAG_MARGIN * hardware.part_error)
    return Leak(damping * nodes, damping * (rows + np.maximum(lag - 1, 0.0)))


def least_damping(network: Network, hardware: Hardware) -> Floats:
    """The smallest damping resistor of each port that its amplifier is fast enough for.

    A small one makes a port enforce its limit at once, without ringing. A bound gets that of a row of one, unless a
    dense quadratic damps its variable already, and would find it too soft.
    """
    rows = _norms(row_numbers(network.turns), network.turns.data, network.rows)
    is_damped = network.coupling.nnz <= network.turns.nnz + network.variables
    gains = np.concatenate([rows**2 * network.noise_gains[1], np.full(network.variables, 2.0 * is_damped)])
    return np.maximum(np.sqrt(hardware.lag * gains), _LEAST_DAMPING)


def _norms(lines: Indices, values: Floats, length: int) -> Floats:
    return np.sqrt(sums_by(lines, values**2, length))
