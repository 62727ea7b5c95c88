"""Algebraic expressions: what model files parse into, and what Python users write."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from numbers import Real
from typing import Any, TypeAlias, Union

from voltbound.digital.errors import InputError
from voltbound.digital.model.domain import Domain

Operand: TypeAlias = Union["Expression", float]

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "negate": 2, "^": 3}
_PRINTED_DEPTH = 12  # deeper operands print as "...", which keeps messages short


class Expression:
    """An operator or function with its operands, built from `Variable`s with + - * / **, abs and our functions."""

    __slots__ = ("operands", "operator")
    __hash__ = object.__hash__

    def __init__(self, operator: str, *operands: Operand) -> None:
        self.operator, self.operands = operator, operands

    def __add__(self, other: Operand) -> "Expression":
        return _combine("+", self, other)

    def __radd__(self, other: float) -> "Expression":
        return _combine("+", other, self)

    def __sub__(self, other: Operand) -> "Expression":
        return _combine("-", self, other)

    def __rsub__(self, other: float) -> "Expression":
        return _combine("-", other, self)

    def __mul__(self, other: Operand) -> "Expression":
        return _combine("*", self, other)

    def __rmul__(self, other: float) -> "Expression":
        return _combine("*", other, self)

    def __truediv__(self, other: Operand) -> "Expression":
        return _combine("/", self, other)

    def __rtruediv__(self, other: float) -> "Expression":
        return _combine("/", other, self)

    def __pow__(self, other: Operand) -> "Expression":
        return _combine("^", self, other)

    def __rpow__(self, other: float) -> "Expression":
        return _combine("^", other, self)

    def __abs__(self) -> "Expression":
        return Expression("abs", self)

    def __neg__(self) -> "Expression":
        return Expression("negate", self)

    def __pos__(self) -> "Expression":
        return self

    def __le__(self, other: Operand) -> "Constraint":
        return Constraint(self - other, -math.inf, 0.0) if isinstance(other, Expression | Real) else NotImplemented

    def __ge__(self, other: Operand) -> "Constraint":
        return Constraint(self - other, 0.0, math.inf) if isinstance(other, Expression | Real) else NotImplemented

    def __eq__(self, other: Operand) -> "Constraint":  # type: ignore[override]
        return Constraint(self - other, 0.0, 0.0) if isinstance(other, Expression | Real) else NotImplemented

    def between(self, lower: float, upper: float) -> "Constraint":
        """The range `lower <= self <= upper`, which Python cannot say with chained comparisons."""
        return Constraint(self, float(lower), float(upper))

    def variables(self) -> Iterator["Variable"]:
        """Each variable once."""
        pending: list[Operand] = [self]
        seen: set[int] = set()
        while pending:
            node = pending.pop()
            if isinstance(node, Expression) and id(node) not in seen:
                seen.add(id(node))
                pending += node.operands
                if isinstance(node, Variable):
                    yield node

    def __repr__(self) -> str:
        return _text(self, needed=0, depth=_PRINTED_DEPTH)


class Variable(Expression):
    """A named unknown, with the keys of a model file: a missing `min` or `max` means no bound.

    `values` restricts it to a union of points and closed intervals, such as `[0, (20, 45), (70, 110)]`.
    """

    __slots__ = ("domain", "name", "serial")
    _serials = count()

    def __init__(
        self,
        name: str,
        *,
        min: float | None = None,
        max: float | None = None,
        integer: bool = False,
        values: Iterable[Any] | None = None,
    ) -> None:
        super().__init__("variable")
        if not isinstance(name, str) or not name:
            raise InputError(f"a variable needs a name, found {name!r}")
        self.name, self.serial = name, next(self._serials)
        try:
            self.domain = Domain.of(
                -math.inf if min is None else min, math.inf if max is None else max, bool(integer), values
            )
        except InputError as error:
            raise InputError(f"variable {name!r}: {error.cause}") from None


@dataclass(frozen=True, eq=False)
class Constraint:
    """lower <= body <= upper. Comparing expressions makes one."""

    body: Operand
    lower: float
    upper: float

    def __bool__(self) -> bool:
        raise InputError("a constraint is neither true nor false; write a range as expression.between(low, high)")


def postfix(expression: Operand) -> list[Expression]:
    """Each node once, after its operands. There is no recursion, because a long sum is a deep tree."""
    order, seen = list[Expression](), set[int]()
    pending = [(expression, False)] if isinstance(expression, Expression) else []
    while pending:
        node, visited = pending.pop()
        if visited:
            order.append(node)
        elif id(node) not in seen:
            seen.add(id(node))
            pending.append((node, True))
            pending += [(operand, False) for operand in node.operands if isinstance(operand, Expression)]
    return order


def _combine(operator: str, left: Any, right: Any) -> Any:
    if not all(isinstance(side, Expression | Real) for side in (left, right)):
        return NotImplemented
    return Expression(operator, *(side if isinstance(side, Expression) else float(side) for side in (left, right)))


def _text(node: Operand, needed: int, depth: int) -> str:
    """Format a node, in parentheses if its precedence is below `needed`."""
    if not isinstance(node, Expression):
        return f"{node:g}"
    if isinstance(node, Variable):
        return node.name
    if not depth:
        return "..."
    rank = _PRECEDENCE.get(node.operator)
    if rank is None:
        inside = ", ".join(_text(operand, 0, depth - 1) for operand in node.operands)
        return f"[{inside}]" if node.operator == "list" else f"{node.operator}({inside})"
    if node.operator == "negate":
        text = "-" + _text(node.operands[0], rank, depth - 1)
    else:
        left = _text(node.operands[0], rank + (node.operator == "^"), depth - 1)
        right = _text(node.operands[1], rank + 1, depth - 1)
        text = f"{left} {node.operator} {right}" if rank == 1 else f"{left}{node.operator}{right}"
    return f"({text})" if rank < needed else text
