"""Attend to the strict inequalities of a model: a divisor is not 0, and a step is 1 only beyond its jump.

A relaxation holds their closure, so its point may lie on such an *open edge*, where the model has another value or
none. If the node has no point off the edge, it is empty. Otherwise the points that lead up to the edge are tried.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.methods.branch.local_search import LocalSearch
from voltbound.digital.methods.branch.nodes import Node
from voltbound.digital.methods.branch.parent import Parent
from voltbound.digital.methods.branch.relaxer import Relaxer
from voltbound.digital.model.expression import Expression
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.digital.tolerances import OPEN_EDGE, ROUGH_DOMAIN
from voltbound.numerics.arrays import Floats, Indices, Mask, as_csr

_TOUCHING = 1e-5  # a point this near an edge, as a share of the range or of 1, is on it
_SHRUNK, _INFLATED = 1e-6, 1e-3  # likewise: a range narrower than the first is widened to the second
_ROUNDS = 3  # of pushing the variables away from their edges
_INSETS = (1e-2, 1e-4)  # of the distance that they can reach
_SHARES = tuple(10.0**-k for k in range(1, 13))  # of the way from the edge to a point inside


class Room(NamedTuple):
    """How far from each edge a node's relaxation can get, and a point that is as far from some of them."""

    distances: Floats
    x: Floats | None


class OpenEdges:
    """The open edges of a lifted model, which are known by their numbers."""

    def __init__(self, lifted: Lifted, relaxer: Relaxer, local: LocalSearch) -> None:
        self._lifted, self._relaxer, self._local, edges = lifted, relaxer, local, lifted.open_edges
        self._columns = np.array([edge.column for edge in edges], dtype=np.int64)
        self._switches = np.array([-1 if edge.switch is None else edge.switch for edge in edges], dtype=np.int64)
        self._root = relaxer.program.lower[relaxer.program.rows :], relaxer.program.upper[relaxer.program.rows :]
        self._at, self._stated_sides = np.array([edge.at for edge in edges]), np.array([edge.side for edge in edges])

    def _sides(self, low: Floats, high: Floats) -> Floats:
        """The side of each edge on which the box lies, or 0 if it is on both."""
        found = 1.0 * (low[self._columns] >= self._at) - (
            (high[self._columns] <= self._at) & (low[self._columns] < self._at)
        )
        return np.where(self._stated_sides, self._stated_sides, found)

    def tighten(self, low: Floats, high: Floats) -> bool:
        """Turn off the switches whose variables cannot leave their edges. Return False if that leaves no point."""
        if not len(self._columns):
            return True
        sides = self._sides(low, high)
        stuck = ((sides > 0) & (high[self._columns] <= self._at)) | ((sides < 0) & (low[self._columns] >= self._at))
        if (self._switches[stuck] < 0).any() or low[self._switches[stuck]].any():
            return False
        high[self._switches[stuck]] = 0.0
        return True

    def within(self, low: Floats, high: Floats) -> Indices:
        """The edges that the box reaches, and whose switches may be on."""
        reached = (low[self._columns] <= self._at) & (self._at <= high[self._columns])
        return np.flatnonzero(reached & ((self._switches < 0) | (high[self._switches] > 0)))

    def nearest_term(self, low: Floats, high: Floats) -> Expression | None:
        """The term of the edge around which the box has shrunk most, if it reaches any."""
        if not len(edges := self.within(low, high)):
            return None
        shares = self._units(low, high) / self._units(*self._root)
        return self._lifted.open_edges[edges[shares[edges].argmin()]].term

    def touched(self, x: Floats, low: Floats, high: Floats) -> Indices:
        """The edges on which the point lies."""
        if not len(self._columns):
            return self._columns
        near = np.abs(x[self._columns] - self._at) <= _TOUCHING * self._units(low, high) + self._rounding(x)
        near |= self._shrunk(low, high)
        return np.intersect1d(
            np.flatnonzero(near & ((self._switches < 0) | (x[self._switches] > 0.5))), self.within(low, high)
        )

    def _units(self, low: Floats, high: Floats) -> Floats:
        return np.minimum((high - low)[self._columns], 1.0)

    def _shrunk(self, low: Floats, high: Floats) -> Mask:
        return self._units(low, high) < _SHRUNK * self._units(*self._root)

    def _rounding(self, x: Floats) -> Floats:
        terms = [abs(edge.at) + sum(abs(a * x[j]) for j, a in edge.form) for edge in self._lifted.open_edges]
        return OPEN_EDGE * np.array(terms)

    def children(self, split: Parent, edges: Indices, x: Floats, nearly: bool) -> list[Node] | None:
        """The children of a node whose point x may be on these edges, or None if they call for no split.

        `nearly` says whether x meets the nonconvex terms.
        """
        node, (low, high) = split.node, split.box
        if len(free := edges[(self._switches[edges] >= 0) & (low[self._switches[edges]] == 0)]):
            return split.halves(self._switches[free[0]], 0.5, x)
        if len(across := edges[self._sides(low, high)[edges] == 0]):
            return split.halves(self._columns[across[0]], self._at[across[0]], x)
        if (room := self._room(edges, x, split.lower, split.upper)) is None:
            node.bound = math.inf
            return []
        if split.relaxation.outcome == "optimal" and (nearly or self._local.affordable(False)):
            self._approach(edges, room, x, node.bound, split.lower, split.upper)
        if node.bound >= self._relaxer.incumbent.cutoff:
            split.queue.close(node.bound)
            return []
        if nearly and room.x is not None:  # the way off the edge may need other discrete values
            moves = np.abs(room.x - x) * split.table.discrete
            if moves[j := int(moves.argmax())] > ROUGH_DOMAIN:
                return split.halves(j, (x[j] + room.x[j]) / 2, x)
        return None

    def _room(self, edges: Indices, x: Floats, lower: Floats, upper: Floats) -> Room | None:
        """Push the variables away from these edges, which the box lies beside. None if one cannot leave its edge."""
        relaxer, opened, rows = self._relaxer, self._relaxer.opened, self._relaxer.program.rows
        sides = self._sides(lower[rows:], upper[rows:])
        low, high = self._inflated(edges, lower[rows:], upper[rows:])
        above, below = edges[sides[edges] > 0], edges[sides[edges] < 0]
        np.maximum.at(low, self._columns[above], self._at[above])
        np.minimum.at(high, self._columns[below], self._at[below])
        units = self._units(low, high)
        tolerances, room = OPEN_EDGE * units + self._rounding(x), Room(np.zeros(len(units)), None)
        limits = np.append(opened.lower[: opened.rows], low), np.append(opened.upper[: opened.rows], high)
        limits[1][rows - 1] = upper[rows - 1]
        smooth_terms = opened.smooth_terms and opened.smooth_terms.only(opened.smooth_terms.in_rows)
        program = replace(opened, quadratic=as_csr(opened.quadratic.shape), smooth_terms=smooth_terms)
        try:
            for _ in range(_ROUNDS):
                weights, cost = sides[edges] / units[edges], np.zeros(len(x))
                np.add.at(cost, self._columns[edges], -weights)
                allowed = float(np.abs(weights) @ tolerances[edges])
                relaxer.engine.open(
                    replace(program, cost=cost, lower=limits[0], upper=limits[1], constant=weights @ self._at[edges])
                )
                request = Request(gap=_TOUCHING, absolute_gap=allowed / 2, cutoff=-allowed, rough=True)
                found = relaxer.engine.solve(request, relaxer.clock)
                if found.bound >= -allowed:
                    return None
                if found.outcome == "unbounded" or found.x is None:
                    room.distances[edges] = units[edges]
                    break
                room = Room(np.maximum(room.distances, sides * (found.x[self._columns] - self._at)), found.x)
                left = edges[room.distances[edges] <= _TOUCHING * units[edges]]
                if len(left) in (0, len(edges)):
                    break
                edges = left
        finally:
            relaxer.open(opened)
        return room

    def _inflated(self, edges: Indices, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The box, with its narrow ranges widened if it has shrunk onto an edge, where no network could resolve it."""
        least, most = self._root
        units, shrunk = np.minimum(most - least, 1.0), self._shrunk(low, high)[edges].any()
        margin = _INFLATED * units * (shrunk & (high - low < _INFLATED * units) & ~self._relaxer.table.discrete)
        return np.maximum(low - margin * (low != 0), least), np.minimum(high + margin * (high != 0), most)

    def _approach(self, edges: Indices, room: Room, x: Floats, bound: float, lower: Floats, upper: Floats) -> None:
        """Find a feasible point that is off the edges, and offer those between it and x until one reaches `bound`."""
        incumbent, lifted, rows = self._relaxer.incumbent, self._lifted, self._relaxer.program.rows
        sides, ports = self._sides(lower[rows:], upper[rows:])[edges], rows + self._columns[edges]
        widths = np.minimum((upper - lower)[ports], np.maximum(np.abs(x[self._columns[edges]]), 1.0))
        distances = np.minimum(room.distances[edges], widths)
        for inset in _INSETS:
            low, high, ends = lower.copy(), upper.copy(), self._at[edges] + sides * inset * distances
            low[ports[sides > 0]], high[ports[sides < 0]] = ends[sides > 0], ends[sides < 0]
            if (low <= high).all() and (inside := self._local.run(x, low, high)) is not None:
                break
        else:
            guesses = [x + share * (room.x - x) for share in (*_INSETS, 1.0)] if room.x is not None else []
            for inside in (*guesses, np.clip(x, low[rows:], high[rows:])):
                if incumbent.offer_restored(lifted.point(inside, snapping=False), strictly=True):
                    break
            else:
                return
        edge, inside, before = lifted.rounded(x), lifted.rounded(inside, snapping=False), math.inf
        for share in _SHARES:
            if incumbent.cutoff <= bound:
                break
            if incumbent.offer_restored(lifted.completed(edge + share * (inside - edge)), strictly=True):
                if incumbent.objective >= before:
                    break
                before = incumbent.objective
