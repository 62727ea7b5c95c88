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
from digital.branch.spatial import SpatialSearch
from digital.clock import Clock
from digital.engines.base import Engine
from digital.envelopes.boxing import OutOfTimeError
from digital.envelopes.laddered import LadderedEngine
from digital.envelopes.landscape import Landscape, prepare
from digital.lifting.lifted import Lifted
from digital.model.judge import Judge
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
        self, model: Lifted, engine: Engine, options: Options, clock: Clock, watch: Callable[[Progress], None]
    ) -> None:
        self._model, self._judge = model, Judge(model.problem)
        self._engine, self._options, self._clock, self._watch = engine, options, clock, watch
        self._landscape: Landscape | None = None
        self._verdict = Verdict()

    @property
    def _convex(self) -> bool:
        return not (self._landscape or self._model.table.discrete.any())

    def run(self) -> Verdict:
        verdict = self._verdict
        if self._model.program.empty_ports.any():
            return Verdict("infeasible", bound=math.inf)
        try:
            self._model, self._landscape = prepare(self._model, self._engine, self._clock, self._options.presolve)
            if self._finds_ray():
                self._seek_any_point()
            else:
                verdict.status = "infeasible" if verdict.x is None else "optimal"
        except NoPointError:
            return Verdict("infeasible", bound=math.inf)
        except OutOfTimeError:
            verdict.stop = "time_limit"
        except KeyboardInterrupt:
            verdict.stop = "interrupted"
        if verdict.stop == "stalled":
            verdict.status = "inaccurate"
        elif verdict.stop != "converged":
            verdict.status = "unknown" if verdict.x is None else "feasible"
        return verdict

    def _finds_ray(self) -> bool:
        """Optimise, and say whether that ended on a ray of descent instead."""
        verdict, program = self._verdict, self._model.program
        reducible = self._options.presolve and not (self._landscape or program.bends)
        if reducible and (reduction := presolve(program, self._model.table)):
            unbounded = self._search(program, reduction)
            no_point = self._convex and verdict.stop == "converged" and verdict.x is None
            if not (unbounded or no_point or verdict.stop == "stalled"):
                return False
            verdict.bound = -math.inf
        # A ray counts only on the original problem, which also gets its turn when the reduced one stalls.
        return self._search(program, None)

    def _seek_any_point(self) -> None:
        """The data are rational, so a multiple of the ray leads from any feasible point to others in every domain."""
        program, verdict = self._model.program, self._verdict
        if verdict.x is None:
            bends, flat = program.bends and program.bends.only(program.bends.in_rows), tidy(program.quadratic.shape)
            self._search(replace(program, cost=0 * program.cost, quadratic=flat, constant=0.0, bends=bends), None)
        if verdict.stop == "converged":
            verdict.status = "infeasible" if verdict.x is None else "unbounded"
            verdict.objective, verdict.bound = math.inf, math.inf if verdict.x is None else -math.inf

    def _search(self, whole: ConvexProgram, reduction: Reduction | None) -> bool:
        """`whole` is the problem, or its constraints alone. Returns whether a ray of descent was found."""
        model, verdict, earlier = self._model, self._verdict, self._verdict.nodes
        optimising = whole is model.program
        program, table = (reduction.program, reduction.table) if reduction else (whole, model.table)
        options = replace(self._options, node_limit=self._options.node_limit - earlier)
        stepped = not (self._convex or options.plain or self._landscape or program.bends)
        grid = objective_grid(program, table.integer) if stepped else Grid()

        def restore(x: Floats) -> Floats:
            return model.point(reduction.point(x) if reduction else x)

        def watch(search: Search) -> None:
            verdict.nodes = earlier + search.nodes
            self._record(incumbent, search.bound if optimising else -math.inf)

        incumbent = Incumbent(self._judge, options, restore, grid, optimising)
        if not program.variables:
            feasible = incumbent.offer(np.zeros(0), FEASIBILITY)
            self._record(incumbent, incumbent.objective)
            verdict.multipliers = model.multipliers(np.zeros(len(whole.lower))) if feasible and self._convex else None
            return False
        if self._landscape and optimising:
            engine = LadderedEngine(self._engine, self._landscape.ladders)
            relaxer = Relaxer(program, table, engine, incumbent, options, self._clock, list(model.curves))
            search: Search = SpatialSearch(relaxer, engine, self._landscape, options, watch)
        else:
            relaxer = Relaxer(program, table, self._engine, incumbent, options, self._clock)
            search = Search(relaxer, options, -math.inf if optimising else 0.0, watch)
        verdict.stop = search.run()
        y = search.root.y if search.root and search.root.outcome == "optimal" and search.root.stationary else None
        x = incumbent.found_at
        if self._convex and optimising and verdict.stop == "converged" and x is not None and y is not None:
            verdict.multipliers = model.multipliers(reduction.multipliers(reduction.point(x), y) if reduction else y)
        return search.unbounded

    def _record(self, incumbent: Incumbent, bound: float) -> None:
        """Called between steps of the search, so that an interrupt finds a point and a bound that belong together."""
        verdict, x = self._verdict, incumbent.x
        before = verdict.objective, verdict.bound
        if x is not None and x is not verdict.x and incumbent.value <= verdict.objective:
            verdict.x, verdict.objective = x, incumbent.value
        verdict.bound = min(max(verdict.bound, bound), verdict.objective)
        now = Progress(self._clock.seconds, verdict.nodes, verdict.objective, verdict.bound)
        if (verdict.objective, verdict.bound) != before:
            verdict.history.append(now)
        self._watch(now)
