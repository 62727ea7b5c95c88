"""Seeded functions of one variable at scales from 1e-10 to 1e10, on boxes that touch their poles, with exact values."""

import mpmath

from voltbound.numerics import univariate as u
from voltbound.numerics.univariate import Univariate, line, power, scaled

mp = mpmath.mp.clone()
mp.dps = 120
_UNARY = {
    u.EXP: mp.exp,
    u.LOG: mp.log,
    u.ENTROPY: lambda a: a * mp.log(a),
    u.SIN: mp.sin,
    u.COS: mp.cos,
    u.SOFTPLUS: lambda a: max(a, 0) + mp.log1p(mp.exp(-abs(a))),
    u.ASIN: mp.asin,
    u.ATAN: mp.atan,
    u.ASINH: mp.asinh,
    u.ABS: abs,
}


def size(rng):
    return float(10.0 ** rng.integers(-10, 11) * rng.choice([1, 1, 0.3, 7]))


def function_and_box(rng):
    """The box often ends at 0, or where an argument is 0, and often reaches an overflow."""
    unit, shift = size(rng), float(rng.choice([0, 0, 1, -0.3]))

    def tree(depth):
        if not depth:
            return line(float(rng.choice([1, 1, -1, 900])) / (unit if rng.random() < 0.8 else 1), shift)
        inner, draw = tree(depth - 1), rng.random()
        if draw < 0.25:
            return power(inner, float(rng.choice([2, 3, -1, -2, 0.5, 0.3, 1.7, -0.1])))
        if draw < 0.45:
            return Univariate(int(rng.choice([u.ADD, u.MULTIPLY, u.MAX])), (inner, tree(int(rng.integers(depth)))))
        operator = int(rng.choice(list(_UNARY)))
        # The exponential of a huge exponential is beyond mpmath too.
        nested = operator in (u.EXP, u.SIN, u.COS, u.SOFTPLUS) and any(part.operator == u.EXP for part in inner.parts())
        return inner if nested else Univariate(operator, (inner,))

    ends = rng.choice([0, 0, -shift, -shift, 1, -1, 2.5, 1e-9, 1 + 1e-9], 2) * unit
    return (
        scaled(size(rng) * float(rng.choice([-1, 1])), tree(int(rng.integers(1, 3)))),
        float(min(ends)),
        float(max(ends)),
    )


def points_in(rng, low, high):
    shares = [0, 1, 1e-12, 1e-6, 1 - 1e-9, *rng.random(4)]
    return [min(max(low + share * (high - low), low), high) for share in shares]


def exact(function, x):
    """The value at x, or None where there is none."""
    parts, operator, numbers = [exact(part, x) for part in function.operands], function.operator, function.numbers
    if None in parts:
        return None
    try:
        if operator == u.LINE:
            value = mp.mpf(numbers[0]) * x + numbers[1]
        elif operator in (u.SCALE, u.POWER):
            value = parts[0] * numbers[0] if operator == u.SCALE else parts[0] ** mp.mpf(numbers[0])
        elif len(parts) == 2:
            value = (
                parts[0] + parts[1]
                if operator == u.ADD
                else parts[0] * parts[1]
                if operator == u.MULTIPLY
                else max(parts)
            )
        else:
            value = _UNARY[operator](parts[0])
    except ZeroDivisionError:
        return None
    return value if isinstance(value, mp.mpf) and mp.isfinite(value) else None


def graph(rng, function, low, high):
    return [(x, y) for x in points_in(rng, low, high) if (y := exact(function, x)) is not None]
