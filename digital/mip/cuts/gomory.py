"""Gomory's mixed-integer cuts, without a simplex basis.

The tight rows are combined, by least squares, so that one fractional variable is the only one left between its bounds.
At a vertex that gives its row of the simplex tableau. The combination is then rounded, which is valid for any weights.
"""

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.mip.cuts.rounding import round_combinations
from voltbound.digital.mip.cuts.workspace import CutPool, SeparationData
from voltbound.numerics.arrays import as_csr, rows_of, submatrix
from voltbound.numerics.operations import count, count_factorisation

_MOST_TRIED = 100  # variables in a round, the most fractional first
_LEAST_FRACTIONALITY = 0.02
_TIGHT = 1e-5  # a port this near its limit, relative to its size, is at it
_DAMPING = 1e-7  # keeps the equations solvable when the tight rows are dependent
_LEAST_WEIGHT = 1e-8  # of a row, as a share of the largest; less is rounding error
_MOST_ROWS = 60  # in a combination; more would give a dense cut
_LARGEST_SYSTEM = 50_000  # nonzeros; SuperLU cannot be interrupted


def separate_gomory(data: SeparationData, pool: CutPool, program: ConvexProgram) -> None:
    from scipy.sparse.linalg import splu

    slack = np.minimum(data.value - data.lower, data.upper - data.value)
    tight, held = np.split(slack <= _TIGHT * (1 + np.abs(data.value)), [program.rows])
    x = data.value[program.rows :][~held]
    fractionality = np.abs(x - np.rint(x)) * data.integer[program.rows :][~held]
    tried = np.argsort(-fractionality, kind="stable")[: min(_MOST_TRIED, (fractionality > _LEAST_FRACTIONALITY).sum())]
    block = submatrix(program.matrix, tight, ~held)
    if not (len(tried) and 0 < block.nnz <= _LARGEST_SYSTEM):
        return
    (rows, free), units = block.shape, np.zeros((sum(block.shape), len(tried)))
    system = sparse.block_array([[None, block.T], [block, None]])
    factors = splu(sparse.csc_array(system + sparse.diags_array(np.repeat([_DAMPING, -_DAMPING], [free, rows]))))
    count_factorisation(factors, "cuts")
    count(4 * factors.nnz * len(tried), "cuts")
    units[tried, np.arange(len(tried))] = 1.0
    found = factors.solve(units)[free:].T
    found *= np.abs(found) > _LEAST_WEIGHT * np.abs(found).max(axis=1, keepdims=True)
    found = found[np.count_nonzero(found, axis=1) <= _MOST_ROWS]
    weights = rows_of(as_csr(found))
    round_combinations(data, pool, weights._replace(columns=np.flatnonzero(tight).astype(np.uint32)[weights.columns]))
