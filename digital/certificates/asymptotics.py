"""How an expression behaves as t grows without end, when each of its variables is a known function of t.

Sums of whole powers of t are kept exactly, in rationals. Of anything else only the leading term is kept.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from typing import NamedTuple, TypeAlias

from voltbound.digital.model.evaluation import polyline_points
from voltbound.digital.model.expression import Expression, Operand, Variable
from voltbound.digital.model.logic import CHOICE, INDICATOR, SET_ORDERS, outside_window
from voltbound.digital.tolerances import CANCELLED_COEFFICIENT
from voltbound.numerics import univariate
from voltbound.numerics.checkpoints import checkpoint
from voltbound.numerics.enclosures import enclosure
from voltbound.numerics.univariate import Univariate, line

Series: TypeAlias = dict[int, Fraction]  # the coefficient of each power of t, none of them 0
Order: TypeAlias = tuple[Fraction | float, ...]

CONSTANT, _LINEAR = (0, 0, 0), (0, 1, 0)
_HIGHEST_POWER, _MOST_BITS = 64, 2000  # beyond these, exact arithmetic would be slow
_ODD = {"sin": univariate.SIN, "atan": univariate.ATAN, "asin": univariate.ASIN, "asinh": univariate.ASINH}


class Leading(NamedTuple):
    """In the end, the function over exp(a t) t^b log(t)^c comes as near as one likes to the range `low` to `high`.

    `order` is (a, b, c). An infinite a stands for anything faster, and then only the sign of the range counts.
    """

    order: Order
    low: float
    high: float


Path: TypeAlias = Series | Leading


class UnknownError(ArithmeticError):
    """The leading terms do not decide the question, or the expression has no value in the end."""


def number(value: float) -> Series:
    """A constant, read as the decimal that it prints as."""
    return {0: Fraction(repr(float(value)))} if value else {}


def _widened(order: Order, ends: list[float], size: float = 0.0) -> Leading:
    margin = CANCELLED_COEFFICIENT * max(size, *map(abs, ends))
    if not math.isfinite(sum(ends) + margin) or order[0] != order[0]:
        raise UnknownError
    margin = margin or math.ulp(0.0)  # a product may have underflowed
    return Leading(order, min(ends) - margin, max(ends) + margin)


def leading(path: Path) -> Leading:
    if isinstance(path, Leading):
        return path
    return _widened((0, max(path), 0), [float(path[max(path)])]) if path else Leading(CONSTANT, 0.0, 0.0)


def sign(path: Path) -> int:
    """The sign that the path has in the end."""
    if not isinstance(path, Leading):
        return 0 if not path else 1 if path[max(path)] > 0 else -1
    if path.low <= 0 <= path.high:
        raise UnknownError
    return 1 if path.low > 0 else -1


def plus(a: Path, b: Path) -> Path:
    if not (a and b):
        return a or b
    if isinstance(a, dict) and isinstance(b, dict):
        total = a | b | {power: a[power] + b[power] for power in a.keys() & b.keys()}
        if any(0 < abs(total[power]) < CANCELLED_COEFFICIENT * abs(a[power]) for power in a):
            raise UnknownError
        return {power: value for power, value in total.items() if value}
    a, b = leading(a), leading(b)
    if a.order != b.order:
        return max(a, b)
    if math.isinf(a.order[0]) and sign(a) != sign(b):
        raise UnknownError
    return _widened(a.order, [a.low + b.low, a.high + b.high], max(map(abs, a[1:] + b[1:])))


def times(a: Path, b: Path) -> Path:
    if not (a and b):
        return {}
    if isinstance(a, dict) and isinstance(b, dict) and _is_small(a) and _is_small(b):
        return reduce(plus, ({p + q: u * v for q, v in b.items()} for p, u in a.items()), Series())  # type: ignore[arg-type]
    a, b = leading(a), leading(b)
    order = tuple(p + q for p, q in zip(a.order, b.order, strict=True))
    return _widened(order, [u * v for u in a[1:] for v in b[1:]])


def _is_small(series: Series) -> bool:
    bits = max(value.numerator.bit_length() + value.denominator.bit_length() for value in series.values())
    return max(map(abs, series)) <= _HIGHEST_POWER and bits <= _MOST_BITS


def minus(a: Path, b: Path) -> Path:
    return plus(a, times(number(-1), b))


def raised(base: Path, exponent: Fraction) -> Path:
    whole = exponent.denominator == 1
    if whole and 0 <= exponent <= _HIGHEST_POWER:
        return reduce(times, [base] * int(exponent), number(1))  # type: ignore[arg-type]
    if not base and exponent > 0:
        return {}
    if not sign(base) or (sign(base) < 0 and not whole):
        raise UnknownError
    if exponent == -1 and isinstance(base, dict) and len(base) == 1:
        return {-power: 1 / value for power, value in base.items()}
    base = leading(base)
    return _widened(tuple(part * exponent for part in base.order), [math.pow(end, exponent) for end in base[1:]])


def _of_limit(operator: int, path: Path) -> Leading:
    """A continuous function of a path that stays bounded."""
    found = leading(path)
    ends = (0.0, 0.0) if found.order < CONSTANT else found[1:] if found.order == CONSTANT else (-math.inf, math.inf)
    return _widened(CONSTANT, list(enclosure(Univariate(operator, (line(),)), *ends).value))


def _exp(path: Path) -> Path:
    if (order := leading(path).order) <= CONSTANT:
        return _of_limit(univariate.EXP, path)
    if order == _LINEAR and isinstance(path, dict):
        return _widened((path[1], 0, 0), [math.exp(path.get(0, 0))])
    if order > _LINEAR:
        return Leading((sign(path) * math.inf, 0, 0), 1.0, 1.0)
    if sign(path) > 0:
        raise UnknownError
    return Leading(CONSTANT, 0.0, 0.0)


def _log(path: Path) -> Path:
    if sign(path) <= 0:
        raise UnknownError
    rate, power, logarithms = leading(path).order
    if rate or power:
        return _widened(_LINEAR if rate else (0, 0, 1), [float(rate or power)])
    if logarithms:
        raise UnknownError
    return _of_limit(univariate.LOG, path)


def _odd(operator: str, path: Path) -> Path:
    """A function that is like its argument near 0."""
    if not path or (order := leading(path).order) < CONSTANT:
        return path and leading(path)
    if operator == "asinh" and order > CONSTANT:
        return times(number(sign(path)), _log(times(number(sign(path)), path)))
    if operator == "asin" and (sign(minus(path, number(1))) > 0 or sign(plus(path, number(1))) < 0):
        raise UnknownError
    if operator == "atan" and order > CONSTANT:
        return _widened(CONSTANT, [sign(path) * math.pi / 2])
    return _of_limit(_ODD[operator], path)


def _floor(path: Path) -> Path:
    if (found := leading(path)).order > CONSTANT:
        return found
    nearest = number(round(found.low) if found.order == CONSTANT else 0)
    if sign(minus(rest := minus(path, nearest), number(1))) >= 0 or sign(plus(rest, number(1))) < 0:
        raise UnknownError
    return plus(nearest, number(-(sign(rest) < 0)))


def along(node: Operand, paths: Mapping[str, Path], known: dict[int, Path]) -> Path:
    """The expression's own path. Raises ArithmeticError if that cannot be told. `known` keeps those of its parts."""
    if not isinstance(node, Expression):
        return number(node)
    if isinstance(node, Variable):
        return paths[node.name]
    if id(node) not in known:
        checkpoint()
        known[id(node)] = _applied(node, paths, known)
    return known[id(node)]


def _applied(node: Expression, paths: Mapping[str, Path], known: dict[int, Path]) -> Path:
    operator, operands = node.operator, node.operands
    first = along(operands[0], paths, known)
    if operator == CHOICE:
        return along(operands[1 if sign(first) > 0 else 2], paths, known)
    if operator == INDICATOR:
        return {} if sign(minus(first, along(operands[1], paths, known))) else along(operands[2], paths, known)
    if operator == "pwl":
        return _widened(CONSTANT, polyline_points(node)[1])
    parts = [first, *(along(operand, paths, known) for operand in operands[1:])]
    if operator in ("+", "-", "*"):
        return {"+": plus, "-": minus, "*": times}[operator](*parts)
    if operator in ("negate", "abs"):
        return times(number(-1 if operator == "negate" else sign(first)), first)
    if operator == "/":
        return times(first, raised(parts[1], Fraction(-1)))
    if operator == "sqrt":
        return raised(first, Fraction(1, 2))
    if operator == "^" and isinstance(exponent := parts[1], dict) and exponent.keys() <= {0}:
        return raised(first, exponent.get(0, Fraction(0)))
    if operator in ("^", "exp", "log"):
        return (
            _exp(times(parts[1], _log(first))) if operator == "^" else _exp(first) if operator == "exp" else _log(first)
        )
    if operator in _ODD or operator == "cos":
        return _of_limit(univariate.COS, first) if operator == "cos" else _odd(operator, first)
    if operator == "acos":
        return minus(_widened(CONSTANT, [math.pi / 2]), _odd("asin", first))
    if operator == "rel_entr":
        return times(first, minus(_log(first), _log(parts[1]))) if first or sign(parts[1]) < 0 else {}
    if operator in ("min", "max"):
        return reduce(lambda a, b: a if (sign(minus(a, b)) > 0) == (operator == "max") else b, parts)
    if operator == "fixed":
        return number(sign(first) > 0)
    if operator in ("floor", "ceil"):
        return _floor(first) if operator == "floor" else minus({}, _floor(minus({}, first)))
    if operator in SET_ORDERS:
        return number(outside_window(SET_ORDERS[operator], *map(sign, parts)))
    raise UnknownError
