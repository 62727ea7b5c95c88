"""The best point so far, and the bound at which a subproblem cannot improve on it."""

import math
from collections.abc import Callable

import numpy as np

from circuits.arrays import Floats, row_numbers
from circuits.program import ConvexProgram
from digital.branch.grid import Grid
from digital.certificates import assess_point, prepare
from digital.model.domain_table import DomainTable, round_into_domains
from digital.options import Options


class Incumbent:
    """A point is restored to the user's own problem, and rounded into its domains, checked and valued there."""

    def __init__(
        self,
        original: ConvexProgram,
        table: DomainTable,
        options: Options,
        restore: Callable[[Floats], Floats],
        grid: Grid,
    ) -> None:
        self.x: Floats | None = None
        self.found_at: Floats | None = None  # the same point, as the search knows it
        self.objective = self.cutoff = math.inf
        self.grid = grid
        self._constant, self._table, self._options, self._restore = original.constant, table, options, restore
        largest = np.full(len(original.lower), 1e-100)
        np.maximum.at(largest, row_numbers(original.matrix), np.abs(original.matrix.data))
        self._data = prepare(original, 1 / largest)  # a row of small coefficients is held to its own size
        self._no_prices = np.zeros(original.rows)

    def offer(self, x: Floats, tolerance: float) -> bool:
        """Say whether the point is feasible, and keep it if it is also the best."""
        whole = self._restore(x)
        point = np.empty_like(whole)
        round_into_domains(self._table, whole, point)
        value, violation, _ = assess_point(self._data, point, self._no_prices, point)
        value += self._constant
        if violation <= tolerance and value < self.objective:
            cutoff = self.grid.least_rising_to(value - 0.99 * self._options.allowed_gap(value))
            self.x, self.found_at, self.objective, self.cutoff = point + 0.0, x, value, cutoff
        return violation <= tolerance
