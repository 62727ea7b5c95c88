"""Collect the auxiliary variables and rows that lifting adds to a model."""

import copy
import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import as_csr
from voltbound.circuits.numerics.intervals import Interval
from voltbound.circuits.numerics.univariate import Univariate
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.smooth_terms import OBJECTIVE, SmoothTerms
from voltbound.digital.model.builder import Entries
from voltbound.digital.model.domain import Domain
from voltbound.digital.model.domain_table import tabulate
from voltbound.digital.model.model import Model
from voltbound.digital.reformulation.lifting.arguments import LinearForm, domain_edges
from voltbound.digital.reformulation.lifting.lifted import Edge, Lifted
from voltbound.digital.tolerances import LIFTING_ROUNDING, SINGULARITY_CLEARANCE

_NAMED_TERMS = 4  # of a linear form that appear in its variable's name, to keep messages short


@dataclass
class Body:
    """The expression of a convex row or objective: a constant, linear terms and smooth convex terms."""

    constant: float = 0.0
    linear: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    smooth_terms: list[tuple[int, Univariate]] = field(default_factory=list)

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
        for j, (low, high) in enumerate(implied or ()):
            self._restrict(j, low, high)
        original = model.program
        self.limits = list(
            zip(original.lower[: original.rows].tolist(), original.upper[: original.rows].tolist(), strict=True)
        )
        self.negated: list[int] = []
        self.switches: dict[int, int] = {}
        self.rewritten = False  # whether a row has been replaced, so that its multiplier is lost
        self._entries, self._forms = Entries(), dict[LinearForm, int]()
        self._smooth_terms: list[tuple[int, int, Univariate]] = []
        self._edges: list[Edge] = []

    def trial(self) -> "LiftedBuilder":
        """A scratch copy on which a lifting can be tried without changing this builder."""
        trial = copy.copy(self)
        trial.names, trial.domains, trial._forms = self.names.copy(), self.domains.copy(), self._forms.copy()
        trial.columns = self.columns.copy()
        trial.limits, trial._entries, trial._smooth_terms, trial._edges = [], Entries(), [], []
        return trial

    def span(self, j: int) -> Interval:
        """The lower and upper bound of variable j."""
        low, high = self.domains[j].hull
        return low, max(low, high)

    def add_variable(self, name: str, low: float, high: float, integer: bool = False) -> int:
        self.names.append(name)
        self.domains.append(Domain.of(low, high, integer))
        return len(self.names) - 1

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
        ends = [sorted(a * end for end in self.span(j)) for j, a in form]
        low, high = (sum(end[side] for end in ends) for side in (0, 1))
        return low - LIFTING_ROUNDING * abs(low), high + LIFTING_ROUNDING * abs(high)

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
        """Restrict a function's argument to the domains of its roots and logarithms, and return its column."""
        j = self.column_of(form)
        for at, side, infinite in domain_edges(function):
            if len(form) > 1:
                self._edges.append(Edge(form, at, side))
            if infinite and (self.domains[j].integer or (at, at) in self.domains[j].pieces):
                at += side * SINGULARITY_CLEARANCE * max(1.0, abs(at))
            self._restrict(j, *((at, math.inf) if side > 0 else (-math.inf, at)))
        return j

    def _restrict(self, j: int, low: float, high: float) -> None:
        self.domains[j] = Domain.of(low, high, self.domains[j].integer, self.domains[j].pieces)

    def finish(self, objective: Body, squares_moved: list[int], nonconvex_costs: dict[int, Univariate]) -> Lifted:
        """Assemble the lifted model. `squares_moved` lists the variables whose quadratic terms have been lifted."""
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
        if terms := self._smooth_terms + [(OBJECTIVE, j, function) for j, function in objective.smooth_terms]:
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
            edges=tuple(self._edges),
            rewritten=self.rewritten,
        )
