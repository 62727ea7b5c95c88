"""The convex program that one network solves."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from voltbound.circuits.smooth_terms import SmoothTerms
from voltbound.numerics.arrays import Floats, Mask, Matrix, Rows, as_csr, rows_of, submatrix
from voltbound.numerics.patterns import transposed


@dataclass(frozen=True)
class ConvexProgram:
    """Minimise constant + cost'x + x'Qx/2 subject to lower <= Kx <= upper, where K is `matrix` above the identity.

    A row of K is a *port*: first the constraints, then one for the bounds of each variable. `smooth_terms` adds smooth
    convex terms to the objective and the rows.
    """

    cost: Floats
    quadratic: Matrix  # Q, both triangles
    matrix: Matrix
    lower: Floats
    upper: Floats
    constant: float = 0.0
    smooth_terms: SmoothTerms | None = None

    @property
    def rows(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def variables(self) -> int:
        return len(self.cost)

    @property
    def nonzeros(self) -> int:
        return int(self.matrix.nnz + self.quadratic.nnz + (len(self.smooth_terms.rows) if self.smooth_terms else 0))

    @cached_property
    def by_rows(self) -> Rows:
        return rows_of(self.matrix)

    @cached_property
    def by_columns(self) -> Rows:
        return transposed(self.matrix)

    @cached_property
    def squares(self) -> Floats:
        """The diagonal of Q."""
        return np.asarray(self.quadratic.diagonal())

    @property
    def empty_ports(self) -> Mask:
        """A mask of the ports whose interval from lower to upper is empty."""
        return (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)

    @property
    def linear_part(self) -> "ConvexProgram":
        """The program without its smooth terms. Rows that had any are left free."""
        if not self.smooth_terms:
            return self
        upper = self.upper.copy()
        upper[self.smooth_terms.rows[self.smooth_terms.in_rows]] = np.inf
        return replace(self, upper=upper, smooth_terms=None)

    def with_vectors(self, cost: Floats, lower: Floats, upper: Floats) -> "ConvexProgram":
        """The program with these costs and limits. It shares what has been computed from the matrix."""
        other = copy(self)
        vars(other).update(cost=cost, lower=lower, upper=upper)
        return other

    def objective(self, x: Floats) -> float:
        """Evaluate the linear and quadratic objective, leaving out the smooth terms."""
        value = self.constant + self.cost @ x
        return float(value + x @ (self.quadratic @ x) / 2 if self.quadratic.nnz else value)


def with_rows(program: ConvexProgram, kept: Mask, cuts: Matrix, limits: Floats) -> ConvexProgram:
    """Return the program with only the `kept` rows, followed by the rows `cuts @ x <= limits`."""
    rows = program.rows
    old = submatrix(program.matrix, kept, np.ones(program.variables, dtype=bool))
    return replace(
        program,
        matrix=as_csr(sparse.vstack([old, cuts], format="csr")),
        lower=np.concatenate([program.lower[:rows][kept], np.full(len(limits), -np.inf), program.lower[rows:]]),
        upper=np.concatenate([program.upper[:rows][kept], limits, program.upper[rows:]]),
    )
