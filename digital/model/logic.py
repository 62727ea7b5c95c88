"""Special ordered sets and indicator rows. Each is a row of the model, with one term that measures its violation."""

import math
from collections import Counter
from collections.abc import Sequence
from numbers import Real

from voltbound.digital.errors import InputError
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.expression import Constraint, Expression, Operand, Variable

SET_ORDERS = {"sos1": 1, "sos2": 2}  # how many members, which must be neighbours, may be other than 0
INDICATOR = "indicator"
CHOICE = "if"  # its second operand where its first is positive, and elsewhere its third


def ordered_set(order: int, members: Sequence[Operand], weights: Sequence[float] | None = None) -> Constraint:
    """The members are neighbours in the order of their weights, or else as they are listed."""
    if weights is not None:
        if len(weights) != len(members) or not all(isinstance(w, Real) and math.isfinite(w) for w in weights):
            raise InputError("a special ordered set needs a finite weight for each member")
        if order > 1 and len(set(weights)) < len(weights):
            raise InputError("two members of a set of order 2 have the same weight, so their order is unknown")
        members = [members[k] for k in sorted(range(len(members)), key=weights.__getitem__)]
    names = [member.name for member in members if isinstance(member, Variable)]
    if not members or len(names) < len(members):
        raise InputError("a special ordered set is a list of one or more variables")
    if len(set(names)) < len(names):
        raise InputError(f"{Counter(names).most_common(1)[0][0]!r} is twice in a special ordered set")
    return Constraint(Expression(f"sos{order}", *members), -math.inf, 0.0)


def indicator(switch: Operand, value: float, row: Constraint) -> Constraint:
    """The row holds if the binary variable `switch` has this value."""
    if not (isinstance(switch, Variable) and is_binary(switch.domain)):
        raise InputError(f"an indicator must be a binary variable, and {switch!r} is not")
    if value not in (0, 1):
        raise InputError(f"an indicator's value is 0 or 1, found {value!r}")
    if not isinstance(row, Constraint) or is_logic(row.body):
        raise InputError("an indicator switches a comparison, and not a set or another indicator")
    lower, upper = math.isfinite(row.lower), math.isfinite(row.upper)
    if (lower and upper and row.lower != row.upper) or not (lower or upper):
        raise InputError("an indicator takes one comparison with a finite limit; write a range as two rows")
    limit = row.lower if lower else row.upper
    body = Expression(INDICATOR, switch, float(value), Expression("-", row.body, limit))
    return Constraint(body, 0.0 if lower else -math.inf, 0.0 if upper else math.inf)


def is_logic(body: Operand) -> bool:
    return isinstance(body, Expression) and body.operator in (*SET_ORDERS, INDICATOR)


def is_binary(domain: Domain) -> bool:
    return all(low in (0, 1) and high in (0, 1) and (domain.integer or low == high) for low, high in domain.pieces)


def outside_window(order: int, *values: float) -> float:
    """The largest member that is left if the heaviest `order` neighbours are taken out."""
    sizes = list(map(abs, values))
    first = max(range(len(sizes)), key=lambda k: sum(sizes[k : k + order]))
    return max(sizes[:first] + sizes[first + order :], default=0.0)
