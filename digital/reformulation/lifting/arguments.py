"""Recognise an expression as a univariate function of one linear form, f(a'x)."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import reduce
from typing import TypeAlias

from voltbound.digital.model.evaluation import OPERATIONS, polyline_points
from voltbound.digital.model.expression import Expression, Operand, Variable
from voltbound.digital.model.polynomial import Polynomial, summands
from voltbound.digital.tolerances import PROPORTIONAL_COEFFICIENTS
from voltbound.numerics import univariate
from voltbound.numerics.checkpoints import checkpoint
from voltbound.numerics.enclosures import enclosure
from voltbound.numerics.intervals import Interval
from voltbound.numerics.univariate import Univariate, addends, folded, line, power, scaled

# Columns and their coefficients, by rising column.
LinearForm: TypeAlias = tuple[tuple[int, float], ...]

_OPERATORS = {
    "exp": univariate.EXP,
    "sin": univariate.SIN,
    "cos": univariate.COS,
    "asin": univariate.ASIN,
    "atan": univariate.ATAN,
    "asinh": univariate.ASINH,
    "abs": univariate.ABS,
    "fixed": univariate.FIXED,
    "min": univariate.MIN,
    "max": univariate.MAX,
}
_READABLE = {*_OPERATORS, "*", "/", "^", "sqrt", "log", "acos", "pwl", "rel_entr"}
_MOST_NODES = 20_000  # a tape writes out shared parts, so a larger function is better broken into terms
_MOST_EXPONENTIALS = 30  # under one logarithm, since each nests the function deeper


class _NotUnivariateError(Exception):
    """The expression is not a function of one linear form."""


def as_univariate(
    node: Operand, columns: Mapping[str, int], span: Callable[[LinearForm], Interval] | None = None
) -> tuple[LinearForm, Univariate] | None:
    """Return the form a'x and the function f with node = f(a'x), or None if there are none.

    Products are not expanded, since that would widen the function's interval enclosures. A variable exponent is taken
    only if its base is positive over the `span` of the form.
    """
    reader = _UnivariateReader(columns, span)
    try:
        function = reader.function(reader.read(node))
    except (_NotUnivariateError, ArithmeticError, ValueError):
        return None
    return (reader.form, function) if reader.form else None


class _UnivariateReader:
    """Converts an expression bottom up. Linear parts stay polynomials; `form` is the first linear form converted."""

    def __init__(self, columns: Mapping[str, int], span: Callable[[LinearForm], Interval] | None) -> None:
        self._columns, self._span, self._nodes = columns, span, 0
        self.form: LinearForm = ()

    def read(self, expression: Operand) -> Polynomial | Univariate:
        linear: Polynomial = defaultdict(float)
        nonlinear = []
        for factor, node in summands(expression):
            part = self._apply(node) if isinstance(node, Expression) else {(): node}
            if isinstance(part, Univariate):
                nonlinear.append(scaled(factor, part))
            else:
                for monomial, coefficient in part.items():
                    linear[monomial] += factor * coefficient
        linear = {monomial: coefficient for monomial, coefficient in linear.items() if coefficient}
        return folded(univariate.ADD, nonlinear + [self.function(linear)] * bool(linear)) if nonlinear else linear

    def function(self, part: Polynomial | Univariate) -> Univariate:
        """Convert a part to a Univariate. A linear part must be a multiple of `form` plus a constant."""
        if isinstance(part, Univariate):
            return part
        form = tuple(sorted((monomial[0], coefficient) for monomial, coefficient in part.items() if monomial))
        if not form:
            return line(0.0, part.get((), 0.0))
        self.form = self.form or (form if len(form) > 1 else ((form[0][0], 1.0),))
        slope = form[0][1] / self.form[0][1]
        if len(form) != len(self.form) or not all(
            i == j and math.isclose(a, slope * b, rel_tol=PROPORTIONAL_COEFFICIENTS)
            for (i, a), (j, b) in zip(form, self.form, strict=True)
        ):
            raise _NotUnivariateError
        return line(slope, part.get((), 0.0))

    def _apply(self, node: Expression) -> Polynomial | Univariate:
        if isinstance(node, Variable):
            return {(self._columns[node.name],): 1.0}
        checkpoint()
        self._nodes += 1
        if node.operator not in _READABLE or self._nodes > _MOST_NODES:
            raise _NotUnivariateError
        operator, breakpoints = node.operator, polyline_points(node) if node.operator == "pwl" else ()
        parts = [self.read(operand) for operand in node.operands[: 1 if breakpoints else None]]
        numbers = [None if isinstance(part, Univariate) or part.keys() - {()} else part.get((), 0.0) for part in parts]
        if None not in numbers:
            return {(): OPERATIONS[operator](*numbers, *breakpoints)}
        if operator == "*" and numbers[0] is not None:
            return _times(numbers[0], parts[1])
        if operator in "*/" and numbers[1] is not None:
            return _times(numbers[1] if operator == "*" else 1 / numbers[1], parts[0])
        operands = [self.function(part) for part in parts]
        if operator == "*":
            return _product(*operands)
        if operator == "/":
            if operands[0].operator == univariate.EXP and (divisor := _log_of_exponentials(operands[1])):
                return Univariate(univariate.EXP, (_difference(operands[0].operands[0], divisor),))
            inverse = power(operands[1], -1.0)
            return _product(operands[0], inverse) if numbers[0] is None else scaled(numbers[0], inverse)
        if operator == "^":
            return self._power(operands[0], operands[1], numbers[0], numbers[1])
        if operator == "log":
            return _log_of_exponentials(operands[0]) or Univariate(univariate.LOG, tuple(operands))
        if operator == "rel_entr":
            if not (numbers[1] and numbers[1] > 0):
                raise _NotUnivariateError
            share = self.function(_times(1 / numbers[1], parts[0]))
            return scaled(numbers[1], Univariate(univariate.ENTROPY, (share,), (0.0,)))
        if operator == "acos":
            return _difference(line(0.0, math.pi / 2), Univariate(univariate.ASIN, tuple(operands)))
        if operator == "sqrt":
            return power(operands[0], 0.5)
        if breakpoints:
            return Univariate(univariate.PWL, tuple(operands), (*breakpoints[0], *breakpoints[1]))
        code = _OPERATORS[operator]
        return folded(code, operands) if len(operands) > 1 else Univariate(code, tuple(operands))

    def _power(
        self, base: Univariate, exponent: Univariate, fixed_base: float | None, fixed_exponent: float | None
    ) -> Univariate:
        if fixed_exponent == 0:  # the base keeps its domain
            return _difference(line(0.0, 1.0), scaled(0.0, base))
        if fixed_exponent is not None:
            return power(base, fixed_exponent)
        if fixed_base is not None and fixed_base > 0:
            return Univariate(univariate.EXP, (scaled(math.log(fixed_base), exponent),))
        if not (self._span and enclosure(base, *self._span(self.form)).value[0] > 0):
            raise _NotUnivariateError
        return Univariate(univariate.EXP, (_product(exponent, Univariate(univariate.LOG, (base,))),))


def _times(factor: float, part: Polynomial | Univariate) -> Polynomial | Univariate:
    return (
        scaled(factor, part) if isinstance(part, Univariate) else {key: factor * value for key, value in part.items()}
    )


def _product(left: Univariate, right: Univariate) -> Univariate:
    """Multiply two functions. u log u gets its own operator, because it stays finite near 0 and log u does not."""
    if left == right:
        return power(left, 2.0)
    for one, other in ((left, right), (right, left)):
        if other.operator == univariate.LOG and one.operator == other.operands[0].operator == univariate.LINE:
            (a, b), (c, d) = one.numbers, other.operands[0].numbers
            if c and math.isclose(a * d, b * c, rel_tol=PROPORTIONAL_COEFFICIENTS):
                return scaled(a / c, Univariate(univariate.ENTROPY, other.operands))
    return Univariate(univariate.MULTIPLY, (left, right))


def _difference(left: Univariate, right: Univariate) -> Univariate:
    if left.operator == right.operator == univariate.LINE:
        return line(left.numbers[0] - right.numbers[0], left.numbers[1] - right.numbers[1])
    return left if right == line(0.0, 0.0) else Univariate(univariate.ADD, (left, scaled(-1.0, right)))


def _log_of_exponentials(total: Univariate) -> Univariate | None:
    """The logarithm of a sum of exponentials and positive numbers, in a form that cannot overflow. None for others."""
    exponents = []
    for factor, part in addends(total):
        if part.operator == univariate.EXP and factor > 0:
            exponents.append(_difference(part.operands[0], line(0.0, -math.log(factor))))
        elif part.operator == univariate.LINE and not part.numbers[0] and factor * part.numbers[1] > 0:
            exponents.append(line(0.0, math.log(factor * part.numbers[1])))
        else:
            return None

    def joined(a: Univariate, b: Univariate) -> Univariate:
        return Univariate(univariate.ADD, (b, Univariate(univariate.SOFTPLUS, (_difference(a, b),))))

    return reduce(joined, exponents) if len(exponents) <= _MOST_EXPONENTIALS else None
