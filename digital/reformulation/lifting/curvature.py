"""Prove a curve convex on a range."""

import math
from collections.abc import Iterator

from voltbound.circuits.numerics import univariate
from voltbound.circuits.numerics.enclosures import DEFINED, enclosure
from voltbound.circuits.numerics.intervals import Interval
from voltbound.circuits.numerics.univariate import Univariate
from voltbound.digital.reformulation.lifting.arguments import domain_edges

_PIECES = 200  # that a range may be cut into


def is_convex_function(function: Univariate, span: Interval) -> bool:
    if _by_intervals(function, span, 1):
        return True
    rest = [
        univariate.scaled(factor, part) for factor, part in _summands(function) if not (factor > 0 and _is_known(part))
    ]
    return not rest or _by_intervals(univariate.folded(univariate.ADD, rest), span, _PIECES)


def _summands(function: Univariate, factor: float = 1.0) -> Iterator[tuple[float, Univariate]]:
    if function.operator in (univariate.ADD, univariate.SCALE):
        for operand in function.operands:
            yield from _summands(operand, factor * math.prod(function.numbers))
    else:
        yield factor, function


def _is_known(function: Univariate) -> bool:
    """The logarithm of a sum of exponentials, or the root of a sum of squares. Their curvature is a small difference of
    large terms, which intervals cannot resolve."""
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


def _by_intervals(function: Univariate, span: Interval, pieces: int) -> bool:
    pending = [span]
    for _ in range(pieces):
        low, high = pending.pop()
        found = enclosure(function, low, high)
        if found.curvature[0] < 0 or (found.state != DEFINED and not _roots_are_plain(function, low, high)):
            if found.curvature[1] < 0 or not low < (middle := _middle(low, high)) < high:
                return False
            if not max(map(abs, enclosure(function, middle, middle).slope)) < 1e100:  # a pole between convex pieces
                return False
            pending += [(low, middle), (middle, high)]
        if not pending:
            return True
    return False


def _roots_are_plain(function: Univariate, low: float, high: float) -> bool:
    """Whether only rounding at the edges that the variable is kept within casts doubt on the curve's domain."""
    for at, side, _ in domain_edges(function):
        inside = at + side * 1e-14 * abs(at)
        low, high = (max(low, inside), high) if side > 0 else (low, min(high, inside))
    return low > high or enclosure(function, low, high).state == DEFINED


def _middle(low: float, high: float) -> float:
    if math.isinf(high - low):
        return 0.0 if low < 0 < high else 2 * low + 1 if high == math.inf else 2 * high - 1
    return (low + high) / 2
