"""Run the search on a problem, and say what has been earned. All values are those of the minimisation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from circuits.arrays import Floats, tidy
from circuits.program import ConvexProgram
from digital.branch.incumbent import Incumbent
from digital.branch.relaxer import Relaxer
from digital.branch.search import Search, Stop
from digital.clock import Clock
from digital.engines.base import Engine
from digital.model.domain_table import tabulate
from digital.model.problem import Problem
from digital.options import Options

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
        self._program, self._table = problem._program, tabulate(problem._domains)
        self._engine, self._options, self._clock, self._watch = engine, options, clock, watch
        self._verdict = Verdict()

    def run(self) -> Verdict:
        program, verdict = self._program, self._verdict
        if program.empty_ports.any():
            return Verdict("infeasible", bound=math.inf)
        if not program.variables:
            if (program.lower > 0).any() or (program.upper < 0).any():
                return Verdict("infeasible", bound=math.inf)
            return Verdict(
                "optimal", "converged", program.constant, program.constant, np.zeros(0), np.zeros(program.rows)
            )
        try:
            self._optimise()
        except KeyboardInterrupt:
            verdict.stop = "interrupted"
        if verdict.stop == "stalled":
            verdict.status = "inaccurate"
        elif verdict.stop != "converged":
            verdict.status = "unknown" if verdict.x is None else "feasible"
        return verdict

    def _optimise(self) -> None:
        program, verdict = self._program, self._verdict
        search = self._search(program, -math.inf, self._record)
        if not search.unbounded:
            verdict.status = "infeasible" if verdict.x is None else "optimal"
            if verdict.stop == "converged" and verdict.x is not None and not self._table.discrete.any() and search.root:
                verdict.multipliers = search.root.y
            return
        # The data are rational, so a multiple of the ray leads from any feasible point to others in every domain.
        if verdict.x is None:
            level = replace(program, cost=0 * program.cost, quadratic=tidy(program.quadratic.shape), constant=0.0)
            search = self._search(level, 0.0, self._record_point)
        if verdict.stop == "converged":
            verdict.status = "infeasible" if verdict.x is None else "unbounded"
            verdict.objective, verdict.bound = math.inf, math.inf if verdict.x is None else -math.inf

    def _search(
        self, program: ConvexProgram, known_bound: float, record: Callable[[Search, Incumbent], None]
    ) -> Search:
        verdict, earlier = self._verdict, self._verdict.nodes
        incumbent = Incumbent(program, self._table, self._options)
        options = replace(self._options, node_limit=self._options.node_limit - earlier)
        search = Search(Relaxer(program, self._table, self._engine, self._clock), incumbent, options)

        def watch() -> None:
            verdict.nodes = earlier + search.nodes
            record(search, incumbent)
            self._watch(Progress(self._clock.seconds, verdict.nodes, verdict.objective, verdict.bound))

        verdict.stop = search.run(known_bound, watch)
        return search

    def _record(self, search: Search, incumbent: Incumbent) -> None:
        """Called between nodes, so that an interrupt always finds a point and a bound that belong together."""
        verdict, bound = self._verdict, search.bound
        if (incumbent.objective, bound) != (verdict.objective, verdict.bound):
            verdict.x, verdict.objective, verdict.bound = incumbent.x, incumbent.objective, bound
            verdict.history.append(Progress(self._clock.seconds, verdict.nodes, verdict.objective, bound))

    def _record_point(self, _: Search, incumbent: Incumbent) -> None:
        if incumbent.x is not None:
            self._verdict.x, self._verdict.objective = incumbent.x, self._program.objective(incumbent.x)
