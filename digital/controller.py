"""Branch and bound on a lifted model. All values are those of the minimisation."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from circuits.arrays import Floats, tidy
from circuits.program import ConvexProgram
from digital.branch.grid import Grid, objective_grid
from digital.branch.incumbent import Incumbent
from digital.branch.relaxer import Relaxer
from digital.branch.search import Search
from digital.branch.spatial import SpatialSearch
from digital.engines.base import Engine
from digital.envelopes.laddered import LadderedEngine
from digital.envelopes.landscape import Landscape, prepare
from digital.lifting.lifted import Lifted
from digital.model.judge import Judge
from digital.options import Options
from digital.presolve.reduction import NoPointError, Reduction, presolve
from digital.tolerances import FEASIBILITY
from digital.verdict import Verdict


class Controller:
    def __init__(self, model: Lifted, engine: Engine, options: Options, verdict: Verdict) -> None:
        self._model, self._judge = model, Judge(model.problem)
        self._engine, self._options, self._verdict, self._clock = engine, options, verdict, verdict.clock
        self._landscape: Landscape | None = None

    @property
    def _convex(self) -> bool:
        return not (self._landscape or self._model.table.discrete.any())

    def run(self) -> None:
        if self._model.program.empty_ports.any():
            return
        with suppress(NoPointError):
            self._model, self._landscape = prepare(self._model, self._engine, self._clock, self._options.presolve)
            if self._finds_ray():
                self._seek_any_point()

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
        verdict.unbounded = True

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
            verdict.record(incumbent.x, incumbent.value, search.bound if optimising else -math.inf)

        incumbent = Incumbent(self._judge, options, restore, grid, optimising)
        if not program.variables:
            feasible = incumbent.offer(np.zeros(0), FEASIBILITY)
            verdict.record(incumbent.x, incumbent.value, incumbent.objective)
            verdict.multipliers = model.multipliers(np.zeros(len(whole.lower))) if feasible and self._convex else None
            return False
        if self._landscape and optimising:
            engine = LadderedEngine(self._engine, self._landscape.ladders)
            relaxer = Relaxer(program, table, engine, incumbent, options, self._clock, list(model.curves))
            search: Search = SpatialSearch(relaxer, engine, self._landscape, options, watch)
        else:
            relaxer = Relaxer(program, table, self._engine, incumbent, options, self._clock)
            search = Search(relaxer, options, -math.inf if optimising else 0.0, watch)
        verdict.stop = search.run(verdict.tracing(compress(model.names, reduction.kept) if reduction else model.names))
        y = search.root.y if search.root and search.root.outcome == "optimal" and search.root.stationary else None
        x = incumbent.found_at
        if self._convex and optimising and verdict.stop == "converged" and x is not None and y is not None:
            verdict.multipliers = model.multipliers(reduction.multipliers(reduction.point(x), y) if reduction else y)
        return search.unbounded
