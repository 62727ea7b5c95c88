"""Spatial branch and bound for nonconvex rows, and branching on special ordered sets.

A node's relaxation has the envelopes of the terms within its bounds. It is split at a discrete variable, at a set, or
in the range of a variable whose terms are not met.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.methods.branch import ordered_sets
from voltbound.digital.methods.branch.fixing import fix_by_reduced_costs
from voltbound.digital.methods.branch.impasse import FARTHEST, Impasse
from voltbound.digital.methods.branch.local_search import LocalSearch
from voltbound.digital.methods.branch.node_tightening import GOOD_CUT, NodeTightener
from voltbound.digital.methods.branch.nodes import Node
from voltbound.digital.methods.branch.open_edges import OpenEdges
from voltbound.digital.methods.branch.parent import Parent
from voltbound.digital.methods.branch.relaxer import Gaps, Relaxer, requests_for
from voltbound.digital.methods.branch.search import MAX_UNSETTLED, Search
from voltbound.digital.methods.branch.term_splitting import splitting_point, splitting_variable, weights_of
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.trace import Trace
from voltbound.digital.reformulation.envelopes.enveloped import EnvelopedEngine
from voltbound.digital.reformulation.envelopes.growth import Growth
from voltbound.digital.reformulation.envelopes.term_propagation import TermPropagator
from voltbound.digital.reformulation.lifting.lifted import Lifted, OrderedSet
from voltbound.digital.termination import Stop, StoppedError
from voltbound.digital.tolerances import ROUGH_DOMAIN
from voltbound.numerics.arrays import Floats

_NEARLY_MET = 1e-5  # a term's relative error
_EDGE_WEIGHT = 0.5  # every term gets this in the choice of a split, at a node that may hold a pole
_MET = 1e-9  # a member of a set that is no larger counts as 0
_ROOT_ROUNDS = 4  # of bound tightening, which is repeated while it makes a good cut
_LAST_NODES = 300  # at least, once a node has been given up


class FactorableSearch(Search):
    """The tree search for a lifted model with terms or sets. The program's last row is its linear objective, if any."""

    def __init__(
        self,
        relaxer: Relaxer,
        engine: EnvelopedEngine,
        lifted: Lifted,
        options: Options,
        known_bound: float,
        watch: Callable[[Search], None],
        log_level: int,
    ) -> None:
        program, terms = relaxer.program, engine.terms
        relaxer.propagator = TermPropagator(program, relaxer.table, terms)
        super().__init__(relaxer, options, known_bound, watch, log_level)
        self._engine, self._terms, self._lifted = engine, terms, lifted
        self._local = LocalSearch(relaxer, engine, lifted.sets, requests_for(options)["prove"])
        self._convex, self._plunging = False, not options.plain
        self._operands, self._root_box = np.union1d(terms.left, terms.right), (program.lower, program.upper)
        self._has_ceiling = program.matrix.indptr[-1] > program.matrix.indptr[-2] and not options.plain
        self._tightener, self._edges = NodeTightener(relaxer, self._operands), OpenEdges(lifted, relaxer, self._local)
        self._impasse = Impasse(lifted, self._edges)
        self._growth = Growth(
            lifted.inner_model or lifted.model, program.lower[self._rows :], program.upper[self._rows :]
        )

    def run(self, trace: Trace | None = None) -> Stop:
        limit, stop = self.options.node_limit, super().run(trace)
        stop = "stalled" if stop == "node_limit" and self.nodes < limit else stop
        if stop != "converged" and (cause := self._impasse.cause(self.bound)):
            raise StoppedError(stop, cause)
        return stop

    def _propagate(self, node: Node, lower: Floats, upper: Floats) -> bool:
        cutoff, tighten = self.incumbent.cutoff, self.relaxer.propagator.tighten
        low, high = lower[self._rows :], upper[self._rows :]
        # A far-off point of a model that may be unbounded would only push the search out after it.
        if self._has_ceiling and abs(cutoff) < (FARTHEST if node.bound == -math.inf else math.inf):
            upper[self._rows - 1] = cutoff - self.relaxer.program.constant
            self.queue.close(cutoff)
        if not tighten(lower, upper):
            return False
        if self._growth.tighten(low, high, cutoff):
            self.queue.close(cutoff)
            if (low > high).any() or not tighten(lower, upper):
                return False
        return self._edges.tighten(low, high)

    def _improve_root(self, node: Node, root: Relaxation, lower: Floats, upper: Floats) -> Relaxation:
        self._root_box = lower.copy(), upper.copy()
        for _ in range(math.ceil(_ROOT_ROUNDS * self.relaxer.thrift) * self.options.presolve):
            if root.bound >= self.incumbent.cutoff or not len(self._operands):
                break
            self._search_locally(root, lower, upper)
            if root.bound >= self.incumbent.cutoff:
                break
            if (cut := self._tighten(node, lower, upper)) == math.inf:
                return Relaxation("cutoff", self.incumbent.cutoff)
            self._root_box = lower.copy(), upper.copy()
            root = self.relaxer.solve(lower, upper, "branch", root.start, root.bound)
            if cut < GOOD_CUT:
                break
        return super()._improve_root(node, root, lower, upper)

    def _tighten(self, node: Node, lower: Floats, upper: Floats) -> float:
        return self._tightener.tighten(lower, upper) if self._propagate(node, lower, upper) else math.inf

    def _examine(self, node: Node, relaxation: Relaxation) -> Gaps | None:
        if relaxation.outcome != "unbounded":
            return super()._examine(node, relaxation)
        moved = self._moved(relaxation)
        self.unbounded |= not (moved[0].any() or moved[1])
        return None

    def _moved(self, relaxation: Relaxation) -> tuple[Floats, list[OrderedSet]]:
        """The terms, by a weight of 1, and the sets that a relaxation's ray runs through."""
        assert relaxation.ray is not None
        moves, terms = relaxation.ray != 0, self._terms
        sets = [ordered for ordered in self._lifted.sets if moves[list(ordered.columns)].any()]
        return 1.0 * (moves[terms.result] | moves[terms.left] | moves[terms.right]), sets

    def _relative_error(self, x: Floats) -> float:
        return max(
            [self._local.relative_error(x), *(ordered_sets.violation(ordered, x) for ordered in self._lifted.sets)]
        )

    def _needs_accurate_solve(self, relaxation: Relaxation, gaps: Gaps) -> bool:
        if relaxation.outcome != "optimal" or relaxation.x is None:
            return False
        if relaxation.objective > self.incumbent.cutoff - self.options.allowed_gap(relaxation.objective):
            return True
        return super()._needs_accurate_solve(relaxation, gaps) and self._relative_error(relaxation.x) < _NEARLY_MET

    def _offer_point(self, relaxation: Relaxation, gaps: Gaps, lower: Floats, upper: Floats) -> None:
        assert relaxation.x is not None
        nearly = self._relative_error(relaxation.x) < _NEARLY_MET
        if nearly and self.incumbent.offer(relaxation.x, strictly=True):
            if relaxation.bound >= self.incumbent.cutoff:
                return
        elif not nearly and self._lifted.model.nonlinear.keys() <= {OBJECTIVE}:  # only the objective is nonconvex
            self.incumbent.offer(relaxation.x, strictly=True)
        self._search_locally(relaxation, lower, upper, nearly)

    def _seek_points(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> None:
        super()._seek_points(relaxation, lower, upper)
        self._search_locally(relaxation, lower, upper)

    def _offer_centre(self, low: Floats, high: Floats) -> None:
        """Try the middle of a box whose relaxation gave no point."""
        self.incumbent.offer(np.where(np.isinf(high - low), np.clip(0.0, low, high), (low + high) / 2), strictly=True)

    def _search_locally(self, relaxation: Relaxation, lower: Floats, upper: Floats, promising: bool = False) -> None:
        if self._local.affordable(promising):
            x = np.ones(self.relaxer.program.variables) if relaxation.x is None else relaxation.x
            self._local.run(np.clip(x, lower[self._rows :], upper[self._rows :]), *self._root_box)

    def _children(self, node: Node, parent: Relaxation, gaps: Gaps | None, lower: Floats, upper: Floats) -> list[Node]:
        relaxer, terms, cutoff = self.relaxer, self._terms, self.incumbent.cutoff
        split = Parent(node, parent, lower, upper, self.queue, relaxer.table)
        (low, high), x = split.box, parent.x
        if parent.outcome == "unbounded":
            return self._children_of_ray(split)
        if gaps is not None and gaps.depth.max() > ROUGH_DOMAIN and parent.outcome == "optimal":
            return super()._children(node, parent, gaps, lower, upper)
        if parent.slopes is not None and cutoff < math.inf and not self.options.plain:
            slopes = parent.slopes, parent.slope_bound
            self.queue.close(fix_by_reduced_costs(relaxer.table, self._operands, *slopes, cutoff, low, high))
        if x is None or parent.outcome != "optimal":
            self._offer_centre(low, high)
            x, weights = np.clip(0.0 if x is None else x, low, high), np.ones(len(terms.result))
            if np.isfinite(high - low)[self._operands].all():
                x[self._operands] = (low + high)[self._operands] / 2
        else:
            weights = weights_of(self._local.errors(x)[0], x[terms.result], self._engine.prices)
        broken = [ordered for ordered in self._lifted.sets if ordered_sets.violation(ordered, x) > _MET]
        if (children := split.at_set(broken, x)) is not None:
            return children
        if len(
            edges := self._edges.touched(x, low, high) if parent.outcome == "optimal" else self._edges.within(low, high)
        ):
            if (children := self._edges.children(split, edges, x, self._relative_error(x) < _NEARLY_MET)) is not None:
                return children
            weights = weights + _EDGE_WEIGHT
        if self.options.presolve and node.repeats < 2 and self._tightener.affordable and weights.any():
            self._tightener.note(cut := self._tighten(node, lower, upper))
            if cut == math.inf:
                return []
            if cut >= GOOD_CUT:
                changes = self.queue.changes(lower, upper)
                return [Node(node.bound, changes=changes, start=parent.start, repeats=node.repeats + 1)]
        if (children := self._split(split, x, weights)) is None and (
            children := split.at_set(self._lifted.sets, x)
        ) is None:
            self.incumbent.offer(x)
            self._offer_centre(low, high)
            if not (children := super()._children(node, parent, gaps, lower, upper)):
                self._give_up(node, low, high)
        return children or []

    def _children_of_ray(self, split: Parent) -> list[Node]:
        """Split what the ray runs through. If the bounds make all that exact, a point of this node proves the ray."""
        node, parent, lower, upper, (low, high) = split.node, split.relaxation, split.lower, split.upper, split.box
        assert parent.ray is not None
        (weights, sets), x = self._moved(parent), np.clip(0.0, low, high)
        if self.incumbent.x is None:
            self._search_locally(parent, lower, upper)
        self._offer_centre(low, high)
        if (children := split.at_set(sets, parent.ray)) is not None:
            return children
        exact = (self._terms.left != self._terms.right) & (
            (low == high)[self._terms.left] | (low == high)[self._terms.right]
        )
        proven = exact[weights > 0].all()
        if not proven and len(edges := self._edges.within(low, high)):
            if (children := self._edges.children(split, edges, x, nearly=False)) is not None:
                return children
            weights = weights + _EDGE_WEIGHT
        if (children := self._split(split, x, weights)) is not None:
            return children
        self.unbounded = bool(proven) and self._local.run(x, lower, upper, optimising=False) is not None
        children = [node] if self.unbounded else split.at_set(self._lifted.sets, x)
        if children is None and not (children := super()._children(node, parent, None, lower, upper)):
            self._give_up(node, low, high)
        return children or []

    def _split(self, split: Parent, x: Floats, weights: Floats) -> list[Node] | None:
        """The children of a split for the terms with these weights, or None if no range is wide enough."""
        terms, (low, high), originals = self._terms, split.box, len(self._lifted.model.names)
        root_widths = (self._root_box[1] - self._root_box[0])[self._rows :]
        if (j := splitting_variable(terms, weights, split.table.discrete, low, high, root_widths, originals)) is None:
            return None
        # A product of 0 is a set of its two factors.
        null = (low[terms.result] >= 0) & (high[terms.result] <= 0) & (terms.left != terms.right) & (weights > 0)
        if len(found := np.flatnonzero(null & ((terms.left == j) | (terms.right == j)))):
            pair = sorted((terms.left[found[0]], terms.right[found[0]]), key=lambda k: abs(x[k]))
            return split.zeroed((np.array(pair[:1]), np.array(pair[1:])))
        at = splitting_point(x[j], low[j], high[j])
        if math.isinf(high[j] - low[j]):
            at = at if abs(at) < FARTHEST else math.copysign(FARTHEST, at)
            if not self._impasse.may_go_outward(j, low, high):
                self.queue.close(split.node.bound)
                self._give_up(split.node, low, high)
                return []
        return split.halves(j, at, x)

    def _process(self, node: Node) -> list[Node]:
        children = super()._process(node)
        if node.unsettled > MAX_UNSETTLED:
            lower, upper = self.queue.port_bounds(node)
            self._propagate(node, lower, upper)
            self._give_up(node, lower[self._rows :], upper[self._rows :], ending=node.bound == -math.inf)
        return children

    def _give_up(self, node: Node, low: Floats, high: Floats, ending: bool = True) -> None:
        """Note why a node was closed below the cutoff. If no proof is likely now, only a few more nodes follow."""
        if node.bound < self.incumbent.cutoff and self._impasse.note(low, high) and ending:
            last = self.nodes + max(_LAST_NODES, self.nodes // 2)
            self.options = replace(self.options, node_limit=min(self.options.node_limit, last))
