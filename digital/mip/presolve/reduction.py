"""Run the reductions, and map answers back to the original program."""

from dataclasses import dataclass, replace

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Mask, submatrix, with_values
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.mip.presolve.duplicates import fix_dominated_columns
from voltbound.digital.mip.presolve.elimination import PostsolveStack, eliminate, restore_multipliers
from voltbound.digital.mip.presolve.strengthening import probe, tighten_coefficients
from voltbound.digital.model.domain_table import DomainTable, subset
from voltbound.digital.termination import NoPointError
from voltbound.digital.tolerances import ROUNDING

_ROUNDS = 3
# An implied bound beyond this would only magnify the noise of a reduced cost.
_FARTHEST = 1e7
# A convex program is rebuilt only if that saves this share of its ports.
_WORTHWHILE = 0.1


@dataclass(frozen=True)
class Reduction:
    """`program` has an optimum of `original` among its own, or is infeasible or unbounded as `original` is."""

    program: ConvexProgram
    table: DomainTable
    original: ConvexProgram
    kept: Mask
    values: Floats  # of the variables that were fixed
    postsolve: PostsolveStack

    def point(self, x: Floats) -> Floats:
        whole = self.values.copy()
        whole[self.kept] = x
        return whole

    def multipliers(self, x: Floats, y: Floats) -> Floats:
        """For a program with no discrete variables, given the whole point and the reduced program's multipliers."""
        original, rows = self.original, np.zeros(self.original.rows)
        rows[~self.postsolve.dropped] = y[: self.program.rows]
        whole = np.concatenate([rows, -(original.cost + original.quadratic @ x + rows @ original.matrix)])
        whole[original.rows :][self.kept] = y[self.program.rows :]
        restore_multipliers(original.by_rows, self.postsolve, whole)
        return whole


def presolve(original: ConvexProgram, table: DomainTable) -> Reduction | None:
    """Returns None when the program is better left as it is. Raises NoPointError only for a discrete problem."""
    program, discrete = original, bool(table.discrete.any())
    lower, upper, rows = program.lower.copy(), program.upper.copy(), program.rows
    linear = program.quadratic.indptr[1:] == program.quadratic.indptr[:-1]
    fix_dominated_columns(program, linear, table.discrete, lower, upper)
    for _ in range(_ROUNDS if discrete else 0):
        program, changed = _strengthen(program, table, lower, upper)
        if not changed:
            break
    postsolve = PostsolveStack.blank(rows, program.matrix.nnz)
    possible = eliminate(program.by_rows, program.by_columns, program.cost, linear, table, lower, upper, postsolve)
    if discrete and not possible:
        raise NoPointError
    kept = lower[rows:] < upper[rows:]
    ports = np.concatenate([~postsolve.dropped, kept])
    # A convex program gets its proof from the engine, whether that is an optimum or a ray.
    if not discrete and not (possible and kept.any() and ports.sum() <= (1 - _WORTHWHILE) * len(ports)):
        return None
    values = np.where(kept, 0.0, lower[rows:])
    used = np.concatenate([program.matrix @ values, values])
    # What rounding leaves of a limit such as 0.3 - 0.1 - 0.2 must not pass for a reason to be infeasible.
    terms = with_values(program.matrix, np.abs(program.matrix.data)) @ np.where(
        kept, 0.0, np.maximum(np.abs(values), 1)
    )
    residue = 50 * ROUNDING * np.concatenate([terms, 0 * values])
    lower, upper = (np.where(np.abs(side - used) <= residue, 0.0, side - used) for side in (lower, upper))
    reduced = ConvexProgram(
        (program.cost + program.quadratic @ values)[kept],
        submatrix(program.quadratic, kept, kept),
        submatrix(program.matrix, ~postsolve.dropped, kept),
        lower[ports],
        upper[ports],
        program.objective(values),
    )
    return Reduction(reduced, subset(table, kept), original, kept, values, postsolve)


def _strengthen(program: ConvexProgram, table: DomainTable, lower: Floats, upper: Floats) -> tuple[ConvexProgram, bool]:
    """Changes the limits in place, and says whether any coefficient changed."""
    rows, propagator = program.rows, Propagator(program, table)
    open_below, open_above = lower == -np.inf, upper == np.inf
    if not (propagator.tighten(lower, upper) and probe(propagator, lower, upper)):
        raise NoPointError
    lower[open_below & (lower < -_FARTHEST)], upper[open_above & (upper > _FARTHEST)] = -np.inf, np.inf
    matrix = with_values(program.matrix, program.matrix.data.copy())
    by_rows = program.by_rows._replace(values=matrix.data)
    changed = tighten_coefficients(by_rows, table.integer, lower, upper, lower[rows:], upper[rows:])
    return replace(program, matrix=matrix) if changed else program, changed
