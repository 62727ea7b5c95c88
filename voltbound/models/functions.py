"""The nonlinear functions of the model format, for models written in Python. For `abs`, use the built-in.

Given an `Array`, a function applies to each entry.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

from voltbound.digital.model.expression import Expression
from voltbound.models.arrays import Array, called

_Argument: TypeAlias = Expression | float | Array


def sqrt(x: _Argument) -> Any:
    """Build the square root of x.

    Args:
        x: An expression or a number.

    Returns:
        The expression `sqrt(x)`.

    Raises:
        InputError: If x is neither an expression nor a number.
    """
    return called("sqrt", x)


def exp(x: _Argument) -> Any:
    """Build e to the power x.

    Args:
        x: An expression or a number.

    Returns:
        The expression `exp(x)`.

    Raises:
        InputError: If x is neither an expression nor a number.
    """
    return called("exp", x)


def log(x: _Argument) -> Any:
    """Build the natural logarithm of x.

    Args:
        x: An expression or a number.

    Returns:
        The expression `log(x)`.

    Raises:
        InputError: If x is neither an expression nor a number.
    """
    return called("log", x)


def sin(x: _Argument) -> Any:
    """Build the sine of x.

    Args:
        x: An expression or a number, in radians.

    Returns:
        The expression `sin(x)`.

    Raises:
        InputError: If x is neither an expression nor a number.
    """
    return called("sin", x)


def cos(x: _Argument) -> Any:
    """Build the cosine of x.

    Args:
        x: An expression or a number, in radians.

    Returns:
        The expression `cos(x)`.

    Raises:
        InputError: If x is neither an expression nor a number.
    """
    return called("cos", x)


def minimum(first: _Argument, second: _Argument, *others: _Argument) -> Any:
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
    return called("min", first, second, *others)


def maximum(first: _Argument, second: _Argument, *others: _Argument) -> Any:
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
    return called("max", first, second, *others)


def fixed(x: _Argument) -> Any:
    """Build the unit step, which models a fixed charge or a jump.

    Args:
        x: An expression or a number.

    Returns:
        An expression that is 1 where x > 0, and 0 elsewhere.

    Raises:
        InputError: If x is neither an expression nor a number.
    """
    return called("fixed", x)


def pwl(x: _Argument, xs: Iterable[float], ys: Iterable[float]) -> Any:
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
    return called("pwl", x, called("list", *xs), called("list", *ys))


def norm(entries: Iterable[Expression | float] | Array) -> Any:
    """Build the Euclidean norm, which is recognised as convex if the entries are linear.

    Args:
        entries: Expressions and numbers.

    Returns:
        The square root of the sum of their squares.
    """
    return sqrt((Array(entries if isinstance(entries, Array) else list(entries)) ** 2).sum())
