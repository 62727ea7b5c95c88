"""Prove a univariate function convex on an interval, by enclosing its second derivative."""

from functools import lru_cache

from voltbound.digital.reformulation.lifting.regularity import domain_edges, middle_of
from voltbound.digital.tolerances import DOMAIN_EDGE_INSET, POLE_SLOPE
from voltbound.numerics import univariate
from voltbound.numerics.enclosures import DEFINED, enclosure
from voltbound.numerics.intervals import Interval
from voltbound.numerics.univariate import Univariate, addends

_MOST_INTERVALS = 200  # examined before a proof by bisection is given up


@lru_cache(maxsize=1024)  # a model may be lifted in several ways before one fits
def is_convex_function(function: Univariate, span: Interval) -> bool:
    """Whether the function is proven convex on the interval. False does not prove the opposite."""
    if _convex_by_bisection(function, span, 1):
        return True
    rest = [
        univariate.scaled(factor, part)
        for factor, part in addends(function)
        if not (factor > 0 and _is_known_convex(part))
    ]
    return not rest or _convex_by_bisection(univariate.folded(univariate.ADD, rest), span, _MOST_INTERVALS)


def _is_known_convex(function: Univariate) -> bool:
    """Whether the function is the root of a sum of squares and a positive number.

    Its second derivative is a small difference of large terms, which interval arithmetic cannot resolve.
    """
    if (function.operator, function.numbers) != (univariate.POWER, (0.5,)):
        return False
    parts = list(addends(function.operands[0]))
    constants = [factor * part.numbers[1] for factor, part in parts if part.operator == univariate.LINE]
    return sum(constants) > 0 and all(
        part.numbers[0] == 0 and factor * part.numbers[1] >= 0
        if part.operator == univariate.LINE
        else factor > 0
        and (part.operator, part.numbers) == (univariate.POWER, (2.0,))
        and part.operands[0].operator == univariate.LINE
        for factor, part in parts
    )


def _convex_by_bisection(function: Univariate, span: Interval, pieces: int) -> bool:
    """Bisect until the second derivative is proven nonnegative everywhere, examining at most `pieces` intervals."""
    pending = [span]
    for _ in range(pieces):
        low, high = pending.pop()
        found = enclosure(function, low, high)
        if found.curvature[0] < 0 or (found.state != DEFINED and not _defined_inside_edges(function, low, high)):
            if found.curvature[1] < 0 or not low < (middle := middle_of(low, high)) < high:
                return False
            found = enclosure(function, middle, middle)
            if found.curvature[1] < 0 or not max(map(abs, found.slope)) < POLE_SLOPE:
                return False
            pending += [(low, middle), (middle, high)]
        if not pending:
            return True
    return False


def _defined_inside_edges(function: Univariate, low: float, high: float) -> bool:
    """Whether the function is defined on the interval, apart from rounding at the ends of its domain."""
    for at, side, _ in domain_edges(function):
        inside = at + side * DOMAIN_EDGE_INSET * abs(at)
        low, high = max(low, inside) if side > 0 else low, min(high, inside) if side < 0 else high
    return low > high or enclosure(function, low, high).state == DEFINED
