"""Identities that write a term with simpler ones, which have the same value and the same domain."""

import math
from functools import partial

from voltbound.digital.model.expression import Expression, Operand
from voltbound.digital.model.logic import CHOICE
from voltbound.digital.model.polynomial import Sum, expand, summands
from voltbound.digital.reformulation.lifting.builder import LiftedBuilder
from voltbound.digital.reformulation.lifting.spans import span_of
from voltbound.numerics.intervals import Interval

_MOST_EXPONENTS = 16  # whole ones that get a case each
_LARGE_EXPONENT = 12.0  # a larger exponential would be too badly scaled a variable

_exp, _log, _floor, _if = (partial(Expression, name) for name in ("exp", "log", "floor", CHOICE))


def nonnegative(operand: Operand) -> Expression:
    """0 where the operand is 0 or more, with no value elsewhere."""
    return 0.0 * Expression("sqrt", operand)


def power(base: Expression, exponent: Expression, bases: Interval, whole: Interval | None) -> Expression:
    """A power with a variable exponent. `bases` is the range of the base, and `whole` that of a whole exponent.

    A base of 0 needs an exponent of 0 or more, and a negative base a whole one.
    """
    positive = _exp(exponent * _log(base))
    if bases[0] > 0:
        return positive
    if whole and whole[1] - whole[0] < _MOST_EXPONENTS:
        return _cases(base, exponent, math.ceil(whole[0]), math.floor(whole[1]))
    rest = 1.0 - Expression("fixed", exponent) + nonnegative(exponent)
    if bases[0] < 0:
        sign = 1.0 - 2.0 * (_floor(exponent) - 2.0 * _floor(0.5 * _floor(exponent)))
        rest = _if(-base, sign * _exp(exponent * _log(-base)) + nonnegative(_floor(exponent) - exponent), rest)
    return _if(base, positive, rest)


def _cases(base: Expression, exponent: Expression, first: int, last: int) -> Expression:
    if first >= last:
        return base**first
    middle = (first + last) // 2
    return _if(exponent - middle, _cases(base, exponent, middle + 1, last), _cases(base, exponent, first, middle))


def relative_entropy(p: Expression, q: Expression) -> Expression:
    return _if(p, p * _log(p) - p * _log(q), 0.0) + nonnegative(p) + nonnegative(q)


def as_one_quotient(product: Expression, parts: list[Sum], builder: LiftedBuilder) -> Expression | None:
    """Write a * (b / c) as (a * b) / c, if c may be 0. Where a is 0 too, only the second stays bounded."""
    for other, part in zip(product.operands, parts[::-1], strict=True):
        if part.terms or len(part.atoms) != 1:
            continue
        weight, node = part.atoms[0]
        if node.operator == "/":
            dividend, divisor = node.operands
        elif node.operator == "^" and (exponent := expand(node.operands[1], builder.columns).number or 0) < 0:
            dividend, divisor = 1.0, Expression("^", node.operands[0], -exponent)
        else:
            continue
        low, high = span_of(expand(divisor, builder.columns), builder)
        if low <= 0 <= high:
            return Expression("/", weight * Expression("*", other, dividend), divisor)
    return None


def power_of_argument(product: Expression, builder: LiftedBuilder) -> tuple[float, Expression] | None:
    """The c and w = u^p, if the factors are u^p and log u. They make c w log w, which stays bounded near 0."""
    factors = [item for operand in product.operands for item in summands(operand)]
    atoms = [(weight, node) for weight, node in factors if isinstance(node, Expression)]
    if not len(factors) == len(atoms) == 2:
        return None
    (a, logarithm), (b, power) = sorted(atoms, key=lambda atom: atom[1].operator != "log")
    if logarithm.operator != "log" or power.operator not in ("^", "sqrt"):
        return None
    exponent = 0.5 if power.operator == "sqrt" else expand(power.operands[1], builder.columns).number
    bases = [expand(node.operands[0], builder.columns) for node in (logarithm, power)]
    same = not (bases[0].atoms or bases[1].atoms) and bases[0] == bases[1]
    near_zero = same and span_of(bases[0], builder)[0] <= 0
    return (a * b / exponent, power) if near_zero and exponent and exponent > 0 else None


def large_exponentials(total: Sum, builder: LiftedBuilder) -> tuple[list[Sum], Sum] | None:
    """If the sum has a large exponential, return the logarithm of each positive exponential, and the rest."""
    found = [(weight, node) for weight, node in total.atoms if weight > 0 and node.operator == "exp"]
    exponents = [expand(node.operands[0] + math.log(weight), builder.columns) for weight, node in found]
    if not any(span_of(exponent, builder)[1] > _LARGE_EXPONENT for exponent in exponents):
        return None
    rest = [(weight, node) for weight, node in total.atoms if not (weight > 0 and node.operator == "exp")]
    return exponents, Sum(total.terms, rest)


def log_with_rest(a: Expression, rest: Expression) -> Expression:
    """log(exp(a) + rest) for a rest of any sign, with no exponential above 1."""
    above = Expression("max", a, 0.0)
    return above + _log(_exp(Expression("min", a, 0.0)) + rest * _exp(-above))
