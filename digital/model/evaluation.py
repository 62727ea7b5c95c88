"""The value of an expression at a point, in plain floating point."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from voltbound.digital.errors import InputError
from voltbound.digital.model.expression import Expression, Operand, Variable
from voltbound.digital.model.logic import INDICATOR, SET_ORDERS, outside_window

# The functions of the model format: how each acts on numbers, and its least and greatest count of arguments.
FUNCTIONS: dict[str, tuple[Callable[..., float], int, float]] = {
    "abs": (abs, 1, 1),
    "sqrt": (math.sqrt, 1, 1),
    "exp": (math.exp, 1, 1),
    "log": (math.log, 1, 1),
    "sin": (math.sin, 1, 1),
    "cos": (math.cos, 1, 1),
    "min": (min, 2, math.inf),
    "max": (max, 2, math.inf),
    "fixed": (lambda value: float(value > 0), 1, 1),
    "pwl": (lambda value, xs, ys: float(np.interp(value, xs, ys)), 3, 3),
}
OPERATIONS: dict[str, Callable[..., Any]] = {name: function for name, (function, _, _) in FUNCTIONS.items()} | {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "negate": operator.neg,
    "list": lambda *items: items,
    INDICATOR: lambda switch, value, body: body if switch == value else 0.0,
    **{name: partial(outside_window, order) for name, order in SET_ORDERS.items()},
}


def evaluate(expression: Operand, values: Mapping[str, float]) -> float:
    """The expression's value at these values of its variables, or NaN where it is not defined."""
    order, pending = [], [expression]  # no recursion, because a long sum is a deep tree
    while pending:
        order.append(node := pending.pop())
        if isinstance(node, Expression):
            pending += node.operands
    stack: list[Any] = []
    try:
        for node in reversed(order):
            if isinstance(node, Variable):
                stack.append(values[node.name])
            elif isinstance(node, Expression):
                count = len(node.operands)
                stack[-count:] = [OPERATIONS[node.operator](*stack[-count:])]
            else:
                stack.append(node)
        return float(stack[0])
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


def polyline_points(node: Expression) -> tuple[list[float], list[float]]:
    """The validated breakpoints of a piecewise-linear `pwl` term: their abscissas and their ordinates."""
    lists = []
    for items in node.operands[1:]:
        if not isinstance(items, Expression) or items.operator != "list" or any(True for _ in items.variables()):
            raise InputError(f"{node!r} needs two lists of numbers, as in pwl(x, [0, 1, 3], [0, 2, 3])")
        lists.append([evaluate(item, {}) for item in items.operands])
    xs, ys = lists
    if len(xs) != len(ys) or len(xs) < 2 or not all(map(math.isfinite, xs + ys)):
        raise InputError(f"the two lists of {node!r} must hold equally many finite numbers, at least two")
    if any(a >= b for a, b in pairwise(xs)):
        raise InputError(f"the first list of {node!r} must rise strictly; for a jump, add a multiple of fixed(x - a)")
    return xs, ys
