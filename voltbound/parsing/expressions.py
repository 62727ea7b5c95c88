"""Parse algebraic expressions and constraints from text. Nothing is ever evaluated as Python."""

import math
import re
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken, v_args

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import NUMBER_TYPE
from voltbound.digital.model.evaluation import FUNCTIONS
from voltbound.digital.model.expression import Constraint, Expression, Operand, Variable
from voltbound.digital.model.logic import SET_ORDERS, indicator, ordered_set
from voltbound.digital.model.polynomial import Polynomial, expand
from voltbound.digital.model.size_limits import NESTING
from voltbound.parsing.words import KEPT_CHARACTERS, PLAIN_NUMBER, number, shortened, unknown

NAME = r"[^\W\d][\w\u0300-\u036f]*"  # the range admits combining accents

# A syntax error quotes this much of the text, enough to find the place.
_QUOTED_CHARACTERS = 20
_TOO_DEEP = f"the expression is nested more than {NESTING} deep, which is the limit"
_PLAIN_TERM = re.compile(rf"([+-]?) *+(?:({PLAIN_NUMBER}) *+\* *+)?+({NAME})")
_PLAIN_CONSTRAINT = re.compile(
    rf"((?:(?:^ *+|[+-] *+)(?:{PLAIN_NUMBER} *+\* *+)?+(?>{NAME}) *+)++)([<>=]=) *+([+-]?{PLAIN_NUMBER}) *+"
)
_INDICATOR = re.compile(rf"\s*({NAME})\s*==\s*({PLAIN_NUMBER})\s*->")
_SET = re.compile(r"\s*(sos[12])\s*\((.*)\)\s*", re.IGNORECASE | re.DOTALL)
_GRAMMAR = rf"""
    start: sum (COMPARE sum)*
    ?sum: product | sum SIGN product -> binary
    ?product: signed | product TIMES signed -> binary
    ?signed: power | SIGN signed -> unary
    ?power: atom | atom _POWER signed -> raised
    ?atom: NUMBER -> literal | NAME -> name | "(" sum ")" | NAME "(" argument ("," argument)* ")" -> call
    ?argument: sum | "[" sum ("," sum)* "]" -> sequence
    COMPARE: "<=" | ">=" | "=="
    SIGN: "+" | "-"
    TIMES: /\*(?!\*)|\//
    _POWER: "^" | "**"
    NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
    NAME: /{NAME}/
    %ignore /\s+/
"""


@v_args(inline=True)
class _ExpressionBuilder(Transformer[Token, Any]):
    """Builds the expression tree. Lark calls the method that is named like each rule of the grammar."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        super().__init__()
        self.variables = variables

    def start(self, *parts: Any) -> tuple[Any, ...]:
        return parts

    def binary(self, left: Operand, operator: Token, right: Operand) -> Operand:
        return Expression(str(operator), left, right)

    def unary(self, sign: Token, operand: Operand) -> Operand:
        return -operand if sign == "-" else operand

    def raised(self, base: Operand, exponent: Operand) -> Operand:
        return Expression("^", base, exponent)

    def literal(self, text: Token) -> Operand:
        return number(str(text))

    def name(self, name: Token) -> Operand:
        if name in self.variables:
            return self.variables[name]
        if name.lower() == "pi":
            return math.pi
        raise InputError(unknown("variable", str(name), self.variables))

    def sequence(self, *items: Operand) -> Operand:
        return Expression("list", *items)

    def call(self, written: Token, *arguments: Operand) -> Operand:
        if (name := written.lower()) not in FUNCTIONS:
            raise InputError(unknown("function", str(written), FUNCTIONS))
        _, least, most = FUNCTIONS[name]
        if not least <= len(arguments) <= most:
            raise InputError(
                f"{name} takes {least}{'' if least == most else ' or more'}, not {len(arguments)} arguments"
            )
        return Expression(str(name), *arguments)


def plain_constraint(text: str, columns: Mapping[str, int]) -> tuple[Polynomial, float, float] | None:
    """The terms and limits of a constraint such as `2*x - y <= 4`, found much sooner than by the grammar, or None."""
    if NUMBER_TYPE.get() is not float or not (found := _PLAIN_CONSTRAINT.fullmatch(text)):
        return None
    terms: Polynomial = {}
    for sign, factor, name in _PLAIN_TERM.findall(found[1]):
        if (column := columns.get(name)) is None:
            return None
        terms[column,] = terms.get((column,), 0.0) + float(sign + (factor or "1"))
    limit = float(found[3])
    if not math.isfinite(limit + sum(terms.values())):
        return None
    return terms, -math.inf if found[2] == "<=" else limit, math.inf if found[2] == ">=" else limit


class Parser:
    """Parses text in the given variables. The mapping is not copied, so later changes to it take effect."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        # Building while parsing keeps a long sum from overflowing the stack.
        self._lark = Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_ExpressionBuilder(variables))

    def expression(self, text: str) -> Operand:
        parts = self._parse(text)
        if len(parts) > 1:
            raise InputError(f"an objective cannot hold the comparison {parts[1]}")
        expression: Operand = parts[0]
        return expression

    def constraint(self, text: str) -> Constraint:
        """Parse one comparison, a range such as `1 <= x + y <= 4`, `sos1(x, y)`, or `u == 1 -> x <= 2`."""
        if found := _SET.fullmatch(text):
            return ordered_set(SET_ORDERS[found[1].lower()], [self.expression(part) for part in found[2].split(",")])
        if found := _INDICATOR.match(text):
            row = self._comparison(" " * found.end() + text[found.end() :])  # the blanks keep an error's position
            return indicator(self.expression(found[1]), number(found[2]), row)
        return self._comparison(text)

    def _comparison(self, text: str) -> Constraint:
        match self._parse(text):
            case (left, sign, right):
                lower, upper = -math.inf if sign == "<=" else 0.0, math.inf if sign == ">=" else 0.0
                return Constraint(Expression("-", left, right), lower, upper)
            case (low, "<=", body, "<=", high) | (high, ">=", body, ">=", low):
                return Constraint(body, _constant(low), _constant(high))
        raise InputError("expected one comparison (<=, >= or ==), or a range such as 1 <= x + y <= 4")

    def _parse(self, text: str) -> Any:
        if any(
            depth > NESTING for depth in accumulate(1 if c[0] in "([" else -1 for c in re.finditer(r"[()\[\]]", text))
        ):
            raise InputError(_TOO_DEEP)
        try:
            return _check_depth(self._lark.parse(text))
        except (UnexpectedCharacters, UnexpectedToken) as error:
            if isinstance(error, UnexpectedToken) and error.token.type == "$END":
                raise InputError(f"the expression ends too early: {shortened(text[-KEPT_CHARACTERS:])!r}") from None
            at = error.pos_in_stream or 0
            hint = "; a product needs *" if text[at].isalnum() or text[at] == "(" else ""
            hint = "; comparisons are <=, >= and ==" if text[at] in "<>=!" else hint
            raise InputError(
                f"cannot read {text[at : at + _QUOTED_CHARACTERS]!r} at character {at + 1}{hint}"
            ) from None


def _check_depth(parts: Any) -> Any:
    """Return `parts`, unless they are nested too deeply. A sum counts as one level, however long it is."""
    pending = [(part, 0) for part in parts]
    while pending:
        node, depth = pending.pop()
        if depth > NESTING:
            raise InputError(_TOO_DEEP)
        if isinstance(node, Expression):
            pending += [(operand, depth + (node.operator not in "+-")) for operand in node.operands]
    return parts


def _constant(end: Operand) -> float:
    if isinstance(end, Expression) and any(True for _ in end.variables()):
        raise InputError(f"the ends of a range must be numbers, found {end!r}")
    return expand(end, {}).terms.get((), 0.0)
