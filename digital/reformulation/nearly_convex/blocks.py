"""Find a model's nearly convex quadratics, and make them convex by adding squares of single variables."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.model.builder import Entries
from voltbound.digital.model.convexity import nonconvex_blocks
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.domain_table import tabulate
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Sum
from voltbound.digital.reformulation.lifting.lifted import implied_box
from voltbound.digital.tolerances import NEARLY_CONVEX_MARGIN
from voltbound.numerics.arrays import Floats, Indices, Mask, Matrix, as_csr

# Rounding a unit-diagonal matrix to two digits moves an eigenvalue by about this, times the root of the order. A block
# with a free variable may have no optimum, so it must be as close as four digits. No claim rests on either number.
_COARSE_ROUNDING, _FINE_ROUNDING = 1e-2, 2e-4
_LARGEST_ORDER = 1500  # eigenvalues take cubic time


class Block(NamedTuple):
    """Coupled variables of the quadratic x'Hx in a row or the objective, where `sign` times that should be convex."""

    row: int
    sign: float
    columns: Indices
    sizes: Floats  # the roots of the diagonal of sign * H
    scaled: Floats  # sign * H, scaled to a unit diagonal
    normals: Floats  # the model's equalities among these variables are normals @ x = limits
    limits: Floats

    def shifts(self, spared: Mask) -> Floats:
        """Weights of squares that make the block convex, with as little as possible on the `spared` variables.

        The squares of the equalities are added first. They vanish at feasible points, so their curvature is free.
        """
        normals = self.normals / self.sizes
        matrix, shifts, rest = self.scaled + normals.T @ normals, np.zeros(len(spared)), ~spared
        margin = NEARLY_CONVEX_MARGIN * len(matrix)
        if spared.any() and rest.any():
            own, coupling = matrix[spared][:, spared], matrix[spared][:, rest]
            # Twice the least shift leaves this part well conditioned, which keeps its Schur complement small.
            shifts[spared] = max(0.0, margin - 2 * np.linalg.eigvalsh(own)[0])
            schur = matrix[rest][:, rest] - coupling.T @ np.linalg.solve(own + np.diag(shifts[spared]), coupling)
            shifts[rest] = max(0.0, -np.linalg.eigvalsh(schur)[0])
        lacking = max(0.0, -float(np.linalg.eigvalsh(matrix + np.diag(shifts))[0]))
        return (shifts + lacking + margin) * self.sizes**2


def quadratic_of(model: Model, row: int) -> Matrix:
    """The symmetric H of the terms x'Hx in a row or the objective."""
    if row == OBJECTIVE:
        return as_csr(model.program.quadratic / 2)
    entries = Entries()
    for (i, j), coefficient in model.nonlinear[row].terms.items():
        entries.add(i, j, coefficient / 2)
        entries.add(j, i, coefficient / 2)
    return entries.matrix(len(model.names), len(model.names))


def nearly_convex_blocks(model: Model) -> list[Block]:
    """The blocks, in the objective and in rows with one limit, that are not convex but within rounding of it."""
    program, signs, blocks = model.program, {OBJECTIVE: 1.0}, []
    for row, part in model.nonlinear.items():
        if any(i != j for i, j in part.terms) and np.isinf(program.lower[row]) != np.isinf(program.upper[row]):
            signs[row] = 1.0 if np.isinf(program.lower[row]) else -1.0
    free = (np.isinf(program.lower) & np.isinf(program.upper))[program.rows :]
    widths = np.diff(implied_box(model, program, model.table), axis=0)[0]
    for row, sign in signs.items():
        whole = quadratic_of(model, row)
        used = np.flatnonzero(np.diff(whole.indptr))
        matrix = as_csr(sign * whole[used][:, used])
        for members in nonconvex_blocks(2 * matrix, widths[used]) if len(used) else ():
            diagonal = matrix.diagonal()[members]
            if len(members) > _LARGEST_ORDER or diagonal.min() <= 0:
                continue
            rounding = _FINE_ROUNDING if free[used[members]].any() else _COARSE_ROUNDING
            sizes, allowed = np.sqrt(diagonal), rounding * np.sqrt(len(members))
            scaled = matrix[members][:, members].toarray() / sizes / sizes[:, None]
            if np.abs(scaled).max() <= 1 + allowed and np.linalg.eigvalsh(scaled)[0] >= -allowed:
                blocks.append(Block(row, sign, used[members], sizes, scaled, *_equalities(model, used[members], sizes)))
    return blocks


def _equalities(model: Model, columns: Indices, sizes: Floats) -> tuple[Floats, Floats]:
    """The linear equalities that have no variable but these, each scaled to the size of the block's entries."""
    program = model.program
    own = program.matrix[:, columns]
    within = (abs(own).sum(axis=1) > 0) & (np.diff(own.indptr) == np.diff(program.matrix.indptr))
    within[[row for row in model.nonlinear if row != OBJECTIVE]] = False
    rows = np.flatnonzero(within & (program.lower == program.upper)[: program.rows])
    normals = own[rows].toarray()
    largest = np.abs(normals / sizes).max(axis=1)
    return normals / largest[:, None], program.lower[rows] / largest


def overestimated(model: Model, blocks: Sequence[Block]) -> Model:
    """The model with each block raised until it is convex. Its points are the model's, and cost no less than there."""
    zero = np.zeros(len(model.names))
    return _shifted(model, blocks, [block.shifts(np.zeros(len(block.columns), bool)) for block in blocks], zero, zero)


def underestimated(model: Model, blocks: Sequence[Block], shifts: Sequence[Floats], box: Floats) -> Model:
    """A relaxation of the model on a box, with d (x - low) (x - high) <= 0 added for each shift d."""
    rows, domains, (low, high) = model.program.rows, list(model.domains), box
    lower, upper = model.program.lower.copy(), model.program.upper.copy()
    for j in {j for block in blocks for j in block.columns.tolist()}:
        domains[j] = Domain.of(float(low[j]), float(high[j]), domains[j].integer, domains[j].pieces)
        lower[rows + j], upper[rows + j] = domains[j].hull
    program = replace(model.program, lower=lower, upper=upper)
    return _shifted(
        replace(model, program=program, domains=domains, table=tabulate(domains)), blocks, shifts, low, high
    )


def _shifted(model: Model, blocks: Sequence[Block], shifts: Sequence[Floats], low: Floats, high: Floats) -> Model:
    """Add to each block its squared equalities, and d (x - low) (x - high) for each variable with the shift d."""
    program, nonlinear, entries, curvature = model.program, dict(model.nonlinear), Entries(), Entries()
    cost, constant = program.cost.copy(), program.constant
    lower, upper = program.lower.copy(), program.upper.copy()
    for (row, sign, columns, _, _, normals, limits), own in zip(blocks, shifts, strict=True):
        added = sign * (np.diag(own) + normals.T @ normals)
        slopes = -sign * (own * (low[columns] + high[columns]) + 2 * limits @ normals)
        offset = sign * float(own @ (low[columns] * high[columns]) + limits @ limits)
        first, second = np.nonzero(added)
        products = zip(columns[first].tolist(), columns[second].tolist(), added[first, second].tolist(), strict=True)
        if row == OBJECTIVE:
            for i, j, coefficient in products:
                curvature.add(i, j, 2 * coefficient)
            cost[columns] += slopes
            constant += offset
            continue
        terms = defaultdict(float, nonlinear[row].terms)
        for i, j, coefficient in products:
            terms[min(i, j), max(i, j)] += coefficient
        for j, slope in zip(columns.tolist(), slopes.tolist(), strict=True):
            entries.add(row, j, slope)
        nonlinear[row] = Sum(dict(terms), nonlinear[row].atoms)
        lower[row] -= offset
        upper[row] -= offset
    program = replace(
        program,
        cost=cost,
        quadratic=as_csr(program.quadratic + curvature.matrix(program.variables, program.variables)),
        matrix=as_csr(program.matrix + entries.matrix(program.rows, program.variables)),
        lower=lower,
        upper=upper,
        constant=constant,
    )
    return replace(model, program=program, nonlinear=nonlinear)
