"""Leontief input-output problems, from arrays."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats, Matrix, as_csr
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.errors import InputError
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.domain_table import continuous
from voltbound.digital.model.model import Model
from voltbound.models.from_arrays import as_finite, as_matrix, as_names, as_numbers, as_vector
from voltbound.models.problem import Problem


class Leontief(Problem):
    """Maximise c'x subject to (I - A)x <= b and 0 <= x <= d. A is dense or SciPy sparse, and never negative.

    Each row has the name of its sector. See docs/leontief.md.
    """

    def __init__(self, A: Any, b: Any, c: Any, d: Any = None, *, names: Sequence[str] | None = None) -> None:
        matrix = _net_output(A)
        count = matrix.shape[0]
        limits = np.full(count, -np.inf), as_finite("b", b, count)
        self._set(matrix, limits, -as_finite("c", c, count), as_vector("d", d, count, math.inf), names, True)

    @classmethod
    def least_output(
        cls, A: Any, demand: Any, *, cost: Any = 1.0, capacity: Any = None, names: Sequence[str] | None = None
    ) -> Self:
        """The mirror problem: minimise cost'x subject to (I - A)x >= demand and 0 <= x <= capacity."""
        problem, matrix = cls.__new__(cls), _net_output(A)
        count = matrix.shape[0]
        limits, caps = (
            (as_finite("demand", demand, count), np.full(count, np.inf)),
            as_vector("capacity", capacity, count, math.inf),
        )
        problem._set(matrix, limits, as_finite("cost", cost, count).copy(), caps, names, False)
        return problem

    def _set(
        self,
        matrix: Matrix,
        limits: tuple[Floats, Floats],
        cost: Floats,
        caps: Floats,
        names: Sequence[str] | None,
        maximize: bool,
    ) -> None:
        """Straight from the arrays: a builder's objects would take several times their memory."""
        count = len(cost)
        sectors = tuple(as_names("names", names, "x", count))
        if names is not None and len(set(sectors)) < count:
            raise InputError("two sectors have the same name")
        if (used_up := matrix.diagonal() <= 0).any():
            name = sectors[int(np.argmax(used_up))]
            raise InputError(f"the economy is not productive: {name!r} uses up at least all that it makes")
        lower, upper = np.concatenate([limits[0], np.zeros(count)]), np.concatenate([limits[1], caps])
        self._model = Model(
            names=sectors,
            row_names=sectors,
            maximize=maximize,
            program=ConvexProgram(cost, as_csr((count, count)), matrix, lower, upper),
            domains=_Boxes(caps),
            table=continuous(count),
            nonlinear={},
            preferred_method="leontief",
        )


class _Boxes(Sequence[Domain]):
    def __init__(self, caps: Floats) -> None:
        self._caps = caps.copy()

    def __len__(self) -> int:
        return len(self._caps)

    def __getitem__(self, j: Any) -> Any:
        return Domain.of(0.0, self._caps[j])


def _net_output(A: Any) -> Matrix:
    inputs = A if sparse.issparse(A) else np.atleast_2d(as_numbers("A", A))
    inputs = as_matrix("A", inputs, inputs.shape[0])
    if not inputs.shape[0] or inputs.data.min(initial=0.0) < 0:
        raise InputError("A must have at least one sector, and no negative entry")
    return sparse.csr_array(sparse.eye_array(inputs.shape[0], format="csr") - inputs)
