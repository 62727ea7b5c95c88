"""Find the cuts that a point violates, and choose a few that differ from one another."""

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Matrix
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.mip.cuts.covers import separate_covers
from voltbound.digital.mip.cuts.implications import Implications
from voltbound.digital.mip.cuts.rounding import separate_rounding
from voltbound.digital.mip.cuts.workspace import empty_pool, pooled, separation_data

_MOST_PER_ROUND = 100
_MOST_CONSIDERED = 500
_LARGEST_COSINE = 0.8


class Separator:
    """The limits of the variables must hold for the whole search. Cuts are added as rows below the program's own."""

    def __init__(self, program: ConvexProgram, propagator: Propagator, lower: Floats, upper: Floats) -> None:
        self.rows, self._integer = program.rows, propagator.table.integer
        self._bounds = lower[program.rows :].copy(), upper[program.rows :].copy()
        self._implications = Implications(propagator, lower, upper)

    def cuts(self, program: ConvexProgram, x: Floats) -> tuple[Matrix, Floats]:
        """Returns A and b for Ax <= b."""
        lower = np.concatenate([program.lower[: program.rows], self._bounds[0]])
        upper = np.concatenate([program.upper[: program.rows], self._bounds[1]])
        data, pool = (
            separation_data(program, self._integer, lower, upper, np.clip(x, *self._bounds)),
            empty_pool(program),
        )
        separate_covers(data, pool, self.rows)
        separate_rounding(data, pool, program.rows)
        self._implications.separate(data, pool)
        matrix, limits, efficacy = pooled(pool, program.variables)
        chosen = _varied(matrix, efficacy)
        return matrix[chosen], limits[chosen]


def _varied(matrix: Matrix, efficacy: Floats) -> list[int]:
    """A long cut slows every later relaxation, so it must be deeper to be chosen."""
    lengths = np.diff(matrix.indptr)
    order = np.argsort(-efficacy / (1 + lengths / 100), kind="stable")[:_MOST_CONSIDERED]
    products = (matrix[order] @ matrix[order].T).toarray()
    norms = np.sqrt(products.diagonal())
    alike = products > _LARGEST_COSINE * np.outer(norms, norms)
    chosen: list[int] = []
    covered, room = np.zeros(len(order), dtype=bool), 1000 + 2 * matrix.shape[1]
    for place, cut in enumerate(order.tolist()):
        if not covered[place] and len(chosen) < _MOST_PER_ROUND and lengths[cut] <= room:
            chosen.append(cut)
            covered |= alike[place]
            room -= lengths[cut]
    return chosen
