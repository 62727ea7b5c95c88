"""Leontief input-output problems, stated as arrays."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.errors import InputError
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.domain_table import continuous
from voltbound.digital.model.model import Model
from voltbound.models.from_arrays import as_finite, as_matrix, as_names, as_numbers, as_vector
from voltbound.models.problem import Problem
from voltbound.numerics.arrays import Floats, Matrix, as_csr


class Leontief(Problem):
    """An input-output problem: maximise c'x subject to (I - A)x <= b and 0 <= x <= d.

    By default it is solved by Hamidov's relaxation method; see docs/guides/leontief.md. Each sector has one
    variable and one row, and both bear its name. A vector may be given as one number for all sectors.

    Args:
        A: The square, nonnegative matrix of input coefficients, dense or SciPy sparse. A[i, j] is the amount of
            product i that one unit of product j uses.
        b: The upper limit on each sector's net output.
        c: The value of one unit of each sector's output, of either sign.
        d: The capacity of each sector. None means no upper bounds.
        names: The names of the sectors. The default is x0, x1, and so on.

    Raises:
        InputError: If an array has the wrong shape or an invalid entry, two names are equal, or a diagonal entry of
            A is 1 or more. Whether the whole economy is productive is checked when it is solved.
    """

    def __init__(self, A: Any, b: Any, c: Any, d: Any = None, *, names: Sequence[str] | None = None) -> None:
        matrix = _net_output(A)
        count = matrix.shape[0]
        self._build(
            matrix,
            row_lower=np.full(count, -np.inf),
            row_upper=as_finite("b", b, count),
            cost=-as_finite("c", c, count),
            capacity=as_vector("d", d, count, math.inf),
            names=names,
            maximize=True,
        )

    @classmethod
    def least_output(
        cls, A: Any, demand: Any, *, cost: Any = 1.0, capacity: Any = None, names: Sequence[str] | None = None
    ) -> Self:
        """State the opposite problem: minimise cost'x subject to (I - A)x >= demand and 0 <= x <= capacity.

        Args:
            A: The square, nonnegative matrix of input coefficients, dense or SciPy sparse.
            demand: The final demand for each sector's product.
            cost: The cost of one unit of each sector's output.
            capacity: The largest output of each sector. None means no upper bounds.
            names: The names of the sectors. The default is x0, x1, and so on.

        Returns:
            The problem.

        Raises:
            InputError: For the same reasons as the constructor.
        """
        problem, matrix = cls.__new__(cls), _net_output(A)
        count = matrix.shape[0]
        problem._build(
            matrix,
            row_lower=as_finite("demand", demand, count),
            row_upper=np.full(count, np.inf),
            capacity=as_vector("capacity", capacity, count, math.inf),
            cost=as_finite("cost", cost, count).copy(),
            names=names,
            maximize=False,
        )
        return problem

    def _build(
        self,
        matrix: Matrix,
        *,
        row_lower: Floats,
        row_upper: Floats,
        cost: Floats,
        capacity: Floats,
        names: Sequence[str] | None,
        maximize: bool,
    ) -> None:
        """Make the model straight from the arrays, since a Builder would take several times their memory."""
        count = len(cost)
        sectors = tuple(as_names("names", names, "x", count))
        if names is not None and len(set(sectors)) < count:
            raise InputError("two sectors have the same name")
        if (used_up := matrix.diagonal() <= 0).any():
            name = sectors[int(np.argmax(used_up))]
            raise InputError(f"the economy is not productive: {name!r} uses up at least all that it makes")
        lower, upper = np.concatenate([row_lower, np.zeros(count)]), np.concatenate([row_upper, capacity])
        self._model = Model(
            names=sectors,
            row_names=sectors,
            maximize=maximize,
            program=ConvexProgram(cost=cost, quadratic=as_csr((count, count)), matrix=matrix, lower=lower, upper=upper),
            domains=_OutputDomains(capacity),
            table=continuous(count),
            nonlinear={},
            preferred_method="leontief",
        )


class _OutputDomains(Sequence[Domain]):
    """The domain [0, capacity] of each sector, made on demand to save memory."""

    def __init__(self, capacity: Floats) -> None:
        self._capacity = capacity.copy()

    def __len__(self) -> int:
        return len(self._capacity)

    def __getitem__(self, j: Any) -> Any:
        return Domain.of(0.0, self._capacity[j])


def _net_output(A: Any) -> Matrix:
    """Check A, and return I - A."""
    inputs = A if sparse.issparse(A) else np.atleast_2d(as_numbers("A", A))
    inputs = as_matrix("A", inputs, inputs.shape[0])
    if not inputs.shape[0] or inputs.data.min(initial=0.0) < 0:
        raise InputError("A must have at least one sector, and no negative entry")
    return sparse.csr_array(sparse.eye_array(inputs.shape[0], format="csr") - inputs)
