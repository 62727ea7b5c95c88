"""Collect a model piece by piece, as a reader or a list of expressions gives it."""

from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.errors import InputError
from voltbound.digital.model.domain import Domain, as_limit, uncrossed
from voltbound.digital.model.domain_table import tabulate
from voltbound.digital.model.model import AsRead, Model
from voltbound.digital.model.polynomial import Atom, Polynomial, Sum
from voltbound.digital.model.size_limits import check_nonzeros
from voltbound.digital.tolerances import INFINITY
from voltbound.numerics.arrays import Matrix, as_csr

# What a reader makes of a number's text. If it is not `float`, a model also keeps its numbers as they were read.
NUMBER_TYPE: ContextVar[Callable[[str], float]] = ContextVar("number_type", default=float)


@dataclass
class Entries:
    """The entries of a sparse matrix; repeated ones add up."""

    rows: list[int] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    values: list[float] = field(default_factory=list)

    def add(self, row: int, column: int, value: float) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)

    def extend(self, rows: Iterable[int], columns: Iterable[int], values: Iterable[float]) -> None:
        self.rows += rows
        self.columns += columns
        self.values += values

    def listed(self) -> list[tuple[int, int, float]]:
        return list(zip(self.rows, self.columns, self.values, strict=True))

    def matrix(self, rows: int, columns: int) -> Matrix:
        places = np.array(self.rows, dtype=np.int64), np.array(self.columns, dtype=np.int64)
        return as_csr((np.array(self.values), places), (rows, columns))


@dataclass
class Builder:
    """Accumulates variables, rows and an objective, and builds a `Model` from them."""

    maximize: bool = False
    columns: dict[str, int] = field(default_factory=dict)
    domains: list[Domain] = field(default_factory=list)
    objective: Polynomial = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    limits: list[tuple[float, float]] = field(default_factory=list)
    entries: Entries = field(default_factory=Entries)
    objective_atoms: list[Atom] = field(default_factory=list)
    nonlinear_rows: dict[int, Sum] = field(default_factory=dict)  # their terms of degree two, and their atoms
    products: int = 0  # in all rows
    line_of_row: Callable[[str], int | None] | None = None

    def add_variable(self, name: str, domain: Domain) -> None:
        if name in self.columns:
            raise InputError(f"two variables are named {name!r}")
        self.columns[name] = len(self.columns)
        self.domains.append(domain)

    def add_row(self, name: str, terms: Polynomial, lower: float, upper: float, atoms: Sequence[Atom] = ()) -> None:
        if name in self.rows:
            raise InputError(f"two constraints are named {name!r}")
        row = self.rows[name] = len(self.rows)
        constant = terms.get((), 0.0)
        self.limits.append((lower - constant, upper - constant))
        self.add_terms(row, terms, atoms)

    def add_terms(self, row: int, terms: Polynomial, atoms: Sequence[Atom] = ()) -> None:
        """Give a row its terms, apart from any constant."""
        for monomial, coefficient in terms.items():
            if len(monomial) == 1:
                self.entries.add(row, monomial[0], coefficient)
        products: Polynomial = {monomial: value for monomial, value in terms.items() if len(monomial) == 2 and value}
        if products:
            self.products += len(products)
            check_nonzeros(self.products, "the quadratic rows")
        if products or atoms:
            self.nonlinear_rows[row] = Sum(products, list(atoms))

    def add_rows(self, names: Sequence[str], limits: Iterable[tuple[float, float]]) -> None:
        """Add many rows with new, distinct names, and as yet no terms."""
        self.rows.update(zip(names, range(len(self.rows), len(self.rows) + len(names)), strict=True))
        self.limits += limits

    def nonlinear(self) -> dict[int, Sum]:
        """The nonlinear terms that `program` leaves out, by row or under OBJECTIVE."""
        costs = Sum({}, self.objective_atoms).times(-1.0 if self.maximize else 1.0)
        return self.nonlinear_rows | ({OBJECTIVE: costs} if costs.atoms else {})

    def program(self) -> ConvexProgram:
        """The linear rows and quadratic objective, as a minimisation, with every domain relaxed to its hull."""
        count, sign = len(self.columns), -1.0 if self.maximize else 1.0
        cost, quadratic = np.zeros(count), Entries()
        for monomial, coefficient in self.objective.items():
            if len(monomial) == 1:
                cost[monomial[0]] = sign * coefficient
            elif monomial:
                quadratic.add(monomial[0], monomial[1], sign * coefficient)
                quadratic.add(monomial[1], monomial[0], sign * coefficient)
        sides = np.fromiter(chain.from_iterable(self.limits + [domain.hull for domain in self.domains]), float).reshape(
            -1, 2
        )
        huge = (np.abs(sides) >= INFINITY) & np.isfinite(sides)
        sides[huge] = [as_limit(side) for side in sides[huge].tolist()]
        for port in np.flatnonzero(sides[:, 0] > sides[:, 1]).tolist():
            sides[port] = uncrossed(*sides[port].tolist())
        return ConvexProgram(
            cost=cost,
            quadratic=quadratic.matrix(count, count),
            matrix=self.entries.matrix(len(self.rows), count),
            lower=sides[:, 0].copy(),
            upper=sides[:, 1].copy(),
            constant=sign * self.objective.get((), 0.0),
        )

    def model(self, path: str | None = None, objective_line: int | None = None) -> Model:
        return Model(
            names=tuple(self.columns),
            row_names=tuple(self.rows),
            maximize=self.maximize,
            program=self.program(),
            domains=tuple(self.domains),
            table=tabulate(self.domains),
            nonlinear=self.nonlinear(),
            path=path,
            objective_line=objective_line,
            line_of_row=self.line_of_row,
            as_read=None if NUMBER_TYPE.get() is float else AsRead(self.objective, self.limits, self.entries.listed()),
        )
