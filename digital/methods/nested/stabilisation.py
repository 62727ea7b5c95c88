"""In-out separation (Ben-Ameur and Neto, 2007): try a point between the master's answer and the best one so far.

The master's own answers leap from corner to corner, where the children's multipliers are not unique and give weak cuts.
Any feasible point will do for the root, since its imbalance is measured from the master's bound.
"""

import math
from dataclasses import replace

from voltbound.digital.methods.nested.visits import NodeSolver, Visit, violation
from voltbound.digital.tolerances import FEASIBILITY
from voltbound.numerics.arrays import Floats

_PATIENCE = 12  # rounds with the master's own answers, in which most small models end at a vertex
_STEP = 0.3  # toward the master's answer


class Stabiliser:
    def __init__(self, solver: NodeSolver) -> None:
        self._solver, self._value, self._rounds, self._missed = solver, math.inf, 0, False
        self._centre: Floats | None = None
        self.has_moved = False  # whether the root's point is other than the master's

    def move(self, root: Visit) -> None:
        """Move the root's point toward the centre, unless the last such point gave no cut."""
        self.has_moved, node, centre = False, root.node, self._centre
        if self._rounds < _PATIENCE or self._missed or root.values is None or centre is None or not node.fan:
            return
        values, pool = centre + _STEP * (root.values - centre), self._solver.pools[node.fan]
        if violation(node.matrix, [replace(root, values=values)]) <= FEASIBILITY * self._solver.looseness:
            root.values, root.cost, self.has_moved = values, node.constant + float(node.cost @ values), True
            root.estimate = pool.floor(values[: pool.slopes.shape[1]])

    def note(self, values: Floats, value: float, gave_a_cut: bool) -> None:
        """Record a point at which every child is feasible, with the cost that they give it."""
        self._rounds, self._missed = self._rounds + 1, self.has_moved and not gave_a_cut
        if value < self._value:
            self._centre, self._value = values, value
