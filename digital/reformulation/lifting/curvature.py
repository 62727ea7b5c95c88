"""Prove a univariate function convex on an interval, by enclosing its second derivative."""

import math
from collections.abc import Iterator
from functools import lru_cache

from voltbound.circuits.numerics import univariate
from voltbound.circuits.numerics.enclosures import DEFINED, enclosure
from voltbound.circuits.numerics.intervals import Interval
from voltbound.circuits.numerics.univariate import Univariate
from voltbound.digital.reformulation.lifting.arguments import domain_edges
from voltbound.digital.tolerances import DOMAIN_EDGE_INSET, POLE_SLOPE

_MOST_INTERVALS = 200  # examined before a proof by bisection is given up


@lru_cache(maxsize=1024)  # a model may be lifted in several ways before one fits
def is_convex_function(function: Univariate, span: Interval) -> bool:
    """Whether the function is proven convex on the interval. False does not prove the opposite."""
    if _convex_by_bisection(function, span, 1):
        return True
    rest = [
        univariate.scaled(factor, part)
        for factor, part in _summands(function)
        if not (factor > 0 and _is_known_convex(part))
    ]
    return not rest or _convex_by_bisection(univariate.folded(univariate.ADD, rest), span, _MOST_INTERVALS)


def _summands(function: Univariate, factor: float = 1.0) -> Iterator[tuple[float, Univariate]]:
    if function.operator in (univariate.ADD, univariate.SCALE):
        for operand in function.operands:
            yield from _summands(operand, factor * math.prod(function.numbers))
    else:
        yield factor, function


def _is_known_convex(function: Univariate) -> bool:
    """Whether the function is the logarithm of a sum of exponentials, or the root of a sum of squares.

    Their second derivatives are small differences of large terms, which interval arithmetic cannot resolve.
    """
    inner = {(univariate.LOG, ()): (univariate.EXP, ()), (univariate.POWER, (0.5,)): (univariate.POWER, (2.0,))}
    if (wanted := inner.get((function.operator, function.numbers))) is None:
        return False
    parts = list(_summands(function.operands[0]))
    constants = [factor * part.numbers[1] for factor, part in parts if part.operator == univariate.LINE]
    return (wanted[0] == univariate.EXP or sum(constants) > 0) and all(
        part.numbers[0] == 0 and factor * part.numbers[1] >= 0
        if part.operator == univariate.LINE
        else factor > 0 and (part.operator, part.numbers) == wanted and part.operands[0].operator == univariate.LINE
        for factor, part in parts
    )


def _convex_by_bisection(function: Univariate, span: Interval, pieces: int) -> bool:
    """Bisect until the second derivative is proven nonnegative everywhere, examining at most `pieces` intervals."""
    pending = [span]
    for _ in range(pieces):
        low, high = pending.pop()
        found = enclosure(function, low, high)
        if found.curvature[0] < 0 or (found.state != DEFINED and not _defined_inside_edges(function, low, high)):
            if found.curvature[1] < 0 or not low < (middle := _middle(low, high)) < high:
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
        low, high = (max(low, inside), high) if side > 0 else (low, min(high, inside))
    return low > high or enclosure(function, low, high).state == DEFINED


def _middle(low: float, high: float) -> float:
    """The point at which to split an interval, which may be unbounded."""
    if math.isinf(high - low):
        return 0.0 if low < 0 < high else 2 * low + 1 if high == math.inf else 2 * high - 1
    return (low + high) / 2
