"""The functions of the model format, for models written in Python. `abs` is Python's own."""

from collections.abc import Iterable
from numbers import Real

from voltbound.digital.errors import InputError
from voltbound.digital.model.expression import Expression, Operand


def sqrt(x: Operand) -> Expression:
    return _call("sqrt", x)


def exp(x: Operand) -> Expression:
    return _call("exp", x)


def log(x: Operand) -> Expression:
    """The natural logarithm."""
    return _call("log", x)


def sin(x: Operand) -> Expression:
    return _call("sin", x)


def cos(x: Operand) -> Expression:
    return _call("cos", x)


def minimum(first: Operand, second: Operand, *others: Operand) -> Expression:
    return _call("min", first, second, *others)


def maximum(first: Operand, second: Operand, *others: Operand) -> Expression:
    return _call("max", first, second, *others)


def fixed(x: Operand) -> Expression:
    """1 where x > 0, and 0 elsewhere: a fixed charge, or a jump."""
    return _call("fixed", x)


def pwl(x: Operand, xs: Iterable[float], ys: Iterable[float]) -> Expression:
    """Straight lines between the points (xs, ys), and level beyond the first and the last."""
    return _call("pwl", x, _call("list", *xs), _call("list", *ys))


def _call(name: str, *operands: Operand) -> Expression:
    for operand in operands:
        if not isinstance(operand, Expression | Real):
            raise InputError(f"{name} takes expressions and numbers, found {operand!r}")
    return Expression(name, *(item if isinstance(item, Expression) else float(item) for item in operands))
