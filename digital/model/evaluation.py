"""The value of an expression at a point. This defines each function's domain, for the solver and `verify` alike.

A term has a value where its operands have one and the operation gives a real number. Only `if` and an indicator do
without the value of an operand, the one that they do not choose.
"""

import decimal
import math
import operator
import sys
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from voltbound.digital.errors import InputError
from voltbound.digital.model.expression import Expression, Operand, Variable, postfix
from voltbound.digital.model.logic import CHOICE, INDICATOR, SET_ORDERS, outside_window


def _relative_entropy(p: float, q: float) -> float:
    return 0.0 if p == 0 <= q else p * (math.log(p) - math.log(q))


# The functions of the model format: how each acts on numbers, and its least and greatest count of arguments.
FUNCTIONS: dict[str, tuple[Callable[..., float], int, float]] = {
    "abs": (abs, 1, 1),
    **{name: (getattr(math, name), 1, 1) for name in ("sqrt", "exp", "log", "sin", "cos")},
    **{name: (getattr(math, name), 1, 1) for name in ("asin", "acos", "atan", "asinh")},
    "floor": (lambda value: float(math.floor(value)), 1, 1),
    "ceil": (lambda value: float(math.ceil(value)), 1, 1),
    "min": (min, 2, math.inf),
    "max": (max, 2, math.inf),
    "fixed": (lambda value: float(value > 0), 1, 1),
    "pwl": (lambda value, xs, ys: float(np.interp(value, xs, ys)), 3, 3),
    "rel_entr": (_relative_entropy, 2, 2),
    CHOICE: (lambda condition, chosen, other: chosen if condition > 0 else other, 3, 3),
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


# A value that overflows or underflows is held as a decimal, which has the range for log(1 + exp(x)) at any x.
_WIDE = decimal.Context(prec=30, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
_DECIMALS: dict[str, Callable[..., Any]] = {
    **{name: OPERATIONS[name] for name in ("+", "-", "*", "/", "negate", "abs", "min", "max", "fixed", CHOICE)},
    **{"exp": Decimal.exp, "sqrt": Decimal.sqrt, "log": Decimal.ln, INDICATOR: OPERATIONS[INDICATOR]},
    "^": lambda base, exponent: base**exponent if base else math.pow(0, 1 if exponent > 0 else exponent),
}
_SCALING = ("*", "/", "^", "exp")  # the operations that can leave the range of floats at a stroke
_LEAST, _LARGEST = sys.float_info.min, sys.float_info.max


def evaluate(expression: Operand, values: Mapping[str, float]) -> float:
    """The expression's value at these values of its variables, or NaN where it has none."""
    known: dict[int, Any] = {}
    for node in postfix(expression):
        if isinstance(node, Variable):
            known[id(node)] = float(values[node.name])
            continue
        try:
            known[id(node)] = _applied(node.operator, [known.get(id(part), part) for part in node.operands])
        except (ArithmeticError, ValueError, TypeError):
            known[id(node)] = math.nan
    return float(known.get(id(expression), expression))


def _applied(name: str, operands: list[Any]) -> Any:
    for operand in operands[:1] if name in (CHOICE, INDICATOR) else operands:
        if operand != operand:
            return math.nan
    if Decimal not in map(type, operands):
        try:
            value = OPERATIONS[name](*operands)
            if name == "list" or _LEAST <= abs(value) <= _LARGEST or not (name in _SCALING and all(operands)):
                return value
        except OverflowError:
            pass
    if name not in _DECIMALS:
        return OPERATIONS[name](*(float(part) if isinstance(part, Decimal) else part for part in operands))
    with decimal.localcontext(_WIDE):
        wide = _DECIMALS[name](*(part if isinstance(part, Decimal) else Decimal(float(part)) for part in operands))
    return float(wide) if not wide or wide != wide or _LEAST <= abs(float(wide)) <= _LARGEST else wide


def has_edges(operand: Operand) -> bool:
    """Whether some part of the expression may have no value."""
    return any(map(_is_partial, postfix(operand)))


def _is_partial(node: Expression) -> bool:
    if node.operator == "^":
        exponent = node.operands[1]
        return isinstance(exponent, Expression) or exponent < 0 or exponent % 1 != 0
    if node.operator == "/":
        return isinstance(node.operands[1], Expression)
    return node.operator in ("sqrt", "log", "asin", "acos", "rel_entr")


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
