"""Prove a sum convex by composition rules, as in disciplined convex programming (Grant, Boyd and Ye, 2006).

The sum is rewritten with linear terms and smooth univariate terms. Any other term is replaced by an epigraph variable.
"""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from voltbound.digital.model.evaluation import polyline_points
from voltbound.digital.model.expression import Expression, Operand
from voltbound.digital.model.polynomial import Atom, Polynomial, Sum, expand
from voltbound.digital.reformulation.lifting.builder import Body, LiftedBuilder
from voltbound.digital.reformulation.lifting.cones import as_sum_of_squares, norm_of
from voltbound.digital.reformulation.lifting.curvature import is_convex_function
from voltbound.digital.reformulation.lifting.perspectives import as_perspective
from voltbound.digital.reformulation.lifting.regularity import domain_edges
from voltbound.digital.reformulation.lifting.spans import outer_function, span_of
from voltbound.digital.reformulation.lifting.squares import blocks_of, squares_of
from voltbound.digital.tolerances import CONVEXITY_LOSS, PIECEWISE_SLOPE_ROUNDING
from voltbound.numerics import univariate
from voltbound.numerics.enclosures import enclosure
from voltbound.numerics.univariate import Univariate, folded, scaled, square

_LARGEST_AUXILIARY_BOUND = 1e7  # a larger bound on an epigraph variable would scale the program badly, and is left out


class UnprovenError(Exception):
    """The composition rules cannot prove convex the term that the message names."""


class Composer:
    """Applies the composition rules, and adds the epigraph variables and rows that they need to a builder."""

    def __init__(self, builder: LiftedBuilder) -> None:
        self._builder = builder
        self._epigraphs: dict[tuple[int, float], tuple[Expression, int]] = {}  # by a term's id and its sign

    def convex(self, total: Sum) -> Body:
        """Rewrite a convex sum as a Body that is never below it, and equals it when the new variables are optimal."""
        body = Body(total.terms.get((), 0.0))
        body.linear.update({monomial[0]: value for monomial, value in total.terms.items() if len(monomial) == 1})
        groups, others = self.grouped(total.atoms)
        for j, factor in self._as_squares({key: value for key, value in total.terms.items() if len(key) == 2}, body):
            groups[j].append(((factor, Expression("^", self._builder.variable(j), 2.0)), square(factor)))
        for j, group in groups.items():
            self.add_group(body, j, group)
        for atom in others:
            self.add_atom(body, atom)
        return body

    def grouped(self, atoms: list[Atom]) -> tuple[dict[int, list[tuple[Atom, Univariate]]], list[Atom]]:
        """Split atoms into univariate functions, grouped by their argument's column, and the rest."""
        groups, others = defaultdict(list), []
        for coefficient, node in atoms:
            if found := self._builder.univariate(node):
                groups[self._builder.keep_defined(*found)].append(((coefficient, node), scaled(coefficient, found[1])))
            else:
                others.append((coefficient, node))
        return groups, others

    def add_group(self, body: Body, j: int, group: list[tuple[Atom, Univariate]]) -> None:
        """Add the terms of variable j to the body. The smooth ones are tested as a sum first, then one by one."""
        span, smooth = self._builder.span(j), [function for _, function in group if function.smooth]
        together = bool(smooth) and is_convex_function(folded(univariate.ADD, smooth), span)
        kept = smooth if together else [function for function in smooth if is_convex_function(function, span)]
        for atom, function in group:
            if function not in kept:
                self.add_atom(body, atom)
        # With a factor of 0 a term is only its domain, and a device would multiply that 0 by an infinite slope.
        if kept := [function for (weight, _), function in group if weight and function in kept]:
            body.smooth_terms.append((j, folded(univariate.ADD, kept)))

    def add_atom(self, body: Body, atom: Atom) -> None:
        """Add one nonlinear term to the body through an auxiliary variable, or raise UnprovenError."""
        coefficient, node = atom
        sign = 1.0 if coefficient > 0 else -1.0
        try:
            if node.operator in ("max", "min", "abs", "pwl"):
                if (key := (id(node), sign)) not in self._epigraphs:
                    self._epigraphs[key] = node, self._epigraph_of_maximum(node, self._branches(node, sign), sign)
                body.linear[self._epigraphs[key][1]] += abs(coefficient)
            elif cone := as_perspective(self._builder, node, sign):
                body.add(coefficient, cone)
            elif node.operator == "log" and coefficient > 0:
                body.linear[self._log_of_exponentials(node)] += coefficient
            elif coefficient > 0 and (length := self._norm(node)) is not None:
                body.linear[length] += coefficient
            elif (node.operator in ("*", "/") and all(self._expand(part).degree for part in node.operands)) or (
                node.operator == "/" and isinstance(divisor := node.operands[1], Expression) and divisor.operator == "*"
            ):
                self._add_monomial(body, coefficient, node)
            else:
                self._compose(body, coefficient, node)
        except UnprovenError:
            raise UnprovenError(f"{node!r}") from None

    def _branches(self, node: Expression, sign: float) -> list[Operand]:
        """Expressions whose maximum is `sign` times the term."""
        inner = node.operands[0]
        if node.operator == ("max" if sign > 0 else "min"):
            return [sign * operand for operand in node.operands]
        low, high = span_of(self._expand(inner), self._builder)
        if node.operator == "abs" and (sign > 0 or not low < 0 < high):
            return [sign * inner] if low >= 0 else [-sign * inner] if high <= 0 else [inner, -inner]
        if node.operator != "pwl":
            raise UnprovenError
        xs, ys = polyline_points(node)
        slopes = [0.0, *np.diff(ys) / np.diff(xs), 0.0]
        ends = pairwise([-math.inf, *xs, math.inf])
        active = [k for k, (left, right) in enumerate(ends) if left < high and (low < right or low == high == right)]
        if any(sign * (slopes[a] - slopes[b]) > PIECEWISE_SLOPE_ROUNDING * abs(slopes[a]) for a, b in pairwise(active)):
            raise UnprovenError
        return [sign * (ys[max(k - 1, 0)] + float(slopes[k]) * (inner - xs[max(k - 1, 0)])) for k in active]

    def _epigraph_of_maximum(self, node: Expression, branches: list[Operand], sign: float) -> int:
        """Add a variable t with a row t >= branch for each branch, and return its column."""
        low, high = span_of(Sum({}, [(sign, node)]), self._builder)
        # Finite bounds that are never active spare the dual certificate a free variable.
        low, high = low - 1 - abs(low), high + 1 + abs(high)
        bounds = (
            low if low > -_LARGEST_AUXILIARY_BOUND else -math.inf,
            high if high < _LARGEST_AUXILIARY_BOUND else math.inf,
        )
        t = self._builder.add_variable(f"{node!r}", *bounds)
        for branch in branches:
            self._add_epigraph_row(t, 1.0, self._expand(branch))
        return t

    def _log_of_exponentials(self, node: Expression) -> int:
        """Add a variable t >= log(sum of exp(u)), written as sum of exp(u - t) <= 1, and return its column."""
        terms, atoms = self._expand(node.operands[0])
        parts = [(value, 0.0) for value in terms.values()] + [(value, atom.operands[0]) for value, atom in atoms]
        if (
            terms.keys() - {()}
            or min(value for value, _ in parts) < 0
            or {atom.operator for _, atom in atoms} != {"exp"}
        ):
            raise UnprovenError
        t = self._builder.add_variable(f"{node!r}", -math.inf, math.inf)
        shifted = [(value, Expression("exp", exponent - self._builder.variable(t))) for value, exponent in parts]
        self._builder.add_row(self.convex(Sum({(): -1.0}, shifted)))
        return t

    def _compose(self, body: Body, coefficient: float, node: Expression) -> None:
        """Add f(g(x)) for a convex f. If f is increasing g must be convex, and if f is decreasing g must be concave."""
        parts = [self._expand(operand) for operand in node.operands]
        outer = outer_function(node, parts)
        if not outer or not outer[1].smooth or parts[outer[0]].degree < 2:
            raise UnprovenError
        inner, function = parts[outer[0]], scaled(coefficient, outer[1])
        low, high = span_of(inner, self._builder)
        edges = list(domain_edges(function))
        first = max([low, *(edge.at for edge in edges if edge.side > 0)])
        last = min([high, *(edge.at for edge in edges if edge.side < 0)])
        slope = enclosure(function, first, max(first, last)).slope
        # A lower bound on a convex argument would not be a convex constraint, nor an upper one on a concave argument.
        rises, falls = slope[0] >= 0 and first == low, slope[1] <= 0 and last == high
        if not (rises or falls) or first > last or not is_convex_function(function, (first, last)):
            raise UnprovenError
        t = self._builder.add_variable(f"{node.operands[outer[0]]!r}", first, last)
        self._builder.keep_defined(((t, 1.0),), function)
        self._add_epigraph_row(t, 1.0 if rises else -1.0, inner)
        body.smooth_terms.append((t, function))

    def _add_epigraph_row(self, t: int, sign: float, total: Sum) -> None:
        """Add the row sign * t >= sign * total."""
        row = self.convex(total.times(sign))
        row.linear[t] -= sign
        self._builder.add_row(row)

    def _as_squares(self, products: Polynomial, body: Body) -> list[tuple[int, float]]:
        """Write a quadratic as (column, factor) pairs of squares. A negligible concave one lowers the body instead."""
        builder, squares = self._builder, []
        for block in blocks_of(products):
            crossed = next((pair for pair in block if pair[0] != pair[1]), None)
            for form, weight in squares_of(block, builder.form_span):
                if weight > 0 or not crossed:
                    squares.append((builder.column_of(form), weight))
                elif (loss := -weight * max(end * end for end in builder.form_span(form))) <= CONVEXITY_LOSS:
                    body.constant -= loss
                else:
                    term = "*".join(builder.names[j] for j in crossed)
                    raise UnprovenError(term + ", with the rest of its quadratic," * (len(block) > 1))
        return squares

    def _norm(self, node: Expression) -> int | None:
        """The column of a variable above the root of a sum of squares, or above such a sum over a linear form."""
        builder, operands = self._builder, node.operands
        is_root = node.operator == "sqrt" or (node.operator == "^" and self._expand(operands[1]).number == 0.5)
        if is_root and (entries := as_sum_of_squares(builder, operands[0])):
            return norm_of(builder, entries, f"{node!r}")
        if node.operator != "/" or (divisor := self._expand(operands[1])).degree != 1:
            return None
        if span_of(divisor, builder)[0] < 0 or self._expand(operands[0]).degree != 2:
            return None
        if not (entries := as_sum_of_squares(builder, operands[0])):
            return None
        t, half = builder.add_variable(f"{node!r}", 0, math.inf), self.convex(divisor).times(0.5)
        length = norm_of(builder, [*entries, Body(linear={t: -0.5}).add(1.0, half)], f"{node!r}")
        builder.add_row(Body(linear={length: 1.0, t: -0.5}).add(-1.0, half))
        return t

    def _logarithm(self, node: Operand) -> Operand:
        """The logarithm of a product of powers and exponentials, as a sum. Every base must be positive."""
        operator, operands = (node.operator, node.operands) if isinstance(node, Expression) else ("", ())
        if operator in ("*", "/"):
            return Expression("+" if operator == "*" else "-", *map(self._logarithm, operands))
        if operator == "exp":
            return operands[0]
        if operator in ("^", "sqrt"):
            return Expression("*", operands[1] if operator == "^" else 0.5, self._logarithm(operands[0]))
        total = self._expand(node)
        if total.degree > 1 or not span_of(total, self._builder)[0] > 0:
            raise UnprovenError
        return Expression("log", node)

    def _add_monomial(self, body: Body, coefficient: float, node: Expression) -> None:
        """Add a product such as 2^x * 3^y or 1/(x*y), which is the exponential of a convex sum."""
        sign, positive = _without_signs(node)
        if sign * coefficient < 0:
            raise UnprovenError
        inner = self.convex(Sum({}, [(sign * coefficient, Expression("exp", self._logarithm(positive)))]))
        body.add(1.0, inner).smooth_terms += inner.smooth_terms

    def _expand(self, operand: Operand) -> Sum:
        return expand(operand, self._builder.columns)


def _without_signs(node: Operand) -> tuple[float, Operand]:
    """The sign that a product's numbers and minus signs give it, and the product without them."""
    if not isinstance(node, Expression):
        return math.copysign(1.0, node), abs(node)
    if node.operator not in ("*", "/", "negate"):
        return 1.0, node
    signs, operands = zip(*map(_without_signs, node.operands), strict=True)
    return (
        (-signs[0], operands[0])
        if node.operator == "negate"
        else (math.prod(signs), Expression(node.operator, *operands))
    )
