"""A model in the form that the search takes, and the way back to the user's."""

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

_NOISE = 1e-9  # a variable this near a bound is put on it: a root or a jump would magnify the difference


class Edge(NamedTuple):
    """A form that must not pass `at` by even a rounding error. `side` is 1 if it must stay above."""

    form: LinearForm
    at: float
    side: int


@dataclass(frozen=True)
class Lifted:
    """Minimise the program, whose quadratic need not be convex yet, plus `nonconvex_costs[j]` of each variable j.

    The problem's own variables and rows come first.
    """

    model: Model
    program: ConvexProgram
    table: DomainTable
    names: tuple[str, ...]  # of the variables
    nonconvex_costs: Mapping[int, Univariate] = field(default_factory=dict)
    negated: tuple[int, ...] = ()  # the rows that were multiplied by -1
    switches: Mapping[int, int] = field(default_factory=dict)  # a variable, and the binary that lets it be positive
    edges: tuple[Edge, ...] = ()
    recover: Callable[[Floats], Floats] | None = None  # for a program whose variables have changed their meaning

    @cached_property
    def has_convex_quadratic(self) -> bool:
        return is_convex(self.program.quadratic)

    def point(self, x: Floats) -> Floats:
        """The problem's own variables."""
        own = self.model.program
        if self.recover:
            return self.recover(x)
        if not self.model.nonlinear:
            return x[: own.variables]
        low, high, whole = own.lower[own.rows :], own.upper[own.rows :], x.copy()
        for j, switch in self.switches.items():
            whole[j] *= x[switch] > 0.5
        point = np.clip(whole[: own.variables], low, high)
        for bound in (low, high):
            near = np.abs(point - bound) < _NOISE * np.minimum(np.maximum(np.abs(point), 1), 10 * (high - low))
            point[near] = bound[near]
        for form, at, side in self.edges:
            margin = 1e-15 * sum(abs(a * point[j]) for j, a in form) * len(form)
            for j, a in form:
                short = side * (at - sum(b * point[k] for k, b in form)) + margin
                if short > 0 and not self.table.discrete[j]:
                    point[j] = min(max(point[j] + side * short / a, low[j]), high[j])
        return point

    def multipliers(self, y: Floats) -> Floats | None:
        """Those of the problem's own ports, unless a bound that the problem did not state has taken a share."""
        own, program = self.model.program, self.program
        if program is own or self.recover:
            return None if self.recover else y
        stated = np.zeros(program.variables, dtype=bool)
        bounds, mine = y[program.rows :], slice(program.rows, program.rows + own.variables)
        stated[: own.variables] = np.where(
            y[mine] > 0, program.upper[mine] == own.upper[own.rows :], program.lower[mine] == own.lower[own.rows :]
        )
        if np.abs(bounds[~stated]).max(initial=0.0) > 1e-7 * np.abs(y).max():
            return None
        kept = np.concatenate([y[: own.rows], y[mine]])
        kept[list(self.negated)] *= -1
        return kept
