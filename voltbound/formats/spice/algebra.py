"""Arithmetic on values that are either numbers, or formulas that ngspice evaluates while it runs."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import TypeAlias

from voltbound.digital.errors import InputError

_SUM, _PRODUCT, _ATOM = range(3)  # how tightly a formula's text binds
_LONGEST = 200_000  # characters; functions that call one another can double a formula at each level


@dataclass(frozen=True)
class Formula:
    """Text for a behavioural source. It `varies` during a run, unless it depends on the temperature alone."""

    text: str
    varies: bool = True
    rank: int = _ATOM
    logical: bool = False

    def __post_init__(self) -> None:
        if len(self.text) > _LONGEST:
            raise InputError("the formula is too long")

    def __add__(self, other: "Value") -> "Value":
        return self if other == 0 else _joined(self, "+", other, _SUM)

    def __radd__(self, other: float) -> "Value":
        return self if other == 0 else _joined(other, "+", self, _SUM)

    def __sub__(self, other: "Value") -> "Value":
        return self if other == 0 else _joined(self, "-", other, _SUM)

    def __rsub__(self, other: float) -> "Value":
        return _joined(other, "-", self, _SUM)

    def __mul__(self, other: "Value") -> "Value":
        return _joined(self, "*", other, _PRODUCT) if isinstance(other, Formula) else other * self

    def __rmul__(self, other: float) -> "Value":
        if other == 0:
            return 0.0
        return self if other == 1 else _joined(other, "*", self, _PRODUCT)

    def __truediv__(self, other: "Value") -> "Value":
        return _joined(self, "/", other, _PRODUCT) if isinstance(other, Formula) else (1 / other) * self

    def __rtruediv__(self, other: float) -> "Value":
        return _joined(other, "/", self, _PRODUCT)

    def __neg__(self) -> "Value":
        return -1.0 * self


Value: TypeAlias = float | Formula  # the outcome of a comparison of numbers is a bool
TEMPERATURE, TIME = Formula("temper", varies=False), Formula("time")


def spelt(value: Value) -> str:
    if isinstance(value, Formula):
        return value.text
    if not math.isfinite(value):
        raise OverflowError
    return f"{value + 0.0:.15g}"


def is_logical(value: Value) -> bool:
    return value.logical if isinstance(value, Formula) else isinstance(value, bool)


def _varies(*values: Value) -> bool:
    return any(isinstance(value, Formula) and value.varies for value in values)


def _operand(value: Value, rank: int) -> str:
    is_loose = value.rank < rank if isinstance(value, Formula) else value < 0
    return f"({spelt(value)})" if is_loose else spelt(value)


def _joined(left: Value, sign: str, right: Value, rank: int) -> Formula:
    return Formula(f"{_operand(left, rank)}{sign}{_operand(right, rank + 1)}", _varies(left, right), rank)


def _sign(x: float) -> float:
    return float((x > 0) - (x < 0))


# The functions of ngspice's behavioural sources, each with what it gives for numbers.
_ELEMENTARY = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp sqrt log10 floor ceil"
UNARY: dict[str, Callable[..., float]] = {name: getattr(math, name) for name in _ELEMENTARY.split()} | {
    "abs": abs,
    "ln": math.log,
    "nint": round,
    "sgn": _sign,
    "u": lambda x: (1 + _sign(x)) / 2,
    "u2": lambda x: min(max(x, 0), 1),
    "uramp": lambda x: max(x, 0),
}
_NATIVE: dict[str, Callable[..., float]] = UNARY | {"min": min, "max": max, "pow": math.pow}
RELATIONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "&&": lambda a, b: bool(a and b),
    "||": lambda a, b: bool(a or b),
}


def call(name: str, *arguments: Value) -> Value:
    if any(isinstance(argument, Formula) for argument in arguments):
        return _called(name, arguments)
    try:
        return float(_NATIVE[name](*arguments))
    except ValueError:
        raise InputError(f"{name}({', '.join(map(spelt, arguments))}) is not defined") from None


def _called(name: str, arguments: Sequence[Value]) -> Formula:
    return Formula(f"{name}({','.join(map(spelt, arguments))})", _varies(*arguments))


def related(left: Value, sign: str, right: Value) -> Value:
    if isinstance(left, Formula) or isinstance(right, Formula):
        return Formula(f"({_operand(left, _SUM)}{sign}{_operand(right, _SUM)})", _varies(left, right), logical=True)
    return RELATIONS[sign](left, right)


def chosen(condition: Value, yes: Value, no: Value) -> Value:
    if isinstance(condition, Formula):
        return _called("ternary_fcn", (condition, yes, no))
    return yes if condition else no


def clipped(x: Value, one: Value, other: Value) -> Value:
    """PSpice's and LTspice's LIMIT, which takes its two limits in either order."""
    return call("max", call("min", x, call("max", one, other)), call("min", one, other))


def truncated(x: Value) -> Value:
    return call("sgn", x) * call("floor", call("abs", x))


def interpolated(x: Value, points: Sequence[Value], extended: bool = False) -> Value:
    """The broken line through x1, y1, x2, y2 and so on. Beyond its ends it is level, unless it is `extended`."""
    xs, ys = [point for point in points[::2] if not isinstance(point, Formula)], points[1::2]
    if len(points) % 2 or len(points) < 2 + 2 * extended:
        raise InputError("a table needs pairs of an input and an output")
    if len(xs) < len(ys):
        raise InputError("the inputs of a table must be constant")
    for before, after in pairwise(xs):
        if after <= before:
            raise InputError(f"the inputs of a table must rise, and {after:g} follows {before:g}")
    x = x if extended else clipped(x, xs[0], xs[-1])
    if isinstance(x, Formula) and len(xs) > 1 and not any(isinstance(y, Formula) for y in ys):
        return _called("pwl", (x, *chain.from_iterable(zip(xs, ys, strict=True))))
    total = ys[0]
    for k, ((start, end), (low, high)) in enumerate(zip(pairwise(xs), pairwise(ys), strict=True)):
        within = call("max", x, start) if k else x
        within = call("min", within, end) if end < xs[-1] else within
        total += (high - low) / (end - start) * (within - start)
    return total
