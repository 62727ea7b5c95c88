"""Write zones, lists of values and small integers as binaries, for a solver that branches on nothing else."""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.comparison.solver_result import UnsupportedError
from voltbound.digital.model.model import Model
from voltbound.numerics.arrays import Mask, as_csr

_MOST_BITS = 10  # of an integer


def with_binaries(model: Model) -> tuple[ConvexProgram, Mask]:
    """The program with binaries and their rows appended, and a mask of the variables that must lie on a bound."""
    program, either, added = model.program, np.zeros(model.program.variables, dtype=bool), 0
    rows: list[tuple[dict[int, float], float, float]] = []  # each with its entries and its two limits
    for j in np.flatnonzero(model.table.discrete).tolist():
        domain = model.domains[j]
        (low, high), pieces = domain.hull, domain.pieces
        if not pieces or low == high:
            continue
        if math.isinf(high - low):
            raise UnsupportedError("it is given no discrete variable without bounds")
        if pieces == ((low, low), (high, high)) or (domain.integer and high - low == 1):
            either[j] = True
            continue
        if len(pieces) > 1:
            # Binary k says that the variable is past gap k, so that a branch splits its range there.
            past = range(program.variables + added, program.variables + added + len(pieces) - 1)
            lows, highs = (
                {j: 1.0} | dict(zip(past, -np.diff(ends), strict=True)) for ends in zip(*pieces, strict=True)
            )
            rows += (
                [(lows, low, low)]
                if lows == highs and pieces[0][1] == low
                else [(lows, low, math.inf), (highs, -math.inf, pieces[0][1])]
            )
            rows += [({k: 1.0, following: -1.0}, 0.0, math.inf) for k, following in pairwise(past)]
            added += len(past)
        if domain.integer and any(a < b for a, b in pieces):
            if (bits := int(high - low).bit_length()) > _MOST_BITS:
                raise UnsupportedError(f"it is given no integer of more than {2**_MOST_BITS} values")
            digits = {program.variables + added + k: -(2.0 ** (bits - 1 - k)) for k in range(bits)}
            rows.append(({j: 1.0} | digits, low, low))
            added += bits
    links = sparse.lil_array((len(rows), program.variables + added))
    for i, (entries, _, _) in enumerate(rows):
        links[i, list(entries)] = list(entries.values())
    m, padded = program.rows, sparse.hstack([program.matrix, as_csr((program.rows, added))])
    return ConvexProgram(
        cost=np.append(program.cost, np.zeros(added)),
        quadratic=as_csr(sparse.block_diag([program.quadratic, as_csr((added, added))])),
        matrix=as_csr(sparse.vstack([padded, links])),
        lower=np.concatenate([program.lower[:m], [row[1] for row in rows], program.lower[m:], np.zeros(added)]),
        upper=np.concatenate([program.upper[:m], [row[2] for row in rows], program.upper[m:], np.ones(added)]),
        constant=program.constant,
    ), np.append(either, np.ones(added, dtype=bool))
