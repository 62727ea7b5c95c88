"""Component mismatch: the error of each part of one particular machine, drawn from a seed."""

import math
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from voltbound.circuits.hardware.conductances import nominal, wire_factors
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.numerics.arrays import Floats, Indices, Matrix, row_numbers, with_values
from voltbound.numerics.kernels import inner, kernel

# A seed must keep drawing the machine that stored studies were run on, so these kinds keep their first keys.
_RELEASED_KEYS = {"node capacitor": 0x547A1B34, "port inductor": 0xFC2A69E4}
_LEAST_WRITTEN = 0.01  # of its intended conductance; an error cannot make a cell negative
_LEAST_STUCK = 1e-6  # of the largest conductance; a cell that is stuck off still has a finite resistance


class Place(NamedTuple):
    """Where a part is on the board, whatever else is wired."""

    kind: str
    role: str
    stage: str
    nets: tuple[str, ...]


@dataclass(frozen=True)
class Mismatch:
    """The component errors of one machine.

    An error is a hash of the seed and the part's kind and position, so a part keeps it whatever network is wired.
    """

    hardware: Hardware
    seed: int
    adjusted: tuple[tuple[Place, float], ...] = ()  # the parts that the hardware's `adjust` names, with their factors

    def uniform(self, kind: str, *places: Any) -> Floats:
        """Return an independent uniform number between -1 and 1 for each position."""
        state = np.full(max(map(np.size, places), default=1), self.seed, dtype=np.uint64)
        _mix(state)
        for key in (_RELEASED_KEYS.get(kind) or zlib.crc32(kind.encode()), *places):
            _absorb(state, np.asarray(key, dtype=np.int64).ravel())
        # The top 53 bits fill a double's significand.
        return (state >> np.uint64(11)) * 2.0**-52 - 1

    def factors(self, kind: str, *places: Any) -> Floats:
        """Return the ratio of each part's true value to its nominal one."""
        return (
            1
            + self.hardware.tolerance * self.uniform(kind, *places)
            + self._drift(self.hardware.part_drift, self.hardware.part_ageing, kind, places)
        )

    def cells(self, kind: str, matrix: Matrix) -> Matrix:
        """The coefficients after rounding, programming, faults and wires, but before the parts' own errors."""
        hardware, matrix = self.hardware, nominal(matrix, self.hardware)
        largest = np.abs(matrix.data).max(initial=0.0)
        if hardware.programming_error and matrix.nnz:
            from scipy.special import erfinv

            sizes = np.abs(matrix.data)
            normal = math.sqrt(2) * erfinv(self.uniform(f"{kind} cell", row_numbers(matrix), matrix.indices))
            written = np.maximum(sizes + hardware.programming_error * largest * normal, _LEAST_WRITTEN * sizes)
            matrix = with_values(matrix, np.sign(matrix.data) * written)
        if (hardware.stuck_off or hardware.stuck_on) and matrix.nnz:
            # Both directions of a coefficient are cells of their own, so a fault strikes only one.
            lot = (1 + self.uniform(f"{kind} fault", row_numbers(matrix), matrix.indices)) / 2
            least = largest * max(1 / hardware.conductance_ratio, _LEAST_STUCK)
            faults = [lot < hardware.stuck_off, lot >= 1 - hardware.stuck_on]
            matrix = with_values(
                matrix, np.sign(matrix.data) * np.select(faults, [least, largest], np.abs(matrix.data))
            )
        return with_values(matrix, matrix.data * wire_factors(matrix, hardware)) if hardware.wire_resistance else matrix

    def offsets(self, kind: str, *places: Any) -> Floats:
        """Return the input offset voltage of each amplifier."""
        hardware = self.hardware
        return hardware.amplifier_offset * self.uniform(kind, *places) + self._drift(
            hardware.offset_drift, hardware.offset_ageing, kind, places
        )

    def bends(self, kind: str, places: Indices, shares: Floats) -> Floats:
        """The nonlinearity of converters at these shares of their range, as a share of the largest.

        Each has a curve of its own, with an odd and an even part, which is exact at zero and at both ends.
        """
        wave = np.sin(np.pi * np.clip(shares, -1, 1))
        return wave * (self.uniform(f"{kind} odd", places) + wave * self.uniform(f"{kind} even", places)) / 2

    def _drift(self, per_kelvin: float, ageing: float, kind: str, places: tuple[Any, ...]) -> Floats | float:
        """Each part has a temperature coefficient and a rate of ageing of its own, of either sign."""
        warming, aged = self.hardware.warming, self.hardware.aged
        drift = per_kelvin * warming * self.uniform(f"{kind} drift", *places) if warming else 0.0
        return drift + ageing * aged * self.uniform(f"{kind} ageing", *places) if aged else drift


@kernel
def _mix(state: NDArray[np.uint64]) -> None:
    for k in range(len(state)):
        state[k] = _mixed(state[k])


@kernel
def _absorb(state: NDArray[np.uint64], keys: Indices) -> None:
    for k in range(len(state)):
        state[k] = _mixed(state[k] + _mixed(np.uint64(keys[min(k, len(keys) - 1)])))


@inner
def _mixed(state: np.uint64) -> np.uint64:
    """Apply the SplitMix64 hash. NumPy's generators cannot jump to many positions at once."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
