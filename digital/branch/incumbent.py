"""The best point so far, and the bound at which a subproblem cannot improve on it."""

import math

import numpy as np

from circuits.arrays import Floats, row_numbers
from circuits.program import ConvexProgram
from digital.certificates import assess_point, prepare
from digital.model.domain_table import DomainTable, neighbours
from digital.options import Options


class Incumbent:
    """A point is rounded into its domains, checked and valued on the user's own problem."""

    def __init__(self, program: ConvexProgram, table: DomainTable, options: Options) -> None:
        self.x: Floats | None = None
        self.objective = self.cutoff = math.inf
        self._constant, self._table, self._options = program.constant, table, options
        largest = np.full(len(program.lower), 1e-100)
        np.maximum.at(largest, row_numbers(program.matrix), np.abs(program.matrix.data))
        self._data = prepare(program, 1 / largest)  # a row of small coefficients is held to its own size
        self._no_prices = np.zeros(program.rows)

    def offer(self, x: Floats, tolerance: float) -> bool:
        """Say whether the point is feasible, and keep it if it is also the best."""
        below, above, point = np.empty_like(x), np.empty_like(x), np.empty_like(x)
        neighbours(self._table, x, below, above)
        value, violation, _ = assess_point(
            self._data, np.where(x - below <= above - x, below, above), self._no_prices, point
        )
        if violation <= tolerance and value + self._constant < self.objective:
            self.x, self.objective = point + 0.0, value + self._constant
            self.cutoff = self.objective - 0.99 * self._options.allowed_gap(self.objective)
        return violation <= tolerance
