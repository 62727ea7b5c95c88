"""An engine wrapper that adds the rows of the nonconvex terms to each program.

Their slopes follow the bounds, and a slope in a row is a transformer's ratio. So each box has a network of its own.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.reformulation.envelopes.term_rows import LINES, TermTable, fill_rows
from voltbound.numerics.arrays import Floats, Indices, Mask
from voltbound.numerics.operations import count

_LINE_OPERATIONS = 200  # assumed for each row of an envelope
_FARTHEST = 1e10  # a variable with one bound is not held further from 0 than this, which no network could resolve


def with_term_rows(
    program: ConvexProgram, terms: TermTable, owners: Indices, values: Floats, lower: Floats, upper: Floats
) -> ConvexProgram:
    """The program with a row for each of `owners`, whose `values` are those of the term's result, left and right."""
    matrix, rows, used = program.matrix, program.rows, values != 0
    columns = np.column_stack([terms.result, terms.left, terms.right])[owners][used]
    start = np.append(matrix.indptr, matrix.nnz + used.sum(axis=1).cumsum()).astype(matrix.indptr.dtype)
    entries = np.append(matrix.data, values[used]), np.append(matrix.indices, columns.astype(matrix.indices.dtype))
    whole = sparse.csr_array((*entries, start), shape=(rows + len(owners), program.variables))
    whole.sum_duplicates()
    return replace(
        program,
        matrix=whole,
        lower=np.concatenate([program.lower[:rows], lower, program.lower[rows:]]),
        upper=np.concatenate([program.upper[:rows], upper, program.upper[rows:]]),
    )


class EnvelopedEngine:
    """Wraps an engine, so that its points lie within the envelopes of the terms. Callers see only their own rows."""

    def __init__(self, engine: AbstractEngine, terms: TermTable) -> None:
        self.name, self.slow, self.solved = engine.name, engine.slow, engine.solved
        self.inner, self.terms = engine, terms
        self._rows = np.zeros((len(terms.result), 2, LINES, 3))
        self._multipliers = np.zeros(self._rows.shape[:3])  # of the last answer
        self._focus: Floats | None = None
        self._curved = bool((terms.left == terms.right).any())

    @property
    def prices(self) -> Floats:
        """For each term, how fast the last objective would rise with its result."""
        return np.asarray(-self._multipliers.sum(axis=2) @ [1.0, -1.0])

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        self._program, self._cost, self._wired = program, program.cost, False

    def forget(self) -> None:
        """Note that the inner engine has been given another program."""
        self._wired = False

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        program = self._program
        if not (np.array_equal(lower, program.lower) and np.array_equal(upper, program.upper)):
            self._program, self._wired = program.with_vectors(program.cost, lower.copy(), upper.copy()), False

    def set_costs(self, cost: Floats) -> None:
        self._cost = cost

    def close(self) -> None:
        self.inner.close()

    def with_envelopes(self, program: ConvexProgram) -> ConvexProgram:
        low, high = program.lower[program.rows :], program.upper[program.rows :]
        fill_rows(self.terms, low, high, np.zeros(len(low)) if self._focus is None else self._focus, self._rows)
        self._used = self._rows[..., 2] > -np.inf
        (owners, sides, _), lines = self._used.nonzero(), self._rows[self._used]
        count(_LINE_OPERATIONS * len(lines), "wiring")
        values = np.column_stack([1.0 - 2 * sides, -lines[:, :2]])
        lower, upper = program.lower.copy(), program.upper.copy()
        np.minimum(low, _FARTHEST, out=lower[program.rows :], where=high == np.inf)
        np.maximum(high, -_FARTHEST, out=upper[program.rows :], where=low == -np.inf)
        program = program.with_vectors(program.cost, lower, upper)
        return with_term_rows(program, self.terms, owners, values, lines[:, 2], np.full(len(lines), np.inf))

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        start, rows = request.start, self._program.rows
        if start:
            self._focus, self._wired = np.ascontiguousarray(start.x), self._wired and not self._curved
        if not self._wired:
            self.inner.open(self.with_envelopes(self._program))
            self._wired = True
        if start:
            y = np.concatenate([start.y[:rows], self._multipliers[self._used], start.y[rows:]])
            request = request._replace(start=PrimalDual(start.x, y))
        self.inner.set_costs(self._cost)
        found = self.inner.solve(request, clock)
        self._multipliers.fill(0.0)
        if found.y is not None:
            end = len(found.y) - self._program.variables
            if found.outcome != "unsettled":
                self._multipliers[self._used] = found.y[rows:end]
            found.y = np.concatenate([found.y[:rows], found.y[end:]])
        return found
