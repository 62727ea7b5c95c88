"""The search of a larger discrete model, which learns from conflicts, and searches parts of itself on smaller networks.

A *restart* goes on with what presolve leaves once reduced costs have fixed many variables. A *neighbourhood* of the
relaxation's point, or of where it agrees with the best point, is searched for a better one (Berthold's RENS, and the
RINS of Danna, Rothberg and Le Pape).
"""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.methods.branch.conflicts import Conflicts
from voltbound.digital.methods.branch.fixing import fix_by_reduced_costs
from voltbound.digital.methods.branch.incumbent import RestrictedIncumbent
from voltbound.digital.methods.branch.nodes import Node
from voltbound.digital.methods.branch.relaxer import Gaps, Relaxer
from voltbound.digital.methods.branch.search import Search
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.trace import Trace
from voltbound.digital.mip.presolve.reduction import Reduction, presolve
from voltbound.digital.termination import NoPointError, Stop
from voltbound.digital.tolerances import ROUGH_DOMAIN
from voltbound.numerics.arrays import Floats

_log = logging.getLogger(__name__)

FEWEST_DISCRETE = 50  # a smaller search is over before any of this would pay
# A restart needs this share of the discrete variables fixed, and more after so many nodes, as it loses the tree.
_RESTART_SHARE, _RESTART_NODES = 0.15, 200
# A neighbourhood fixes at least this share of the integers, keeps at most this share of the nonzeros, and gets so many
# nodes. Up to this many follow one another while they find better points.
_FIXED_SHARE, _KEPT_SHARE, _NEIGHBOURHOOD_NODES, _IN_A_ROW = 0.5, 0.7, 100, 3
# They may take this many relaxations, and this share of the others. One counts by the size of its network.
_BASE_BUDGET, _BUDGET_SHARE, _RUN_OVERHEAD, _LEAST_SIZE = 100, 0.2, 20, 0.1
_LEAST_INTERVAL, _INTERVAL_SHARE = 20, 0.25  # the nodes between two attempts, and their share of those so far


class _Box(NamedTuple):
    """Bounds on all ports, and a bound on the objective outside them."""

    lower: Floats
    upper: Floats
    outside: float = math.inf


class _RestartError(Exception):
    """Leaves a search, with a `_Box`."""


class RestrictingSearch(Search):
    """The tree search, with conflicts, restarts and neighbourhoods. That of a neighbourhood is `nested`."""

    def __init__(
        self,
        relaxer: Relaxer,
        options: Options,
        known_bound: float,
        watch: Callable[[Search], None],
        log_level: int,
        nested: bool = False,
    ) -> None:
        super().__init__(relaxer, options, known_bound, watch, log_level)
        self._nested, self._spent, self._due = nested, 0.0, 0.0
        self._conflicts = Conflicts(relaxer.table, relaxer.discrete) if self._discrete else None
        self._trace: Trace | None = None
        self._restarted: Search | None = None
        self._root_box: _Box | None = None
        self._fixed_at = math.inf  # the cutoff at which a restart was last considered

    @property
    def bound(self) -> float:
        return self._restarted.bound if self._restarted else super().bound

    def run(self, trace: Trace | None = None) -> Stop:
        self._trace = trace
        try:
            return super().run(trace)
        except _RestartError as restart:
            return self._restart(*restart.args)

    def _propagate(self, node: Node, lower: Floats, upper: Floats) -> bool:
        if not super()._propagate(node, lower, upper):
            return False
        self._box, cutoff = (lower[self._rows :], upper[self._rows :]), self.incumbent.cutoff
        if not (self._conflicts and (changed := self._conflicts.tighten(*self._box, cutoff))):
            return True
        self.queue.close(cutoff)
        return changed > 0 and self.relaxer.propagator.tighten(lower, upper)

    def _examine(self, node: Node, relaxation: Relaxation) -> Gaps | None:
        if self._conflicts and relaxation.bound >= self.incumbent.cutoff and self.relaxer.slopes_are_global:
            self._conflicts.add(relaxation, *self._box)
        return super()._examine(node, relaxation)

    def _seek_points(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> None:
        if not self.nodes:
            self._root_box = _Box(lower.copy(), upper.copy())
        self._consider_restart(relaxation)
        affordable = self._spent <= _BASE_BUDGET * self.relaxer.thrift + _BUDGET_SHARE * self.relaxer.solves
        due = affordable and self.nodes >= self._due and not self._nested and relaxation.outcome == "optimal"
        if due and (not self.nodes or self.incumbent.found_at is None):
            self._search_near(relaxation, None)
        if self.nodes or self.incumbent.found_at is None:
            super()._seek_points(relaxation, lower, upper)
        self._consider_restart(relaxation)
        for _ in range(_IN_A_ROW * due):
            self._due, best = self.nodes + max(_LEAST_INTERVAL, _INTERVAL_SHARE * self.nodes), self.incumbent.found_at
            if best is None or not self._search_near(relaxation, best):
                break
            self._consider_restart(relaxation)

    def _fixed_root(self) -> _Box | None:
        """The root's bounds after fixing by its reduced costs."""
        root, relaxer, cutoff = self.root, self.relaxer, self.incumbent.cutoff
        if not (root and self._root_box) or root.slopes is None:
            return None
        lower, upper, outside = self._root_box.lower.copy(), self._root_box.upper.copy(), math.inf
        if cutoff < math.inf:
            low, high = lower[self._rows :], upper[self._rows :]
            outside = fix_by_reduced_costs(
                relaxer.table, relaxer.discrete, root.slopes, root.slope_bound, cutoff, low, high
            )
        return _Box(lower, upper, outside)

    def _consider_restart(self, relaxation: Relaxation) -> None:
        cutoff, ports = self.incumbent.cutoff, self._rows + self.relaxer.discrete
        if len(ports) < FEWEST_DISCRETE or not relaxation.bound < cutoff < self._fixed_at:
            return
        self._fixed_at = cutoff
        if box := self._fixed_root():
            self.relaxer.propagator.tighten(lower := box.lower.copy(), upper := box.upper.copy())
            if (lower[ports] == upper[ports]).mean() >= _RESTART_SHARE * math.sqrt(max(self.nodes / _RESTART_NODES, 1)):
                raise _RestartError(box)

    def _restart(self, box: _Box) -> Stop:
        earlier, bound = self.nodes + 1, self.bound

        def watch(search: Search) -> None:
            self.nodes = earlier + search.nodes
            self.watch(self)

        self.queue.clear()
        self.queue.close(box.outside)
        self.nodes, self._current = earlier, Node(bound)
        if not (reduction := self._reduced(box)):
            self._current = None
            self.watch(self)
            return "converged" if self.queue.bound >= self.incumbent.cutoff else "stalled"
        program = reduction.program
        _log.log(self._log_level, "Restart: fixing leaves rows %d and columns %d", program.rows, program.variables)
        options = replace(self.options, node_limit=self.options.node_limit - earlier)
        self._restarted = inner = self._search_of(reduction, options, bound, watch, self._nested)
        inner.queue.close(box.outside)
        inner.share = self.share
        if self._trace:
            self._trace.restrict(reduction.kept, ~reduction.postsolve.dropped)
        return inner.run(self._trace)

    def _search_near(self, relaxation: Relaxation, best: Floats | None) -> bool:
        """Fix the integers that the relaxation has at their values in `best`, or else at any whole value, and search.

        Return whether that gave a better point.
        """
        relaxer, x, before = self.relaxer, relaxation.x, self.incumbent.objective
        if x is None or relaxation.bound >= self.incumbent.cutoff or not (box := self._fixed_root()):
            return False
        low, high, whole = box.lower[self._rows :], box.upper[self._rows :], relaxer.table.integer
        gaps = relaxer.gaps(x)
        values, *others = (np.rint(x), gaps.below, gaps.above) if best is None else (best, low, high)
        fixed = gaps.depth <= ROUGH_DOMAIN if best is None else np.abs(x - best) <= ROUGH_DOMAIN
        if fixed[whole].sum() <= _FIXED_SHARE * whole.sum():
            return False
        low[whole], high[whole] = [np.clip(np.where(fixed, values, side), low, high)[whole] for side in others]
        self._spent += _RUN_OVERHEAD
        reduction = self._reduced(box)
        if reduction and (size := reduction.program.nonzeros / max(relaxer.opened.nonzeros, 1)) <= _KEPT_SHARE:
            solved, names = (
                relaxer.engine.solved.total(),
                (self._trace.names, self._trace.row_names) if self._trace else ((), ()),
            )
            options = replace(self.options, node_limit=_NEIGHBOURHOOD_NODES)
            if self._trace:
                self._trace.restrict(reduction.kept, ~reduction.postsolve.dropped)
            self._search_of(reduction, options, -math.inf, lambda _: self.watch(self), nested=True).run()
            if self._trace:
                self._trace.rename(*names)
            self._spent += (relaxer.engine.solved.total() - solved) * max(size, _LEAST_SIZE)
            relaxer.open(relaxer.opened)
        return self.incumbent.objective < before

    def _reduced(self, box: _Box) -> Reduction | None:
        """Presolve the program within the box, with the root's cuts. Return None if that leaves nothing to search."""
        opened = self.relaxer.opened
        lower = np.concatenate([opened.lower[: opened.rows], box.lower[self._rows :]])
        upper = np.concatenate([opened.upper[: opened.rows], box.upper[self._rows :]])
        try:
            reduction = presolve(opened.with_vectors(opened.cost, lower, upper), self.relaxer.table)
        except NoPointError:
            return None
        assert reduction  # a discrete program always has one
        if reduction.program.variables:
            return reduction
        self.incumbent.offer(reduction.values)
        return None

    def _search_of(
        self, reduction: Reduction, options: Options, bound: float, watch: Callable[[Search], None], nested: bool
    ) -> "RestrictingSearch":
        relaxer = self.relaxer.on(reduction.program, reduction.table, RestrictedIncumbent(self.incumbent, reduction))
        inner = RestrictingSearch(relaxer, options, bound, watch, logging.DEBUG if nested else self._log_level, nested)
        inner.pseudocosts.inherit(self.pseudocosts, reduction.kept)
        return inner
