"""Run the presolve reductions, and map solutions back to the original program."""

from dataclasses import dataclass, replace

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.feasibility import accurate_objective
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.mip.presolve.duplicates import fix_dominated_columns
from voltbound.digital.mip.presolve.elimination import PostsolveStack, eliminate, restore_multipliers, shifted_limits
from voltbound.digital.mip.presolve.strengthening import probe, tighten_coefficients
from voltbound.digital.model.domain_table import DomainTable, subset
from voltbound.digital.termination import NoPointError
from voltbound.numerics.arrays import Floats, Mask, submatrix, with_values
from voltbound.numerics.exact import exact_affine
from voltbound.numerics.operations import count

_ENTRY_OPERATIONS = 40  # assumed for each nonzero and port; propagation and probing are counted as they run
# Tightened coefficients can imply new bounds, so propagation, probing and tightening are repeated this often.
_STRENGTHENING_ROUNDS = 3
# An implied bound beyond this would only magnify the error of a reduced cost.
_LARGEST_IMPLIED_BOUND = 1e7
# A convex program is rebuilt only if that removes this share of its rows and variables.
_LEAST_REDUCTION = 0.1


@dataclass(frozen=True)
class Reduction:
    """A presolved program, with the data for postsolve.

    An optimum of `program` maps to one of `original`. If `original` is infeasible or unbounded, so is `program`.
    """

    program: ConvexProgram
    table: DomainTable
    original: ConvexProgram
    kept: Mask  # the original variables that remain
    values: Floats  # of the variables that were fixed
    postsolve: PostsolveStack

    def point(self, x: Floats) -> Floats:
        """The original program's point for the reduced program's point x."""
        full = self.values.copy()
        full[self.kept] = x
        return full

    def multipliers(self, x: Floats, y: Floats) -> Floats:
        """The original multipliers, from the original point x and reduced multipliers y (continuous programs only)."""
        original, rows = self.original, np.zeros(self.original.rows)
        rows[~self.postsolve.dropped] = y[: self.program.rows]
        full = np.concatenate([rows, -(original.cost + original.quadratic @ x + rows @ original.matrix)])
        full[original.rows :][self.kept] = y[self.program.rows :]
        restore_multipliers(original.by_rows, self.postsolve, full)
        return full


def presolve(original: ConvexProgram, table: DomainTable) -> Reduction | None:
    """Reduce a program, or return None if that gains too little. Raises NoPointError only for a discrete program."""
    program, discrete = original, bool(table.discrete.any())
    lower, upper, rows = program.lower.copy(), program.upper.copy(), program.rows
    linear = program.quadratic.indptr[1:] == program.quadratic.indptr[:-1]
    count(_ENTRY_OPERATIONS * (program.nonzeros + len(lower)), "presolve")
    fix_dominated_columns(program, linear, table.discrete, lower, upper)
    for _ in range(_STRENGTHENING_ROUNDS if discrete else 0):
        program, changed = _strengthen(program, table, lower, upper)
        if not changed:
            break
    postsolve = PostsolveStack.blank(rows, program.matrix.nnz)
    feasible = eliminate(program.by_rows, program.by_columns, program.cost, linear, table, lower, upper, postsolve)
    if discrete and not feasible:
        raise NoPointError
    kept = lower[rows:] < upper[rows:]
    ports = np.concatenate([~postsolve.dropped, kept])
    # An infeasible or fully fixed convex program goes to the engine unchanged, which supplies the certificate.
    if not discrete and not (feasible and kept.any() and ports.sum() <= (1 - _LEAST_REDUCTION) * len(ports)):
        return None
    values = np.where(kept, 0.0, lower[rows:])
    shifted_limits(program.by_rows, values, lower, upper)
    reduced = ConvexProgram(
        cost=exact_affine(program.cost, program.quadratic, values)[kept],
        quadratic=submatrix(program.quadratic, kept, kept),
        matrix=submatrix(program.matrix, ~postsolve.dropped, kept),
        lower=lower[ports],
        upper=upper[ports],
        constant=accurate_objective(program, values),
    )
    return Reduction(
        program=reduced, table=subset(table, kept), original=original, kept=kept, values=values, postsolve=postsolve
    )


def _strengthen(program: ConvexProgram, table: DomainTable, lower: Floats, upper: Floats) -> tuple[ConvexProgram, bool]:
    """Tighten the bounds in place, then the coefficients. Returns the program, and whether a coefficient changed."""
    program = replace(program, matrix=with_values(program.matrix, program.matrix.data.copy()))
    rows, propagator = program.rows, Propagator(program, table)
    no_lower, no_upper = lower == -np.inf, upper == np.inf
    if not propagator.tighten(lower, upper) or (probed := probe(propagator, lower, upper)) < 0:
        raise NoPointError
    lower[no_lower & (lower < -_LARGEST_IMPLIED_BOUND)], upper[no_upper & (upper > _LARGEST_IMPLIED_BOUND)] = (
        -np.inf,
        np.inf,
    )
    changed = tighten_coefficients(program.by_rows, table.integer, lower, upper, low=lower[rows:], high=upper[rows:])
    return replace(program), changed or probed > 0  # a new program, without the columns of the old coefficients
