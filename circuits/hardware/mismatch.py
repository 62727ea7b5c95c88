"""One particular machine: the error of each of its parts, drawn once from a seed."""

import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.numerics.arrays import Floats, Matrix, row_numbers, with_values

# A seed must keep drawing the machine that stored studies were run on, so these kinds keep their first keys.
_RELEASED_KEYS = {"node capacitor": 0x547A1B34, "port inductor": 0xFC2A69E4}


@dataclass(frozen=True)
class Mismatch:
    """A part is known by its kind and its place, so it keeps its error whatever network is wired."""

    hardware: Hardware
    seed: int

    def uniform(self, kind: str, *places: Any) -> Floats:
        """A number between -1 and 1 for each place, independent of every other."""
        state = _mixed(np.array([self.seed], dtype=np.uint64))
        for key in (_RELEASED_KEYS.get(kind) or zlib.crc32(kind.encode()), *places):
            state = _mixed(state + _mixed(np.atleast_1d(key).astype(np.uint64)))
        return (state >> np.uint64(11)) * 2.0**-52 - 1

    def factors(self, kind: str, *places: Any) -> Floats:
        """The true value of each part, as a share of its nominal one."""
        return 1 + self.hardware.tolerance * self.uniform(kind, *places)

    def crossbar(self, kind: str, matrix: Matrix) -> Matrix:
        return with_values(matrix, matrix.data * self.factors(kind, row_numbers(matrix), matrix.indices))

    def offsets(self, kind: str, *places: Any) -> Floats:
        """Of amplifiers, in volts."""
        return self.hardware.amplifier_offset * self.uniform(kind, *places)


def port_places(rows: int, variables: int) -> NDArray[np.int64]:
    """Odd for rows and even for variables, so that adding a row moves no other port."""
    return np.concatenate([2 * np.arange(rows) + 1, 2 * np.arange(variables)])


def _mixed(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64. NumPy's generators cannot jump to many places at once."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
