"""Say why a search of nonconvex terms cannot close some node, where that is no matter of accuracy."""

import math

import numpy as np

from voltbound.digital.methods.branch.open_edges import OpenEdges
from voltbound.digital.reformulation.fixed_variables import in_nonlinear_terms
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.numerics.arrays import Floats

_MOST_OUTWARD_SPLITS, FARTHEST = 1000, 1e9  # infinite ranges are split so often, and so far out


class Impasse:
    """Follows the search's way outward, and keeps the cause of the last node that it gave up."""

    def __init__(self, lifted: Lifted, edges: OpenEdges) -> None:
        self._names, self._edges = lifted.model.names, edges
        self._curved = np.flatnonzero(in_nonlinear_terms(lifted.model))
        self._members = np.array([j for term in lifted.terms for j in term[:3]], dtype=np.int64)
        self._outward_splits = 0
        self._given_up: str | None = None
        self._suspected: str | None = None

    def cause(self, bound: float) -> str | None:
        """Why the search has no better bound than this one."""
        return (self._suspected if bound == -math.inf else None) or self._given_up

    def may_go_outward(self, j: int, low: Floats, high: Floats) -> bool:
        """Count a split of variable j's infinite range, and say whether it may be made."""
        self._outward_splits, self._suspected = self._outward_splits + 1, self._within(low, high)
        return (
            self._outward_splits <= _MOST_OUTWARD_SPLITS and not FARTHEST <= min(abs(low[j]), abs(high[j])) < math.inf
        )

    def note(self, low: Floats, high: Floats) -> bool:
        """Note that this box was given up, and say whether that has a cause."""
        cause = self._within(low, high)
        self._given_up = cause or self._given_up
        return cause is not None

    def _within(self, low: Floats, high: Floats) -> str | None:
        if len(open_ := self._curved[np.isinf(high - low)[self._curved]]):
            name = self._names[open_[0]]
            return f"{name!r} is in a nonconvex term and has no bound, so points far away may be better"
        if (term := self._edges.nearest_term(low, high)) is not None:
            return f"the term {term!r} could not be bounded near a pole or a jump, so points there may be better"
        if (np.maximum(-low, high) >= FARTHEST)[self._members].any():
            return f"a part of a nonconvex term may pass {FARTHEST:g} within the bounds, which is too large for a proof"
        return None
