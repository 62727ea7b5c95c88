"""Read the expressions of an `.nl` file, which are in prefix notation."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from voltbound.digital.errors import InputError
from voltbound.digital.model import size_limits
from voltbound.digital.model.expression import Expression, Operand
from voltbound.digital.model.logic import CHOICE
from voltbound.formats.nl.streams import BinaryStream, TextStream

_COUNTED = -1  # the number of operands follows the operator


def _of(operator: str) -> Callable[..., Operand]:
    return partial(Expression, operator)


def _extreme(operator: str, *operands: Operand) -> Operand:
    return Expression(operator, *operands) if len(operands) > 1 else operands[0]


_exp, _log, _atan, _if, _positive = map(_of, ("exp", "log", "atan", CHOICE, "fixed"))


# A comparison or a logical operator has the value 1 or 0. As in AMPL, `and` and `or` look at their second operand only
# if they need it, so that one may have no value elsewhere.
def _less(a: Operand, b: Operand) -> Operand:
    return _positive(b - a)


def _differ(a: Operand, b: Operand) -> Operand:
    return _less(a, b) + _less(b, a)


def _and(a: Operand, b: Operand) -> Operand:
    return _if(a, b, 0.0)


def _or(a: Operand, b: Operand) -> Operand:
    return _if(a, 1.0, b)


def _balanced(join: Callable[[Operand, Operand], Operand], *parts: Operand) -> Operand:
    half = len(parts) // 2
    return join(_balanced(join, *parts[:half]), _balanced(join, *parts[half:])) if half else parts[0]


def _atan2(y: Operand, x: Operand) -> Operand:
    """The angle of (x, y). Each quotient is used where it is at most 1 in size."""
    turn = _if(x, 0.0, _if(-y, -math.pi, math.pi))
    steep = _if(
        y, math.pi / 2 - _atan(Expression("/", x, y)), _if(-y, -math.pi / 2 - _atan(Expression("/", x, y)), 0.0)
    )
    return _if(Expression("abs", x) - Expression("abs", y), _atan(Expression("/", y, x)) + turn, steep)


_OPERATORS: dict[int, tuple[int, Callable[..., Operand]]] = {
    **{code: (2, _of(name)) for code, name in {0: "+", 1: "-", 2: "*", 3: "/", 5: "^", 76: "^", 78: "^"}.items()},
    **{code: (1, _of(name)) for code, name in {15: "abs", 16: "negate", 39: "sqrt", 41: "sin"}.items()},
    **{code: (1, _of(name)) for code, name in {43: "log", 44: "exp", 46: "cos"}.items()},
    **{code: (1, _of(name)) for code, name in {13: "floor", 14: "ceil", 49: "atan", 50: "asinh"}.items()},
    **{code: (1, _of(name)) for code, name in {51: "asin", 53: "acos"}.items()},
    6: (2, lambda a, b: Expression("max", a - b, 0.0)),
    11: (_COUNTED, partial(_extreme, "min")),
    12: (_COUNTED, partial(_extreme, "max")),
    20: (2, _or),
    21: (2, _and),
    22: (2, _less),
    23: (2, lambda a, b: 1.0 - _less(b, a)),
    24: (2, lambda a, b: 1.0 - _differ(a, b)),
    28: (2, lambda a, b: 1.0 - _less(a, b)),
    29: (2, lambda a, b: _less(b, a)),
    30: (2, _differ),
    34: (1, lambda a: 1.0 - a),
    35: (3, _if),
    37: (1, lambda a: 1 - 2 / (_exp(2 * a) + 1)),
    38: (1, lambda a: Expression("sin", a) / Expression("cos", a)),
    40: (1, lambda a: (_exp(a) - _exp(-a)) / 2),
    42: (1, lambda a: _log(a) / math.log(10)),
    45: (1, lambda a: (_exp(a) + _exp(-a)) / 2),
    47: (1, lambda a: (_log(1 + a) - _log(1 - a)) / 2),
    48: (2, _atan2),
    52: (1, lambda a: 2 * Expression("asinh", Expression("sqrt", (a - 1) / 2))),
    54: (_COUNTED, lambda *parts: reduce(_of("+"), parts)),
    70: (_COUNTED, partial(_balanced, _and)),
    71: (_COUNTED, partial(_balanced, _or)),
    72: (3, _if),
    73: (2, lambda a, b: _if(a, b, 1.0 - b)),
    77: (1, lambda a: Expression("^", a, 2.0)),
}
_SUMS, _PIECEWISE = (0, 1, 54), 64
# How often an operand is written out.
_COPIES = dict.fromkeys((24, 30, 38, 40, 45, 47, 73), 2) | {48: 7, _PIECEWISE: 3}
_UNSUPPORTED = {
    4: "mod",
    55: "div",
    56: "precision",
    57: "round",
    58: "trunc",
    59: "count",
    60: "numberof",
    74: "alldiff",
}
# The operators that give a truth value, and how many of each operator's first operands are read as one.
_LOGICAL = {20, 21, 22, 23, 24, 28, 29, 30, 34, 70, 71, 72, 73}
_CONDITIONS = dict.fromkeys((20, 21, 34, 70, 71, 72, 73), size_limits.NONZEROS) | {35: 1}


class Parsed(NamedTuple):
    """An expression, with its depth and its number of nodes once the shared parts are written out."""

    value: Operand
    depth: int = 0
    size: int = 1
    logical: bool = False

    @property
    def truth(self) -> Operand:
        """1 or 0. A number is true unless it is 0."""
        return self.value if self.logical else _differ(self.value, 0.0)


def read_expression(stream: TextStream | BinaryStream, variable: Callable[[int], Parsed]) -> Parsed:
    pending: list[tuple[int, int, Callable[..., Operand], list[Parsed]]] = []  # no recursion, as a sum may be deep
    while True:
        if (letter := stream.letter()) == "o":
            code = stream.integer()
            count, build = (1, _piecewise(stream)) if code == _PIECEWISE else _OPERATORS.get(code) or _refuse(code)
            if (count := stream.integer() if count == _COUNTED else count) < 1:
                raise InputError(f"an operator needs operands, found the count {count}")
            pending.append((code, count, build, []))
            continue
        found = variable(stream.integer()) if letter == "v" else Parsed(_constant(stream, letter))
        while pending and len(pending[-1][3]) + 1 == pending[-1][1]:
            code, _, build, parts = pending.pop()
            parts.append(found)
            values = [part.truth if k < _CONDITIONS.get(code, 0) else part.value for k, part in enumerate(parts)]
            depth, size = max(part.depth for part in parts), _COPIES.get(code, 1) * sum(part.size for part in parts)
            found = Parsed(build(*values), depth + (code not in _SUMS), size + 1, code in _LOGICAL)
            size_limits.check_nonzeros(found.size, "an expression")
            if found.depth > size_limits.NESTING:
                raise InputError(f"the expression is nested more than {size_limits.NESTING} deep, which is the limit")
        if not pending:
            return found
        pending[-1][3].append(found)


def _constant(stream: TextStream | BinaryStream, letter: str) -> float:
    if letter in ("f", "h"):
        raise InputError("imported functions and strings are not supported")
    if letter not in ("n", "s", "l"):
        raise InputError(f"expected an operator, a number or a variable, found {letter!r}")
    if math.isinf(value := float({"n": stream.real, "s": stream.short, "l": stream.integer}[letter]())):
        raise InputError("a number in an expression must be finite")
    return value


def _piecewise(stream: TextStream | BinaryStream) -> Callable[[Operand], Operand]:
    """AMPL's piecewise-linear term: slopes with breakpoints between them, and the value 0 at 0."""
    if (count := stream.integer()) < 1:
        raise InputError(f"a piecewise-linear term needs slopes, found the count {count}")
    numbers = [_constant(stream, stream.letter()) for _ in range(2 * count - 1)]
    kinks = list(zip(numbers[1::2], numbers[2::2], numbers[::2], strict=False))
    return lambda x: sum(
        ((after - before) * (Expression("max", x - at, 0.0) - max(-at, 0.0)) for at, after, before in kinks),
        numbers[0] * x,
    )


def _refuse(code: int) -> tuple[int, Callable[..., Operand]]:
    name = f" ({_UNSUPPORTED[code]})" if code in _UNSUPPORTED else ""
    raise InputError(f"the operator o{code}{name} is not supported")
