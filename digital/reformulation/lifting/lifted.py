"""The lifted form of a model, and the maps from its solutions back to the original model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.model.convexity import is_convex, tolerated_shifts
from voltbound.digital.model.domain_table import DomainTable
from voltbound.digital.model.expression import Expression
from voltbound.digital.model.model import Model
from voltbound.digital.reformulation.lifting.arguments import LinearForm
from voltbound.digital.tolerances import ADDED_BOUND_MULTIPLIER
from voltbound.numerics.arrays import Floats
from voltbound.numerics.univariate import Univariate


def implied_box(model: Model, program: ConvexProgram, table: DomainTable) -> Floats:
    """The lower and upper bounds of the variables, after propagating the rows that are linear in the model."""
    linear = program.linear_part
    bounds = np.array([linear.lower, linear.upper])
    bounds[:, [row for row in model.nonlinear if row != OBJECTIVE]] = [[-np.inf], [np.inf]]
    if not Propagator(linear, table).tighten(*bounds):
        bounds = np.array([linear.lower, linear.upper])
    return bounds[:, program.rows :]


class OpenEdge(NamedTuple):
    """A value `at` that a variable may come near but not take: it stays above if `side` is 1, and below if -1.

    With `side` 0 it may be on either side. If there is a binary `switch`, all this holds only where that is 1.
    """

    column: int
    at: float
    side: int
    form: LinearForm  # what the variable stands for, whose terms set the size of its rounding error
    term: Expression  # the model's own, for messages
    switch: int | None = None


class Perspective(NamedTuple):
    """The convex cone sign * x[result] >= x[scale] * function(x[argument] / x[scale]), of two nonnegative variables."""

    result: int
    argument: int
    scale: int
    function: Univariate
    sign: float = 1.0


class Term(NamedTuple):
    """The nonconvex equation that x[result] is x[left] times x[right], or else `function` of x[left].

    `sides` says whether the result must be held from below, and from above. Nothing pushes it the other way.
    """

    result: int
    left: int
    right: int
    function: Univariate | None = None
    sides: tuple[bool, bool] = (True, True)


class OrderedSet(NamedTuple):
    """Variables of which only `order` neighbours may be other than 0."""

    order: int
    columns: tuple[int, ...]


@dataclass(frozen=True)
class Lifted:
    """A lifted model: minimise `program` plus the function `nonconvex_costs[j]` of each variable j.

    The program's quadratic need not be convex yet. The original variables and rows come first.
    """

    model: Model
    program: ConvexProgram
    table: DomainTable
    names: tuple[str, ...]  # of the variables
    nonconvex_costs: Mapping[int, Univariate] = field(default_factory=dict)
    negated: tuple[int, ...] = ()  # the rows that were multiplied by -1
    switches: Mapping[int, int] = field(default_factory=dict)  # a variable, and the binary that lets it be positive
    open_edges: tuple[OpenEdge, ...] = ()
    perspectives: tuple[Perspective, ...] = ()
    recover: Callable[[Floats], Floats] | None = None  # maps a point back after a change of variables
    inner_model: Model | None = None  # the one that was lifted, if that is `model` less its objective variable
    rounder: Callable[[Floats, bool], Floats] | None = None  # see `rounding.Rounder`
    terms: tuple[Term, ...] = ()
    binary_products: tuple[Term, ...] = ()  # the program's rows enforce these, and cuts can use them
    sets: tuple[OrderedSet, ...] = ()
    rewritten: bool = False  # whether an original row was replaced by others

    @property
    def factorable(self) -> bool:
        """Whether a point of the program must also meet nonconvex terms, special ordered sets or open edges."""
        return bool(self.terms or self.sets or self.open_edges)

    @property
    def curved(self) -> bool:
        """Whether there are convex terms beside the quadratic, of which presolve knows nothing."""
        return bool(self.program.smooth_terms or self.perspectives)

    @cached_property
    def exactly_convex(self) -> bool:
        """Whether the quadratic is convex to rounding error."""
        return is_convex(self.program.quadratic, 0.0)

    @cached_property
    def has_convex_quadratic(self) -> bool:
        quadratic = self.program.quadratic
        return self.exactly_convex or is_convex(quadratic, tolerated_shifts(quadratic, self.widths))

    @cached_property
    def widths(self) -> Floats:
        """The widths of the variables' ranges."""
        return np.diff(implied_box(self.model, self.program, self.table), axis=0)[0]

    def point(self, x: Floats, snapping: bool = True) -> Floats:
        """The original variables at the lifted point x."""
        return self.completed(self.rounded(x, snapping))

    def rounded(self, x: Floats, snapping: bool = True) -> Floats:
        """The point x, moved into its bounds and its functions' domains, and if `snapping` onto any that are near."""
        if self.switches:
            x = x.copy()
            for j, switch in self.switches.items():
                x[j] *= x[switch] > 0.5
        return self.rounder(x, snapping) if self.rounder else x

    def completed(self, rounded: Floats) -> Floats:
        return self.recover(rounded) if self.recover else rounded[: self.model.program.variables]

    def multipliers(self, y: Floats) -> Floats | None:
        """The multipliers of the original rows and bounds, or None if they cannot be recovered from y."""
        original, program = self.model.program, self.program
        if self.recover or self.rewritten:
            return None
        if program is original:
            return y
        stated = np.zeros(program.variables, dtype=bool)
        bounds, original_ports = y[program.rows :], slice(program.rows, program.rows + original.variables)
        stated[: original.variables] = np.where(
            y[original_ports] > 0,
            program.upper[original_ports] == original.upper[original.rows :],
            program.lower[original_ports] == original.lower[original.rows :],
        )
        if np.abs(bounds[~stated]).max(initial=0.0) > ADDED_BOUND_MULTIPLIER * np.abs(y).max():
            return None
        kept = np.concatenate([y[: original.rows], y[original_ports]])
        kept[list(self.negated)] *= -1
        return kept
