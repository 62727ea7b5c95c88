"""Symmetry breaking: order interchangeable variables, so that the search does not visit their permutations."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from voltbound.circuits.program import with_rows
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.numerics.arrays import as_csr


def ordered(lifted: Lifted) -> Lifted:
    """Add rows x_j >= x_k between variables that are identical but for their linear costs, j being the cheaper.

    Swapping the values of two such variables violates no row, so some optimum satisfies the new rows. Only variables
    with nonconvex costs or gaps in their domains are considered.
    """
    program, table, quadratic = lifted.program, lifted.table, lifted.program.quadratic
    if lifted.perspectives or not (len(table.lows) or lifted.nonconvex_costs):
        return lifted
    candidates = set(np.flatnonzero(np.diff(table.start)).tolist()) | lifted.nonconvex_costs.keys()
    if len(candidates) < 2:
        return lifted
    columns, smooth_terms, orbits = program.by_columns, defaultdict(list), defaultdict(list)
    if program.smooth_terms:
        for row, j, function in zip(
            program.smooth_terms.rows, program.smooth_terms.columns, program.smooth_terms.functions, strict=True
        ):
            smooth_terms[j].append((row, function))
    for j in sorted(candidates):
        own, entries, pieces = (slice(*start[j : j + 2]) for start in (quadratic.indptr, columns.start, table.start))
        if entries.start < entries.stop and (quadratic.indices[own] == j).all():
            arrays = columns.columns[entries], columns.values[entries], table.lows[pieces], table.highs[pieces]
            box = program.lower[program.rows + j], program.upper[program.rows + j], table.integer[j]
            costs = quadratic.data[own].sum(), lifted.nonconvex_costs.get(j), tuple(smooth_terms[j])
            orbits[(*(array.tobytes() for array in arrays), *box, *costs)].append(j)
    pairs = [pair for group in orbits.values() for pair in pairwise(sorted(group, key=program.cost.__getitem__))]
    if not pairs:
        return lifted
    places = np.repeat(np.arange(len(pairs)), 2), np.ravel(pairs)
    rows = as_csr((np.tile([-1.0, 1.0], len(pairs)), places), (len(pairs), program.variables))
    return replace(lifted, program=with_rows(program, np.ones(program.rows, dtype=bool), rows, np.zeros(len(pairs))))
