"""Prove a sum convex by the rules of composition, and write it with linear rows and smooth terms of one variable.

A term that is not one of those becomes a new variable, which rows keep on the safe side of it.
"""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import connected_components

from voltbound.circuits.numerics import univariate
from voltbound.circuits.numerics.enclosures import enclosure
from voltbound.circuits.numerics.univariate import Univariate, folded, scaled, square
from voltbound.digital.model.builder import Entries
from voltbound.digital.model.evaluation import polyline_points
from voltbound.digital.model.expression import Expression, Operand, Variable
from voltbound.digital.model.polynomial import Atom, Polynomial, Sum, expand
from voltbound.digital.reformulation.lifting.arguments import as_univariate, domain_edges
from voltbound.digital.reformulation.lifting.builder import Body, LiftedBuilder
from voltbound.digital.reformulation.lifting.curvature import is_convex_function
from voltbound.digital.reformulation.lifting.spans import outer_function, span_of
from voltbound.digital.tolerances import CONVEXITY

_WIDEST_HELPER = 1e7


class UnprovenError(Exception):
    """The rules do not show that the term in the message is convex."""


class Composer:
    def __init__(self, builder: LiftedBuilder) -> None:
        self._builder = builder

    def convex(self, total: Sum) -> Body:
        """A body that is never below the sum, and equals it when the new variables are at their best."""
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
        """The atoms that are curves, by the column of their argument, and the others."""
        groups, others = defaultdict(list), []
        for coefficient, node in atoms:
            if found := as_univariate(node, self._builder.columns):
                groups[self._builder.keep_defined(*found)].append(((coefficient, node), scaled(coefficient, found[1])))
            else:
                others.append((coefficient, node))
        return groups, others

    def add_group(self, body: Body, j: int, group: list[tuple[Atom, Univariate]]) -> None:
        """Terms of one variable. The smooth ones may be convex only together."""
        span, smooth = self._builder.span(j), [function for _, function in group if function.smooth]
        together = bool(smooth) and is_convex_function(folded(univariate.ADD, smooth), span)
        kept = smooth if together else [function for function in smooth if is_convex_function(function, span)]
        for atom, function in group:
            if function not in kept:
                self.add_atom(body, atom)
        if kept:
            body.smooth_terms.append((j, folded(univariate.ADD, kept)))

    def add_atom(self, body: Body, atom: Atom) -> None:
        coefficient, node = atom
        sign = 1.0 if coefficient > 0 else -1.0
        try:
            if node.operator in ("max", "min", "abs", "pwl"):
                body.linear[self._greatest(node, self._branches(node, sign), sign)] += abs(coefficient)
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
        met = [k for k, (left, right) in enumerate(ends) if left < high and (low < right or low == high == right)]
        if any(sign * (slopes[a] - slopes[b]) > 1e-14 * abs(slopes[a]) for a, b in pairwise(met)):
            raise UnprovenError
        return [sign * (ys[max(k - 1, 0)] + float(slopes[k]) * (inner - xs[max(k - 1, 0)])) for k in met]

    def _greatest(self, node: Expression, branches: list[Operand], sign: float) -> int:
        """A diode for each branch. Bounds that it never meets spare the certificate a free variable."""
        low, high = span_of(Sum({}, [(sign, node)]), self._builder)
        low, high = low - 1 - abs(low), high + 1 + abs(high)
        limits = low if low > -_WIDEST_HELPER else -math.inf, high if high < _WIDEST_HELPER else math.inf
        t = self._builder.add_variable(f"{node!r}", *limits)
        for branch in branches:
            self._keep_above(t, 1.0, self._expand(branch))
        return t

    def _log_of_exponentials(self, node: Expression) -> int:
        """t is above log(sum of exp(u)) when the sum of exp(u - t) is at most one."""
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
        """A convex function that rises takes a convex argument, and one that falls takes a concave one."""
        parts = [self._expand(operand) for operand in node.operands]
        outer = outer_function(node, parts)
        if not outer or not outer[1].smooth or parts[outer[0]].degree < 2:
            raise UnprovenError
        inner, function = parts[outer[0]], scaled(coefficient, outer[1])
        low, high = span_of(inner, self._builder)
        edges = list(domain_edges(function))
        floored = any(at > low for at, _, _ in edges)
        low = max([low, *(at for at, _, _ in edges)])
        slope = enclosure(function, low, max(low, high)).slope
        # A floor under a convex argument would be no convex constraint.
        rises = slope[0] >= 0 and not floored
        if not (rises or slope[1] <= 0) or not is_convex_function(function, (low, max(low, high))):
            raise UnprovenError
        t = self._builder.add_variable(f"{node.operands[outer[0]]!r}", low, max(low, high))
        self._keep_above(t, 1.0 if rises else -1.0, inner)
        body.smooth_terms.append((t, function))

    def _keep_above(self, t: int, sign: float, total: Sum) -> None:
        """sign * t >= sign * total."""
        row = self.convex(total.times(sign))
        row.linear[t] -= sign
        self._builder.add_row(row)

    def _as_squares(self, products: Polynomial) -> list[tuple[int, float]]:
        """Columns and the factors of their squares. Variables that meet in products are turned onto their axes."""
        builder, columns = self._builder, sorted({j for monomial in products for j in monomial})
        if all(i == j for i, j in products):
            return [(monomial[0], factor) for monomial, factor in products.items()]
        place, entries = {j: k for k, j in enumerate(columns)}, Entries()
        for (i, j), value in products.items():
            entries.add(place[i], place[j], value / 2)
            entries.add(place[j], place[i], value / 2)
        matrix, squares = entries.matrix(len(columns), len(columns)), []
        count, labels = connected_components(matrix, directed=False)
        for members in (np.flatnonzero(labels == label) for label in range(count)):
            block, own = matrix[members][:, members].toarray(), [columns[k] for k in members]
            if len(own) == 1:
                squares.append((own[0], float(block[0, 0])))
                continue
            size = np.sqrt(np.abs(block.diagonal())) + 1e-150
            values, axes = np.linalg.eigh(np.clip(block / size / size[:, None], -2, 2))
            if values[0] < -CONVEXITY:
                i, j = next(pair for pair in products if pair[0] != pair[1] and pair[0] in own)
                raise UnprovenError(f"{builder.names[i]}*{builder.names[j]}")
            for value, axis in zip(values.tolist(), (axes.T * size).tolist(), strict=True):
                if value > 1e-14 * len(own):
                    squares.append((builder.column_of(tuple(zip(own, axis, strict=True))), value))
        return squares

    def _expand(self, operand: Operand) -> Sum:
        return expand(operand, self._builder.columns)
