"""The nonlinear functions of the model format, for models written in Python. For `abs`, use the built-in."""

from collections.abc import Iterable
from numbers import Real

from voltbound.digital.errors import InputError
from voltbound.digital.model.expression import Expression, Operand


def sqrt(x: Operand) -> Expression:
    """Build the square root of x.

    Args:
        x: An expression or a number.

    Returns:
        The expression `sqrt(x)`.

    Raises:
        InputError: If x is neither an expression nor a number.
    """
    return _call("sqrt", x)


def exp(x: Operand) -> Expression:
    """Build e to the power x.

    Args:
        x: An expression or a number.

    Returns:
        The expression `exp(x)`.

    Raises:
        InputError: If x is neither an expression nor a number.
    """
    return _call("exp", x)


def log(x: Operand) -> Expression:
    """Build the natural logarithm of x.

    Args:
        x: An expression or a number.

    Returns:
        The expression `log(x)`.

    Raises:
        InputError: If x is neither an expression nor a number.
    """
    return _call("log", x)


def sin(x: Operand) -> Expression:
    """Build the sine of x.

    Args:
        x: An expression or a number, in radians.

    Returns:
        The expression `sin(x)`.

    Raises:
        InputError: If x is neither an expression nor a number.
    """
    return _call("sin", x)


def cos(x: Operand) -> Expression:
    """Build the cosine of x.

    Args:
        x: An expression or a number, in radians.

    Returns:
        The expression `cos(x)`.

    Raises:
        InputError: If x is neither an expression nor a number.
    """
    return _call("cos", x)


def minimum(first: Operand, second: Operand, *others: Operand) -> Expression:
    """Build the smallest of two or more values.

    Args:
        first: An expression or a number.
        second: Another one.
        *others: Any further ones.

    Returns:
        The expression `min(first, second, ...)`.

    Raises:
        InputError: If an argument is neither an expression nor a number.
    """
    return _call("min", first, second, *others)


def maximum(first: Operand, second: Operand, *others: Operand) -> Expression:
    """Build the largest of two or more values.

    Args:
        first: An expression or a number.
        second: Another one.
        *others: Any further ones.

    Returns:
        The expression `max(first, second, ...)`.

    Raises:
        InputError: If an argument is neither an expression nor a number.
    """
    return _call("max", first, second, *others)


def fixed(x: Operand) -> Expression:
    """Build the unit step, which models a fixed charge or a jump.

    Args:
        x: An expression or a number.

    Returns:
        An expression that is 1 where x > 0, and 0 elsewhere.

    Raises:
        InputError: If x is neither an expression nor a number.
    """
    return _call("fixed", x)


def pwl(x: Operand, xs: Iterable[float], ys: Iterable[float]) -> Expression:
    """Build a piecewise-linear function of x.

    Args:
        x: An expression or a number.
        xs: The breakpoints, which must be strictly increasing.
        ys: The function's value at each breakpoint.

    Returns:
        An expression that interpolates linearly between the points, and is constant beyond the first and the last.

    Raises:
        InputError: If x or a coordinate is neither an expression nor a number.
    """
    return _call("pwl", x, _call("list", *xs), _call("list", *ys))


def _call(name: str, *operands: Operand) -> Expression:
    for operand in operands:
        if not isinstance(operand, Expression | Real):
            raise InputError(f"{name} takes expressions and numbers, found {operand!r}")
    return Expression(name, *(item if isinstance(item, Expression) else float(item) for item in operands))
