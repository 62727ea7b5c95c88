"""An engine that adds ladders to every program that it is given, and retunes them whenever the limits change."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats, Indices, Mask, as_csr
from voltbound.circuits.numerics.kernels import kernel
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.reformulation.envelopes.ladders import Ladders, retune


class LadderIndex(NamedTuple):
    """Where the ladders are in the whole program. A ladder of one rung has no row, and its column is its variable's."""

    rows: int  # of the program without them
    row: Indices  # by term
    column: Indices  # by rung


class LadderedEngine:
    """Callers see only the program's own variables and ports. A ladder's pull counts with its variable's bounds."""

    def __init__(self, engine: AbstractEngine, ladders: Ladders) -> None:
        self.name, self.solved, self._engine, self.ladders = engine.name, engine.solved, engine, ladders
        self.tolerance = np.inf  # for each ladder, in the objective's units

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        whole = self.with_ladders(program)
        spare = np.ones(whole.variables, dtype=bool)
        spare[: program.variables] = False if movable is None else movable
        self._engine.open(replace(whole, constant=program.constant), spare)

    def with_ladders(self, program: ConvexProgram) -> ConvexProgram:
        ladders, rows, variables = self.ladders, program.rows, program.variables
        rungs = np.diff(ladders.first_rung)
        wired, owner = rungs > 1, np.repeat(np.arange(len(rungs)), rungs)
        row = np.cumsum(wired) - 1
        own = wired[owner]
        column = np.where(own, variables + np.cumsum(own) - 1, ladders.columns[owner])
        self._layout = LadderIndex(rows, np.where(wired, rows + row, -1), column)
        added, width = int(wired.sum()), variables + int(own.sum())
        places = np.concatenate([row[wired], row[owner[own]]]), np.concatenate([ladders.columns[wired], column[own]])
        sums = as_csr((np.concatenate([np.ones(added), -np.ones(own.sum())]), places), (added, width))
        matrix, quadratic = program.matrix.copy(), program.quadratic.copy()
        matrix.resize(rows, width)
        quadratic.resize(width, width)
        self._program, self._cost = program, np.zeros(width)
        self._lower, self._upper = np.zeros((2, rows + added + width))
        self._ports = np.concatenate([np.arange(rows), rows + added + np.arange(variables)])
        self.set_bounds(program.lower, program.upper)
        self._focus = np.zeros(variables)
        constant = program.constant + self._tune()
        matrix = as_csr(sparse.vstack([matrix, sums])) if added else matrix
        limits = self._lower.copy(), self._upper.copy()
        return ConvexProgram(self._cost.copy(), quadratic, matrix, *limits, constant, program.smooth_terms)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._lower[self._ports], self._upper[self._ports] = lower, upper

    def set_costs(self, cost: Floats) -> None:
        self._program = replace(self._program, cost=cost.copy())

    def close(self) -> None:
        self._engine.close()

    def solve(self, request: Request, clock: Clock) -> Relaxation:
        start, variables = request.start, self._program.variables
        if start:
            self._focus = start.x
        offset = self._tune()
        self._engine.set_bounds(self._lower, self._upper)
        self._engine.set_costs(self._cost)
        if start and len(self._cost) > variables:
            start = PrimalDual(np.zeros(len(self._cost)), np.zeros(len(self._lower)))
            start.x[:variables], start.y[self._ports] = request.start or start
            _charge(self.ladders, self._layout, *start)
        cutoff, known = request.cutoff - offset, request.known_bound - offset
        shifted = request._replace(gap=request.gap / 100, cutoff=cutoff, known_bound=known, start=start)
        # The engine does not know the ladders' constant, so it is told the gap in the objective's units.
        if (size := min(abs(request.cutoff), abs(request.known_bound))) < np.inf:
            shifted = shifted._replace(gap=0.0, absolute_gap=max(request.absolute_gap, request.gap * size))
        found = self._engine.solve(shifted, clock)
        found.bound = max(found.bound + offset, request.cutoff if found.bound >= cutoff else request.known_bound)
        found.objective, found.slope_bound = found.objective + offset, found.slope_bound + offset
        if found.slopes is not None:
            found.dual_lines = np.empty((2, len(self.ladders.columns)))
            _tilt(self.ladders, self._layout, found.slopes, found.dual_lines)
            found.slopes = found.slopes[:variables]
        if found.x is not None and found.y is not None and len(self._cost) > variables:
            wired, y = self._layout.row >= 0, found.y[self._ports]
            y[self._layout.rows + self.ladders.columns[wired]] += found.y[self._layout.row[wired]]
            found.x, found.y = found.x[:variables], y
        return found

    def trace(self, low: Floats, high: Floats) -> None:
        """Bring the ladders back to these boxes, if they have left them."""
        retune(self.ladders, low, high, self._focus, self.tolerance)

    def _tune(self) -> float:
        """Returns the constant that the ladders add to the objective."""
        rows = len(self._lower) - len(self._cost)
        low, high = self._lower[rows:], self._upper[rows:]
        retune(self.ladders, low, high, self._focus, self.tolerance)
        self._cost[: self._program.variables] = self._program.cost
        return _set_sources(self.ladders, self._layout.column, self._cost, low, high)


@kernel
def _set_sources(ladders: Ladders, column: Indices, cost: Floats, low: Floats, high: Floats) -> float:
    offset = 0.0
    for t in range(len(ladders.columns)):
        first, end, reached = ladders.first_rung[t], ladders.first_rung[t + 1], ladders.tuned[0, t]
        offset += ladders.tuned[3, t] - ladders.slopes[first] * reached
        if end - first == 1:
            cost[column[first]] += ladders.slopes[first]
            continue
        for rung in range(first, end):
            k = column[rung]
            cost[k], low[k] = ladders.slopes[rung], reached if rung == first else 0.0
            high[k], reached = ladders.ends[rung] - (0.0 if rung == first else reached), ladders.ends[rung]
    return offset


@kernel
def _charge(ladders: Ladders, layout: LadderIndex, x: Floats, y: Floats) -> None:
    """Share each variable's value and pull among the rungs of its ladder."""
    rows = len(y) - len(x)
    for t in range(len(ladders.columns)):
        j, first, end = ladders.columns[t], ladders.first_rung[t], ladders.first_rung[t + 1]
        if end - first > 1:
            pull = y[layout.row[t]] = min(max(y[rows + j], ladders.slopes[first]), ladders.slopes[end - 1])
            y[rows + j] -= pull
            for rung in range(first, end):
                k, filled = layout.column[rung], min(x[j], ladders.ends[rung])
                x[k] = filled if rung == first else max(filled - ladders.ends[rung - 1], 0.0)
                y[rows + k] = pull - ladders.slopes[rung]


@kernel
def _tilt(ladders: Ladders, layout: LadderIndex, slopes: Floats, dual_lines: Floats) -> None:
    """With variable j at x, the objective is at least the bound behind these slopes, plus its curve at x, plus a line:
    `dual_lines[0]` at the lower end of its box, with the slope `dual_lines[1]`."""
    for t in range(len(ladders.columns)):
        j, first, end = ladders.columns[t], ladders.first_rung[t], ladders.first_rung[t + 1]
        reached = ladders.tuned[0, t]
        value, slope = -ladders.tuned[3, t], slopes[layout.column[first]] - ladders.slopes[first]
        if end - first > 1:
            value, slope = value - min(slopes[j], 0.0) * (ladders.tuned[1, t] - reached), slope + slopes[j]
        for rung in range(first, end):
            value -= min(slopes[layout.column[rung]], 0.0) * (ladders.ends[rung] - reached)
            reached = ladders.ends[rung]
        dual_lines[0, t], dual_lines[1, t] = value, slope
