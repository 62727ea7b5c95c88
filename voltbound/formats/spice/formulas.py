"""Parse and evaluate the formulas of PSpice, LTspice and ngspice, whether they stand in braces or not."""

import math
from collections.abc import Callable, Mapping
from functools import cache, lru_cache, partial, reduce
from typing import Any, Protocol, TypeAlias

from lark import Lark, Token, Tree, UnexpectedInput

from voltbound.digital.errors import InputError
from voltbound.formats.spice import algebra
from voltbound.formats.spice.algebra import Formula, Value, call, chosen, is_logical, related
from voltbound.formats.spice.fields import number
from voltbound.formats.spice.scopes import Definition
from voltbound.parsing.words import shortened, suggestion

_GRAMMAR = r"""
    ?start: either | either "?" start ":" start -> choice
    ?either: both (OR both)*
    ?both: relation (AND relation)*
    ?relation: sum | sum RELATION sum
    ?sum: product (SIGN product)*
    ?product: signed (TIMES signed)*
    ?signed: power | (SIGN | NOT) signed
    ?power: atom (POWER exponent)*
    ?exponent: atom | (SIGN | NOT) exponent -> signed
    ?atom: NUMBER | NAME | PROBE | NAME "(" [start ("," start)*] ")" -> call
        | "(" start ")" | "{" start "}"
    OR: /\|\|?/
    AND: /&&?/
    RELATION: /<>|[<>=!]=|[<>=]/
    SIGN: "+" | "-"
    NOT: /~|!(?!=)/
    TIMES: /\*(?!\*)|[\/%]/
    POWER: "**" | "^"
    PROBE.2: /[vi] ?\([^(){}]*\)/
    NUMBER: /\.?[0-9][\w.]*((?<=[0-9.][ed])[+-][0-9][\w.]*)?/
    NAME: /[a-z_]\w*/
    %ignore " "
"""
_SPELLINGS = {"|": "||", "&": "&&", "=": "==", "<>": "!="}
_ALIASES = {"arctan": "atan", "arcsin": "asin", "arccos": "acos", "log": "ln", "sign": "sgn", "stp": "u", "fabs": "abs"}
_RANDOM = ("agauss", "gauss", "aunif", "unif", "mc")  # the first of several arguments is the nominal value
_TRUE_ABOVE = 0.5  # in LTspice
_NEXT_TO_ZERO = 1e-32  # ngspice starts every signal at 0, and stops if a power has no slope there

CONSTANTS: dict[str, Value] = {
    "pi": math.pi,
    "e": math.e,
    "true": True,
    "false": False,
    "gmin": 1e-12,
    "vt": (algebra.TEMPERATURE + 273.15) * 8.617333e-5,  # kT/q
    "temp": algebra.TEMPERATURE,
    "temper": algebra.TEMPERATURE,
    "time": algebra.TIME,
}


class Context(Protocol):
    """The subcircuit in which a formula stands."""

    @property
    def is_ltspice(self) -> bool: ...
    def parameter(self, name: str) -> Value: ...
    def function(self, name: str) -> Definition | None: ...
    def probe(self, letter: str, names: list[str]) -> Value: ...
    def derivative(self, value: Value) -> Value: ...
    def integral(self, value: Value, start: Value = 0.0) -> Value: ...
    def note(self, text: str) -> None: ...
    def count_step(self) -> None: ...


def evaluate(text: str, context: Context, arguments: Mapping[str, Value]) -> Value:
    """`arguments` are names that only this formula knows."""
    value = number(text)
    return _Evaluator(context, arguments).value(_parsed(text)) if value is None else value


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", maybe_placeholders=False)


@lru_cache(maxsize=1024)
def _parsed(text: str) -> Tree[Token] | Token:
    bare = text.replace("'", " ").replace('"', " ")
    try:
        return _parser().parse(bare)
    except UnexpectedInput as error:
        is_cut_short = getattr(getattr(error, "token", None), "type", "") == "$END"
        cause = "ends too early" if is_cut_short else f"is not understood at {shortened(text[error.pos_in_stream :])!r}"
        raise InputError(f"the value {shortened(text)!r} {cause}") from None


def _soft_ceiling(x: Value, ceiling: Value, zone: Value) -> Value:
    """LTspice's uplim: x, joined to the ceiling by a parabola that begins `zone` below it."""
    left = 1.0 - algebra.clipped((x - ceiling + zone) / (2.0 * zone), 0.0, 1.0)
    return call("min", x, ceiling - zone) + (1.0 - call("pow", left, 2.0)) * zone


def _raised(size: Value, y: Value) -> Value:
    is_steep = isinstance(size, Formula) and (isinstance(y, Formula) or y < 1)
    return call("pow", size + _NEXT_TO_ZERO * is_steep, y)


def _magnitude_power(x: Value, y: Value) -> Value:
    return _raised(call("abs", x), y)


_Function: TypeAlias = tuple[Callable[..., Value], int, float]  # with its least and its greatest number of arguments
_FUNCTIONS: dict[str, _Function] = {
    **{name: (partial(call, name), 1, 1) for name in algebra.UNARY},
    **{
        f"{name}0": (partial(related, sign=sign, right=0.0), 1, 1)
        for name, sign in {"eq": "==", "ne": "!=", "gt": ">", "lt": "<", "ge": ">=", "le": "<="}.items()
    },
    "min": (lambda *values: reduce(partial(call, "min"), values), 2, math.inf),
    "max": (lambda *values: reduce(partial(call, "max"), values), 2, math.inf),
    "limit": (algebra.clipped, 3, 3),
    "pwr": (_magnitude_power, 2, 2),
    "pwrs": (lambda x, y: call("sgn", x) * _magnitude_power(x, y), 2, 2),
    "sqr": (lambda x: x * x, 1, 1),
    "hypot": (lambda x, y: call("sqrt", x * x + y * y), 2, 2),
    "int": (algebra.truncated, 1, 1),
    "round": (lambda x: algebra.truncated(x + 0.5 * call("sgn", x)), 1, 1),
    "buf": (lambda x: related(x, ">", _TRUE_ABOVE), 1, 1),
    "inv": (lambda x: related(x, "<=", _TRUE_ABOVE), 1, 1),
    "table": (lambda x, *points: algebra.interpolated(x, points), 3, math.inf),
    "tbl": (lambda x, *points: algebra.interpolated(x, points), 3, math.inf),
    "pwl": (lambda x, *points: algebra.interpolated(x, points, extended=True), 5, math.inf),
    "uplim": (_soft_ceiling, 3, 3),
    "dnlim": (lambda x, floor, zone: -_soft_ceiling(-x, -floor, zone), 3, 3),
}


class _Evaluator:
    """Walks a parsed formula. `arguments` are those of the user's function whose body it is."""

    def __init__(self, context: Context, arguments: Mapping[str, Value]) -> None:
        self._context, self._arguments = context, arguments

    def value(self, node: Any) -> Value:
        self._context.count_step()
        if isinstance(node, Token):
            return self._token(node)
        if node.data == "call":
            return self._call(str(node.children[0]), node.children[1:])
        if node.data == "choice":
            return self._choice(related(self.value(node.children[0]), "!=", 0.0), *node.children[1:])
        if node.data == "signed":
            sign, operand = node.children[0], self.value(node.children[1])
            if sign in "~!":
                return related(self._truth(operand), "==", 0.0)
            return -operand if sign == "-" else operand
        total = self.value(node.children[0])
        for sign, operand in zip(node.children[1::2], node.children[2::2], strict=True):
            total = self._binary(total, _SPELLINGS.get(sign, str(sign)), self.value(operand))
        return total

    def _token(self, token: Token) -> Value:
        if token.type == "PROBE":
            names = token[token.index("(") + 1 : -1].replace(",", " ").split()
            if not 1 <= len(names) <= (2 if token[0] == "v" else 1) or self._arguments.keys() & names:
                raise InputError(f"{shortened(str(token))!r} is not understood")
            return self._context.probe(token[0], names)
        if token.type == "NAME":
            return self._arguments[token] if token in self._arguments else self._context.parameter(str(token))
        if (value := number(token)) is None:
            raise InputError(f"{shortened(str(token))!r} is not a number")
        return value

    def _binary(self, left: Value, sign: str, right: Value) -> Value:
        match sign:
            case "+":
                return left + right
            case "-":
                return left - right
            case "*":
                return left * right
            case "/":
                return left / right
            case "%":
                return left - right * algebra.truncated(left / right)
            case "^" if is_logical(left) and is_logical(right):  # PSpice's and LTspice's exclusive or
                return related(left, "!=", right)
            case "^" | "**":
                return self._power(left, right, sign)
            case "&&" | "||":
                return related(self._truth(left), sign, self._truth(right))
        return related(left, sign, right)

    def _power(self, base: Value, exponent: Value, sign: str) -> Value:
        """PSpice raises the magnitude of a negative base. LTspice, and `pow` everywhere, keep an odd power's sign."""
        is_ltspice, magnitude = self._context.is_ltspice, _magnitude_power(base, exponent)
        if sign == "^" and is_ltspice:
            self._context.note("^ is read as a power, though LTspice takes it for an exclusive or; write **")
        if not isinstance(base, Formula) and base >= 0:
            return magnitude
        if isinstance(exponent, Formula) or exponent % 1:
            return _raised(call("max", base, 0.0), exponent) if is_ltspice else magnitude
        if exponent % 2 == 0:
            return magnitude
        if is_ltspice or sign == "pow":
            return call("sgn", base) * magnitude
        if not isinstance(base, Formula) or base.varies:
            self._context.note(f"x{sign}{exponent:g} is never negative, as in PSpice; for LTspice's sign, write pwrs")
        return magnitude

    def _truth(self, value: Value) -> Value:
        if is_logical(value):
            return value
        if self._context.is_ltspice:
            return related(value, ">", _TRUE_ABOVE)
        if isinstance(value, Formula) or (value and value <= _TRUE_ABOVE):
            self._context.note("a condition here holds unless it is 0, where LTspice asks for more than 0.5")
        return related(value, "!=", 0.0)

    def _choice(self, condition: Value, yes: Any, no: Any) -> Value:
        if isinstance(condition, Formula):
            return chosen(condition, self.value(yes), self.value(no))
        return self.value(yes if condition else no)  # the other branch may well divide by zero

    def _call(self, name: str, nodes: list[Any]) -> Value:
        context = self._context
        if definition := context.function(name):
            _check_count(name, len(nodes), len(definition.arguments), len(definition.arguments))
            arguments = dict(zip(definition.arguments, map(self.value, nodes), strict=True))
            with definition.card.blamed():
                return evaluate(definition.text, context, arguments)
        if name in ("if", "ternary_fcn"):
            _check_count(name, len(nodes), 3, 3)
            condition = self.value(nodes[0])
            return self._choice(self._truth(condition) if name == "if" else condition, *nodes[1:])
        if name in _RANDOM and len(nodes) > 1:
            context.note(f"{name} gives its nominal value, and nothing is drawn")
            return self.value(nodes[0])
        functions: dict[str, _Function] = _FUNCTIONS | {
            "pow": (partial(self._power, sign="pow"), 2, 2),
            "ddt": (context.derivative, 1, 1),
            "sdt": (context.integral, 1, 2),
            "idt": (context.integral, 1, 2),
        }
        if context.is_ltspice:
            functions["u"] = functions["gt0"]
        if not (known := functions.get(_ALIASES.get(name, name))):
            raise InputError(f"the function {shortened(name)!r} is not supported{suggestion(name, functions)}")
        _check_count(name, len(nodes), *known[1:])
        return known[0](*map(self.value, nodes))


def _check_count(name: str, count: int, least: int, most: float) -> None:
    if not least <= count <= most:
        raise InputError(f"{name} takes {least}{'' if least == most else ' or more'}, not {count} arguments")
