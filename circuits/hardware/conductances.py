"""The coefficients that stock resistors or a crossbar's cells can give. The controller knows all of this."""

import math

import numpy as np

from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.numerics.arrays import Floats, Indices, Matrix, row_numbers, with_values

# The preferred numbers of IEC 60063. The finer series are rounded powers of ten, but for one value of E192.
_E192 = np.round(10 ** (np.arange(193) / 192), 2)
_E192[_E192 == 9.19] = 9.2
_E24 = (
    np.array([10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91, 100]) / 10
)
_DECADES = {"E24": _E24, "E96": _E192[::2], "E192": _E192}


def stock_ohms(ohms: Floats | float, hardware: Hardware) -> Floats:
    """The value of the hardware's series that is nearest in ratio to each resistance. An infinite one stays so."""
    wanted = np.atleast_1d(np.asarray(ohms, dtype=float))
    if (values := _DECADES.get(hardware.resistor_series)) is None:
        return wanted
    finite, stock = np.isfinite(wanted), wanted.copy()
    decades = 10 ** np.floor(np.log10(wanted[finite]))
    stock[finite] = decades * values[np.sqrt(values[1:] * values[:-1]).searchsorted(wanted[finite] / decades)]
    return stock


def nominal(matrix: Matrix, hardware: Hardware) -> Matrix:
    """The coefficients as they are ordered or programmed. A cell that is left off keeps its entry, at zero."""
    if not matrix.nnz or not is_rounded(hardware):
        return matrix
    sizes = np.abs(matrix.data)
    largest = sizes.max()
    least = largest / hardware.conductance_ratio
    levels = np.maximum(sizes, least)
    if hardware.conductance_bits < math.inf:
        step = (largest - least) / (2**hardware.conductance_bits - 1)
        levels = least + step * np.rint((levels - least) / step)
    on = (sizes >= least / 2) & (levels > 0)
    sizes[on], sizes[~on] = hardware.resistance / stock_ohms(hardware.resistance / levels[on], hardware), 0.0
    return with_values(matrix, np.copysign(sizes, matrix.data))


def is_rounded(hardware: Hardware) -> bool:
    return hardware.resistor_series != "none" or min(hardware.conductance_bits, hardware.conductance_ratio) < math.inf


def wire_factors(matrix: Matrix, hardware: Hardware) -> Floats:
    """What the wires leave of each coefficient, to the first order, if the largest has the network's resistance.

    Cells lie in the order of the matrix. Each loses the drop along the wire that it shares with any other in its line.
    """
    if not (hardware.wire_resistance and matrix.data.any()):
        return np.ones(matrix.nnz)
    losses = np.abs(matrix.data) * (hardware.wire_resistance / hardware.resistance / np.abs(matrix.data).max())
    rows, columns = row_numbers(matrix), matrix.indices
    return 1 / (1 + _shared_drops(rows, columns + 1, losses) + _shared_drops(columns, rows + 1, losses))


def _shared_drops(lines: Indices, places: Indices, losses: Floats) -> Floats:
    """For each cell, the sum over its line of each cell's loss times the length of wire that the two share."""
    order = np.lexsort((places, lines))
    lines, places, losses = lines[order], places[order], losses[order]
    first, end, here = lines.searchsorted(lines), lines.searchsorted(lines, "right"), np.arange(len(lines))
    weighted, plain = np.append(0.0, np.cumsum(losses * places)), np.append(0.0, np.cumsum(losses))
    drops = np.empty(len(lines))
    drops[order] = weighted[here] - weighted[first] + places * (plain[end] - plain[here])
    return drops


def known_errors(matrix: Matrix, hardware: Hardware) -> Floats:
    """By how much rounding and the wires change each coefficient."""
    rounded = nominal(matrix, hardware)
    return np.abs(rounded.data * wire_factors(rounded, hardware) - matrix.data)


def random_errors(matrix: Matrix, hardware: Hardware) -> Floats:
    """The half-width of a uniform error that is as large as the random error of each coefficient."""
    sizes = np.abs(matrix.data)
    largest = sizes.max(initial=0.0)
    errors = np.hypot(hardware.part_error * sizes, math.sqrt(3) * hardware.programming_error * largest)
    if hardware.stuck_off or hardware.stuck_on:
        variance = hardware.stuck_off * sizes**2 + hardware.stuck_on * (largest - sizes) ** 2
        return np.hypot(errors, np.sqrt(3 * variance))
    return errors
