"""One round of cut separation: run every cut family, then select cuts by efficacy and orthogonality."""

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.mip.cuts.covers import separate_covers
from voltbound.digital.mip.cuts.gomory import separate_gomory
from voltbound.digital.mip.cuts.implications import Implications
from voltbound.digital.mip.cuts.rounding import separate_rounding
from voltbound.digital.mip.cuts.workspace import TERM, empty_pool, pooled, separation_data
from voltbound.numerics.arrays import Floats, Matrix
from voltbound.numerics.operations import count

_MOST_PER_ROUND = 100  # each cut is a row of every later relaxation
_MOST_CONSIDERED = 500  # the candidates are compared in pairs, at quadratic cost
_ENTRY_OPERATIONS = 500  # assumed for a round, for each nonzero and port: rows are aggregated and scaled many ways
# Gomory's cuts need a factorisation, so they are sought only with so many integers, and fewer than so many other cuts.
_FEWEST_FOR_GOMORY, _GOMORY_BELOW = 50, 100
_LARGEST_COSINE = 0.8  # a cut more parallel than this to a selected one adds little
_HALF_SCORE_LENGTH = 20  # a cut with this many nonzeros scores half its efficacy
# A round may add this many nonzeros, and this many more for each variable, so that the matrix stays sparse.
_BASE_NONZEROS, _NONZEROS_PER_VARIABLE = 500, 1


class Separator:
    """Finds globally valid cuts for one program, round after round.

    The bounds in `lower` and `upper` must hold for the whole search. With `splits_only`, it finds only cuts that follow
    from one split, and `notes` tells how for each of the last round's.
    """

    def __init__(
        self, program: ConvexProgram, propagator: Propagator, lower: Floats, upper: Floats, splits_only: bool = False
    ) -> None:
        self._splits_only, self.notes = splits_only, list[Floats]()
        self.rows, self._integer = program.rows, propagator.table.integer
        self._bounds = lower[program.rows :].copy(), upper[program.rows :].copy()
        self._implications = Implications(propagator, lower, upper)

    def cuts(self, program: ConvexProgram, x: Floats) -> tuple[Matrix, Floats]:
        """Return A and b of cuts Ax <= b that x violates. `program` may have earlier cuts below its own rows."""
        lower = np.concatenate([program.lower[: program.rows], self._bounds[0]])
        upper = np.concatenate([program.upper[: program.rows], self._bounds[1]])
        data = separation_data(program, self._integer, lower, upper, x=np.clip(x, *self._bounds))
        pool = empty_pool(program, noting=self._splits_only)
        count(_ENTRY_OPERATIONS * (program.nonzeros + len(lower)), "cuts")
        # One call for each cut family. The package's docstring says how to add one.
        if not self._splits_only:
            separate_covers(data, pool, self.rows)
        separate_rounding(data, pool, program.rows)
        self._implications.separate(data, pool)
        if (self._splits_only or self._integer.sum() >= _FEWEST_FOR_GOMORY) and pool.length[0] < _GOMORY_BELOW:
            separate_gomory(data, pool, program)
        matrix, limits, efficacy = pooled(pool, program.variables)
        if self._splits_only:
            notes = pool.notes[: pool.noted[1]]
            efficacy = efficacy * np.isin(np.arange(len(limits)), notes[notes[:, 1] == TERM, 0])
        chosen = [cut for cut in _select(matrix, efficacy) if efficacy[cut]]
        if self._splits_only:
            self.notes = [notes[slice(*notes[:, 0].searchsorted([cut, cut + 1])), 1:] for cut in chosen]
        return matrix[chosen], limits[chosen]


def _select(matrix: Matrix, efficacy: Floats) -> list[int]:
    """Choose cuts greedily by efficacy, skipping nearly parallel ones. Dense cuts slow solves, so rank lower."""
    lengths = np.diff(matrix.indptr)
    order = np.argsort(-efficacy / (1 + lengths / _HALF_SCORE_LENGTH), kind="stable")[:_MOST_CONSIDERED]
    products = (matrix[order] @ matrix[order].T).toarray()
    norms = np.sqrt(products.diagonal())
    parallel = products > _LARGEST_COSINE * np.outer(norms, norms)
    chosen: list[int] = []
    excluded, nonzeros_left = (
        np.zeros(len(order), dtype=bool),
        _BASE_NONZEROS + _NONZEROS_PER_VARIABLE * matrix.shape[1],
    )
    for place, cut in enumerate(order.tolist()):
        if not excluded[place] and len(chosen) < _MOST_PER_ROUND and lengths[cut] <= nonzeros_left:
            chosen.append(cut)
            excluded |= parallel[place]
            nonzeros_left -= lengths[cut]
    return chosen
