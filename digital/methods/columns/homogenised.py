"""Linearise variable columns by the substitution w = t y.

Once the sign of t is fixed, a constraint a'y <= b becomes a'w <= b t (reversed for t < 0), which describes a cone.
"""

from collections.abc import Sequence

import numpy as np

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.methods.columns.recipes import Recipes
from voltbound.digital.methods.columns.structure import ColumnBlock, products_of
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.model import Model
from voltbound.digital.model.polynomial import Polynomial
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.numerics.arrays import Floats, row_numbers


class Homogenised:
    """The linear model, in which each w takes the place of its y. A sign of 0 is left to a binary variable."""

    def __init__(self, model: Model, columns: list[ColumnBlock], recipes: list[Recipes], signs: Sequence[int]) -> None:
        self._model, self._columns, self._recipes = model, columns, recipes
        self._builder = builder = Builder()
        program, recipe_of = model.program, {j for column in columns for j in column.recipe.tolist()}
        for j, domain in enumerate(model.domains):
            builder.add_variable(str(j), Domain.of() if j in recipe_of else domain)
        kept = np.ones(program.rows, dtype=bool)
        kept[[row for column in columns for row in column.rows]] = False
        rows: dict[int, Polynomial] = {row: {} for row in np.flatnonzero(kept).tolist()}
        rows[OBJECTIVE] = {(): program.constant} | {(j,): cost for j, cost in enumerate(program.cost.tolist())}
        matrix = program.matrix
        for row, j, value in zip(
            row_numbers(matrix).tolist(), matrix.indices.tolist(), matrix.data.tolist(), strict=True
        ):
            if kept[row]:
                rows[row][(j,)] = value
        for row, i, j, coefficient in products_of(model):
            rows[row][(i if i in recipe_of else j,)] = coefficient
        builder.objective = rows.pop(OBJECTIVE)
        for row, terms in rows.items():
            self._add_row(terms, program.lower[row], program.upper[row])
        for column, polyhedron, sign in zip(columns, recipes, signs, strict=True):
            if sign:
                self._add_cone(column.multiplier, column.recipe.tolist(), polyhedron, sign)
            else:
                self._add_choice(column, polyhedron)
        linear = builder.model()
        self.lifted = Lifted(model, linear.program, linear.table, linear.names, recover=self._recover)

    def lifted_point(self, x: Floats) -> Floats:
        """Map a point of the original model to this one. All signs must be fixed."""
        z = x.copy()
        for column in self._columns:
            z[column.recipe] *= x[column.multiplier]
        return z

    def _recover(self, z: Floats) -> Floats:
        x = z[: len(self._model.names)].copy()
        for column, polyhedron in zip(self._columns, self._recipes, strict=True):
            x[column.recipe] = polyhedron.recover(z[column.multiplier], z[column.recipe])
        return x

    def _add_cone(self, t: int, w: list[int], polyhedron: Recipes, sign: int) -> None:
        domains, program = self._builder.domains, polyhedron.program
        domains[t] = Domain.of(min(0.0, sign * np.inf), max(0.0, sign * np.inf), domains[t].integer, domains[t].pieces)
        for j, box in zip(w, polyhedron.box.T.tolist(), strict=True):
            corners = [end * side if side else 0.0 for end in domains[t].hull for side in box]
            domains[j] = Domain.of(min(corners), max(corners))
        for port, row in enumerate([*program.matrix.toarray(), *np.eye(len(w))]):
            terms: Polynomial = {(j,): sign * a for j, a in zip(w, row.tolist(), strict=True) if a}
            lower, upper = program.lower[port], program.upper[port]
            sides = [(lower, 0.0, 0.0)] if lower == upper else [(lower, 0.0, np.inf), (upper, -np.inf, 0.0)]
            for limit, low, high in sides:
                if np.isfinite(limit) and (limit or port < program.rows):  # a bound of zero is already w's own
                    self._add_row({**terms, (t,): -sign * limit}, low, high)

    def _add_choice(self, column: ColumnBlock, polyhedron: Recipes) -> None:
        """Write the column as the sum of a part in each cone, with a binary variable that allows only one of them."""
        whole, (low, high) = [column.multiplier, *column.recipe.tolist()], self._builder.domains[column.multiplier].hull
        positive, negative = ([self._add_variable(Domain.of(low, high)) for _ in whole] for _ in range(2))
        self._add_cone(positive[0], positive[1:], polyhedron, 1)
        self._add_cone(negative[0], negative[1:], polyhedron, -1)
        for j, first, second in zip(whole, positive, negative, strict=True):
            self._add_row({(j,): -1.0, (first,): 1.0, (second,): 1.0}, 0.0, 0.0)
        for j, box in zip(whole[1:], polyhedron.box.T, strict=True):
            corners = np.outer([low, high], box)
            self._builder.domains[j] = Domain.of(corners.min(), corners.max())
        is_positive = self._add_variable(Domain.of(0, 1, integer=True))
        self._add_row({(positive[0],): 1.0, (is_positive,): -high}, -np.inf, 0.0)
        self._add_row({(negative[0],): 1.0, (is_positive,): low}, low, np.inf)

    def _add_variable(self, domain: Domain) -> int:
        self._builder.add_variable(str(number := len(self._builder.columns)), domain)
        return number

    def _add_row(self, terms: Polynomial, lower: float, upper: float) -> None:
        self._builder.add_row(str(len(self._builder.rows)), terms, lower, upper)
