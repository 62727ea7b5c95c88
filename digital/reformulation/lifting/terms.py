"""Collect the variables that stand for products, quotients and functions, with the equations that define them."""

import math
from dataclasses import replace

import numpy as np

from voltbound.circuits.program import with_rows
from voltbound.digital.model.builder import Entries
from voltbound.digital.model.expression import Expression
from voltbound.digital.model.logic import is_binary
from voltbound.digital.reformulation.lifting.arguments import LinearForm
from voltbound.digital.reformulation.lifting.builder import Body, LiftedBuilder, span_product, span_sum
from voltbound.digital.reformulation.lifting.lifted import Lifted, OpenEdge, OrderedSet, Term
from voltbound.digital.reformulation.lifting.regularity import domain_edges, is_defined
from voltbound.digital.tolerances import ROUNDING
from voltbound.numerics import univariate
from voltbound.numerics.arrays import row_numbers
from voltbound.numerics.enclosures import enclosure
from voltbound.numerics.intervals import Interval
from voltbound.numerics.univariate import Univariate, square

_LARGEST_BOUND = 1e12  # a larger one on a new variable is of no use
_LARGEST_SWITCHED = 1e4  # a binary times a variable within this is made linear; a larger factor would be a big M
_LONGEST_NAME = 60


class TermCollector:
    """Each method returns a linear body, or a column, that equals what it is given."""

    def __init__(self, builder: LiftedBuilder) -> None:
        self.builder = builder
        self.sets: list[OrderedSet] = []
        self.source = Expression("list")  # the model's term that is being broken up
        self.steps: dict[int, int] = {}  # the binary that says whether a variable is positive
        self.floors: dict[tuple[LinearForm, float], int] = {}  # by the form and the constant of the argument
        self._terms: dict[tuple[int, int | Univariate], Term] = {}
        self._quotients: list[Term] = []
        self._columns: dict[tuple[LinearForm, float], int] = {}
        self._forms: dict[int, LinearForm] = {}
        self._edges: dict[tuple[int, float, int, int | None], OpenEdge] = {}

    def span(self, body: Body) -> Interval:
        spans = [span_product((a, a), self.builder.span(j)) for j, a in body.form]
        return span_sum([*spans, (body.constant, body.constant)])

    def variable(self, name: str, span: Interval, integer: bool = False) -> int:
        low = min(span[0], _LARGEST_BOUND) if span[0] > -_LARGEST_BOUND else -math.inf
        high = max(span[1], -_LARGEST_BOUND) if span[1] < _LARGEST_BOUND else math.inf
        return self.builder.add_variable(name[:_LONGEST_NAME], low, high, integer)

    def column(self, body: Body, integer: bool = False) -> int:
        builder, form = self.builder, body.form
        if form and not body.constant and (not integer or (len(form) == 1 and form[0][1] == 1)):
            j = builder.column_of(form)
        elif (form, body.constant) in self._columns:
            return self._columns[form, body.constant]
        else:
            name = " + ".join([*(f"{a:g}*{builder.names[j]}" for j, a in form), f"{body.constant:g}"])
            j = self._columns[form, body.constant] = self.variable(name, self.span(body), integer)
            builder.add_row(Body(body.constant, dict(form) | {j: -1.0}), 0.0)
        self._forms.setdefault(j, form)
        return j

    def open_edge(self, j: int, at: float, side: int, switch: int | None = None) -> None:
        """Note a value that variable j may not take, if its range reaches that."""
        low, high = self.builder.span(j)
        if low <= at <= high:
            edge = OpenEdge(j, at, side, self._forms.get(j, ()), self.source, switch)
            self._edges.setdefault((j, at, side, switch), edge)

    def times(self, first: Body, second: Body) -> Body:
        body = first.times(second.constant).add(first.constant, Body(linear=second.linear))
        if all(forms := (first.form, second.form)):
            (i, a), (j, b) = (form[0] if len(form) == 1 else (self.builder.column_of(form), 1.0) for form in forms)
            body.add(a * b, self.function(j, square(1.0)) if i == j else Body(linear={self.product(i, j): 1.0}))
        return body

    def product(self, i: int, j: int) -> int:
        builder = self.builder
        i, j = sorted((i, j), key=lambda k: (not is_binary(builder.domains[k]), k))
        if (i, j) not in self._terms:
            span = span_sum([span_product(builder.span(i), builder.span(j))])
            name = f"{builder.names[i]}*{builder.names[j]}"
            self._terms[i, j] = Term(self.variable(name, span, is_binary(builder.domains[j])), i, j)
        return self._terms[i, j].result

    def quotient(self, dividend: Body, divisor: Body, name: str) -> Body:
        quotient = self.variable(name, (-math.inf, math.inf))
        self._quotients.append(term := Term(self.column(dividend), quotient, self.column(divisor)))
        self.open_edge(term.right, 0.0, 0)
        return Body(linear={quotient: 1.0})

    def function(self, j: int, function: Univariate) -> Body:
        """The function of variable j, which is restricted to the function's domain."""
        builder, factor = self.builder, 1.0
        while function.operator == univariate.SCALE:
            factor, function = factor * function.numbers[0], function.operands[0]
        builder.keep_defined(((j, 1.0),), function)
        if is_binary(builder.domains[j]) and all(is_defined(function, (at, at)) for at in (0.0, 1.0)):
            off, on = (enclosure(function, at, at).value for at in (0.0, 1.0))
            size = max(map(abs, off + on))
            if size < _LARGEST_BOUND and off[1] - off[0] + on[1] - on[0] <= 10 * ROUNDING * size:
                return Body(sum(off) / 2, {j: (sum(on) - sum(off)) / 2}).times(factor)
        if (j, function) not in self._terms:
            result = self.variable(f"f({builder.names[j]})", enclosure(function, *builder.span(j)).value)
            self._terms[j, function] = Term(result, j, j, function)
            for edge in domain_edges(function):
                if edge.singular:
                    self.open_edge(j, edge.at, edge.side)
        return Body(linear={self._terms[j, function].result: factor})

    def finish(self, lifted: Lifted) -> Lifted:
        """Add the terms and sets to the lifted model. A product with a binary factor becomes rows, where it can."""
        program, domains = lifted.program, self.builder.domains
        rows, signs = row_numbers(program.matrix), np.sign(program.matrix.data)
        pushed = np.array([program.cost > 0, program.cost < 0])  # down and up
        for side, ends in ((1, program.upper), (-1, program.lower)):
            held = np.isfinite(ends[rows])
            pushed[(side * signs[held] < 0) * 1, program.matrix.indices[held]] = True
        pushed[:, [j for term in self._terms.values() for j in (term.left, term.right)]] = True
        pushed[:, [j for term in self._quotients for j in (term.result, term.right)]] = True
        pushed[:, [j for ordered in self.sets for j in ordered.columns]] = True
        terms, binary, entries, limits = list(self._quotients), [], Entries(), list[float]()
        for term in self._terms.values():
            term = term._replace(sides=(bool(pushed[0, term.result]), bool(pushed[1, term.result])))
            low, high = domains[term.right].hull
            if term.function or not is_binary(domains[term.left]) or max(-low, high) > _LARGEST_SWITCHED:
                terms.append(term)
                continue
            binary += [term] * is_binary(domains[term.right])
            for sign, p, q in ((1, 0, low), (1, 1, high), (-1, 0, high), (-1, 1, low)):
                if term.sides[sign < 0] and (p or q):  # the variable's own bound says the rest
                    entries.extend([len(limits)] * 3, term[:3], [-sign, sign * q, sign * p])
                    limits.append(sign * p * q)
        cuts = entries.matrix(len(limits), program.variables)
        program = with_rows(program, np.ones(program.rows, dtype=bool), cuts, np.array(limits))
        return replace(
            lifted,
            program=program,
            terms=tuple(terms),
            binary_products=tuple(binary),
            sets=tuple(self.sets),
            open_edges=tuple(self._edges.values()),
        )
