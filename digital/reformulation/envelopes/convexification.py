"""Write a nonconvex quadratic as a convex one, less squares of single variables.

The chords of those squares need no rewiring when a box changes, which the relaxation of each product would.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from voltbound.circuits.numerics import univariate
from voltbound.circuits.numerics.arrays import Floats, Indices, Matrix, as_csr
from voltbound.circuits.numerics.univariate import folded, square
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.model.convexity import is_convex
from voltbound.digital.model.domain_table import extended
from voltbound.digital.reformulation.lifting.lifted import Lifted

_LARGEST_TUNED, _LARGEST_DENSE = 150, 1500  # variables in a block
_FEW = 4  # a block is turned onto its axes if it has this many variables for each axis of negative curvature
_STIFFNESS = 30.0  # of a squared equality, as a multiple of the block's largest entry
_FARTHEST = 1e3  # of its constant, against its change over the box; beyond this the constant's rounding would show
_MARGIN = 1e-7  # of the block's largest entry


def nonconvex_blocks(quadratic: Matrix) -> Iterator[Indices]:
    """The groups of variables that products link, and whose part of the quadratic is not convex."""
    labels = connected_components(quadratic, directed=False)[1]
    order, diagonal = np.argsort(labels, kind="stable"), quadratic.diagonal()
    for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if diagonal[members].min() < 0 or (len(members) > 1 and not is_convex(quadratic[members][:, members])):
            yield members


def separate(lifted: Lifted, blocks: list[Indices]) -> Lifted:
    """Every variable of these blocks must have finite bounds."""
    program, shifts, axes = _stiffened(lifted.program, blocks), np.zeros(lifted.program.variables), []
    low, high, diagonal = program.lower[program.rows :], program.upper[program.rows :], program.quadratic.diagonal()
    for members in blocks:
        if len(members) == 1:
            shifts[members] = -diagonal[members]
            continue
        width = high[members] - low[members]
        width = np.maximum(width, 1e-3 * width.max() or 1.0)
        block = sparse.diags_array(width) @ program.quadratic[members][:, members] @ sparse.diags_array(width)
        if len(members) > _LARGEST_DENSE:
            shifts[members] = np.maximum(
                abs(block).sum(axis=1) * (1 + _MARGIN) - 2 * np.maximum(block.diagonal(), 0), 0
            )
        else:
            shifts[members], turned = _convexify(block.toarray())
            axes += [(members, axis / width) for axis in turned]
        shifts[members] /= width**2
    costs = dict(lifted.nonconvex_costs)
    for j in np.flatnonzero(shifts).tolist():
        costs[j] = folded(univariate.ADD, [square(-float(shifts[j]) / 2), *([costs[j]] if j in costs else [])])
    shifted = replace(program, quadratic=as_csr(program.quadratic + sparse.diags_array(shifts)))
    lifted = replace(lifted, program=shifted, nonconvex_costs=costs)
    return _with_axes(lifted, axes) if axes else lifted


def _stiffened(program: ConvexProgram, blocks: list[Indices]) -> ConvexProgram:
    """Add the squares of the equalities within each block. They cost nothing, and smaller shifts then do."""
    rows, tuned = program.rows, [members for members in blocks if 1 < len(members) <= _LARGEST_TUNED]
    equal = np.flatnonzero(program.lower[:rows] == program.upper[:rows])
    if not (tuned and len(equal)):
        return program
    matrix, sides, weights = program.matrix[equal], program.upper[equal], np.zeros(len(equal))
    for members in tuned:
        width, part = (program.upper - program.lower)[rows + members], matrix[:, members]
        size = np.abs(program.quadratic[members][:, members].toarray() * width * width[:, None]).max()
        norms = part.multiply(part) @ width**2
        within = (np.diff(part.indptr) == np.diff(matrix.indptr)) & (norms > 0)
        within &= sides**2 <= _FARTHEST * norms
        weights[within] = _STIFFNESS * size / norms[within]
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
    negative = values < -1e-12 * size * count
    if 0 < _FEW * negative.sum() <= count and values[negative].sum() < -0.3 * abs(values[0]):
        return np.full(count, 1e-11 * size * count), list((vectors[:, negative] * np.sqrt(-values[negative])).T)
    if count > _LARGEST_TUNED:
        return np.full(count, _MARGIN * size - values[0]), []
    return size * _least_shifts(block / size, 1 - values[0] / size), []


def _least_shifts(block: Floats, enough: float) -> Floats:
    """Nearly the least sum of shifts, by Newton's method on a barrier. It keeps the shifted block strictly convex."""
    shifts, weight = np.full(len(block), enough), enough
    while weight > 1e-4 * shifts.mean() / len(block) + _MARGIN:
        for _ in range(20):
            inverse = np.linalg.inv(block + np.diag(shifts))
            gradient = 1 / weight - inverse.diagonal() - 1 / shifts
            step = -np.linalg.solve(inverse**2 + np.diag(shifts**-2), gradient)
            decrement = np.sqrt(max(-gradient @ step, 0.0))
            shifts += step / (1 + decrement)  # a damped step of a self-concordant barrier stays inside
            if decrement < 0.5:
                break
        weight /= 5
    return shifts


def _with_axes(lifted: Lifted, axes: list[tuple[Indices, Floats]]) -> Lifted:
    """A new variable u = v'x for each axis, with the cost -u^2/2."""
    program, count = lifted.program, len(axes)
    rows, variables = program.rows, program.variables
    places = np.repeat(np.arange(count), [len(members) for members, _ in axes]), np.concatenate([m for m, _ in axes])
    turned = as_csr((np.concatenate([axis for _, axis in axes]), places), (count, variables))
    free, zero = np.full(count, np.inf), np.zeros(count)
    whole = replace(
        program,
        cost=np.concatenate([program.cost, zero]),
        quadratic=as_csr(sparse.block_diag([program.quadratic + turned.T @ turned, as_csr((count, count))])),
        matrix=as_csr(sparse.block_array([[program.matrix, None], [turned, -sparse.eye_array(count)]])),
        lower=np.concatenate([program.lower[:rows], zero, program.lower[rows:], -free]),
        upper=np.concatenate([program.upper[:rows], zero, program.upper[rows:], free]),
    )
    costs = dict(lifted.nonconvex_costs) | {variables + k: square(-0.5) for k in range(count)}
    names = (*lifted.names, *(f"axis {k + 1} of the quadratic" for k in range(count)))
    return replace(lifted, program=whole, table=extended(lifted.table, count), names=names, nonconvex_costs=costs)
