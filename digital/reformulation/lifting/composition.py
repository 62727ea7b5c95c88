"""Prove a sum convex by composition rules, as in disciplined convex programming (Grant, Boyd and Ye, 2006).

The sum is rewritten with linear terms and smooth univariate terms. Any other term is replaced by an epigraph variable.
"""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np

from voltbound.circuits.numerics import univariate
from voltbound.circuits.numerics.enclosures import enclosure
from voltbound.circuits.numerics.patterns import components
from voltbound.circuits.numerics.univariate import Univariate, folded, scaled, square
from voltbound.digital.model.builder import Entries
from voltbound.digital.model.evaluation import polyline_points
from voltbound.digital.model.expression import Expression, Operand, Variable
from voltbound.digital.model.polynomial import Atom, Polynomial, Sum, expand
from voltbound.digital.reformulation.lifting.arguments import as_univariate, domain_edges
from voltbound.digital.reformulation.lifting.builder import Body, LiftedBuilder
from voltbound.digital.reformulation.lifting.curvature import is_convex_function
from voltbound.digital.reformulation.lifting.spans import outer_function, span_of
from voltbound.digital.tolerances import CONVEXITY, NEGLIGIBLE_EIGENVALUE, PIECEWISE_SLOPE_ROUNDING

_LARGEST_AUXILIARY_BOUND = 1e7  # a larger bound on an epigraph variable would scale the program badly, and is left out
_TINY = 1e-150  # keeps a zero diagonal entry from causing a division by zero
_LARGEST_SCALED_ENTRY = 2  # any entry above 1 already disproves convexity; clipping avoids overflow


class UnprovenError(Exception):
    """The composition rules cannot prove convex the term that the message names."""


class Composer:
    """Applies the composition rules, and adds the epigraph variables and rows that they need to a builder."""

    def __init__(self, builder: LiftedBuilder) -> None:
        self._builder = builder

    def convex(self, total: Sum) -> Body:
        """Rewrite a convex sum as a Body that is never below it, and equals it when the new variables are optimal."""
        body = Body(total.terms.get((), 0.0))
        body.linear.update({monomial[0]: value for monomial, value in total.terms.items() if len(monomial) == 1})
        groups, others = self.grouped(total.atoms)
        for j, factor in self._as_squares({key: value for key, value in total.terms.items() if len(key) == 2}):
            groups[j].append(((factor, Expression("^", Variable(self._builder.names[j]), 2.0)), square(factor)))
        for j, group in groups.items():
            self.add_group(body, j, group)
        for atom in others:
            self.add_atom(body, atom)
        return body

    def grouped(self, atoms: list[Atom]) -> tuple[dict[int, list[tuple[Atom, Univariate]]], list[Atom]]:
        """Split atoms into univariate functions, grouped by their argument's column, and the rest."""
        groups, others = defaultdict(list), []
        for coefficient, node in atoms:
            if found := as_univariate(node, self._builder.columns):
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
        if kept:
            body.smooth_terms.append((j, folded(univariate.ADD, kept)))

    def add_atom(self, body: Body, atom: Atom) -> None:
        """Add one nonlinear term to the body through an auxiliary variable, or raise UnprovenError."""
        coefficient, node = atom
        sign = 1.0 if coefficient > 0 else -1.0
        try:
            if node.operator in ("max", "min", "abs", "pwl"):
                body.linear[self._epigraph_of_maximum(node, self._branches(node, sign), sign)] += abs(coefficient)
            elif node.operator == "log" and coefficient > 0:
                body.linear[self._log_of_exponentials(node)] += coefficient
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
        self._builder.columns[name := f"log {t}"] = t
        shifted = [(value, Expression("exp", exponent - Variable(name))) for value, exponent in parts]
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
        domain_cuts_range = any(at > low for at, _, _ in edges)
        low = max([low, *(at for at, _, _ in edges)])
        slope = enclosure(function, low, max(low, high)).slope
        # A lower bound on a convex argument would not be a convex constraint.
        rises = slope[0] >= 0 and not domain_cuts_range
        if not (rises or slope[1] <= 0) or not is_convex_function(function, (low, max(low, high))):
            raise UnprovenError
        t = self._builder.add_variable(f"{node.operands[outer[0]]!r}", low, max(low, high))
        self._add_epigraph_row(t, 1.0 if rises else -1.0, inner)
        body.smooth_terms.append((t, function))

    def _add_epigraph_row(self, t: int, sign: float, total: Sum) -> None:
        """Add the row sign * t >= sign * total."""
        row = self.convex(total.times(sign))
        row.linear[t] -= sign
        self._builder.add_row(row)

    def _as_squares(self, products: Polynomial) -> list[tuple[int, float]]:
        """Write a quadratic as (column, factor) pairs of squares, diagonalising each block of coupled variables."""
        builder, columns = self._builder, sorted({j for monomial in products for j in monomial})
        if all(i == j for i, j in products):
            return [(monomial[0], factor) for monomial, factor in products.items()]
        place, entries = {j: k for k, j in enumerate(columns)}, Entries()
        for (i, j), value in products.items():
            entries.add(place[i], place[j], value / 2)
            entries.add(place[j], place[i], value / 2)
        matrix, squares = entries.matrix(len(columns), len(columns)), []
        count, labels = components(matrix)
        for members in (np.flatnonzero(labels == label) for label in range(count)):
            block, own = matrix[members][:, members].toarray(), [columns[k] for k in members]
            if len(own) == 1:
                squares.append((own[0], float(block[0, 0])))
                continue
            size = np.sqrt(np.abs(block.diagonal())) + _TINY
            unit_diagonal = np.clip(block / size / size[:, None], -_LARGEST_SCALED_ENTRY, _LARGEST_SCALED_ENTRY)
            values, axes = np.linalg.eigh(unit_diagonal)
            if values[0] < -CONVEXITY:
                i, j = next(pair for pair in products if pair[0] != pair[1] and pair[0] in own)
                others = len(own) > 2 or bool(block.diagonal().any())  # then no one product is at fault
                raise UnprovenError(
                    f"{builder.names[i]}*{builder.names[j]}" + ", with the rest of its quadratic," * others
                )
            for value, axis in zip(values.tolist(), (axes.T * size).tolist(), strict=True):
                if value > NEGLIGIBLE_EIGENVALUE * len(own):
                    squares.append((builder.column_of(tuple(zip(own, axis, strict=True))), value))
        return squares

    def _expand(self, operand: Operand) -> Sum:
        return expand(operand, self._builder.columns)
