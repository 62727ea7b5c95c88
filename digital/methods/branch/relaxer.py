"""Solve the relaxations of nodes on an engine, each as accurately as its purpose needs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.propagation import Propagator
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.methods.branch.incumbent import Incumbent
from voltbound.digital.methods.branch.rewiring import rewired
from voltbound.digital.methods.options import Options
from voltbound.digital.model.domain_table import DomainTable, neighbours, round_into_domains
from voltbound.digital.tolerances import DOMAIN, ROUGH_DOMAIN, SMALLEST_GAP, STATIONARY
from voltbound.numerics.arrays import Floats
from voltbound.numerics.operations import count

# `estimate` guides a heuristic, `branch` is enough to choose a branch, and `prove` is enough to close a node.
Purpose: TypeAlias = Literal["estimate", "branch", "prove"]
# The accuracy for `estimate` and `branch`. The bound is proven at any accuracy.
_ROUGH_GAP, _ROUGH_FEASIBILITY = 1e-5, 1e-5
_GAP_DIVISOR = 4  # `prove` asks for a gap this much smaller than the user's, so that the bound reaches the cutoff
_SLOW_SIZE = 400  # nonzeros and ports, up to which a search on a slow engine has its full budgets
_VARIABLE_OPERATIONS = 20  # to find the gap around a variable, and then to score, fix or round it


def requests_for(options: Options) -> dict[Purpose, Request]:
    """The accuracy that each purpose needs, under the user's tolerances."""
    gap, feasibility = max(options.gap, SMALLEST_GAP) / _GAP_DIVISOR, options.relaxation_feasibility
    prove = Request(
        gap=gap,
        absolute_gap=max(options.absolute_gap / _GAP_DIVISOR, gap),
        feasibility=feasibility,
        strictness=2 * feasibility / options.feasibility,
        stationarity=max(STATIONARY, feasibility),
        polish=True,
    )
    rough_gap = max(_ROUGH_GAP, min(gap, feasibility))
    branch = Request(
        gap=rough_gap, absolute_gap=rough_gap, feasibility=max(_ROUGH_FEASIBILITY, feasibility), rough=True
    )
    return {"prove": prove, "branch": branch, "estimate": branch._replace(quick=True)}


class Gaps(NamedTuple):
    """For each variable of a point: the nearest values of its domain below and above, and how far it is from them.

    `depth` is the distance to the nearer one as a share of the gap: the fractionality, for an integer variable.
    """

    below: Floats
    above: Floats
    depth: Floats


class Relaxer:
    """Solves the relaxation of `program` under the bounds of a node.

    Bounds are given for all ports, but only those of the branching variables (discrete or `nonconvex`) reach the
    engine; the rest follow from the rows. `opened` is the program that the engine holds, with any smooth terms and
    cuts.
    """

    def __init__(
        self,
        program: ConvexProgram,
        table: DomainTable,
        engine: AbstractEngine,
        incumbent: Incumbent,
        options: Options,
        clock: Clock,
        nonconvex: Sequence[int] = (),
    ) -> None:
        self.program, self.table, self.incumbent, self.clock = program.linear_part, table, incumbent, clock
        self.discrete = np.flatnonzero(table.discrete)
        self.propagator = Propagator(self.program, table)
        self.solves, self.rewirable = 0, not (len(nonconvex) or program.smooth_terms or options.fixed_wiring)
        self.last_purpose: Purpose = "prove"
        self.slopes_are_global = True  # whether the last answer's reduced costs bound the objective beyond its node
        self._movable = table.discrete.copy()
        self._movable[list(nonconvex)] = True
        self._split = np.flatnonzero(self._movable)
        self.engine, self._ports = engine, program.rows + self._split
        self._options, self._requests = options, requests_for(options)
        # An accurate point is rounded if it is this near its domains, and a rough one is then made accurate.
        self.domain_tolerance = max(DOMAIN, options.relaxation_feasibility)
        self.rough_domain_tolerance = max(ROUGH_DOMAIN, options.relaxation_feasibility)
        # The share of their usual budgets that cuts, heuristics and strong branching get. ngspice's time for a
        # relaxation grows so fast with size that they would otherwise keep a larger search at its root for minutes.
        size = program.nonzeros + len(program.lower)
        self.thrift = min(_SLOW_SIZE / size, 1.0) if engine.slow else 1.0
        self.open(program)

    def on(self, program: ConvexProgram, table: DomainTable, incumbent: Incumbent) -> "Relaxer":
        """A relaxer of another program, which takes over the engine until this one opens its own again."""
        return Relaxer(program, table, self.engine, incumbent, self._options, self.clock)

    def open(self, program: ConvexProgram) -> None:
        self.opened, self._opened_ports = program, program.rows + self._split
        self._lower, self._upper = program.lower.copy(), program.upper.copy()
        self.engine.open(program, self._movable)

    def solve(
        self, lower: Floats, upper: Floats, purpose: Purpose, start: PrimalDual | None, bound: float
    ) -> Relaxation:
        """Solve within these bounds, for which `bound` is an already proven bound on the objective."""
        self.solves, self.last_purpose = self.solves + 1, purpose
        if len(self._split):
            self._lower[self._opened_ports], self._upper[self._opened_ports] = lower[self._ports], upper[self._ports]
            self.engine.set_bounds(self._lower, self._upper)
        request = self._requests[purpose]._replace(cutoff=self.incumbent.cutoff, known_bound=bound, start=start)
        answer = self.engine.solve(request, self.clock)
        self.slopes_are_global = not (answer.outcome == "unsettled" and self.rewirable and not request.quick)
        if self.slopes_are_global:
            return answer
        program, solved = replace(self.opened, lower=self._lower, upper=self._upper), self.engine.solved.total()
        answer = rewired(self.engine, program, answer, request, self.clock)
        if self.engine.solved.total() > solved:
            self.engine.open(self.opened, self._movable)
        return answer

    def complete(self, x: Floats, lower: Floats, upper: Floats, start: PrimalDual | None) -> None:
        """Round a point into its domains, solve for the continuous variables, and offer the result to the incumbent."""
        rounded, rows = np.empty_like(x), self.program.rows
        round_into_domains(self.table, x, rounded)
        fixed = np.flatnonzero(self.table.integer | (rounded != x))
        if len(fixed) == len(x):
            self.incumbent.offer(rounded, strictly=True)
            return
        lower, upper = lower.copy(), upper.copy()
        lower[rows + fixed] = upper[rows + fixed] = rounded[fixed]
        completed = self.solve(lower, upper, "prove", start, -np.inf)
        if completed.outcome == "optimal" and completed.x is not None:
            self.incumbent.offer(completed.x)

    def gaps(self, x: Floats) -> Gaps:
        gaps = Gaps(np.empty_like(x), np.empty_like(x), np.empty_like(x))
        count(_VARIABLE_OPERATIONS * len(x), "search")
        neighbours(self.table, x, *gaps)
        return gaps
