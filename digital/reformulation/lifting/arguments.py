"""Recognise an expression as a univariate function of one linear form, f(a'x)."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TypeAlias

from voltbound.circuits.numerics import univariate
from voltbound.circuits.numerics.univariate import Univariate, folded, line, power, scaled
from voltbound.digital.model.evaluation import OPERATIONS, polyline_points
from voltbound.digital.model.expression import Expression, Operand, Variable
from voltbound.digital.model.logic import INDICATOR, SET_ORDERS
from voltbound.digital.model.polynomial import Polynomial, summands
from voltbound.digital.tolerances import PROPORTIONAL_COEFFICIENTS

# Columns and their coefficients, by rising column.
LinearForm: TypeAlias = tuple[tuple[int, float], ...]

_OPERATORS = {
    "exp": univariate.EXP,
    "log": univariate.LOG,
    "sin": univariate.SIN,
    "cos": univariate.COS,
    "abs": univariate.ABS,
    "fixed": univariate.FIXED,
    "min": univariate.MIN,
    "max": univariate.MAX,
}


class _NotUnivariateError(Exception):
    """The expression is not a function of one linear form."""


def as_univariate(node: Operand, columns: Mapping[str, int]) -> tuple[LinearForm, Univariate] | None:
    """Return the form a'x and the function f with node = f(a'x), or None if there are none.

    Products are not expanded, since that would widen the function's interval enclosures.
    """
    reader = _UnivariateReader(columns)
    try:
        function = reader.function(reader.read(node))
    except _NotUnivariateError:
        return None
    return (reader.form, function) if reader.form else None


def domain_edges(function: Univariate) -> Iterator[tuple[float, int, bool]]:
    """Yield the end of the domain of each root or logarithm that has an affine argument.

    Each item is the end point, the side on which the term is defined (1 above, -1 below), and whether the term is
    singular at that point.
    """
    for part in function.parts():
        is_root = part.operator == univariate.POWER and part.numbers[0] % 1 != 0
        if (is_root or part.operator in (univariate.LOG, univariate.ENTROPY)) and part.operands[
            0
        ].operator == univariate.LINE:
            slope, offset = part.operands[0].numbers
            if slope:
                edge = -offset / slope + 0.0
                while slope * edge + offset < 0:
                    edge = math.nextafter(edge, slope * math.inf)
                yield edge, 1 if slope > 0 else -1, not is_root or part.numbers[0] < 0


class _UnivariateReader:
    """Converts an expression bottom up. Linear parts stay polynomials; `form` is the first linear form converted."""

    def __init__(self, columns: Mapping[str, int]) -> None:
        self._columns = columns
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
        if node.operator in (INDICATOR, *SET_ORDERS):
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
            inverse = power(operands[1], -1.0)
            return _product(operands[0], inverse) if numbers[0] is None else scaled(numbers[0], inverse)
        if operator == "^":
            return _power(operands[0], operands[1], numbers[0], numbers[1])
        if operator == "sqrt":
            return power(operands[0], 0.5)
        if breakpoints:
            return Univariate(univariate.PWL, tuple(operands), (*breakpoints[0], *breakpoints[1]))
        code = _OPERATORS[operator]
        return folded(code, operands) if len(operands) > 1 else Univariate(code, tuple(operands))


def _times(factor: float, part: Polynomial | Univariate) -> Polynomial | Univariate:
    return (
        scaled(factor, part) if isinstance(part, Univariate) else {key: factor * value for key, value in part.items()}
    )


def _product(left: Univariate, right: Univariate) -> Univariate:
    """Multiply two functions. u log u gets its own operator, because it is finite at 0 and log u is not."""
    if left == right:
        return power(left, 2.0)
    for one, other in ((left, right), (right, left)):
        if other.operator == univariate.LOG and one.operator == other.operands[0].operator == univariate.LINE:
            (a, b), (c, d) = one.numbers, other.operands[0].numbers
            if c and math.isclose(a * d, b * c, rel_tol=PROPORTIONAL_COEFFICIENTS):
                return scaled(a / c, Univariate(univariate.ENTROPY, other.operands))
    return Univariate(univariate.MULTIPLY, (left, right))


def _power(
    base: Univariate, exponent: Univariate, fixed_base: float | None, fixed_exponent: float | None
) -> Univariate:
    if fixed_exponent is not None:
        return power(base, fixed_exponent)
    if fixed_base is None:
        return Univariate(univariate.EXP, (_product(exponent, Univariate(univariate.LOG, (base,))),))
    if fixed_base <= 0:
        raise _NotUnivariateError
    return Univariate(univariate.EXP, (scaled(math.log(fixed_base), exponent),))
