"""Write a nonconvex quadratic as a convex one less squares of single variables, as in alpha-BB (Adjiman et al., 1998).

The squares are relaxed by their chords. When bounds change, that alters only costs, whereas McCormick envelopes of the
products would alter the matrix, and so rewire the network.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.model.domain_table import extended
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.digital.tolerances import (
    CONVEXIFICATION_MARGIN,
    NEGATIVE_EIGENVALUE,
    RESIDUAL_EIGENVALUE_SHIFT,
    SQUARED_EQUALITY_RATIO,
)
from voltbound.numerics import univariate
from voltbound.numerics.arrays import Floats, Indices, as_csr
from voltbound.numerics.checkpoints import checkpoint
from voltbound.numerics.univariate import folded, square

# The largest blocks whose shifts are optimised, and whose eigenvalues are computed. Both take cubic time.
_LARGEST_OPTIMISED, _LARGEST_DENSE = 150, 1500
# A block's concave part is written along its eigenvectors if it has this many variables for each negative eigenvalue,
# which leaves fewer to branch on.
_VARIABLES_PER_AXIS = 4
_PENALTY_WEIGHT = 30.0  # of a squared equality, as a multiple of the block's largest entry
_LEAST_WIDTH = 1e-3  # as a share of the block's widest range, so that a fixed variable can be scaled too
# The barrier method needs only rough shifts. It stops when its weight is this share of the mean shift per variable.
_BARRIER_ACCURACY = 1e-4
_BARRIER_REDUCTION = 5  # divides the weight after each centring
_MOST_NEWTON_STEPS, _CENTRED = 20, 0.5  # a centring ends after this many steps, or below this Newton decrement


def separate(lifted: Lifted, blocks: list[Indices]) -> Lifted:
    """Move the concave part of each block into `nonconvex_costs`. The blocks' variables must have finite bounds."""
    program, shifts, axes = _with_squared_equalities(lifted.program, blocks), np.zeros(lifted.program.variables), []
    low, high, diagonal = program.lower[program.rows :], program.upper[program.rows :], program.quadratic.diagonal()
    for members in blocks:
        if len(members) == 1:
            shifts[members] = -diagonal[members]
            continue
        checkpoint()
        width = high[members] - low[members]
        width = np.maximum(width, _LEAST_WIDTH * width.max() or 1.0)
        block = sparse.diags_array(width) @ program.quadratic[members][:, members] @ sparse.diags_array(width)
        if len(members) > _LARGEST_DENSE:  # shift to diagonal dominance (Gershgorin)
            shifts[members] = np.maximum(
                abs(block).sum(axis=1) * (1 + CONVEXIFICATION_MARGIN) - 2 * np.maximum(block.diagonal(), 0), 0
            )
        else:
            shifts[members], directions = _convexify(block.toarray())
            axes += [(members, axis / width) for axis in directions]
        shifts[members] /= width**2
    costs = dict(lifted.nonconvex_costs)
    for j in np.flatnonzero(shifts).tolist():
        costs[j] = folded(univariate.ADD, [square(-float(shifts[j]) / 2), *([costs[j]] if j in costs else [])])
    shifted = replace(program, quadratic=as_csr(program.quadratic + sparse.diags_array(shifts)))
    lifted = replace(lifted, program=shifted, nonconvex_costs=costs)
    return _with_axes(lifted, axes) if axes else lifted


def _with_squared_equalities(program: ConvexProgram, blocks: list[Indices]) -> ConvexProgram:
    """Add (a'x - b)^2 for each equality within a block. It is zero where feasible, and allows smaller shifts."""
    rows, small = program.rows, [members for members in blocks if 1 < len(members) <= _LARGEST_OPTIMISED]
    equal = np.flatnonzero(program.lower[:rows] == program.upper[:rows])
    if not (small and len(equal)):
        return program
    matrix, sides, weights = program.matrix[equal], program.upper[equal], np.zeros(len(equal))
    for members in small:
        width, part = (program.upper - program.lower)[rows + members], matrix[:, members]
        size = np.abs(program.quadratic[members][:, members].toarray() * width * width[:, None]).max()
        norms = part.multiply(part) @ width**2
        within = (np.diff(part.indptr) == np.diff(matrix.indptr)) & (norms > 0)
        within &= sides**2 <= SQUARED_EQUALITY_RATIO * norms
        weights[within] = _PENALTY_WEIGHT * size / norms[within]
    weighted = sparse.diags_array(np.sqrt(weights)) @ matrix
    return replace(
        program,
        cost=program.cost - (weights * sides) @ matrix,
        quadratic=as_csr(program.quadratic + weighted.T @ weighted),
        constant=program.constant + float(weights @ sides**2) / 2,
    )


def _convexify(block: Floats) -> tuple[Floats, list[Floats]]:
    """Shifts d and axes v such that block + diag(d) + the sum of v v' is convex, for a box of unit widths."""
    size, count = np.abs(block).max(), len(block)
    values, vectors = np.linalg.eigh(block)
    negative = values < -NEGATIVE_EIGENVALUE * size * count
    if 0 < _VARIABLES_PER_AXIS * negative.sum() <= count:
        return np.full(count, RESIDUAL_EIGENVALUE_SHIFT * size * count), list(
            (vectors[:, negative] * np.sqrt(-values[negative])).T
        )
    if count > _LARGEST_OPTIMISED:
        return np.full(count, CONVEXIFICATION_MARGIN * size - values[0]), []
    return size * _least_shifts(block / size, 1 - values[0] / size), []


def _least_shifts(block: Floats, initial_shift: float) -> Floats:
    """Nearly minimise the sum of diagonal shifts that make the block positive definite, by a barrier method."""
    shifts, weight = np.full(len(block), initial_shift), initial_shift
    while weight > _BARRIER_ACCURACY * shifts.mean() / len(block) + CONVEXIFICATION_MARGIN:
        for _ in range(_MOST_NEWTON_STEPS):
            inverse = np.linalg.inv(block + np.diag(shifts))
            gradient = 1 / weight - inverse.diagonal() - 1 / shifts
            step = -np.linalg.solve(inverse**2 + np.diag(shifts**-2), gradient)
            decrement = np.sqrt(max(-gradient @ step, 0.0))
            shifts += step / (1 + decrement)  # a damped step of a self-concordant barrier stays inside
            if decrement < _CENTRED:
                break
        weight /= _BARRIER_REDUCTION
    return shifts


def _with_axes(lifted: Lifted, axes: list[tuple[Indices, Floats]]) -> Lifted:
    """Add a variable u = v'x with the cost -u^2/2 for each axis v, and add v v' to the quadratic."""
    program, count = lifted.program, len(axes)
    rows, variables = program.rows, program.variables
    places = np.repeat(np.arange(count), [len(members) for members, _ in axes]), np.concatenate([m for m, _ in axes])
    directions = as_csr((np.concatenate([axis for _, axis in axes]), places), (count, variables))
    free, zero = np.full(count, np.inf), np.zeros(count)
    whole = replace(
        program,
        cost=np.concatenate([program.cost, zero]),
        quadratic=as_csr(sparse.block_diag([program.quadratic + directions.T @ directions, as_csr((count, count))])),
        matrix=as_csr(sparse.block_array([[program.matrix, None], [directions, -sparse.eye_array(count)]])),
        lower=np.concatenate([program.lower[:rows], zero, program.lower[rows:], -free]),
        upper=np.concatenate([program.upper[:rows], zero, program.upper[rows:], free]),
    )
    costs = dict(lifted.nonconvex_costs) | {variables + k: square(-0.5) for k in range(count)}
    names = (*lifted.names, *(f"axis {k + 1} of the quadratic" for k in range(count)))
    return replace(lifted, program=whole, table=extended(lifted.table, count), names=names, nonconvex_costs=costs)
