"""Build a model from algebraic expressions."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import Builder
from voltbound.digital.model.expression import Constraint, Expression, Operand, Variable
from voltbound.digital.model.polynomial import expand


def collect_expressions(
    minimize: Operand | None,
    maximize: Operand | None,
    constraints: Mapping[str, Constraint] | Iterable[Constraint],
    variables: Iterable[Variable],
) -> Builder:
    """Fill a builder from the arguments of `Problem`."""
    objective = maximize if minimize is None else minimize
    if objective is None or (minimize is not None and maximize is not None):
        raise InputError("give exactly one of minimize and maximize")
    if not isinstance(objective, Expression | Real):
        raise InputError(f"the objective must be an expression or a number, found {objective!r}")
    constraints = named_constraints(constraints)

    builder = Builder(maximize=minimize is None)
    everything = Expression("list", objective, *(constraint.body for constraint in constraints.values()))
    for variable in dict.fromkeys([*variables, *sorted(everything.variables(), key=lambda found: found.serial)]):
        builder.add_variable(variable.name, variable.domain)
    set_objective(builder, objective)
    for name, constraint in constraints.items():
        add_constraint(builder, name, constraint)
    return builder


def named_constraints(constraints: Mapping[str, Constraint] | Iterable[Constraint]) -> dict[str, Constraint]:
    """Check the constraints and return them by name. Unnamed ones are called r1, r2, and so on."""
    if isinstance(constraints, Constraint):
        constraints = [constraints]
    if not isinstance(constraints, Mapping):
        constraints = {f"r{number}": constraint for number, constraint in enumerate(constraints, 1)}
    for name, constraint in constraints.items():
        if not isinstance(constraint, Constraint):
            raise InputError(f"constraint {name!r} must compare expressions with <=, >= or ==, found {constraint!r}")
    return {str(name): constraint for name, constraint in constraints.items()}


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
