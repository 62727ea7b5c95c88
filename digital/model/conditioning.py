"""Tell whether a term's value is only rounding error, as that of (1 - cos x) / x^2 is at x = 1e-8."""

import math
import sys
from collections.abc import Mapping
from contextlib import suppress

from voltbound.digital.model.evaluation import OPERATIONS
from voltbound.digital.model.expression import Expression, Variable, postfix
from voltbound.digital.model.logic import CHOICE, INDICATOR
from voltbound.digital.tolerances import EVALUATION_ERROR

_SMALL_DIVISOR = 1e-3
_JUMPS = ("fixed", "floor", "ceil", "list")  # whichever side the rounding takes is their value


def may_divide(term: Expression) -> bool:
    """Whether the term has a divisor or a negative power that varies."""
    return any(_divisor(node) is not None for node in postfix(term))


def _divisor(node: Expression) -> Expression | None:
    if node.operator not in ("/", "^"):
        return None
    first, second = node.operands
    divisor = second if node.operator == "/" else first if isinstance(second, Expression) or second < 0 else None
    return divisor if isinstance(divisor, Expression) else None


def is_noise(term: Expression, values: Mapping[str, float]) -> bool:
    """Whether a small divisor magnifies the rounding errors of the term's operations too much."""
    known: dict[int, tuple[float, float]] = {}  # each node's value, and an estimate of its error
    small = False
    for node in postfix(term):
        if isinstance(node, Variable):
            known[id(node)] = values[node.name], 0.0
            continue
        parts = [known[id(part)] if isinstance(part, Expression) else (part, 0.0) for part in node.operands]
        known[id(node)] = _with_error(node.operator, parts)
        small |= (divisor := _divisor(node)) is not None and abs(known[id(divisor)][0]) < _SMALL_DIVISOR
    value, error = known[id(term)]
    return small and error > EVALUATION_ERROR * max(abs(value), 1.0)


def _with_error(operator: str, parts: list[tuple[float, float]]) -> tuple[float, float]:
    function, operands = OPERATIONS[operator], [value for value, _ in parts]
    try:
        value = function(*operands)
    except (ArithmeticError, ValueError):
        return math.nan, 0.0
    error = 0.0 if operator in _JUMPS else sys.float_info.epsilon * abs(value)
    for k, (at, own) in enumerate(parts):
        if own and operator not in _JUMPS and (k or operator not in (CHOICE, INDICATOR)):
            with suppress(ArithmeticError, ValueError):
                error += abs(function(*operands[:k], at + own, *operands[k + 1 :]) - value)
    return value, error
