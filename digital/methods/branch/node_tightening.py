"""Tighten a node's bounds by pushing each operand of a nonconvex term both ways on the engine, within a budget."""

import math

import numpy as np

from voltbound.digital.methods.branch.relaxer import Relaxer
from voltbound.digital.reformulation.envelopes.bound_tightening import optimise_bounds
from voltbound.digital.termination import NoPointError
from voltbound.numerics.arrays import Floats, Indices

GOOD_CUT = 0.3  # of some range; a round that cuts so much is worth solving the node again
# In the tree it may take a share of the relaxations that grows with the share of its rounds that made a good cut.
_BUDGET_SHARE = 1.5
_MOST_TIGHTENED = 100  # with more operands, only infinite ranges are pushed


class NodeTightener:
    """The relaxer's last row is the objective's, whose upper limit is taken from the node."""

    def __init__(self, relaxer: Relaxer, operands: Indices) -> None:
        self._relaxer, self._operands = relaxer, operands
        self._rounds, self._good_rounds, self._solves = 0, 0, 0

    @property
    def affordable(self) -> bool:
        success = (self._good_rounds + 1) / (self._rounds + 2)
        return self._solves < _BUDGET_SHARE * success * self._relaxer.thrift * self._relaxer.solves

    def note(self, cut: float) -> None:
        """Count a round in the tree."""
        self._rounds, self._good_rounds = self._rounds + 1, self._good_rounds + (cut >= GOOD_CUT)

    def tighten(self, lower: Floats, upper: Floats) -> float:
        """Return the largest share of a range that is cut off, or infinity if no point is left."""
        relaxer, rows = self._relaxer, self._relaxer.program.rows
        ports = rows + self._operands
        opened, before, solved = relaxer.opened, (upper - lower)[ports], relaxer.engine.solved.total()
        bounds = np.hstack([[opened.lower[: opened.rows], opened.upper[: opened.rows]], [lower[rows:], upper[rows:]]])
        bounds[1, rows - 1], wanted = upper[rows - 1], np.zeros(bounds.shape, dtype=bool)
        wanted[:, opened.rows + self._operands] = (before > 0) & (np.isinf(before) | (len(ports) <= _MOST_TIGHTENED))
        try:
            program = opened.with_vectors(opened.cost, *bounds.copy())
            optimise_bounds(program, relaxer.table, bounds, wanted, relaxer.engine, relaxer.clock)
        except NoPointError:
            return math.inf
        finally:
            relaxer.open(opened)
            self._solves += relaxer.engine.solved.total() - solved
        low, high = bounds[:, opened.rows :]
        lower[rows:], upper[rows:] = np.minimum(low, high), np.maximum(low, high)
        if (low > high)[relaxer.discrete].any() or not relaxer.propagator.tighten(lower, upper):
            return math.inf
        after = (upper - lower)[ports]
        narrower = after < before
        return float((1 - after[narrower] / before[narrower]).max(initial=0.0))
