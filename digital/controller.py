"""Run the search on a problem, and say what has been earned. All values are those of the minimisation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from circuits.arrays import Floats, tidy
from circuits.program import ConvexProgram
from digital.branch.grid import Grid, objective_grid
from digital.branch.incumbent import Incumbent
from digital.branch.relaxer import Relaxer
from digital.branch.search import Search, Stop
from digital.clock import Clock
from digital.engines.base import Engine
from digital.model.problem import Problem
from digital.options import Options
from digital.presolve.reduction import NoPointError, Reduction, presolve
from digital.tolerances import FEASIBILITY

Status: TypeAlias = Literal["optimal", "feasible", "infeasible", "unbounded", "inaccurate", "unknown"]


class Progress(NamedTuple):
    seconds: float
    nodes: int
    objective: float
    bound: float


@dataclass
class Verdict:
    status: Status = "unknown"
    stop: Stop = "converged"
    objective: float = math.inf
    bound: float = -math.inf
    x: Floats | None = None
    multipliers: Floats | None = None  # of all ports, at the optimum of a convex problem
    nodes: int = 0
    history: list[Progress] = field(default_factory=list)


class Controller:
    def __init__(
        self, problem: Problem, engine: Engine, options: Options, clock: Clock, watch: Callable[[Progress], None]
    ) -> None:
        self._program, self._table = problem._program, problem._table
        self._engine, self._options, self._clock, self._watch = engine, options, clock, watch
        self._convex = not self._table.discrete.any()
        self._verdict = Verdict()

    def run(self) -> Verdict:
        verdict = self._verdict
        if self._program.empty_ports.any():
            return Verdict("infeasible", bound=math.inf)
        try:
            if self._finds_ray():
                self._seek_any_point()
            else:
                verdict.status = "infeasible" if verdict.x is None else "optimal"
        except KeyboardInterrupt:
            verdict.stop = "interrupted"
        if verdict.stop == "stalled":
            verdict.status = "inaccurate"
        elif verdict.stop != "converged":
            verdict.status = "unknown" if verdict.x is None else "feasible"
        return verdict

    def _finds_ray(self) -> bool:
        """Optimise, and say whether that ended on a ray of descent instead."""
        verdict = self._verdict
        try:
            reduction = presolve(self._program, self._table) if self._options.presolve else None
        except NoPointError:
            verdict.bound = math.inf
            return False
        if reduction:
            unbounded = self._search(self._program, reduction)
            no_point = self._convex and verdict.stop == "converged" and verdict.x is None
            if not (unbounded or no_point or verdict.stop == "stalled"):
                return False
            verdict.bound = -math.inf
        # A ray counts only on the original problem, which also gets its turn when the reduced one stalls.
        return self._search(self._program, None)

    def _seek_any_point(self) -> None:
        """The data are rational, so a multiple of the ray leads from any feasible point to others in every domain."""
        program, verdict = self._program, self._verdict
        if verdict.x is None:
            level = replace(program, cost=0 * program.cost, quadratic=tidy(program.quadratic.shape), constant=0.0)
            self._search(level, None)
        if verdict.stop == "converged":
            verdict.status = "infeasible" if verdict.x is None else "unbounded"
            verdict.objective, verdict.bound = math.inf, math.inf if verdict.x is None else -math.inf

    def _search(self, whole: ConvexProgram, reduction: Reduction | None) -> bool:
        """`whole` is the problem, or its constraints alone. Returns whether a ray of descent was found."""
        verdict, earlier, optimising = self._verdict, self._verdict.nodes, whole is self._program
        program, table = (reduction.program, reduction.table) if reduction else (whole, self._table)
        options = replace(self._options, node_limit=self._options.node_limit - earlier)
        grid = Grid() if self._convex or options.plain else objective_grid(program, table.integer)
        incumbent = Incumbent(whole, self._table, options, reduction.point if reduction else np.asarray, grid)
        if not program.variables:
            feasible = incumbent.offer(np.zeros(0), FEASIBILITY)
            self._record(incumbent.x, incumbent.objective)
            verdict.multipliers = np.zeros(whole.rows) if feasible and self._convex else None
            return False

        def watch(search: Search) -> None:
            verdict.nodes = earlier + search.nodes
            self._record(incumbent.x, search.bound if optimising else -math.inf)

        relaxer = Relaxer(program, table, self._engine, incumbent, options, self._clock)
        search = Search(relaxer, options, -math.inf if optimising else 0.0, watch)
        verdict.stop = search.run()
        y = search.root.y if search.root and search.root.outcome == "optimal" and search.root.stationary else None
        if self._convex and optimising and verdict.stop == "converged" and verdict.x is not None and y is not None:
            verdict.multipliers = reduction.multipliers(verdict.x, y) if reduction else y
        return search.unbounded

    def _record(self, x: Floats | None, bound: float) -> None:
        """Called between steps of the search, so that an interrupt finds a point and a bound that belong together."""
        verdict = self._verdict
        before = verdict.objective, verdict.bound
        if x is not None and x is not verdict.x and (objective := self._program.objective(x)) <= verdict.objective:
            verdict.x, verdict.objective = x, objective
        verdict.bound = min(max(verdict.bound, bound), verdict.objective)
        now = Progress(self._clock.seconds, verdict.nodes, verdict.objective, verdict.bound)
        if (verdict.objective, verdict.bound) != before:
            verdict.history.append(now)
        self._watch(now)
