"""Expand an expression into terms of degree two or less."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import TypeAlias

from digital.errors import InputError
from digital.model.expression import Expression, Operand, Variable

# A monomial, as the sorted column numbers of its factors, and its coefficient.
Polynomial: TypeAlias = dict[tuple[int, ...], float]

# The functions of the model format: how each acts on numbers, and its least and greatest count of arguments.
FUNCTIONS: dict[str, tuple[Callable[..., float] | None, int, float]] = {
    "abs": (abs, 1, 1),
    "sqrt": (math.sqrt, 1, 1),
    "exp": (math.exp, 1, 1),
    "log": (math.log, 1, 1),
    "sin": (math.sin, 1, 1),
    "cos": (math.cos, 1, 1),
    "min": (min, 2, math.inf),
    "max": (max, 2, math.inf),
    "fixed": (lambda value: float(value > 0), 1, 1),
    "pwl": (None, 3, 3),
}


def expand(expression: Operand, columns: Mapping[str, int], degree: int) -> Polynomial:
    """Raise InputError, naming the term, if the expression is no polynomial of at most this degree."""
    try:
        terms = _expand(expression, columns, degree)
    except RecursionError:
        raise InputError("products are nested too deeply") from None
    if not all(map(math.isfinite, terms.values())):
        raise InputError("a coefficient is not a finite number")
    return terms


def _expand(expression: Operand, columns: Mapping[str, int], degree: int) -> Polynomial:
    terms: Polynomial = defaultdict(float)
    pending = [(expression, 1.0)]  # a stack, because a long sum is a deep tree
    while pending:
        node, factor = pending.pop()
        if not isinstance(node, Expression):
            terms[()] += factor * node
        elif isinstance(node, Variable):
            terms[(columns[node.name],)] += factor
        elif node.operator == "negate":
            pending.append((node.operands[0], -factor))
        elif node.operator in ("+", "-"):
            pending += [(node.operands[1], factor if node.operator == "+" else -factor), (node.operands[0], factor)]
        elif node.operator == "*" and not isinstance(node.operands[0], Expression):
            pending.append((node.operands[1], factor * node.operands[0]))
        else:
            for monomial, coefficient in _apply(node, columns, degree).items():
                terms[monomial] += factor * coefficient
    return {monomial: coefficient for monomial, coefficient in terms.items() if coefficient}


def _apply(node: Expression, columns: Mapping[str, int], degree: int) -> Polynomial:
    function = FUNCTIONS[node.operator][0] if node.operator in FUNCTIONS else _ARITHMETIC.get(node.operator)
    if function is not None:
        parts = [_expand(operand, columns, degree) for operand in node.operands]
        numbers = [part.get((), 0.0) if _degree(part) == 0 else None for part in parts]
        try:
            if None not in numbers:
                return {(): function(*numbers)}
            if node.operator == "/" and numbers[1] is not None:
                return _product(parts[0], {(): 1 / numbers[1]})
        except (ArithmeticError, ValueError):
            raise InputError(f"the term {node!r} has no finite value") from None
        if node.operator == "^" and numbers[1] in (0, 1):
            return parts[0] if numbers[1] else {(): 1.0}
        if node.operator == "*" or (node.operator == "^" and numbers[1] == 2):
            left, right = parts[0], parts[node.operator == "*"]
            if _degree(left) + _degree(right) <= degree:
                return _product(left, right)
    allowed = "an objective must be linear or quadratic" if degree == 2 else "a constraint must be linear"
    raise InputError(f"the term {node!r} is not supported: {allowed}")


_ARITHMETIC: dict[str, Callable[..., float]] = {"*": lambda a, b: a * b, "/": lambda a, b: a / b, "^": math.pow}


def _degree(terms: Polynomial) -> int:
    return max(map(len, terms), default=0)


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    terms: Polynomial = defaultdict(float)
    for first, a in left.items():
        for second, b in right.items():
            terms[tuple(sorted(first + second))] += a * b
    return terms
