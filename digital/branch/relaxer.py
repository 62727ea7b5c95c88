"""Put subproblems to the engine."""

from typing import NamedTuple

import numpy as np

from circuits.arrays import Floats, rows_of
from circuits.program import ConvexProgram
from digital.clock import Clock
from digital.engines.base import Engine, Relaxation, Request
from digital.model.domain_table import DomainTable, neighbours
from digital.propagation import Propagator


class Gaps(NamedTuple):
    """For each variable: the values of its domain on either side of it, and the distance to the nearer."""

    below: Floats
    above: Floats
    distance: Floats


class Relaxer:
    """Limits are given for all ports. Only the discrete variables' reach the engine: the rest follow from the rows."""

    def __init__(self, program: ConvexProgram, table: DomainTable, engine: Engine, clock: Clock) -> None:
        self.program, self.table, self.clock = program, table, clock
        self._engine = engine
        self._propagator = Propagator(rows_of(program.matrix), rows_of(program.matrix.T.tocsr()), table)
        self._movable = np.concatenate([np.zeros(program.rows, dtype=bool), table.discrete])
        engine.open(program, table.discrete)

    def tighten(self, lower: Floats, upper: Floats, variable: int | None = None) -> bool:
        """Propagate a change to one variable, or everything. Returns False if no point is left."""
        if variable is None:
            return self._propagator.tighten(lower, upper)
        changed = np.zeros(self.program.variables, dtype=bool)
        changed[variable] = True
        return self._propagator.tighten(lower, upper, changed)

    def solve(self, lower: Floats, upper: Floats, request: Request) -> Relaxation:
        movable, program = self._movable, self.program
        self._engine.set_limits(np.where(movable, lower, program.lower), np.where(movable, upper, program.upper))
        return self._engine.solve(request, self.clock)

    def gaps(self, x: Floats) -> Gaps:
        below, above = np.empty_like(x), np.empty_like(x)
        neighbours(self.table, x, below, above)
        return Gaps(below, above, np.minimum(x - below, above - x))
