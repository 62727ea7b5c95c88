"""The internal model that every method reads. `voltbound.Problem` is its public interface."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.errors import InputError
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.domain_table import DomainTable
from voltbound.digital.model.polynomial import Polynomial, Sum
from voltbound.numerics.arrays import row_numbers


class AsRead(NamedTuple):
    """The objective, the rows' limits and the matrix's entries, as the objects that a reader made of their numbers."""

    objective: Polynomial
    limits: Sequence[tuple[float, float]]
    entries: Sequence[tuple[int, int, float]]


@dataclass(kw_only=True, eq=False, repr=False)
class Model:
    """The user's problem, always stated as a minimisation: if `maximize` is set, its objective has been negated."""

    names: tuple[str, ...]  # of the variables
    row_names: tuple[str, ...]
    maximize: bool
    program: ConvexProgram  # the linear rows, the quadratic objective (convex or not), and the hull of each domain
    domains: Sequence[Domain]
    table: DomainTable  # the domains as arrays
    nonlinear: dict[int, Sum]  # the terms that `program` leaves out, by row or under OBJECTIVE
    preferred_method: str | None = None  # for a model that was stated in one method's own form
    path: str | None = None  # the file that it was read from
    other_paths: tuple[str, ...] = ()  # further files that it was read from
    objective_line: int | None = None
    line_of_row: Callable[[str], int | None] | None = None
    as_read: AsRead | None = None

    @property
    def linear(self) -> bool:
        return not (self.nonlinear or self.program.quadratic.nnz)

    def equivalent(self) -> "Model":
        """The model as one program, which it is already. A `TreeModel` builds its deterministic equivalent."""
        return self

    def terms_of(self, row: int) -> Sum:
        """All the terms of a row, or of the objective."""
        program, rest, quadratic = self.program, self.nonlinear.get(row, Sum({}, [])), self.program.quadratic
        if row != OBJECTIVE:
            entries = slice(*program.matrix.indptr[row : row + 2])
            linear = zip(program.matrix.indices[entries].tolist(), program.matrix.data[entries].tolist(), strict=True)
            return Sum(rest.terms | {(j,): a for j, a in linear}, rest.atoms)
        terms: Polynomial = {(j,): a for j, a in enumerate(program.cost.tolist()) if a} | {(): program.constant}
        pairs = zip(row_numbers(quadratic).tolist(), quadratic.indices.tolist(), quadratic.data.tolist(), strict=True)
        return Sum(terms | {(i, j): a / (1 + (i == j)) for i, j, a in pairs if i <= j}, rest.atoms)

    def error(self, cause: str, row: int = OBJECTIVE) -> InputError:
        """An error that names the row, or the objective, with its file and line."""
        if row == OBJECTIVE:
            return InputError(cause, self.path, self.objective_line)
        name = self.row_names[row]
        return InputError(
            f"constraint {name!r}: {cause}", self.path, self.line_of_row(name) if self.line_of_row else None
        )

    def __str__(self) -> str:
        kind = "nonlinear" if OBJECTIVE in self.nonlinear else "quadratic" if self.program.quadratic.nnz else "linear"
        return (
            f"{'maximize' if self.maximize else 'minimize'} a {kind} objective of {len(self.names)} "
            f"variables ({self.table.discrete.sum()} discrete) under {len(self.row_names)} constraints"
        )
