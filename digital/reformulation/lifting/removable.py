"""Bound a quotient of two functions of one variable near a point where it is 0/0, by Cauchy's mean value theorem.

If n and d vanish at a, with their first k - 1 derivatives, then q = n(x) / d(x) makes n - q d vanish at a and at x. By
Rolle's theorem its k-th derivative then vanishes somewhere between the two. That place becomes a new variable.
"""

import math

from voltbound.digital.model.expression import Expression
from voltbound.digital.reformulation.lifting.builder import Body
from voltbound.digital.reformulation.lifting.regularity import is_defined
from voltbound.digital.reformulation.lifting.terms import TermCollector
from voltbound.digital.tolerances import RESIDUE
from voltbound.numerics import univariate
from voltbound.numerics.enclosures import enclosure
from voltbound.numerics.univariate import Univariate, derivative

_HIGHEST_ORDER = 3
_MOST_NODES = 200  # of a function that is differentiated, which multiplies its size


def bound_by_derivatives(terms: TermCollector, node: Expression, quotient: Body) -> None:
    """Add the equation of the derivatives, if the quotient is such a term."""
    builder = terms.builder
    found = [builder.univariate(Expression("*", 1.0, operand)) for operand in node.operands]
    if not (found[0] and found[1]) or found[0][0] != found[1][0]:
        return
    functions, (low, high) = [found[0][1], found[1][1]], builder.form_span(found[0][0])
    if not all(function.smooth and is_defined(function, (low, high)) for function in functions):
        return
    lines = [part.numbers for part in functions[1].parts() if part.operator == univariate.LINE]
    candidates = [low, high, 0.0, *(-offset / slope for slope, offset in lines if slope)]
    at = next((at for at in candidates if low <= at <= high and math.isfinite(at) and _vanish(functions, at)), None)
    if at is None:
        return
    for _ in range(_HIGHEST_ORDER):
        if not _vanish(functions, at) or max(len(list(function.parts())) for function in functions) > _MOST_NODES:
            break
        functions = list(map(derivative, functions))
        if not all(is_defined(function, (low, high)) for function in functions):
            return
    share, distance = terms.variable("a share of the way", (0.0, 1.0)), Body(-at, dict(found[0][0]))
    between = terms.column(Body(at).add(1.0, terms.times(Body(linear={share: 1.0}), distance)))
    builder.restrict(between, low, high)
    dividend, divisor = (_body(terms, between, function) for function in functions)
    builder.add_row(terms.times(quotient, divisor).add(-1.0, dividend), 0.0)


def _vanish(functions: list[Univariate], at: float) -> bool:
    """Whether each is 0 there, to the rounding error of its own evaluation."""
    ends = [enclosure(function, at, at).value for function in functions]
    return all(-RESIDUE < least <= 0 <= most < RESIDUE for least, most in ends)


def _body(terms: TermCollector, j: int, function: Univariate) -> Body:
    is_constant = all(part.operator != univariate.LINE or not part.numbers[0] for part in function.parts())
    return Body(sum(enclosure(function, 0.0, 0.0).value) / 2) if is_constant else terms.function(j, function)
