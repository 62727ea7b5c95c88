"""Norms and second-order cones, as the polyhedra of Ben-Tal and Nemirovski (2001).

The length of a vector in the plane is found by turning it toward an axis by half the last angle, again and again, and
rectifying what is left across the axis. Each stage is two diodes, and quarters the error, which is never positive.
"""

import math

from voltbound.digital.model.expression import Expression, Operand
from voltbound.digital.model.polynomial import Polynomial, expand, summands
from voltbound.digital.reformulation.lifting.arguments import LinearForm
from voltbound.digital.reformulation.lifting.builder import Body, LiftedBuilder
from voltbound.digital.reformulation.lifting.squares import blocks_of, squares_of
from voltbound.numerics.intervals import Interval

_STAGES = 17  # the length is then short by at most 7e-11 of itself
# A bound of 0 is degenerate in the late stages, which slows a cold start and spoils duals. It helps warm starts.
_FLOOR = -1.0
_ONE = -1  # the column that stands for the constant 1, which makes a quadratic homogeneous
_LARGEST_BLOCK = 100_000  # products; more would take too long to diagonalise


def norm_of(builder: LiftedBuilder, entries: list[Body], name: str) -> int:
    """Add a variable that is at least the Euclidean norm of the linear entries, and return its column."""
    if len(entries) == 1:
        return _rectified(builder, entries[0], name)
    half = len(entries) // 2
    along, across = norm_of(builder, entries[:half], name), norm_of(builder, entries[half:], name)
    for stage in range(_STAGES):
        cos, sin = math.cos(angle := math.pi / 2 ** (stage + 2)), math.sin(angle)
        turned = builder.add_variable(name, _FLOOR, math.inf)
        builder.add_row(Body(linear={along: cos, across: sin, turned: -1.0}), 0.0)
        if stage < _STAGES - 1:
            across = _rectified(builder, Body(linear={along: -sin, across: cos}), name)
        along = turned
    return along


def _rectified(builder: LiftedBuilder, entry: Body, name: str) -> int:
    size = builder.add_variable(name, 0 if builder.model.table.discrete.any() else _FLOOR, math.inf)
    for sign in (1.0, -1.0):
        builder.add_row(Body(sign * entry.constant, {j: sign * a for j, a in entry.linear.items()} | {size: -1.0}))
    return size


def as_sum_of_squares(builder: LiftedBuilder, operand: Operand) -> list[Body] | None:
    """The linear expressions whose squares add up to the operand, or None if there are none."""
    entries = []
    for factor, node in summands(operand):  # squares as they are written lose no digits
        is_square = isinstance(node, Expression) and node.operator == "^" and _is_two(node.operands[1])
        part = expand(node.operands[0] if isinstance(node, Expression) and is_square else node, builder.columns)
        if part.degree > is_square or (weight := factor * (1.0 if is_square else part.terms.get((), 0.0))) < 0:
            break
        form = [(monomial[0] if monomial else _ONE, a) for monomial, a in part.terms.items()]
        entries.append(_body(tuple(form) if is_square else ((_ONE, 1.0),), math.sqrt(weight)))
    else:
        return entries
    total = expand(operand, builder.columns)
    squares = [] if total.atoms else _homogeneous_squares(builder, total.terms)
    if not squares or min(weight for _, weight in squares) < 0:
        return None
    return [_body(form, math.sqrt(weight)) for form, weight in squares]


def _is_two(operand: Operand) -> bool:
    return not isinstance(operand, Expression) and operand == 2


def as_cone(builder: LiftedBuilder, quadratic: Polynomial) -> tuple[list[Body], Body] | None:
    """Write `quadratic <= 0` as the norm of some entries being at most a linear expression, or return None.

    The quadratic must be a sum of squares less one square, whose root keeps its sign within the bounds.
    """
    squares = _homogeneous_squares(builder, quadratic)
    negative = [_body(form, math.sqrt(-weight)) for form, weight in squares if weight < 0]
    if len(negative) != 1 or len(squares) < 2:
        return None
    low, high = (end + negative[0].constant for end in builder.form_span(tuple(negative[0].linear.items())))
    if low < 0 < high:
        return None
    entries = [_body(form, math.sqrt(weight)) for form, weight in squares if weight > 0]
    return entries, negative[0].times(1.0 if low >= 0 else -1.0)


def _homogeneous_squares(builder: LiftedBuilder, terms: Polynomial) -> list[tuple[LinearForm, float]]:
    products: Polynomial = {(_ONE, _ONE, *monomial)[-2:]: value for monomial, value in terms.items() if value}
    if len(products) > _LARGEST_BLOCK:
        return []

    def span(form: LinearForm) -> Interval:
        return builder.form_span(tuple((j, a) for j, a in form if j != _ONE))

    return [part for block in blocks_of(products) for part in squares_of(block, span)]


def _body(form: LinearForm, factor: float) -> Body:
    linear = dict(form)
    return Body(linear.pop(_ONE, 0.0), linear).times(factor)
