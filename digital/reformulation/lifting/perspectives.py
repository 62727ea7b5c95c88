"""Recognise relative entropies and geometric means, which are the perspectives y f(x / y) of convex functions f.

They are the exponential cone and the power cone. Neither is a sum of functions of one variable, so no device stands for
it, and `envelopes/tangent_planes.py` encloses it in planes instead.
"""

import math

from voltbound.digital.model.expression import Expression, Operand
from voltbound.digital.model.polynomial import Sum, expand
from voltbound.digital.reformulation.lifting.builder import Body, LiftedBuilder
from voltbound.digital.reformulation.lifting.lifted import Perspective
from voltbound.digital.reformulation.lifting.spans import span_of
from voltbound.digital.tolerances import DATA_ROUNDING
from voltbound.numerics import univariate
from voltbound.numerics.univariate import Univariate, line, power, scaled

_ENTROPY = Univariate(univariate.ENTROPY, (line(),))


def as_perspective(builder: LiftedBuilder, node: Expression, sign: float) -> Body | None:
    """A body that is at least the term if `sign` is 1, and at most the term if it is -1. None if it is no such cone."""
    if (entropy := _as_entropy(builder, node)) and entropy[0] == sign:
        t = builder.add_variable(name := f"{node!r}", -math.inf, math.inf)
        p, q = (_column(builder, part, name) for part in entropy[1])
        builder.perspectives.append(Perspective(t, p, q, _ENTROPY))
        return Body(linear={t: sign})
    if (
        sign > 0
        and (found := _ratio_under(builder, node, "exp"))
        and found[0] == found[2]
        and _is_nonnegative(builder, found[0])
    ):
        # y exp(x / y) <= t says that x + y log(y / t) <= 0.
        t, upper = (builder.add_variable(f"{node!r}", low, math.inf) for low in (0.0, -math.inf))
        builder.perspectives.append(Perspective(upper, _column(builder, found[0], f"{node!r}"), t, _ENTROPY))
        builder.add_row(_body(found[1]).add(1.0, Body(linear={upper: 1.0})))
        return Body(linear={t: 1.0})
    if sign > 0 or not (factors := _as_powers(builder, node, 1.0)):
        return None
    constant = math.prod(part.number**exponent for part, exponent in factors if part.number is not None)
    factors = [(part, exponent) for part, exponent in factors if part.number is None]
    rest = 1 - math.fsum(exponent for _, exponent in factors)
    if len(factors) < 2 or rest < -DATA_ROUNDING * len(factors):
        return None
    factors += [(Sum({(): 1.0}, []), rest)] * (rest > DATA_ROUNDING * len(factors))
    return Body(linear={_mean(builder, factors, f"{node!r}"): constant})


def _as_entropy(builder: LiftedBuilder, node: Expression) -> tuple[float, list[Sum]] | None:
    """The sign and the linear p and q, if the term is plus or minus p log(p / q)."""
    if node.operator == "rel_entr":
        parts = [expand(operand, builder.columns) for operand in node.operands]
        return (1.0, parts) if max(part.degree for part in parts) <= 1 else None
    if not (found := _ratio_under(builder, node, "log")) or not all(_is_nonnegative(builder, part) for part in found):
        return None
    return (1.0, found[1:]) if found[0] == found[1] else (-1.0, found[:0:-1]) if found[0] == found[2] else None


def _ratio_under(builder: LiftedBuilder, node: Expression, function: str) -> list[Sum] | None:
    """The linear a, b and c, if the term is a times this function of b / c."""
    for factor, call in (node.operands, node.operands[::-1]) if node.operator == "*" else ():
        ratio = call.operands[0] if isinstance(call, Expression) and call.operator == function else None
        if isinstance(ratio, Expression) and ratio.operator == "/":
            parts = [expand(operand, builder.columns) for operand in (factor, *ratio.operands)]
            return parts if max(part.degree for part in parts) <= 1 else None
    return None


def _as_powers(builder: LiftedBuilder, node: Operand, exponent: float) -> list[tuple[Sum, float]] | None:
    """The bases and exponents, if this power of the node is a product of powers of nonnegative linear terms."""
    operator, operands = (node.operator, node.operands) if isinstance(node, Expression) else ("", ())
    if operator == "*":
        first = _as_powers(builder, operands[0], exponent)
        return first + second if first and (second := _as_powers(builder, operands[1], exponent)) else None
    if operator in ("^", "sqrt"):
        own = 0.5 if operator == "sqrt" else expand(operands[1], builder.columns).number
        return _as_powers(builder, operands[0], exponent * own) if own is not None and own > 0 else None
    return [(part, exponent)] if _is_nonnegative(builder, part := expand(node, builder.columns)) else None


def _is_nonnegative(builder: LiftedBuilder, part: Sum) -> bool:
    return part.degree <= 1 and span_of(part, builder)[0] >= 0


def _mean(builder: LiftedBuilder, factors: list[tuple[Sum, float]], name: str) -> int:
    """The column of a variable that is at most the weighted geometric mean of the factors."""
    if len(factors) == 1:
        return _column(builder, factors[0][0], name)
    halves = factors[: len(factors) // 2], factors[len(factors) // 2 :]
    first, second = (math.fsum(exponent for _, exponent in half) for half in halves)
    columns = [_mean(builder, half, name) for half in halves]
    mean = builder.add_variable(name, 0.0, math.inf)
    function = scaled(-1.0, power(line(), first / (first + second)))
    builder.perspectives.append(Perspective(mean, columns[0], columns[1], function, sign=-1.0))
    return mean


def _body(part: Sum) -> Body:
    return Body(part.terms.get((), 0.0), {monomial[0]: a for monomial, a in part.terms.items() if monomial})


def _column(builder: LiftedBuilder, part: Sum, name: str) -> int:
    """The column of a nonnegative variable that equals the linear part."""
    if (body := _body(part)).form and not body.constant:
        j = builder.column_of(body.form)
    else:
        j = builder.add_variable(name, -math.inf, math.inf)
        builder.add_row(body.add(-1.0, Body(linear={j: 1.0})), 0.0)
    builder.restrict(j, 0.0, math.inf)
    return j
