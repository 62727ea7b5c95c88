"""Interval arithmetic for Numba kernels. Results are widened by a relative amount, so an exact zero stays exact.

A result that overflows has one infinite end, and one that underflows is never taken for an exact zero. The tests
compare it with mpmath.
"""

from typing import TypeAlias

import numpy as np

from voltbound.numerics.kernels import inner

Interval: TypeAlias = tuple[float, float]

_WIDER, _NARROWER = 1 + 5e-16, 1 - 5e-16  # covers two units in the last place
HUGE = 1e300  # a larger value is taken for an overflow or a pole
_LARGEST = 1.79e308  # an end that overflows away from zero is held here, so that it still bounds the true value
_TINY = 1e-307  # below this, floats have too few digits for a relative margin
_PHASE_ERROR = 1e-15  # covers the relative rounding of an angle divided by 2 pi


@inner
def outward(low: float, high: float) -> Interval:
    """Widen an interval to cover rounding error. An end that is NaN becomes infinite."""
    return _down(low), 0.0 - _down(-high)


@inner
def _down(end: float) -> float:
    if end > _TINY:
        return min(end * _NARROWER, _LARGEST)
    if end >= 0:
        return 0.0
    return min(end * _WIDER, -_TINY) if end < 0 else -np.inf


@inner
def add(a: Interval, b: Interval) -> Interval:
    return outward(a[0] + b[0], a[1] + b[1])


@inner
def _product(a: float, b: float) -> float:
    """Multiply, taking zero times infinity as zero."""
    if a == 0 or b == 0:
        return 0.0
    return a * b if a * b != 0 else _TINY if (a > 0) == (b > 0) else -_TINY


@inner
def times(a: Interval, b: Interval) -> Interval:
    p, q, r, s = _product(a[0], b[0]), _product(a[0], b[1]), _product(a[1], b[0]), _product(a[1], b[1])
    return outward(min(min(p, q), min(r, s)), max(max(p, q), max(r, s)))


@inner
def scale(factor: float, a: Interval) -> Interval:
    p, q = _product(factor, a[0]), _product(factor, a[1])
    return (min(p, q), max(p, q)) if abs(factor) == 1 else outward(min(p, q), max(p, q))


@inner
def magnitude(a: Interval) -> Interval:
    """Enclose the absolute value."""
    return abs(max(max(a[0], -a[1]), 0.0)), max(abs(a[0]), abs(a[1]))


@inner
def raised(a: Interval, exponent: float) -> Interval:
    """Enclose a power. A fractional power ignores the negative part of its base."""
    if exponent == 0:
        return 1.0, 1.0
    if exponent == 1:
        return a
    odd = exponent % 2 == 1
    if odd and exponent < 0 and a[0] < 0 < a[1]:
        return -np.inf, np.inf
    if odd:
        p = _power(abs(a[0]), exponent) * (-1 if a[0] < 0 else 1)
        q = _power(abs(a[1]), exponent) * (-1 if a[1] < 0 or (a[1] == 0 and a[0] < 0) else 1)
    else:
        low, high = magnitude(a) if exponent % 2 == 0 else (abs(max(a[0], 0.0)), abs(max(a[1], 0.0)))
        p, q = _power(low, exponent), _power(high, exponent)
    return outward(min(p, q), max(p, q))


@inner
def _power(base: float, exponent: float) -> float:
    value = base * base if exponent == 2 else base**exponent
    return _TINY if value == 0 and 0 < base < np.inf else value


@inner
def exponential(a: Interval) -> Interval:
    return outward(np.exp(a[0]), max(np.exp(a[1]), _TINY))


@inner
def logarithm(a: Interval) -> Interval:
    return outward(np.log(max(a[0], 0.0)), np.log(max(a[1], 0.0)))


@inner
def wave(a: Interval, at_low: float, at_high: float, crest: float) -> Interval:
    """Enclose a sine or cosine, given its values at both ends and the phase of its maximum, in periods."""
    first, last = a[0] / (2 * np.pi) - crest, a[1] / (2 * np.pi) - crest
    slack = _PHASE_ERROR * (1 + abs(first) + abs(last))
    if not last - first + slack < 1:
        return -1.0, 1.0
    low, high = outward(min(at_low, at_high), max(at_low, at_high))
    return (
        -1.0 if np.ceil(first - 0.5 - slack) <= last - 0.5 + slack else low,
        1.0 if np.ceil(first - slack) <= last + slack else high,
    )
