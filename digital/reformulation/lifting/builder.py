"""Collect the auxiliary variables and rows that lifting adds to a model."""

import copy
import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.smooth_terms import OBJECTIVE, SmoothTerms
from voltbound.digital.model.builder import Entries
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.domain_table import tabulate
from voltbound.digital.model.expression import Expression, Variable
from voltbound.digital.model.model import Model
from voltbound.digital.reformulation.lifting.arguments import LinearForm, as_univariate
from voltbound.digital.reformulation.lifting.lifted import Lifted, Perspective
from voltbound.digital.reformulation.lifting.regularity import domain_edges
from voltbound.digital.reformulation.lifting.rounding import Rounder
from voltbound.digital.tolerances import (
    DATA_ROUNDING,
    EXACT_SUM_DENOMINATOR,
    EXACT_SUM_LIMIT,
    INFINITY,
    LIFTING_ROUNDING,
)
from voltbound.numerics.arrays import as_csr
from voltbound.numerics.enclosures import enclosure
from voltbound.numerics.intervals import HUGE, Interval
from voltbound.numerics.univariate import Univariate

_NAMED_TERMS = 4  # of a linear form that appear in its variable's name, to keep messages short
_FARTHEST_BOUND = INFINITY / 10  # a bound of a new variable is relaxed to this, so that it is not taken for infinity


def span_product(a: Interval, b: Interval) -> Interval:
    """The product of two intervals, with 0 times infinity taken as 0. `span_sum` pays for its rounding."""
    products = [p * q if p and q else 0.0 for p in a for q in b]
    return min(*products, HUGE), max(*products, -HUGE)


def span_sum(spans: list[Interval]) -> Interval:
    """The sum of intervals, widened by the rounding error of its terms. A sum of round numbers, or of 0, is exact."""
    ends = []
    for side, outward in enumerate((-1.0, 1.0)):
        terms = [span[side] for span in spans]
        if (size := sum(map(abs, terms))) == math.inf:
            ends.append(outward * math.inf)
            continue
        total = math.fsum(terms)
        exact = size < EXACT_SUM_LIMIT and not any(term * EXACT_SUM_DENOMINATOR % 1 for term in terms)
        ends.append(total if exact or not total else total + outward * LIFTING_ROUNDING * size)
    return ends[0], ends[1]


@dataclass
class Body:
    """The expression of a convex row or objective: a constant, linear terms and smooth convex terms."""

    constant: float = 0.0
    linear: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    smooth_terms: list[tuple[int, Univariate]] = field(default_factory=list)

    @property
    def form(self) -> LinearForm:
        return tuple(sorted((j, a) for j, a in self.linear.items() if a))

    def add(self, factor: float, other: "Body") -> "Body":
        """Add a multiple of a linear body to this one, and return it."""
        self.constant += factor * other.constant
        for j, coefficient in other.linear.items():
            self.linear[j] = self.linear.get(j, 0.0) + factor * coefficient
        return self

    def times(self, factor: float) -> "Body":
        return Body().add(factor, self)


class LiftedBuilder:
    """A lifted program under construction.

    If `implied` bounds of the variables are given, the variables that stand for linear forms get bounds too, which
    proofs of convexity can then use.
    """

    def __init__(self, model: Model, implied: list[Interval] | None) -> None:
        self.model, self._bounded_forms = model, implied is not None
        self.columns = {name: j for j, name in enumerate(model.names)}
        self.names, self.domains = list(model.names), list(model.domains)
        # What is known of each term under the present bounds, by its id. The term is kept, so that the id is too.
        self.spans: dict[int, tuple[Expression, Interval]] = {}
        self._functions: dict[int, tuple[Expression, tuple[LinearForm, Univariate] | None]] = {}
        for j, (low, high) in enumerate(implied or ()):
            self.restrict(j, low, high)
        original = model.program
        self.limits = list(
            zip(original.lower[: original.rows].tolist(), original.upper[: original.rows].tolist(), strict=True)
        )
        self.negated: list[int] = []
        self.switches: dict[int, int] = {}
        self.rewritten = False  # whether a row has been replaced, so that its multiplier is lost
        self._entries, self._forms = Entries(), dict[LinearForm, int]()
        self._smooth_terms: list[tuple[int, int, Univariate]] = []
        self._singularities: list[tuple[int, float]] = []
        self.perspectives: list[Perspective] = []

    def trial(self) -> "LiftedBuilder":
        """A scratch copy on which a lifting can be tried without changing this builder."""
        trial = copy.copy(self)
        trial.names, trial.domains, trial._forms = self.names.copy(), self.domains.copy(), self._forms.copy()
        trial.columns = self.columns.copy()
        trial.limits, trial._entries, trial._smooth_terms = [], Entries(), []
        trial._singularities, trial.perspectives = [], []
        return trial

    def span(self, j: int) -> Interval:
        """The lower and upper bound of variable j."""
        low, high = self.domains[j].hull
        return low, max(low, high)

    def add_variable(self, name: str, low: float, high: float, integer: bool = False) -> int:
        self.names.append(name)
        low = min(low, _FARTHEST_BOUND) if low > -_FARTHEST_BOUND else -math.inf
        high = max(high, -_FARTHEST_BOUND) if high < _FARTHEST_BOUND else math.inf
        self.domains.append(Domain.of(low, high, integer))
        return len(self.names) - 1

    def variable(self, j: int) -> Variable:
        """Column j as an operand of new expressions, under a name that no model has."""
        self.columns[name := f"\0{j}"] = j
        return Variable(name)

    def univariate(self, node: Expression) -> tuple[LinearForm, Univariate] | None:
        """The term as a function of one linear form, if it is one within the bounds."""
        if id(node) not in self._functions:
            self._functions[id(node)] = node, as_univariate(node, self.columns, self.form_span)
        return self._functions[id(node)][1]

    def add_row(self, body: Body, lower: float = -math.inf) -> None:
        """Add the row lower <= body <= 0."""
        self.limits.append((lower, 0.0))
        self.extend_row(len(self.limits) - 1, body)

    def extend_row(self, row: int, body: Body) -> None:
        lower, upper = self.limits[row]
        self.limits[row] = lower - body.constant, upper - body.constant
        for j, coefficient in body.linear.items():
            self._entries.add(row, j, coefficient)
        self._smooth_terms += [(row, j, function) for j, function in body.smooth_terms]

    def form_span(self, form: LinearForm) -> Interval:
        if len(form) == 1 and form[0][1] == 1:
            return self.span(form[0][0])
        return span_sum([span_product((a, a), self.span(j)) for j, a in form])

    def column_of(self, form: LinearForm) -> int:
        """The column of a variable that equals the form. It is added, with its defining row, on first use."""
        if len(form) == 1 and form[0][1] == 1:
            return form[0][0]
        if form not in self._forms:
            text = " + ".join(f"{a:g}*{self.names[j]}".removeprefix("1*") for j, a in form[:_NAMED_TERMS]).replace(
                "+ -", "- "
            )
            span = self.form_span(form) if self._bounded_forms else (-math.inf, math.inf)
            j = self._forms[form] = self.add_variable(text + " + ..." * (len(form) > _NAMED_TERMS), *span)
            self.add_row(Body(linear=dict(form) | {j: -1.0}), 0.0)
        return self._forms[form]

    def keep_defined(self, form: LinearForm, function: Univariate) -> int:
        """Restrict a function's argument to the domains of its operations, and return its column."""
        j = self.column_of(form)
        for at, side, singular in domain_edges(function):
            self.restrict(j, at if side > 0 else -math.inf, at if side < 0 else math.inf)
            if singular:
                self._exclude(j, at)
        return j

    def _exclude(self, j: int, at: float) -> None:
        """Take a value out of a domain in which it stands alone. At the end of an interval it is only noted."""
        self._singularities.append((j, at))
        domain, pieces = self.domains[j], []
        for low, high in domain.pieces:
            on_low, on_high = (math.isclose(end, at, rel_tol=DATA_ROUNDING) for end in (low, high))
            if not (on_low and on_high and (domain.integer or low == high)):
                pieces.append((low + on_low, high - on_high) if domain.integer else (low, high))
        self.domains[j] = replace(domain, pieces=tuple(pieces))

    def restrict(self, j: int, low: float, high: float) -> None:
        domain = self.domains[j]
        if domain.pieces and (low > domain.hull[0] or high < domain.hull[1]):
            low, high = min(low, _FARTHEST_BOUND), max(high, -_FARTHEST_BOUND)
            self.domains[j] = Domain.of(low, high, domain.integer, domain.pieces)
            self.spans, self._functions = {}, {}

    def _varying(self, terms: list[tuple[int, int, Univariate]], objective: Body) -> list[tuple[int, int, Univariate]]:
        """Make a constant of each smooth term whose argument has one value, at which it may have no finite slope."""
        kept = []
        for row, j, function in terms:
            low, high = self.span(j)
            if low < high or not abs(value := enclosure(function, low, high).value[0]) < _FARTHEST_BOUND:
                kept.append((row, j, function))
            elif row == OBJECTIVE:
                objective.constant += value
            else:
                self.extend_row(row, Body(value))
        return kept

    def finish(self, objective: Body, squares_moved: list[int], nonconvex_costs: dict[int, Univariate]) -> Lifted:
        """Assemble the lifted model. `squares_moved` lists the variables whose quadratic terms have been lifted."""
        for j, at in self._singularities:
            if self.domains[j].hull == (at, at):
                self.domains[j] = Domain(())
        terms = self._varying(
            [*self._smooth_terms, *((OBJECTIVE, *term) for term in objective.smooth_terms)], objective
        )
        original, count, rows = self.model.program, len(self.names), len(self.limits)
        signs, kept = np.ones(original.rows), np.ones(original.variables)
        signs[self.negated], kept[squares_moved] = -1.0, 0.0
        matrix, quadratic = (
            as_csr(sparse.diags_array(d) @ m) for d, m in ((signs, original.matrix), (kept, original.quadratic))
        )
        matrix.resize(rows, count)
        quadratic.resize(count, count)
        cost = np.concatenate([original.cost, np.zeros(count - original.variables)])
        cost[list(objective.linear)] += list(objective.linear.values())
        lower, upper = np.array(self.limits + [domain.hull for domain in self.domains]).T.copy()
        smooth_terms = None
        if terms:
            term_rows, columns, term_functions = zip(*terms, strict=True)
            ports = rows + np.array(columns)
            smooth_terms = SmoothTerms(
                np.array(term_rows), np.array(columns), term_functions, lower[ports], upper[ports]
            )
        matrix = as_csr(matrix + self._entries.matrix(rows, count))
        program = ConvexProgram(
            cost=cost,
            quadratic=quadratic,
            matrix=matrix,
            lower=lower,
            upper=upper,
            constant=original.constant + objective.constant,
            smooth_terms=smooth_terms,
        )
        table, names = tabulate(self.domains), tuple(self.names)
        return Lifted(
            model=self.model,
            program=program,
            table=table,
            names=names,
            nonconvex_costs=nonconvex_costs,
            negated=tuple(self.negated),
            switches=self.switches,
            perspectives=tuple(self.perspectives),
            rounder=Rounder(self.model) if self.model.nonlinear else None,
            rewritten=self.rewritten,
        )
