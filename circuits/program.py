"""The convex program that one network solves."""

from dataclasses import dataclass

import numpy as np

from circuits.arrays import Floats, Mask, Matrix


@dataclass(frozen=True)
class ConvexProgram:
    """Minimise constant + cost'x + x'Qx/2 subject to lower <= Kx <= upper, where K is `matrix` above the identity.

    A row of K is a *port*: first the constraints, then one for the bounds of each variable.
    """

    cost: Floats
    quadratic: Matrix  # Q, both triangles
    matrix: Matrix
    lower: Floats
    upper: Floats
    constant: float = 0.0

    @property
    def rows(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def variables(self) -> int:
        return len(self.cost)

    @property
    def nonzeros(self) -> int:
        return int(self.matrix.nnz + self.quadratic.nnz)

    @property
    def empty_ports(self) -> Mask:
        """The ports whose limits allow no value."""
        return (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)

    def objective(self, x: Floats) -> float:
        value = self.constant + self.cost @ x
        return float(value + x @ (self.quadratic @ x) / 2 if self.quadratic.nnz else value)
