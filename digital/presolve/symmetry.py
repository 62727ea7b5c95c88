"""Put interchangeable variables in order, so that the tree does not visit their permutations."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from circuits.arrays import tidy
from digital.cuts.separator import with_rows
from digital.lifting.lifted import Lifted


def ordered(model: Lifted) -> Lifted:
    """For variables with nonconvex costs or forbidden zones that differ in their linear costs at most.

    Swapping the values of two of them breaks no row, so in some optimum the cheaper one is never the smaller.
    """
    program, table, quadratic = model.program, model.table, model.program.quadratic
    if not (len(table.lows) or model.curves):
        return model
    candidates = set(np.flatnonzero(np.diff(table.start)).tolist()) | model.curves.keys()
    if len(candidates) < 2:
        return model
    columns, bends, twins = program.by_columns, defaultdict(list), defaultdict(list)
    if program.bends:
        for row, j, curve in zip(program.bends.rows, program.bends.columns, program.bends.curves, strict=True):
            bends[j].append((row, curve))
    for j in sorted(candidates):
        own, entries, pieces = (slice(*start[j : j + 2]) for start in (quadratic.indptr, columns.start, table.start))
        if entries.start < entries.stop and (quadratic.indices[own] == j).all():
            arrays = columns.columns[entries], columns.values[entries], table.lows[pieces], table.highs[pieces]
            box = program.lower[program.rows + j], program.upper[program.rows + j], table.integer[j]
            costs = quadratic.data[own].sum(), model.curves.get(j), tuple(bends[j])
            twins[(*(array.tobytes() for array in arrays), *box, *costs)].append(j)
    pairs = [pair for group in twins.values() for pair in pairwise(sorted(group, key=program.cost.__getitem__))]
    if not pairs:
        return model
    places = np.repeat(np.arange(len(pairs)), 2), np.ravel(pairs)
    rows = tidy((np.tile([-1.0, 1.0], len(pairs)), places), (len(pairs), program.variables))
    return replace(model, program=with_rows(program, np.ones(program.rows, dtype=bool), rows, np.zeros(len(pairs))))
