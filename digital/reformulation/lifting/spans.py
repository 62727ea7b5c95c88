"""Bound the range of an expression over the variables' bounds, by interval arithmetic."""

import math

import numpy as np

from voltbound.digital.model.expression import Expression, Variable
from voltbound.digital.model.logic import CHOICE
from voltbound.digital.model.polynomial import Sum, expand
from voltbound.digital.reformulation.lifting.arguments import as_univariate
from voltbound.digital.reformulation.lifting.builder import LiftedBuilder, span_product, span_sum
from voltbound.numerics.enclosures import enclosure
from voltbound.numerics.intervals import Interval
from voltbound.numerics.univariate import Univariate

_WHOLE_LINE = (-math.inf, math.inf)


def span_of(total: Sum, builder: LiftedBuilder) -> Interval:
    """An interval that contains every value of the sum."""
    spans = [span_product((factor, factor), _span_of_atom(node, builder)) for factor, node in total.atoms]
    for monomial, factor in total.terms.items():
        span = factor, factor
        for j in monomial:
            span = span_product(span, builder.span(j))
        if len(monomial) == 2 and monomial[0] == monomial[1]:
            span = (max(span[0], 0.0), span[1]) if factor > 0 else (span[0], min(span[1], 0.0))
        spans.append(span)
    return spans[0] if total.degree <= 1 and len(spans) == 1 else span_sum(spans)


def outer_function(node: Expression, parts: list[Sum]) -> tuple[int, Univariate] | None:
    """If only one operand of a term is not constant, return its position and the term as a function of it."""
    varying = [k for k, part in enumerate(parts) if part.number is None]
    if len(varying) != 1:
        return None
    position = varying[0]
    operands = [Variable("t") if part.number is None else part.number for part in parts]
    found = as_univariate(Expression(node.operator, *operands, *node.operands[len(parts) :]), {"t": 0})
    return (position, found[1]) if found else None


def _span_of_atom(node: Expression, builder: LiftedBuilder) -> Interval:
    if id(node) not in builder.spans:
        builder.spans[id(node)] = node, _enclosed(node, builder)
    return builder.spans[id(node)][1]


def _enclosed(node: Expression, builder: LiftedBuilder) -> Interval:
    if found := builder.univariate(node):
        return enclosure(found[1], *builder.form_span(found[0])).value
    parts = [expand(operand, builder.columns) for operand in node.operands[: 1 if node.operator == "pwl" else None]]
    spans = [span_of(part, builder) for part in parts]
    if node.operator in ("min", "max"):
        choose = min if node.operator == "min" else max
        return choose(low for low, _ in spans), choose(high for _, high in spans)
    if node.operator == "*":
        return span_product(*spans)
    if node.operator == CHOICE:
        return min(spans[1][0], spans[2][0]), max(spans[1][1], spans[2][1])
    if node.operator in ("floor", "ceil"):
        low, high = getattr(np, node.operator)(spans[0]).tolist()
        return low, high
    outer = outer_function(node, parts)
    return enclosure(outer[1], *spans[outer[0]]).value if outer else _WHOLE_LINE
