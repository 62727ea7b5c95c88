"""Break any expression into linear rows, products of two variables and functions of one (McCormick, 1976)."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import reduce

import numpy as np

from voltbound.circuits.numerics import univariate
from voltbound.circuits.numerics.arrays import row_numbers
from voltbound.circuits.numerics.enclosures import DEFINED, enclosure
from voltbound.circuits.numerics.intervals import Interval
from voltbound.circuits.numerics.univariate import Univariate, folded, line, square
from voltbound.circuits.program import with_rows
from voltbound.digital.model.builder import Entries
from voltbound.digital.model.expression import Expression, Operand
from voltbound.digital.model.logic import INDICATOR, SET_ORDERS, is_binary
from voltbound.digital.model.polynomial import Polynomial, Sum, expand
from voltbound.digital.reformulation.lifting.builder import Body, LiftedBuilder
from voltbound.digital.reformulation.lifting.composition import Composer
from voltbound.digital.reformulation.lifting.lifted import Lifted, OrderedSet, Term
from voltbound.digital.reformulation.lifting.spans import outer_function, span_of
from voltbound.digital.reformulation.lifting.squares import blocks_of, squares_of

_LARGEST_BOUND = 1e12  # a larger one on a new variable is of no use
_LARGEST_SWITCHED = 1e4  # a binary times a variable within this is made linear; a larger factor would be a big M
_LONGEST_NAME = 60
_ABS = Univariate(univariate.ABS, (line(),))


class Factoriser:
    """Gives each nonlinear term a variable that equals it, and collects the equations that define those."""

    def __init__(self, builder: LiftedBuilder) -> None:
        self._builder = builder
        self._terms: dict[tuple[int, int | Univariate], Term] = {}
        self._quotients: list[Term] = []
        self._sets: list[OrderedSet] = []

    def linear(self, total: Sum) -> Body:
        """A linear body, in old and new variables, that equals the sum."""
        body = Body(total.terms.get((), 0.0))
        body.linear.update({monomial[0]: value for monomial, value in total.terms.items() if len(monomial) == 1})
        groups, others = Composer(self._builder).grouped(total.atoms)
        functions = defaultdict(list, {j: [function for _, function in group] for j, group in groups.items()})
        for block in blocks_of({monomial: value for monomial, value in total.terms.items() if len(monomial) == 2}):
            for (i, j), value in self._simplest(block).items():
                if i == j:
                    functions[j].append(square(value))
                else:
                    body.linear[self._product(i, j)] += value
        for j, parts in functions.items():  # one envelope of their sum is tighter than several
            body.add(1.0, self._function(j, folded(univariate.ADD, parts)))
        for coefficient, node in others:
            body.add(coefficient, self._atom(node))
        return body

    def _simplest(self, block: Polynomial) -> Polynomial:
        """A convex or concave block as squares of linear forms, as it was probably written. Any other is kept."""
        builder, columns = self._builder, {j for pair in block for j in pair}
        if any((j, j) not in block or is_binary(builder.domains[j]) for j in columns):
            return block
        for sign in (1.0, -1.0):
            squares = squares_of({monomial: sign * value for monomial, value in block.items()})
            if all(weight > 0 for _, weight in squares):
                return {(builder.column_of(form),) * 2: sign * weight for form, weight in squares}
        return block

    def _atom(self, node: Expression) -> Body:
        builder, operator, operands = self._builder, node.operator, node.operands
        if operator in SET_ORDERS:
            self._sets.append(OrderedSet(SET_ORDERS[operator], tuple(self._column(self._of(o)) for o in operands)))
            return Body()
        if operator == INDICATOR:
            switch = self._of(operands[0]) if self._of(operands[1]).constant else self._of(1.0 - operands[0])
            return self._times(switch, self._of(operands[2]))
        parts = [expand(operand, builder.columns) for operand in operands[: 1 if operator == "pwl" else None]]
        if outer := outer_function(node, parts):
            argument = self._column(self.linear(parts[outer[0]]))
            return self._function(builder.keep_defined(((argument, 1.0),), outer[1]), outer[1])
        if operator == "^":
            return self._of(Expression("exp", operands[1] * Expression("log", operands[0])))
        bodies = [self.linear(part) for part in parts]
        if operator == "*":
            return self._times(*bodies)
        if operator == "/":
            quotient = self._variable(f"{node!r}", (-math.inf, math.inf))
            self._quotients.append(Term(self._column(bodies[0]), quotient, self._column(bodies[1])))
            return Body(linear={quotient: 1.0})
        sign = 0.5 if operator == "max" else -0.5

        def extreme(a: Body, b: Body) -> Body:
            return a.times(0.5).add(0.5, b).add(sign, self._function(self._column(a.times(1.0).add(-1.0, b)), _ABS))

        return reduce(extreme, bodies)

    def _of(self, operand: Operand) -> Body:
        return self.linear(expand(operand, self._builder.columns))

    def _times(self, first: Body, second: Body) -> Body:
        body = first.times(second.constant).add(first.constant, Body(linear=second.linear))
        forms = [tuple(sorted((j, a) for j, a in part.linear.items() if a)) for part in (first, second)]
        if all(forms):
            (i, a), (j, b) = (form[0] if len(form) == 1 else (self._builder.column_of(form), 1.0) for form in forms)
            body.add(a * b, self._function(j, square(1.0)) if i == j else Body(linear={self._product(i, j): 1.0}))
        return body

    def _column(self, body: Body) -> int:
        """The column of a variable that equals the linear body."""
        builder, form = self._builder, tuple(sorted((j, a) for j, a in body.linear.items() if a))
        if form and not body.constant:
            return builder.column_of(form)
        terms: Polynomial = {(j,): a for j, a in form}
        name = " + ".join([*(f"{a:g}*{builder.names[j]}" for j, a in form), f"{body.constant:g}"])
        j = self._variable(name, span_of(Sum(terms | {(): body.constant}, []), builder))
        builder.add_row(Body(body.constant, dict(form) | {j: -1.0}), 0.0)
        return j

    def _variable(self, name: str, span: Interval, integer: bool = False) -> int:
        low = min(span[0], _LARGEST_BOUND) if span[0] > -_LARGEST_BOUND else -math.inf
        high = max(span[1], -_LARGEST_BOUND) if span[1] < _LARGEST_BOUND else math.inf
        return self._builder.add_variable(name[:_LONGEST_NAME], low, high, integer)

    def _product(self, i: int, j: int) -> int:
        builder = self._builder
        i, j = sorted((i, j), key=lambda k: (not is_binary(builder.domains[k]), k))
        if (i, j) not in self._terms:
            span, name = span_of(Sum({(i, j): 1.0}, []), builder), f"{builder.names[i]}*{builder.names[j]}"
            self._terms[i, j] = Term(self._variable(name, span, is_binary(builder.domains[j])), i, j)
        return self._terms[i, j].result

    def _function(self, j: int, function: Univariate) -> Body:
        builder, factor = self._builder, 1.0
        while function.operator == univariate.SCALE:
            factor, function = factor * function.numbers[0], function.operands[0]
        if is_binary(builder.domains[j]):
            off, on = (enclosure(function, at, at) for at in (0.0, 1.0))
            if off.state == on.state == DEFINED and max(map(abs, off.value + on.value)) < _LARGEST_BOUND:
                return Body(sum(off.value) / 2, {j: (sum(on.value) - sum(off.value)) / 2}).times(factor)
        if (j, function) not in self._terms:
            result = self._variable(f"f({builder.names[j]})", enclosure(function, *builder.span(j)).value)
            self._terms[j, function] = Term(result, j, j, function)
        return Body(linear={self._terms[j, function].result: factor})

    def finish(self, lifted: Lifted) -> Lifted:
        """Add the terms and sets to the lifted model. A product with a binary factor becomes rows, where it can."""
        program, domains = lifted.program, self._builder.domains
        rows, signs = row_numbers(program.matrix), np.sign(program.matrix.data)
        pushed = np.array([program.cost > 0, program.cost < 0])  # down and up
        for side, ends in ((1, program.upper), (-1, program.lower)):
            held = np.isfinite(ends[rows])
            pushed[(side * signs[held] < 0) * 1, program.matrix.indices[held]] = True
        pushed[:, [j for term in self._terms.values() for j in (term.left, term.right)]] = True
        pushed[:, [j for term in self._quotients for j in (term.result, term.right)]] = True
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
            lifted, program=program, terms=tuple(terms), binary_products=tuple(binary), sets=tuple(self._sets)
        )
