"""Read the expressions of an `.nl` file, which are in prefix notation."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from voltbound.digital.errors import InputError
from voltbound.digital.model import size_limits
from voltbound.digital.model.expression import Expression, Operand
from voltbound.formats.nl.streams import BinaryStream, TextStream

_COUNTED = -1  # the number of operands follows the operator


def _of(operator: str) -> Callable[..., Operand]:
    return partial(Expression, operator)


def _extreme(operator: str, *operands: Operand) -> Operand:
    return Expression(operator, *operands) if len(operands) > 1 else operands[0]


_exp, _log = _of("exp"), _of("log")
_OPERATORS: dict[int, tuple[int, Callable[..., Operand]]] = {
    **{code: (2, _of(name)) for code, name in {0: "+", 1: "-", 2: "*", 3: "/", 5: "^", 76: "^", 78: "^"}.items()},
    **{code: (1, _of(name)) for code, name in {15: "abs", 16: "negate", 39: "sqrt", 41: "sin"}.items()},
    **{code: (1, _of(name)) for code, name in {43: "log", 44: "exp", 46: "cos"}.items()},
    6: (2, lambda a, b: Expression("max", a - b, 0.0)),
    11: (_COUNTED, partial(_extreme, "min")),
    12: (_COUNTED, partial(_extreme, "max")),
    37: (1, lambda a: 1 - 2 / (_exp(2 * a) + 1)),
    38: (1, lambda a: Expression("sin", a) / Expression("cos", a)),
    40: (1, lambda a: (_exp(a) - _exp(-a)) / 2),
    42: (1, lambda a: _log(a) / math.log(10)),
    45: (1, lambda a: (_exp(a) + _exp(-a)) / 2),
    47: (1, lambda a: (_log(1 + a) - _log(1 - a)) / 2),
    50: (1, lambda a: _log(a + Expression("sqrt", a * a + 1))),
    52: (1, lambda a: _log(a + Expression("sqrt", a * a - 1))),
    54: (_COUNTED, lambda *parts: reduce(_of("+"), parts)),
    77: (1, lambda a: Expression("^", a, 2.0)),
}
_SUMS, _PIECEWISE = (0, 1, 54), 64
_COPIES = {38: 2, 40: 2, 45: 2, 47: 2, 50: 3, 52: 3, _PIECEWISE: 3}  # how often an operand is written out
_UNSUPPORTED = {4: "mod", 13: "floor", 14: "ceil", 35: "if-then-else", 48: "atan2", 49: "atan", 51: "asin", 53: "acos"}


class Parsed(NamedTuple):
    """An expression, with its depth and its number of nodes once the shared parts are written out."""

    value: Operand
    depth: int = 0
    size: int = 1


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
            values, depths, sizes = zip(*parts, found, strict=True)
            found = Parsed(build(*values), max(depths) + (code not in _SUMS), _COPIES.get(code, 1) * sum(sizes) + 1)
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
