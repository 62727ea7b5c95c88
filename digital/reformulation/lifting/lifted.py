"""The lifted form of a model, and the maps from its solutions back to the original model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.numerics.univariate import Univariate
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.model.convexity import is_convex
from voltbound.digital.model.domain_table import DomainTable
from voltbound.digital.model.model import Model
from voltbound.digital.reformulation.lifting.arguments import LinearForm
from voltbound.digital.tolerances import ADDED_BOUND_MULTIPLIER, LIFTED_BOUND_SNAP, LIFTING_ROUNDING

SNAP_WIDTHS = 10  # the size that scales a snapping distance is at most this many widths, to spare narrow ranges


class Edge(NamedTuple):
    """The end `at` of a function's domain, which its argument `form` must not cross. `side` is 1 for a lower end."""

    form: LinearForm
    at: float
    side: int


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
    edges: tuple[Edge, ...] = ()
    recover: Callable[[Floats], Floats] | None = None  # maps a point back after a change of variables
    terms: tuple[Term, ...] = ()
    binary_products: tuple[Term, ...] = ()  # the program's rows enforce these, and cuts can use them
    sets: tuple[OrderedSet, ...] = ()
    rewritten: bool = False  # whether an original row was replaced by others

    @property
    def factorable(self) -> bool:
        """Whether a point of the program must also meet nonconvex terms or special ordered sets."""
        return bool(self.terms or self.sets)

    @cached_property
    def has_convex_quadratic(self) -> bool:
        return is_convex(self.program.quadratic)

    def point(self, x: Floats) -> Floats:
        """The original variables at the lifted point x, moved into their bounds and their functions' domains."""
        original = self.model.program
        if self.recover:
            return self.recover(x)
        if not self.model.nonlinear:
            return x[: original.variables]
        low, high, whole = original.lower[original.rows :], original.upper[original.rows :], x.copy()
        for j, switch in self.switches.items():
            whole[j] *= x[switch] > 0.5
        point = np.clip(whole[: original.variables], low, high)
        for bound in (low, high):
            snapped = np.abs(point - bound) < LIFTED_BOUND_SNAP * np.minimum(
                np.maximum(np.abs(point), 1), SNAP_WIDTHS * (high - low)
            )
            point[snapped] = bound[snapped]
        for form, at, side in self.edges:
            margin = LIFTING_ROUNDING * sum(abs(a * point[j]) for j, a in form) * len(form)
            for j, a in form:
                violation = side * (at - sum(b * point[k] for k, b in form)) + margin
                if violation > 0 and not self.table.discrete[j]:
                    point[j] = min(max(point[j] + side * violation / a, low[j]), high[j])
        return point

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
