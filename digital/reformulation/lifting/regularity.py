"""Find where a univariate function's domain ends, and whether it has poles or jumps within a range."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from voltbound.numerics import univariate
from voltbound.numerics.enclosures import enclosure
from voltbound.numerics.intervals import Interval
from voltbound.numerics.univariate import Univariate, addends

_MOST_INTERVALS = 40  # examined to show that an operand stays within a domain
_STEEP = 1e9  # no network resolves a larger slope beside ordinary ones
_ROUNDING_STEPS = 4  # of one float each, by which a computed edge is moved into the domain


class Edge(NamedTuple):
    """A function has values above `at` if `side` is 1, below it if -1, and on both sides if 0.

    At a `singular` edge it has no value itself.
    """

    at: float
    side: int
    singular: bool


def _operand_edges(part: Univariate) -> tuple[Edge, ...]:
    """The edges of the outermost operation's domain, as values of its operand."""
    if part.operator in (univariate.LOG, univariate.ENTROPY):
        return (Edge(0.0, 1, singular=not part.numbers),)
    if part.operator == univariate.ASIN:
        return Edge(-1.0, 1, False), Edge(1.0, -1, False)
    if part.operator == univariate.POWER and ((exponent := part.numbers[0]) < 0 or exponent % 1):
        return (Edge(0.0, int(exponent % 1 != 0), exponent < 0),)
    return ()


def domain_edges(function: Univariate) -> Iterator[Edge]:
    """Yield the edges that the operations with an affine operand give the function."""
    for part in function.parts():
        for limit, side, singular in _operand_edges(part):
            if part.operands[0].operator == univariate.LINE and part.operands[0].numbers[0]:
                slope, offset = part.operands[0].numbers
                at = (limit - offset) / slope + 0.0
                for _ in range(_ROUNDING_STEPS):
                    if side * (slope * at + offset - limit) < 0:
                        at = math.nextafter(at, side * slope * math.inf)
                yield Edge(at, side if slope > 0 else -side, singular)


def middle_of(low: float, high: float) -> float:
    """The point at which to split an interval, which may be unbounded."""
    if math.isinf(high - low):
        return 0.0 if low < 0 < high else 2 * low + 1 if high == math.inf else 2 * high - 1
    return (low + high) / 2


def _stays_clear(operand: Univariate, edge: Edge, span: Interval) -> bool:
    """Whether the operand is proven to keep to the edge's domain over the span."""
    pending = [span]
    for _ in range(_MOST_INTERVALS):
        low, high = pending.pop()
        least, most = enclosure(operand, low, high).value
        above = edge.side >= 0 and (least > edge.at or (least == edge.at and not edge.singular))
        below = edge.side <= 0 and (most < edge.at or (most == edge.at and not edge.singular))
        if not (above or below):
            if operand.operator == univariate.LINE or not low < (middle := middle_of(low, high)) < high:
                return False
            pending += [(low, middle), (middle, high)]
        if not pending:
            return True
    return False


def _troubles(function: Univariate, span: Interval) -> Iterator[tuple[Univariate, Edge]]:
    """Yield each operation whose operand may reach an edge of its domain, with that edge."""
    for part in function.parts():
        yield from ((part, edge) for edge in _operand_edges(part) if not _stays_clear(part.operands[0], edge, span))


def is_defined(function: Univariate, span: Interval) -> bool:
    """Whether the function is proven to have a value all over the span."""
    return not any(_troubles(function, span))


def has_jumps(function: Univariate) -> bool:
    return any(part.operator == univariate.FIXED for part in function.parts())


def is_regular(function: Univariate, span: Interval) -> bool:
    """Whether the function has no jump, and `domain_edges` says all about its domain in the span.

    A pole must be a whole term and lie at 0, since elsewhere rounding would hide which side a range is on. Nor may a
    logarithm of 0 be a factor, which has no interval enclosure even where the other factor makes up for it.
    """
    terms = [part for _, part in addends(function)]
    factors = [part for node in function.parts() if node.operator == univariate.MULTIPLY for part in node.operands]
    return not has_jumps(function) and all(
        part.operands[0].operator == univariate.LINE
        and not (part.operator == univariate.LOG and part in factors)
        and (edge.side or (part in terms and not part.operands[0].numbers[1]))
        for part, edge in _troubles(function, span)
    )


def is_tame(function: Univariate, span: Interval) -> bool:
    """Whether the function's slope stays moderate over the span, or at its finite end if it has only one."""
    ends = [end for end in span if math.isfinite(end)]
    return not ends or max(map(abs, enclosure(function, ends[0], ends[-1]).slope)) < _STEEP


def is_lower_semicontinuous(function: Univariate, span: Interval) -> bool:
    """Whether the function is proven to take the lower of its two values at each jump, as a fixed charge does."""
    for factor, part in addends(function):
        if not has_jumps(part):
            continue
        if factor < 0:
            return False
        if part.operator == univariate.MULTIPLY:
            if not all(enclosure(o, *span).value[0] >= 0 and is_lower_semicontinuous(o, span) for o in part.operands):
                return False
        elif part.operator != univariate.FIXED or has_jumps(part.operands[0]):
            return False
    return True
