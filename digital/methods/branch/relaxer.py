"""Put subproblems to the engine."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.methods.branch.incumbent import Incumbent
from voltbound.digital.methods.options import Options
from voltbound.digital.model.domain_table import DomainTable, neighbours, round_into_domains
from voltbound.digital.tolerances import FEASIBILITY, RELAXATION_FEASIBILITY, SMALLEST_GAP

# `estimate` guides a heuristic, `branch` is enough to choose a gap, and `prove` is enough to close a subproblem.
Purpose: TypeAlias = Literal["estimate", "branch", "prove"]
_ROUGH_GAP, _ROUGH_FEASIBILITY = 1e-5, 1e-5


class Gaps(NamedTuple):
    """For each variable: the values of its domain on either side of it, and its depth in that gap, up to one half."""

    below: Floats
    above: Floats
    depth: Floats


class Relaxer:
    """Limits are given for all ports of `program`. Only those of the variables that are split reach the engine: the
    discrete and the `curved` ones. The rest follow from the rows. `opened` is what the engine holds, with any smooth
    terms and cuts."""

    def __init__(
        self,
        program: ConvexProgram,
        table: DomainTable,
        engine: AbstractEngine,
        incumbent: Incumbent,
        options: Options,
        clock: Clock,
        curved: Sequence[int] = (),
    ) -> None:
        self.program, self.table, self.incumbent, self.clock = program.linear_part, table, incumbent, clock
        self.discrete = np.flatnonzero(table.discrete)
        self.propagator = Propagator(self.program, table)
        self.solves = 0
        self.last_purpose: Purpose = "prove"
        self._movable = table.discrete.copy()
        self._movable[list(curved)] = True
        self._split = np.flatnonzero(self._movable)
        self._engine, self._ports = engine, program.rows + self._split
        gap = max(options.gap, SMALLEST_GAP) / 4
        self._gaps = gap, max(options.absolute_gap / 4, gap)
        self.open(program)

    def open(self, program: ConvexProgram) -> None:
        self.opened, self._opened_ports = program, program.rows + self._split
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        self._engine.open(program, self._movable)

    def solve(
        self, lower: Floats, upper: Floats, purpose: Purpose, start: PrimalDual | None, bound: float
    ) -> Relaxation:
        """`bound` is one that is already proven for these limits."""
        self.solves, self.last_purpose = self.solves + 1, purpose
        if len(self._split):
            self._lower[self._opened_ports], self._upper[self._opened_ports] = lower[self._ports], upper[self._ports]
            self._engine.set_bounds(self._lower, self._upper)
        cutoff = self.incumbent.cutoff
        if purpose == "prove":
            request = Request(*self._gaps, RELAXATION_FEASIBILITY, cutoff, bound, start, polish=True)
        else:
            quick = purpose == "estimate"
            request = Request(_ROUGH_GAP, _ROUGH_GAP, _ROUGH_FEASIBILITY, cutoff, bound, start, quick, rough=True)
        return self._engine.solve(request, self.clock)

    def complete(self, x: Floats, lower: Floats, upper: Floats, start: PrimalDual | None) -> None:
        """Round a point into its domains and fix it there, let the continuous variables adapt, and offer the result."""
        rounded, rows = np.empty_like(x), self.program.rows
        round_into_domains(self.table, x, rounded)
        fixed = np.flatnonzero(self.table.integer | (rounded != x))
        if len(fixed) == len(x):
            self.incumbent.offer(rounded, RELAXATION_FEASIBILITY)
            return
        lower, upper = lower.copy(), upper.copy()
        lower[rows + fixed] = upper[rows + fixed] = rounded[fixed]
        completed = self.solve(lower, upper, "prove", start, -np.inf)
        if completed.outcome == "optimal" and completed.x is not None:
            self.incumbent.offer(completed.x, FEASIBILITY)

    def gaps(self, x: Floats) -> Gaps:
        gaps = Gaps(np.empty_like(x), np.empty_like(x), np.empty_like(x))
        neighbours(self.table, x, *gaps)
        return gaps
