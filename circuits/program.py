"""The convex program that one network solves."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from circuits.arrays import Floats, Mask, Matrix, Rows, rows_of
from circuits.bends import Bends
from circuits.patterns import transposed


@dataclass(frozen=True)
class ConvexProgram:
    """Minimise constant + cost'x + x'Qx/2 subject to lower <= Kx <= upper, where K is `matrix` above the identity.

    A row of K is a *port*: first the constraints, then one for the bounds of each variable. `bends` adds smooth
    convex terms to the objective and the rows.
    """

    cost: Floats
    quadratic: Matrix  # Q, both triangles
    matrix: Matrix
    lower: Floats
    upper: Floats
    constant: float = 0.0
    bends: Bends | None = None

    @property
    def rows(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def variables(self) -> int:
        return len(self.cost)

    @property
    def nonzeros(self) -> int:
        return int(self.matrix.nnz + self.quadratic.nnz + (len(self.bends.rows) if self.bends else 0))

    @cached_property
    def by_rows(self) -> Rows:
        return rows_of(self.matrix)

    @cached_property
    def by_columns(self) -> Rows:
        return transposed(self.matrix)

    @property
    def empty_ports(self) -> Mask:
        """The ports whose limits allow no value."""
        return (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)

    @property
    def linear_part(self) -> "ConvexProgram":
        """Without the smooth terms, and with no limit on the rows that had any."""
        if not self.bends:
            return self
        upper = self.upper.copy()
        upper[self.bends.rows[self.bends.in_rows]] = np.inf
        return replace(self, upper=upper, bends=None)

    def objective(self, x: Floats) -> float:
        """Without the smooth terms."""
        value = self.constant + self.cost @ x
        return float(value + x @ (self.quadratic @ x) / 2 if self.quadratic.nnz else value)
