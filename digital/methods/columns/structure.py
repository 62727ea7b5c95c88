"""Recognise variable columns: products t y of a *multiplier* t and a vector y, the *recipe*, which is chosen from a
polyhedron of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.errors import InputError, MissingBoundError
from voltbound.digital.model.model import Model
from voltbound.numerics.arrays import Indices, row_numbers
from voltbound.numerics.patterns import components


class ColumnBlock(NamedTuple):
    """One variable column, by the indices of its variables and rows."""

    multiplier: int
    recipe: Indices
    rows: Indices  # those of its polyhedron


class Product(NamedTuple):
    """The term coefficient * x[first] * x[second] of a row or of the objective."""

    row: int
    first: int
    second: int
    coefficient: float


def products_of(model: Model) -> list[Product]:
    quadratic = sparse.triu(model.program.quadratic, format="coo")
    pairs = zip(quadratic.row.tolist(), quadratic.col.tolist(), quadratic.data.tolist(), strict=True)
    found = [Product(OBJECTIVE, *entry) for entry in pairs]
    for row, part in model.nonlinear.items():
        if part.atoms:
            raise model.error(f"the term {part.atoms[0][1]!r} is no product of a multiplier and a recipe", row)
        found += [
            Product(row, first=i, second=j, coefficient=coefficient) for (i, j), coefficient in part.terms.items()
        ]
    return found


def recognise(model: Model) -> list[ColumnBlock]:
    """Find the variable columns. Raises InputError with the term or row that does not fit."""
    program, names, products = model.program, model.names, products_of(model)
    matrix, rows = program.matrix, program.rows
    # Variables that share rows form groups, and a recipe's group has nothing in it but the recipe.
    links = sparse.coo_array((matrix.data, (row_numbers(matrix), rows + matrix.indices)), (len(program.lower),) * 2)
    count, group = components(links)
    faults: dict[int, str] = {}
    for j in np.flatnonzero((program.cost != 0) | model.table.discrete).tolist():
        faults[group[rows + j]] = f"{names[j]!r} " + ("is discrete" if model.table.discrete[j] else "has a cost")
    for row in model.nonlinear:
        faults[group[row]] = f"constraint {model.row_names[row]!r} also has products"
    partners: list[set[int]] = [set() for _ in range(count)]
    for _, i, j, _ in products:
        partners[group[rows + i]].add(j)
        partners[group[rows + j]].add(i)

    def fault(y: int, t: int) -> str | None:
        own = group[rows + y]
        if own == group[rows + t]:
            return f"{names[y]!r} is tied to {names[t]!r}"
        if len(partners[own]) > 1:
            return f"{names[y]!r} or a variable tied to it has a second multiplier"
        return faults.get(own) and f"{names[y]!r} is no recipe, since {faults[own]}"

    multiplier_of: dict[int, int] = {}  # by group
    for row, i, j, _ in products:
        if multiplier_of.get(group[rows + i]) == j or multiplier_of.get(group[rows + j]) == i:
            continue
        if not (fitting := [(y, t) for y, t in ((j, i), (i, j)) if not fault(y, t)]):
            raise _structure_error(model, row, i, j, f"{fault(j, i)}, and {fault(i, j)}")
        y, t = min(fitting, key=lambda pair: np.isinf(model.domains[pair[0]].hull).any())  # a recipe needs bounds
        if group[rows + t] in multiplier_of or any(
            group[rows + other] == group[rows + y] for other in multiplier_of.values()
        ):
            raise _structure_error(model, row, i, j, "one of them is both a multiplier and part of a recipe")
        multiplier_of[group[rows + y]] = t
    columns = []
    for t in sorted(set(multiplier_of.values())):
        members = np.isin(group, [own for own, multiplier in multiplier_of.items() if multiplier == t])
        columns.append(ColumnBlock(t, np.flatnonzero(members[rows:]), np.flatnonzero(members[:rows])))
    return columns


def unbounded_recipe(model: Model, column: ColumnBlock, variable: int, side: str) -> InputError:
    """The error for a recipe whose `variable` has no bound on this side."""
    names, recipe = model.names, set(column.recipe.tolist())
    row, i, j, _ = next(product for product in products_of(model) if recipe & {product.first, product.second})
    shape = "concave" if row == OBJECTIVE and model.maximize else "convex"
    cause = f"{names[variable]!r} has no {side} bound, and the constraints give it none"
    error = model.error(f"the term {names[i]}*{names[j]} is not {shape}, so it needs a bounded factor; {cause}", row)
    return MissingBoundError(error.cause, error.path, error.line)


def _structure_error(model: Model, row: int, i: int, j: int, why: str) -> InputError:
    return model.error(f"the term {model.names[i]}*{model.names[j]} is not of a variable column: {why}", row)
