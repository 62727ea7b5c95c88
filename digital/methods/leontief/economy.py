"""The normal form: maximise c'x subject to x <= b + Ax and low <= x <= high, with A >= 0 and productive.

Each variable is the output of a *sector*, its upper bound is its *cap*, and the duals of the rows are *prices*.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltbound.digital.tolerances import ROUNDING
from voltbound.numerics.arrays import Floats, Matrix, Rows
from voltbound.numerics.kernels import kernel
from voltbound.numerics.operations import count

_REPAIR_SWEEPS = 12  # a repair stays cheap, since what the sweeps leave is removed in one step
_EXACT = 1e-12  # a row that holds to this share of its terms needs no repair


@dataclass(frozen=True)
class Economy:
    """A model in the normal form. `witness` is positive, and so is (I - A) times it, which proves A productive."""

    matrix: Matrix
    b: Floats
    c: Floats
    low: Floats
    high: Floats
    witness: Floats

    @cached_property
    def rows(self) -> Rows:
        start, columns = (
            part.astype(np.int32, copy=False).view(np.uint32) for part in (self.matrix.indptr, self.matrix.indices)
        )
        return Rows(start, columns, self.matrix.data)

    @cached_property
    def surplus(self) -> Floats:
        """(I - A) times the witness."""
        return np.asarray(self.witness - self.matrix @ self.witness)

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """Bounds that contain an optimum. Far and infinite ones are brought near where the structure allows."""
        ratios = self.b / self.surplus
        high = np.minimum(self.high, (2 * max(ratios.max(), 0.0) + 1) * self.witness)
        if self.c.min() < 0:
            return self.low, high
        # The greatest feasible point is optimal, and it lies above depth * witness.
        depth = 2 * min(ratios.min(), (high / self.witness).min(), 0.0) - 1
        return np.maximum(self.low, depth * self.witness), high

    def count_sweeps(self, sweeps: int) -> None:
        """Charge the controller for this many products with the matrix, each with a few operations for a sector."""
        count(sweeps * 2 * (self.matrix.nnz + 3 * len(self.c)), "decomposition")

    def bound(self, prices: Floats) -> float:
        """The Lagrangian upper bound on c'x, which is valid for any prices."""
        prices, (low, high) = np.maximum(prices, 0.0), self.box
        self.count_sweeps(1)
        input_prices = prices @ self.matrix
        gains, terms = self.c - prices + input_prices, np.abs(self.c) + prices + input_prices
        at = np.where(gains > 0, high, np.where(gains < 0, low, np.clip(0.0, low, high)))
        # A gain of the size of rounding error may have the other sign, and so be worth the whole range.
        farthest = np.maximum(np.abs(high), np.abs(np.where(np.isfinite(low), low, 0.0)))
        reach = np.where(np.abs(gains) > ROUNDING * terms, np.abs(at), farthest)
        return float(self.b @ prices + gains @ at + ROUNDING * (np.abs(self.b) @ prices + terms @ reach))

    @cached_property
    def _room_at_low(self) -> Floats | None:
        """The slack of the rows at x = low, if that point is strictly feasible."""
        room = self.b + self.matrix @ self.low - self.low if np.isfinite(self.low).all() else None
        return room if room is not None and room.min() > 0 else None

    def repaired(self, x: Floats, accuracy: float, digital: Counter[str]) -> Floats | None:
        """A feasible point just below x, or None. Gauss-Seidel sweeps lower x, and a last step removes the rest.

        `digital` counts each of these that moves x.
        """
        x = np.clip(x, self.low, self.high)
        for _ in range(_REPAIR_SWEEPS):
            fall = descend(self.rows, self.b, x)
            self.count_sweeps(1)
            digital["repair"] += int(fall > 0)
            if fall <= accuracy:
                break
        x = np.maximum(x, self.low)
        supply = self.b + self.matrix @ x
        excess = x - supply
        if (excess <= _EXACT * (np.abs(x) + np.abs(supply) + np.abs(self.b))).all():
            return x
        digital["repair"] += 1
        if self._room_at_low is not None:
            return np.asarray(self.low + (x - self.low) / (1 + (excess / self._room_at_low).max()))
        x -= (excess / self.surplus).max() * self.witness
        return x if (x >= self.low).all() else None


@kernel
def descend(matrix: Rows, b: Floats, x: Floats) -> float:
    """One sweep of x <- min(x, b + Ax). Returns the largest fall, as a share of its row's terms."""
    largest = 0.0
    for i in range(len(x)):
        supply = b[i]
        for p in range(matrix.start[i], matrix.start[i + 1]):
            supply += matrix.values[p] * x[matrix.columns[p]]
        if supply < x[i]:
            largest, x[i] = max(largest, (x[i] - supply) / (abs(x[i]) + abs(supply) + abs(b[i]))), supply
    return largest
