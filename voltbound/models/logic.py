"""Special ordered sets and indicators, for models written in Python."""

from collections.abc import Iterable

from voltbound.digital.model import logic
from voltbound.digital.model.expression import Constraint, Variable


def sos1(members: Iterable[Variable]) -> Constraint:
    """Build a special ordered set of type 1.

    Args:
        members: Variables.

    Returns:
        The constraint that at most one of them is other than 0.

    Raises:
        InputError: If a member is no variable, or is repeated.
    """
    return logic.ordered_set(1, list(members))


def sos2(members: Iterable[Variable], weights: Iterable[float] | None = None) -> Constraint:
    """Build a special ordered set of type 2.

    Args:
        members: Variables.
        weights: Distinct numbers that put the members in order. None leaves them as they are listed.

    Returns:
        The constraint that at most two of them, which are neighbours, are other than 0.

    Raises:
        InputError: If a member is no variable or is repeated, or the weights do not order them.
    """
    return logic.ordered_set(2, list(members), None if weights is None else list(weights))


def indicator(switch: Variable, constraint: Constraint, value: int = 1) -> Constraint:
    """Build a constraint that is switched on and off, with no big M.

    Args:
        switch: A variable that is 0 or 1.
        constraint: A comparison by `<=`, `>=` or `==`.
        value: The value of `switch` at which the comparison must hold.

    Returns:
        The switched constraint.

    Raises:
        InputError: If the switch is not binary, or the constraint is no single comparison.
    """
    return logic.indicator(switch, value, constraint)
