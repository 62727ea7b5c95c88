"""Build a model from algebraic expressions."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import TypeAlias

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.expression import Constraint, Expression, Operand, Variable
from voltbound.digital.model.polynomial import expand
from voltbound.models.arrays import Array

Constraints: TypeAlias = Mapping[str, Constraint | Array] | Iterable[Constraint | Array]


def collect_expressions(
    minimize: Operand | None,
    maximize: Operand | None,
    constraints: Constraints,
    variables: Iterable[Variable | Array],
    **more: Constraints,
) -> Builder:
    """Fill a builder from the arguments of `Problem`. Unnamed rows among `more` are named after their keyword."""
    objective = maximize if minimize is None else minimize
    if objective is None or (minimize is not None and maximize is not None):
        raise InputError("give exactly one of minimize and maximize")
    if not isinstance(objective, Expression | Real):
        raise InputError(f"the objective must be an expression or a number, found {objective!r}")
    rows = [*named_constraints(constraints).items()]
    rows += [row for prefix, group in more.items() for row in named_constraints(group, prefix).items()]
    first = [entry for item in variables for entry in (item.entries.flat if isinstance(item, Array) else [item])]

    builder = Builder(maximize=minimize is None)
    everything = Expression("list", objective, *(constraint.body for _, constraint in rows))
    for variable in dict.fromkeys([*first, *sorted(everything.variables(), key=lambda found: found.serial)]):
        builder.add_variable(variable.name, variable.domain)
    set_objective(builder, objective)
    for name, constraint in rows:
        add_constraint(builder, name, constraint)
    return builder


def named_constraints(constraints: Constraints, prefix: str = "r") -> dict[str, Constraint]:
    """Check the constraints and return them by name. Unnamed ones are called r1, r2, and so on."""
    if isinstance(constraints, Constraint | Array):
        constraints = [constraints]
    if not isinstance(constraints, Mapping):
        constraints = {f"{prefix}{number}": constraint for number, constraint in enumerate(constraints, 1)}
    named: dict[str, Constraint] = {}
    for key, item in constraints.items():
        for name, row in item.named(str(key)) if isinstance(item, Array) else [(str(key), item)]:
            if not isinstance(row, Constraint):
                raise InputError(f"constraint {name!r} must compare expressions with <=, >= or ==, found {row!r}")
            if named.setdefault(name, row) is not row:
                raise InputError(f"two constraints are named {name!r}")
    return named


def set_objective(builder: Builder, objective: Operand) -> None:
    try:
        builder.objective, builder.objective_atoms = expand(objective, builder.columns)
    except InputError as error:
        raise InputError(f"the objective: {error.cause}") from None


def add_constraint(builder: Builder, name: str, constraint: Constraint) -> None:
    try:
        if math.isnan(constraint.lower) or math.isnan(constraint.upper):
            raise InputError("a limit is NaN")
        terms, atoms = expand(constraint.body, builder.columns)
    except InputError as error:
        raise InputError(f"constraint {name!r}: {error.cause}") from None
    builder.add_row(name, terms, constraint.lower, constraint.upper, atoms)
