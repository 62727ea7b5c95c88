"""Break any expression into linear rows, products of two variables and functions of one (McCormick, 1976).

A term under an indicator or in a branch of `if` is in force only where a binary *switch* is 1. Elsewhere its functions
are given a harmless argument, so that their domains rule nothing out.
"""

import math
from collections import defaultdict
from functools import reduce

from voltbound.digital.model.evaluation import has_edges
from voltbound.digital.model.expression import Expression, Operand
from voltbound.digital.model.logic import CHOICE, INDICATOR, SET_ORDERS, is_binary
from voltbound.digital.model.polynomial import Polynomial, Sum, expand
from voltbound.digital.reformulation.lifting import identities
from voltbound.digital.reformulation.lifting.builder import Body, LiftedBuilder
from voltbound.digital.reformulation.lifting.lifted import OrderedSet
from voltbound.digital.reformulation.lifting.regularity import is_defined, is_regular, middle_of
from voltbound.digital.reformulation.lifting.removable import bound_by_derivatives
from voltbound.digital.reformulation.lifting.spans import outer_function
from voltbound.digital.reformulation.lifting.squares import blocks_of, squares_of
from voltbound.digital.reformulation.lifting.steps import floor, spacing_of, step
from voltbound.digital.reformulation.lifting.terms import TermCollector
from voltbound.numerics import univariate
from voltbound.numerics.enclosures import enclosure
from voltbound.numerics.intervals import Interval
from voltbound.numerics.univariate import Univariate, folded, line, scaled, square

_ABS, _LOG, _SOFTPLUS = (Univariate(code, (line(),)) for code in (univariate.ABS, univariate.LOG, univariate.SOFTPLUS))


def _overflows(function: Univariate, span: Interval) -> bool:
    return enclosure(function, *span).value[1] == math.inf > span[1] - span[0]


class Factoriser:
    """Gives each nonlinear term a variable that equals it. `terms` collects the equations that define those."""

    def __init__(self, builder: LiftedBuilder) -> None:
        self._builder, self.terms = builder, TermCollector(builder)
        self._known: dict[tuple[int, int | None], tuple[Expression, Body]] = {}  # by a term's id and its switch
        self._depth = 0

    def linear(self, total: Sum, switch: int | None = None) -> Body:
        """A linear body, in old and new variables, that equals the sum wherever the switch is on."""
        terms, body = self.terms, Body(total.terms.get((), 0.0))
        body.linear.update({monomial[0]: value for monomial, value in total.terms.items() if len(monomial) == 1})
        functions, sources, others = defaultdict[int, list[Univariate]](list), dict[int, Expression](), []
        for coefficient, node in total.atoms:
            if found := self._regular(node, switch):
                functions[found[0]].append(scaled(coefficient, found[1]))
                sources.setdefault(found[0], node)
            else:
                others.append((coefficient, node))
        for block in blocks_of({monomial: value for monomial, value in total.terms.items() if len(monomial) == 2}):
            for (i, j), value in self._simplest(block).items():
                if i == j:
                    functions[j].append(square(value))
                else:
                    body.linear[terms.product(i, j)] += value
        for j, parts in functions.items():  # one envelope of their sum is tighter than several
            terms.source = terms.source if self._depth else sources.get(j, terms.source)
            body.add(1.0, terms.function(j, folded(univariate.ADD, parts)))
        for coefficient, node in others:
            if (id(node), switch) not in self._known:
                terms.source, self._depth = terms.source if self._depth else node, self._depth + 1
                self._known[id(node), switch] = node, self._atom(node, switch)
                self._depth -= 1
            body.add(coefficient, self._known[id(node), switch][1])
        return body

    def either_not_positive(self, first: Operand, second: Operand) -> None:
        """Require min(first, second) <= 0, as in complementarity: their positive parts are a special ordered set."""
        members = []
        for body in (self._of(first, None), self._of(second, None)):
            if self.terms.span(body)[0] >= 0:
                members.append(self.terms.column(body))
            else:
                members.append(self.terms.variable("a positive part", (0.0, max(self.terms.span(body)[1], 0.0))))
                self._builder.add_row(Body(linear={members[-1]: -1.0}).add(1.0, body))
        if members[0] == members[1]:
            self._builder.add_row(Body(linear={members[0]: 1.0}))
        else:
            self.terms.sets.append(OrderedSet(1, tuple(members)))

    def _regular(self, node: Expression, switch: int | None) -> tuple[int, Univariate] | None:
        """The column and the function, if the term is a function of one linear form that needs no breaking up."""
        if not (found := self._builder.univariate(node)):
            return None
        span = self._builder.form_span(found[0])
        if not is_regular(found[1], span) or (node.operator == "log" and _overflows(found[1], span)):
            return None
        argument = self._argument(Body(linear=dict(found[0])), found[1], switch)
        return None if argument is None else (argument, found[1])

    def _argument(self, body: Body, function: Univariate, switch: int | None) -> int | None:
        """The column of a function's argument, kept within its domain. None if no harmless value is found."""
        low, high = self.terms.span(body)
        if switch is not None and not is_defined(function, (low, high)):
            candidates = middle_of(low, high), high, low, 1.0, 0.0
            harmless = (at for at in candidates if math.isfinite(at) and is_defined(function, (at, at)))
            if (at := next(harmless, None)) is None:
                return None
            body = self._guarded(body, switch, at)
        return self._builder.keep_defined(((self.terms.column(body), 1.0),), function)

    def _guarded(self, body: Body, switch: int, otherwise: float) -> Body:
        """The body where the switch is on, and elsewhere a number."""
        return self.terms.times(Body(linear={switch: 1.0}), body).add(otherwise, Body(1.0, {switch: -1.0}))

    def _simplest(self, block: Polynomial) -> Polynomial:
        """A convex or concave block as squares of linear forms, as it was probably written. Any other is kept."""
        builder, columns = self._builder, {j for pair in block for j in pair}
        if any((j, j) not in block or is_binary(builder.domains[j]) for j in columns):
            return block
        for sign in (1.0, -1.0):
            squares = squares_of({monomial: sign * value for monomial, value in block.items()}, builder.form_span)
            if all(weight > 0 for _, weight in squares):
                return {(builder.column_of(form),) * 2: sign * weight for form, weight in squares}
        return block

    def _atom(self, node: Expression, switch: int | None) -> Body:
        builder, terms, operator, operands = self._builder, self.terms, node.operator, node.operands
        if operator in SET_ORDERS:
            members = tuple(terms.column(self._of(operand, switch)) for operand in operands)
            terms.sets.append(OrderedSet(SET_ORDERS[operator], members))
            return Body()
        if operator == INDICATOR:
            on = self._of(operands[0] if self._of(operands[1], None).constant else 1.0 - operands[0], None)
            return self._branch(on, operands[2], None)
        if operator == CHOICE:
            on = step(terms, self._of(operands[0], switch))
            chosen = self._branch(on, operands[1], switch)
            return chosen.add(1.0, self._branch(Body(1.0).add(-1.0, on), operands[2], switch))
        if operator in ("fixed", "floor", "ceil"):
            body, sign = self._of(operands[0], switch), -1.0 if operator == "ceil" else 1.0
            return step(terms, body) if operator == "fixed" else floor(terms, body.times(sign)).times(sign)
        parts = [expand(operand, builder.columns) for operand in operands[: 1 if operator == "pwl" else None]]
        if operator == "log" and (split := identities.large_exponentials(parts[0], builder)):
            return self._logarithm(
                [self.linear(part, switch) for part in split[0]], self.linear(split[1], switch), switch
            )
        if operator == "*" and (merged := identities.as_one_quotient(node, parts, builder)) is not None:
            return self._of(merged, switch)
        if operator == "*" and (power := identities.power_of_argument(node, builder)):
            base = self._operand(self._of(power[1], switch))
            return self._of(
                power[0] * (base * Expression("log", base)) + identities.nonnegative(power[1].operands[0]), switch
            )
        if outer := outer_function(node, parts):
            argument = self._argument(self.linear(parts[outer[0]], switch), outer[1], switch)
            assert argument is not None  # every elementary function has a value at 1 or at 0
            return terms.function(argument, outer[1])
        bodies = [self.linear(part, switch) for part in parts]
        if operator == "^":
            base, exponent = map(self._operand, bodies)
            whole = terms.span(bodies[1]) if spacing_of(terms, bodies[1]) == 1 else None
            return self._of(identities.power(base, exponent, terms.span(bodies[0]), whole), switch)
        if operator == "rel_entr":
            return self._of(identities.relative_entropy(*map(self._operand, bodies)), switch)
        if operator == "*":
            return terms.times(*bodies)
        if operator == "/":
            low, high = terms.span(bodies[1])
            if switch is not None and low <= 0 <= high:
                return terms.quotient(bodies[0], self._guarded(bodies[1], switch, 1.0), f"{node!r}")
            quotient = terms.quotient(bodies[0], bodies[1], f"{node!r}")
            if low <= 0 <= high:
                bound_by_derivatives(terms, node, quotient)
            return quotient
        sign = 0.5 if operator == "max" else -0.5

        def extreme(a: Body, b: Body) -> Body:
            return a.times(0.5).add(0.5, b).add(sign, terms.function(terms.column(a.times(1.0).add(-1.0, b)), _ABS))

        return reduce(extreme, bodies)

    def _logarithm(self, exponents: list[Body], rest: Body, switch: int | None) -> Body:
        """The logarithm of a sum of exponentials and a rest, with no variable that stands for a large exponential."""

        def joined(a: Body, b: Body) -> Body:
            difference = self.terms.column(a.times(1.0).add(-1.0, b))
            return b.times(1.0).add(1.0, self.terms.function(difference, _SOFTPLUS))

        total, (low, high) = reduce(joined, exponents), self.terms.span(rest)
        if low > 0:
            return joined(
                self.terms.function(self.terms.column(rest), _LOG) if rest.form else Body(math.log(rest.constant)),
                total,
            )
        if low == high == 0:
            return total
        return self._of(identities.log_with_rest(self._operand(total), self._operand(rest)), switch)

    def _branch(self, on: Body, operand: Operand, switch: int | None) -> Body:
        """The operand where `on` is 1, and 0 where it is 0."""
        terms = self.terms
        if not on.form:
            return self._of(operand, switch).times(1.0) if on.constant else Body()
        if has_edges(operand):
            both = on if switch is None else terms.times(Body(linear={switch: 1.0}), on)
            if not both.form:
                return Body()
            switch = terms.column(both, integer=True)
            self._builder.restrict(switch, 0.0, 1.0)
        return terms.times(on, self._of(operand, switch))

    def _of(self, operand: Operand, switch: int | None) -> Body:
        return self.linear(expand(operand, self._builder.columns), switch)

    def _operand(self, body: Body) -> Expression:
        return self._builder.variable(self.terms.column(body, integer=spacing_of(self.terms, body) == 1))
