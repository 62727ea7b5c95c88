"""Enclose the value, slope and curvature of a univariate function over an interval.

The chain rule on intervals contains the composition rules of convexity. A kink counts as infinite curvature of its own
sign, and a jump or a pole as infinite curvature of both.
"""

from typing import NamedTuple

import numpy as np

from voltbound.numerics import univariate
from voltbound.numerics.arrays import Floats
from voltbound.numerics.intervals import (
    Interval,
    add,
    exponential,
    logarithm,
    magnitude,
    outward,
    raised,
    scale,
    times,
    wave,
)
from voltbound.numerics.kernels import inner, kernel
from voltbound.numerics.univariate import Tape, Univariate, record

# Whether the arguments of all roots, logarithms and inverse sines are in range: certainly, perhaps, or certainly not.
DEFINED, DOUBTFUL, UNDEFINED = range(3)
_ZERO, _ANY = (0.0, 0.0), (-np.inf, np.inf)
_INTERPOLATION_ERROR = 2e-15  # covers the rounding of a linear interpolation, relative to its two ordinates
_SINE_CREST = 0.25  # the phase of the sine's maximum, in periods


class Enclosure(NamedTuple):
    """Intervals that contain a function's value and its first two derivatives over a range of arguments."""

    value: Interval
    slope: Interval
    curvature: Interval
    state: int  # DEFINED, DOUBTFUL or UNDEFINED


def enclosure(function: Univariate, low: float, high: float) -> Enclosure:
    tape = record([function])
    state = enclose(tape, 0, float(low), float(high))
    value, slope, curvature = map(tuple, tape.stack[0].reshape(3, 2).tolist())
    return Enclosure(value=value, slope=slope, curvature=curvature, state=state)


@kernel
def enclose(tape: Tape, t: int, low: float, high: float) -> int:
    """Enclose function t from `low` to `high` in `tape.stack[0]`, and return DEFINED, DOUBTFUL or UNDEFINED."""
    stack, top, state = tape.stack, -1, DEFINED
    for step in range(tape.start[t], tape.start[t + 1]):
        operator, first = tape.operators[step], tape.first_number[step]
        if operator == univariate.LINE:
            top += 1
            gain, offset = tape.numbers[first], tape.numbers[first + 1]
            value, slope, curvature = scale(gain, (low, high)), (gain, gain), _ZERO
            if offset != 0:
                value = add(value, (offset, offset)) if gain != 0 else (offset, offset)
        else:
            u, du, ddu = _operand(stack, top)
            if operator == univariate.SCALE:
                gain = tape.numbers[first]
                value, slope, curvature = scale(gain, u), scale(gain, du), scale(gain, ddu)
            elif operator <= univariate.MIN:
                top -= 1
                v, dv, ddv = _operand(stack, top)
                value, slope, curvature = _binary(operator, u, du, ddu, v, dv, ddv)
            else:
                value, outer, outer_curvature = _unary(operator, u, tape.numbers, first, tape.first_number[step + 1])
                slope, curvature = times(outer, du), add(times(outer_curvature, raised(du, 2.0)), times(outer, ddu))
                rooted = operator == univariate.POWER and tape.numbers[first] % 1 != 0
                if (rooted or operator == univariate.LOG or operator == univariate.ENTROPY) and u[0] < 0:
                    state = max(state, UNDEFINED if u[1] < 0 else DOUBTFUL)
                if operator == univariate.ASIN and (u[0] < -1 or u[1] > 1):
                    state = max(state, UNDEFINED if u[0] > 1 or u[1] < -1 else DOUBTFUL)
        stack[top, 0], stack[top, 1] = value
        stack[top, 2], stack[top, 3] = slope
        stack[top, 4], stack[top, 5] = curvature
    return state


@kernel
def evaluate(tape: Tape, at: Floats, derivatives: Floats) -> None:
    """Write the value, slope and curvature of each function at its own point to the three rows of `derivatives`.

    These are the middles of enclosures, which may be wide, so a bound must use `enclose_each`.
    """
    for t in range(len(at)):
        enclose(tape, t, at[t], at[t])
        for k in range(3):
            derivatives[k, t] = (tape.stack[0, 2 * k] + tape.stack[0, 2 * k + 1]) / 2


@kernel
def enclose_each(tape: Tape, at: Floats, ends: Floats) -> None:
    """Write the two ends of each function's value at its own point, and of its slope, to the four rows of `ends`."""
    for t in range(len(at)):
        enclose(tape, t, at[t], at[t])
        for k in range(4):
            ends[k, t] = tape.stack[0, k]


@inner
def _operand(stack: Floats, top: int) -> tuple[Interval, Interval, Interval]:
    return (stack[top, 0], stack[top, 1]), (stack[top, 2], stack[top, 3]), (stack[top, 4], stack[top, 5])


@inner
def _binary(
    operator: int, u: Interval, du: Interval, ddu: Interval, v: Interval, dv: Interval, ddv: Interval
) -> tuple[Interval, Interval, Interval]:
    """Enclose a sum, product, maximum or minimum of u and v, given their derivatives' enclosures."""
    if operator == univariate.ADD:
        return add(u, v), add(du, dv), add(ddu, ddv)
    if operator == univariate.MULTIPLY:
        curvature = add(add(times(ddu, v), times(u, ddv)), scale(2.0, times(du, dv)))
        return times(u, v), add(times(du, v), times(u, dv)), curvature
    if u[0] > v[1] or v[0] > u[1]:
        return (u, du, ddu) if (u[0] > v[1]) == (operator == univariate.MAX) else (v, dv, ddv)
    slope = min(du[0], dv[0]), max(du[1], dv[1])
    kink = np.inf if slope[0] < slope[1] else -np.inf
    if operator == univariate.MAX:
        return (max(u[0], v[0]), max(u[1], v[1])), slope, (min(ddu[0], ddv[0]), max(max(ddu[1], ddv[1]), kink))
    return (min(u[0], v[0]), min(u[1], v[1])), slope, (min(min(ddu[0], ddv[0]), -kink), max(ddu[1], ddv[1]))


@inner
def _unary(operator: int, u: Interval, numbers: Floats, first: int, end: int) -> tuple[Interval, Interval, Interval]:
    """Enclose an elementary function and its two derivatives over u. Its parameters are `numbers[first:end]`."""
    if operator == univariate.POWER:
        p = numbers[first]
        if p < 0 and p % 1 == 0 and u[0] < 0 and (u[1] > 0 or (u[1] == 0 and p % 2 == 1)):
            return raised(u, p), _ANY, _ANY
        return raised(u, p), scale(p, _lowered(u, p, 1.0)), scale(p, scale(p - 1, _lowered(u, p, 2.0)))
    if operator == univariate.EXP:
        value = exponential(u)
        return value, value, value
    if operator == univariate.SOFTPLUS:
        (lowest, flattest), (highest, steepest) = _softplus(u[0]), _softplus(u[1])
        falling = _softplus(-u[1])[1][0], _softplus(-u[0])[1][1]
        slope = flattest[0], min(steepest[1], 1.0)
        return (lowest[0], highest[1]), slope, times(slope, falling)
    if operator >= univariate.ASIN:
        return _inverse(operator, u)
    if operator == univariate.LOG or operator == univariate.ENTROPY:
        u = max(u[0], 0.0), max(u[1], 0.0)
        log, inverse = logarithm(u), raised(u, -1.0)
        if operator == univariate.LOG:
            return log, inverse, scale(-1.0, raised(inverse, 2.0))
        at = min(max(1 / np.e, u[0]), u[1])
        least = times((at, at), logarithm((at, at)))[0]
        most = max(u[0] * logarithm((u[0], u[0]))[1], u[1] * log[1])
        return outward(least, most), add(log, (1.0, 1.0)), inverse
    if operator == univariate.SIN or operator == univariate.COS:
        sine, cosine = wave(u, np.sin(u[0]), np.sin(u[1]), _SINE_CREST), wave(u, np.cos(u[0]), np.cos(u[1]), 0.0)
        if operator == univariate.SIN:
            return sine, cosine, scale(-1.0, sine)
        return cosine, scale(-1.0, sine), scale(-1.0, cosine)
    if operator == univariate.ABS:
        slope = 1.0 if u[0] > 0 else -1.0, -1.0 if u[1] < 0 else 1.0
        return magnitude(u), slope, (0.0, np.inf if slope[0] < slope[1] else 0.0)
    if operator == univariate.FIXED:
        value = 1.0 if u[0] > 0 else 0.0, 1.0 if u[1] > 0 else 0.0
        return (value, (0.0, np.inf), _ANY) if value[0] < value[1] else (value, _ZERO, _ZERO)
    return _piecewise_linear(u, numbers, first, (end - first) // 2)


@inner
def _lowered(u: Interval, p: float, drop: float) -> Interval:
    """Enclose u to the power p - drop. If that difference is rounded, the floats on both sides of it are taken."""
    if p - drop + drop == p:
        return raised(u, p - drop)
    below, above = raised(u, np.nextafter(p - drop, -np.inf)), raised(u, np.nextafter(p - drop, np.inf))
    return min(below[0], above[0]), max(below[1], above[1])


@inner
def _softplus(at: float) -> tuple[Interval, Interval]:
    """Enclose log(1 + exp u) and its slope at a point, by formulas that cannot overflow."""
    small = exponential((-abs(at), -abs(at)))
    value = add((max(at, 0.0), max(at, 0.0)), outward(np.log1p(small[0]), np.log1p(small[1])))
    share = raised(add((1.0, 1.0), small), -1.0)
    return value, share if at > 0 else times(share, small)


@inner
def _inverse(operator: int, u: Interval) -> tuple[Interval, Interval, Interval]:
    """Enclose the inverse of the sine, the tangent or the hyperbolic sine. Each has a power of 1 ± u^2 as its slope."""
    if operator == univariate.ASIN:
        u = min(max(u[0], -1.0), 1.0), min(max(u[1], -1.0), 1.0)
        near, far = magnitude(u)
        base = outward((1 - far) * (1 + far), (1 - near) * (1 + near))
        value, exponent, bend = outward(np.arcsin(u[0]), np.arcsin(u[1])), -0.5, 1.0
    elif operator == univariate.ATAN:
        base = add((1.0, 1.0), raised(u, 2.0))
        value, exponent, bend = outward(np.arctan(u[0]), np.arctan(u[1])), -1.0, -2.0
    else:
        base = add((1.0, 1.0), raised(u, 2.0))
        value, exponent, bend = outward(np.arcsinh(u[0]), np.arcsinh(u[1])), -0.5, -1.0
    return value, raised(base, exponent), scale(bend, times(u, raised(base, exponent - 1)))


@inner
def _piecewise_linear(u: Interval, numbers: Floats, first: int, count: int) -> tuple[Interval, Interval, Interval]:
    """Enclose a piecewise-linear function, which is constant beyond its first and last breakpoints."""
    low = flattest = np.inf
    high = steepest = -np.inf
    concave = convex = 0.0
    before = np.nan
    for k in range(-1, count):
        a, b = first + max(k, 0), first + min(k + 1, count - 1)
        left, right = numbers[a] if k >= 0 else -np.inf, numbers[b] if k < count - 1 else np.inf
        if right < u[0] or left > u[1]:
            continue
        slope = (numbers[b + count] - numbers[a + count]) / (right - left)
        margin = _INTERPOLATION_ERROR * (abs(numbers[a + count]) + abs(numbers[b + count])) if slope != 0 else 0.0
        for at in (max(u[0], left), min(u[1], right)):
            value = numbers[a + count] + (slope * (at - left) if slope != 0 else 0.0)
            low, high = min(low, value - margin), max(high, value + margin)
        flattest, steepest = min(flattest, slope), max(steepest, slope)
        concave, convex = -np.inf if slope < before else concave, np.inf if slope > before else convex
        before = slope
    return (low, high), outward(flattest, steepest), (concave, convex)
