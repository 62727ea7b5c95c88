"""Spatial branch and bound for nonconvex rows, and branching on special ordered sets.

A node's relaxation has the envelopes of the terms within its bounds. It is split at a discrete variable, at a set, or
in the range of a variable whose terms are not met.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from voltbound.circuits.numerics.arrays import Floats, Indices
from voltbound.circuits.smooth_terms import OBJECTIVE
from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.methods.branch import ordered_sets
from voltbound.digital.methods.branch.fixing import fix_by_reduced_costs
from voltbound.digital.methods.branch.local_search import LocalSearch
from voltbound.digital.methods.branch.nodes import Branch, Node
from voltbound.digital.methods.branch.relaxer import Gaps, Relaxer, requests_for
from voltbound.digital.methods.branch.search import Search
from voltbound.digital.methods.branch.splitting import within_box
from voltbound.digital.methods.branch.term_splitting import splitting_point, splitting_variable, weights_of
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.trace import Trace
from voltbound.digital.reformulation.envelopes.bound_tightening import optimise_bounds
from voltbound.digital.reformulation.envelopes.enveloped import EnvelopedEngine
from voltbound.digital.reformulation.envelopes.term_propagation import TermPropagator
from voltbound.digital.reformulation.fixed_variables import in_nonlinear_terms
from voltbound.digital.reformulation.lifting.lifted import Lifted, OrderedSet
from voltbound.digital.termination import NoPointError, Stop, StoppedError
from voltbound.digital.tolerances import ROUGH_DOMAIN

_NEARLY_MET = 1e-5  # a term's relative error
_MET = 1e-9  # a member of a set that is no larger counts as 0
# The local search may take this many programs, and this share of the others.
_BASE_BUDGET, _BUDGET_SHARE = 30, 0.15
# Bound tightening is repeated at the root while some range loses this share. In the tree it may take a share of the
# relaxations that grows with the share of its rounds that cut so much.
_ROOT_ROUNDS, _GOOD_CUT, _TIGHTENING_SHARE, _MOST_TIGHTENED = 4, 0.3, 1.5, 100
# Infinite ranges are split so often and so far out. Then the search ends, after so many more nodes.
_MOST_OUTWARD_SPLITS, _FARTHEST, _LAST_NODES = 1000, 1e9, 300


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
        self._local = LocalSearch(relaxer, engine, lifted.sets, requests_for(options)["prove"]._replace(rough=True))
        self._convex, self._plunging = False, not options.plain
        self._operands, self._root_box = np.union1d(terms.left, terms.right), (program.lower, program.upper)
        self._has_ceiling = program.matrix.indptr[-1] > program.matrix.indptr[-2] and not options.plain
        self._tightenings, self._good_tightenings, self._tightening_solves = 0, 0, 0
        self._outward_splits, self._unbounded_variable, self._gave_up = 0, -1, False

    def run(self, trace: Trace | None = None) -> Stop:
        limit, stop = self.options.node_limit, super().run(trace)
        if stop == "converged" or not (self._gave_up or (self._outward_splits and self.bound == -math.inf)):
            return stop
        model, j = self._lifted.model, self._unbounded_variable
        if j >= len(model.names):
            lower, upper = (side[self._rows :][: len(model.names)] for side in self._root_box)
            j = int(np.argmax(np.isinf(upper - lower) & in_nonlinear_terms(model)))
        cause = f"{model.names[j]!r} is in a nonconvex term and has no bound, so points far away may be better"
        raise StoppedError("stalled" if stop == "node_limit" and self.nodes < limit else stop, cause)

    def _propagate(self, node: Node, lower: Floats, upper: Floats) -> bool:
        # A far-off point of a model that may be unbounded would only push the search out after it.
        if self._has_ceiling and abs(self.incumbent.cutoff) < (_FARTHEST if node.bound == -math.inf else math.inf):
            upper[self._rows - 1] = self.incumbent.cutoff - self.relaxer.program.constant
            self.queue.close(self.incumbent.cutoff)
        return self.relaxer.propagator.tighten(lower, upper)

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
            if cut < _GOOD_CUT:
                break
        return super()._improve_root(node, root, lower, upper)

    def _tighten(self, node: Node, lower: Floats, upper: Floats) -> float:
        """Push each operand both ways on the engine. Return the largest share cut off, or infinity for all of it."""
        relaxer, rows, ports = self.relaxer, self._rows, self._rows + self._operands
        if not self._propagate(node, lower, upper):
            return math.inf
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
            self._tightening_solves += relaxer.engine.solved.total() - solved
        low, high = bounds[:, opened.rows :]
        lower[rows:], upper[rows:] = np.minimum(low, high), np.maximum(low, high)
        if (low > high)[relaxer.discrete].any() or not relaxer.propagator.tighten(lower, upper):
            return math.inf
        after = (upper - lower)[ports]
        narrower = after < before
        return float((1 - after[narrower] / before[narrower]).max(initial=0.0))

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

    def _search_locally(self, relaxation: Relaxation, lower: Floats, upper: Floats, promising: bool = False) -> None:
        budget = _BASE_BUDGET * self.relaxer.thrift + _BUDGET_SHARE * (1 + 3 * promising) * self.relaxer.solves
        if self._local.solves <= budget:
            x = np.ones(self.relaxer.program.variables) if relaxation.x is None else relaxation.x
            self._local.run(np.clip(x, lower[self._rows :], upper[self._rows :]), *self._root_box)

    def _children(self, node: Node, parent: Relaxation, gaps: Gaps | None, lower: Floats, upper: Floats) -> list[Node]:
        relaxer, terms, cutoff = self.relaxer, self._terms, self.incumbent.cutoff
        low, high, x = lower[self._rows :], upper[self._rows :], parent.x
        if parent.outcome == "unbounded":
            return self._children_of_ray(node, parent, lower, upper)
        if gaps is not None and gaps.depth.max() > ROUGH_DOMAIN and parent.outcome == "optimal":
            return super()._children(node, parent, gaps, lower, upper)
        if parent.slopes is not None and cutoff < math.inf and not self.options.plain:
            slopes = parent.slopes, parent.slope_bound
            self.queue.close(fix_by_reduced_costs(relaxer.table, self._operands, *slopes, cutoff, low, high))
        if x is None or parent.outcome != "optimal":
            x, weights = np.clip(0.0 if x is None else x, low, high), np.ones(len(terms.result))
            if np.isfinite(high - low)[self._operands].all():
                x[self._operands] = (low + high)[self._operands] / 2
        else:
            weights = weights_of(self._local.errors(x)[0], x[terms.result], self._engine.prices)
        broken = [ordered for ordered in self._lifted.sets if ordered_sets.violation(ordered, x) > _MET]
        if (children := self._split_set(node, parent, broken, x, lower, upper)) is not None:
            return children
        if self._may_tighten(node) and weights.any():
            cut = self._tighten(node, lower, upper)
            self._tightenings, self._good_tightenings = (
                self._tightenings + 1,
                self._good_tightenings + (cut >= _GOOD_CUT),
            )
            if cut == math.inf:
                return []
            if cut >= _GOOD_CUT:
                changes = self.queue.changes(lower, upper)
                return [Node(node.bound, changes=changes, start=parent.start, repeats=node.repeats + 1)]
        children = self._split(node, parent, x, weights, lower, upper)
        if children is None:
            children = self._split_set(node, parent, self._lifted.sets, x, lower, upper)
        if children is None:
            self.incumbent.offer(x)
            return super()._children(node, parent, gaps, lower, upper)
        return children

    def _may_tighten(self, node: Node) -> bool:
        success = (self._good_tightenings + 1) / (self._tightenings + 2)
        budget = _TIGHTENING_SHARE * success * self.relaxer.thrift * self.relaxer.solves
        return self.options.presolve and node.repeats < 2 and self._tightening_solves < budget

    def _children_of_ray(self, node: Node, parent: Relaxation, lower: Floats, upper: Floats) -> list[Node]:
        """Split what the ray runs through. If the bounds make all that exact, a point of this node proves the ray."""
        assert parent.ray is not None
        low, high, (weights, sets) = lower[self._rows :], upper[self._rows :], self._moved(parent)
        x = np.clip(0.0, low, high)
        if self.incumbent.x is None:
            self._search_locally(parent, lower, upper)
        if (children := self._split_set(node, parent, sets, parent.ray, lower, upper)) is not None:
            return children
        if (children := self._split(node, parent, x, weights, lower, upper)) is not None:
            return children
        fixed, terms = low == high, self._terms
        exact = (terms.left != terms.right) & (fixed[terms.left] | fixed[terms.right])
        self.unbounded = bool(exact[weights > 0].all()) and self._local.run(x, lower, upper, optimising=False)
        children = [node] if self.unbounded else self._split_set(node, parent, self._lifted.sets, x, lower, upper)
        return super()._children(node, parent, None, lower, upper) if children is None else children

    def _split_set(
        self, node: Node, parent: Relaxation, sets: Sequence[OrderedSet], x: Floats, lower: Floats, upper: Floats
    ) -> list[Node] | None:
        """The children of a split of the set that x breaks most, or None if the bounds keep them all."""
        low, high = lower[self._rows :], upper[self._rows :]
        if not (sets := [ordered for ordered in sets if not ordered_sets.is_decided(ordered, low, high)]):
            return None
        worst = max(sets, key=lambda ordered: ordered_sets.violation(ordered, x))
        return self._zeroed(node, parent, ordered_sets.zeroed_sides(worst, x, low, high), lower, upper)

    def _zeroed(
        self, node: Node, parent: Relaxation, sides: tuple[Indices, Indices], lower: Floats, upper: Floats
    ) -> list[Node]:
        children = []
        for columns in sides:
            low, high = lower.copy(), upper.copy()
            if ordered_sets.zero(self._rows + columns, low, high):
                branch = Branch(int(columns[0]), up=False, value=0.0, share=0.0, objective=0.0)
                children.append(Node(node.bound, self.queue.changes(low, high), branch, parent.start, node.unsettled))
        return children

    def _split(
        self, node: Node, parent: Relaxation, x: Floats, weights: Floats, lower: Floats, upper: Floats
    ) -> list[Node] | None:
        """The children of a split for the terms with these weights, or None if no range is wide enough."""
        terms, table, rows = self._terms, self.relaxer.table, self._rows
        low, high, root_widths = lower[rows:], upper[rows:], (self._root_box[1] - self._root_box[0])[rows:]
        if (j := splitting_variable(terms, weights, table.discrete, low, high, root_widths)) is None:
            return None
        # A product of 0 is a set of its two factors.
        null = (low[terms.result] >= 0) & (high[terms.result] <= 0) & (terms.left != terms.right) & (weights > 0)
        if len(found := np.flatnonzero(null & ((terms.left == j) | (terms.right == j)))):
            pair = sorted((terms.left[found[0]], terms.right[found[0]]), key=lambda k: abs(x[k]))
            return self._zeroed(node, parent, (np.array(pair[:1]), np.array(pair[1:])), lower, upper)
        at = splitting_point(x[j], low[j], high[j])
        if math.isinf(high[j] - low[j]):
            self._outward_splits, self._unbounded_variable = self._outward_splits + 1, j
            nearest = min(abs(low[j]), abs(high[j]))
            at = at if abs(at) < _FARTHEST else math.copysign(_FARTHEST, at)
            if self._outward_splits > _MOST_OUTWARD_SPLITS or _FARTHEST <= nearest < math.inf:
                self.queue.close(node.bound)
                if not self._gave_up:
                    self.options = replace(
                        self.options, node_limit=min(self.options.node_limit, self.nodes + _LAST_NODES)
                    )
                self._gave_up = True
                return []
        split, changes = within_box(table, j, below=at, above=at, high=high[j]), self.queue.changes(lower, upper)
        sides = [(False, split.below), (True, split.above)]
        return [
            Node(node.bound, changes, Branch(j, up, value, share=0.0, objective=0.0), parent.start, node.unsettled)
            for up, value in (sides if x[j] <= at else sides[::-1])
            if low[j] <= value <= high[j]
        ]
