"""Collect the special ordered sets and the indicators of an MPS or LP file, and add them to its model."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from math import prod
from typing import NamedTuple

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder, Entries
from voltbound.digital.model.expression import Constraint, Operand, Variable
from voltbound.digital.model.logic import indicator, ordered_set
from voltbound.digital.model.polynomial import Polynomial, expand
from voltbound.models.from_expressions import add_constraint
from voltbound.parsing.words import unused


class SetDeclaration(NamedTuple):
    name: str | None
    order: int
    line: int
    members: list[tuple[int, float]]  # each column, with its weight


class IndicatorDeclaration(NamedTuple):
    column: int
    value: float
    line: int


@dataclass
class Logic:
    """What the file has said so far. `indicators` is keyed by the number of the row that each one switches."""

    sets: list[SetDeclaration] = field(default_factory=list)
    indicators: dict[int, IndicatorDeclaration] = field(default_factory=dict)

    def add_to(self, builder: Builder) -> None:
        """Complete a builder that has all its variables and rows. An InputError has the line of the fault."""
        names, line = list(builder.columns), 0

        @cache
        def variable(j: int) -> Variable:
            found = Variable(names[j])
            found.domain = builder.domains[j]
            return found

        try:
            for row, terms in self._taken_rows(builder).items():
                column, value, line = self.indicators[row]
                body: Operand = sum(prod(map(variable, monomial), start=a) for monomial, a in terms.items())
                switched = indicator(variable(column), value, Constraint(body, *builder.limits[row]))
                builder.limits[row] = switched.lower, switched.upper
                builder.add_terms(row, *expand(switched.body, builder.columns))
            for number, (name, order, line, members) in enumerate(self.sets, 1):  # noqa: B007
                columns, weights = [variable(j) for j, _ in members], [weight for _, weight in members]
                if members:
                    label = unused(name or f"s{number}", builder.rows)  # files name their sets apart from their rows
                    add_constraint(builder, label, ordered_set(order, columns, weights))
        except InputError as error:
            raise InputError(error.cause, line=line) from None

    def _taken_rows(self, builder: Builder) -> dict[int, Polynomial]:
        """Take the terms of the switched rows out of the builder."""
        taken: dict[int, Polynomial] = {row: defaultdict(float) for row in self.indicators}
        if taken:
            old, builder.entries = builder.entries, Entries()
            for row, j, value in old.listed():
                if row in taken:
                    taken[row][j,] += value
                else:
                    builder.entries.add(row, j, value)
        for row in taken.keys() & builder.nonlinear_rows.keys():
            taken[row].update(builder.nonlinear_rows.pop(row).terms)
        return taken
