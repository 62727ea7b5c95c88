"""An engine wrapper that adds the ladders to each program, and refits them whenever the bounds change."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation, Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.reformulation.envelopes.ladders import BASE, HIGH, LOW, Ladders, retune
from voltbound.digital.tolerances import ROUNDING
from voltbound.numerics.arrays import Floats, Indices, Mask, as_csr
from voltbound.numerics.kernels import kernel
from voltbound.numerics.operations import count

# With no bound or cutoff to scale it by, the relative gap is divided by this: the engine's objective lacks the
# ladders' constant, and may be much larger than the true one.
_RUNG_OPERATIONS = 200  # assumed for each rung, to refit it and to reduce ranges with it
_GAP_DIVISOR = 100


class LadderIndex(NamedTuple):
    """The rows and columns of the ladders. A ladder of one rung has no row, and uses its variable's column."""

    rows: int  # the number of rows without the ladders
    row: Indices  # by term, or -1
    column: Indices  # by rung


class LadderedEngine:
    """Wraps an engine, so that it minimises a program plus the ladders of the nonconvex costs.

    Callers see only the program's own rows and variables. The multiplier of a ladder's row is added to that of its
    variable's bounds.
    """

    def __init__(self, engine: AbstractEngine, ladders: Ladders) -> None:
        self.name, self.slow, self.solved = engine.name, engine.slow, engine.solved
        self._engine, self.ladders = engine, ladders
        self.tolerance = np.inf  # for each ladder, in the objective's units

    def open(self, program: ConvexProgram, movable: Mask | None = None) -> None:
        whole = self.with_ladders(program)
        all_movable = np.ones(whole.variables, dtype=bool)
        all_movable[: program.variables] = False if movable is None else movable
        self._engine.open(replace(whole, constant=program.constant), all_movable)

    def with_ladders(self, program: ConvexProgram) -> ConvexProgram:
        """Return the program extended by the ladders' rows and columns, and remember where they are."""
        ladders, rows, variables = self.ladders, program.rows, program.variables
        rungs = np.diff(ladders.first_rung)
        has_row, term = rungs > 1, np.repeat(np.arange(len(rungs)), rungs)
        row = np.cumsum(has_row) - 1
        has_column = has_row[term]
        column = np.where(has_column, variables + np.cumsum(has_column) - 1, ladders.columns[term])
        self._layout = LadderIndex(rows=rows, row=np.where(has_row, rows + row, -1), column=column)
        added, width = int(has_row.sum()), variables + int(has_column.sum())
        places = (
            np.concatenate([row[has_row], row[term[has_column]]]),
            np.concatenate([ladders.columns[has_row], column[has_column]]),
        )
        sums = as_csr((np.concatenate([np.ones(added), -np.ones(has_column.sum())]), places), (added, width))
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
        return ConvexProgram(
            cost=self._cost.copy(),
            quadratic=quadratic,
            matrix=matrix,
            lower=self._lower.copy(),
            upper=self._upper.copy(),
            constant=constant,
            smooth_terms=program.smooth_terms,
        )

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
            _extend_start(self.ladders, self._layout, *start)
        cutoff, known = request.cutoff - offset, request.known_bound - offset
        shifted = request._replace(gap=request.gap / _GAP_DIVISOR, cutoff=cutoff, known_bound=known, start=start)
        # The engine does not know the ladders' constant, so it is told the gap in the objective's units.
        if (size := min(abs(request.cutoff), abs(request.known_bound))) < np.inf:
            shifted = shifted._replace(gap=0.0, absolute_gap=max(request.absolute_gap, request.gap * size))
        found = self._engine.solve(shifted, clock)
        found.bound = max(found.bound + offset, request.cutoff if found.bound >= cutoff else request.known_bound)
        found.objective, found.slope_bound = found.objective + offset, found.slope_bound + offset
        if found.slopes is not None:
            found.dual_lines = np.empty((2, len(self.ladders.columns)))
            _fill_dual_lines(self.ladders, self._layout, found.slopes, found.dual_lines)
            found.slopes = found.slopes[:variables]
        if found.x is not None and found.y is not None and len(self._cost) > variables:
            has_row, y = self._layout.row >= 0, found.y[self._ports]
            y[self._layout.rows + self.ladders.columns[has_row]] += found.y[self._layout.row[has_row]]
            found.x, found.y = found.x[:variables], y
        return found

    def trace(self, low: Floats, high: Floats) -> None:
        """Refit the ladders to these bounds, if they were last fitted to others."""
        retune(self.ladders, low, high, self._focus, self.tolerance)

    def _tune(self) -> float:
        """Refit the ladders, update the rungs' costs and bounds, and return the constant added to the objective."""
        rows = len(self._lower) - len(self._cost)
        low, high = self._lower[rows:], self._upper[rows:]
        retune(self.ladders, low, high, self._focus, self.tolerance)
        count(_RUNG_OPERATIONS * len(self.ladders.slopes), "wiring")
        self._cost[: self._program.variables] = self._program.cost
        return _set_rung_costs_and_bounds(self.ladders, self._layout.column, self._cost, low, high)


@kernel
def _set_rung_costs_and_bounds(ladders: Ladders, column: Indices, cost: Floats, low: Floats, high: Floats) -> float:
    """Write each rung's slope and width to the program's arrays, and return the objective's constant."""
    offset = 0.0
    for t in range(len(ladders.columns)):
        first, end, reached = ladders.first_rung[t], ladders.first_rung[t + 1], ladders.tuned[LOW, t]
        moved = ladders.slopes[first] * reached
        offset += ladders.tuned[BASE, t] - moved - ROUNDING * abs(moved)
        if end - first == 1:
            cost[column[first]] += ladders.slopes[first]
            continue
        for rung in range(first, end):
            k = column[rung]
            cost[k], low[k] = ladders.slopes[rung], reached if rung == first else 0.0
            high[k], reached = ladders.ends[rung] - (0.0 if rung == first else reached), ladders.ends[rung]
    return offset


@kernel
def _extend_start(ladders: Ladders, layout: LadderIndex, x: Floats, y: Floats) -> None:
    """Extend a warm start to the rungs, by distributing each variable's value and multiplier over its ladder."""
    rows = len(y) - len(x)
    for t in range(len(ladders.columns)):
        j, first, end = ladders.columns[t], ladders.first_rung[t], ladders.first_rung[t + 1]
        if end - first > 1:
            multiplier = y[layout.row[t]] = min(max(y[rows + j], ladders.slopes[first]), ladders.slopes[end - 1])
            y[rows + j] -= multiplier
            for rung in range(first, end):
                k, filled = layout.column[rung], min(x[j], ladders.ends[rung])
                x[k] = filled if rung == first else max(filled - ladders.ends[rung - 1], 0.0)
                y[rows + k] = multiplier - ladders.slopes[rung]


@kernel
def _fill_dual_lines(ladders: Ladders, layout: LadderIndex, slopes: Floats, dual_lines: Floats) -> None:
    """Compute each term's line in the Lagrangian bound, from the reduced costs `slopes`.

    With a term's variable at x, the objective is at least the dual bound, plus the term's cost at x, plus this line.
    The line has the value `dual_lines[0]` at the variable's lower bound, and the slope `dual_lines[1]`.
    """
    for t in range(len(ladders.columns)):
        j, first, end = ladders.columns[t], ladders.first_rung[t], ladders.first_rung[t + 1]
        reached = ladders.tuned[LOW, t]
        value, slope = -ladders.tuned[BASE, t], slopes[layout.column[first]] - ladders.slopes[first]
        if end - first > 1:
            value, slope = value - min(slopes[j], 0.0) * (ladders.tuned[HIGH, t] - reached), slope + slopes[j]
        for rung in range(first, end):
            value -= min(slopes[layout.column[rung]], 0.0) * (ladders.ends[rung] - reached)
            reached = ladders.ends[rung]
        dual_lines[0, t], dual_lines[1, t] = value, slope
