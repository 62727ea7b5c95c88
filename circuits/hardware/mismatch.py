"""Component mismatch: the error of each part of one particular machine, drawn from a seed."""

import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltbound.circuits.hardware.conductances import nominal, wire_factors
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.numerics.arrays import Floats, Matrix, row_numbers, with_values

# A seed must keep drawing the machine that stored studies were run on, so these kinds keep their first keys.
_RELEASED_KEYS = {"node capacitor": 0x547A1B34, "port inductor": 0xFC2A69E4}
_LEAST_WRITTEN = 0.01  # of its intended conductance; an error cannot make a cell negative


@dataclass(frozen=True)
class Mismatch:
    """The component errors of one machine.

    An error is a hash of the seed and the part's kind and position, so a part keeps it whatever network is wired.
    """

    hardware: Hardware
    seed: int

    def uniform(self, kind: str, *places: Any) -> Floats:
        """Return an independent uniform number between -1 and 1 for each position."""
        state = _mixed(np.array([self.seed], dtype=np.uint64))
        for key in (_RELEASED_KEYS.get(kind) or zlib.crc32(kind.encode()), *places):
            state = _mixed(state + _mixed(np.atleast_1d(key).astype(np.uint64)))
        # The top 53 bits fill a double's significand.
        return (state >> np.uint64(11)) * 2.0**-52 - 1

    def factors(self, kind: str, *places: Any) -> Floats:
        """Return the ratio of each part's true value to its nominal one."""
        return (
            1
            + self.hardware.tolerance * self.uniform(kind, *places)
            + self._drift(self.hardware.part_drift, kind, places)
        )

    def cells(self, kind: str, matrix: Matrix) -> Matrix:
        """Return the coefficients after rounding, programming and the wires, but before the parts' own errors."""
        hardware, matrix = self.hardware, nominal(matrix, self.hardware)
        if hardware.programming_error and matrix.nnz:
            from scipy.special import erfinv

            sizes = np.abs(matrix.data)
            normal = math.sqrt(2) * erfinv(self.uniform(f"{kind} cell", row_numbers(matrix), matrix.indices))
            written = np.maximum(sizes + hardware.programming_error * sizes.max() * normal, _LEAST_WRITTEN * sizes)
            matrix = with_values(matrix, np.sign(matrix.data) * written)
        return with_values(matrix, matrix.data * wire_factors(matrix, hardware)) if hardware.wire_resistance else matrix

    def crossbar(self, kind: str, matrix: Matrix) -> Matrix:
        """Return the matrix with each coefficient's error applied."""
        return with_values(
            matrix, self.cells(kind, matrix).data * self.factors(kind, row_numbers(matrix), matrix.indices)
        )

    def offsets(self, kind: str, *places: Any) -> Floats:
        """Return the input offset voltage of each amplifier."""
        hardware = self.hardware
        return hardware.amplifier_offset * self.uniform(kind, *places) + self._drift(
            hardware.offset_drift, kind, places
        )

    def _drift(self, coefficient: float, kind: str, places: tuple[Any, ...]) -> Floats | float:
        """Each part has a temperature coefficient of its own, of either sign."""
        warming = self.hardware.warming
        return coefficient * warming * self.uniform(f"{kind} drift", *places) if warming else 0.0


def port_places(rows: int, variables: int) -> NDArray[np.int64]:
    """Number the ports' positions: odd for rows and even for variables, so that adding a row moves no other port."""
    return np.concatenate([2 * np.arange(rows) + 1, 2 * np.arange(variables)])


def _mixed(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Apply the SplitMix64 hash. NumPy's generators cannot jump to many positions at once."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
