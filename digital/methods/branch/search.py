"""The tree search: take an open node, solve its relaxation, and prune it or branch at a gap in a domain."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from voltbound.digital.certificates.relaxation import Relaxation
from voltbound.digital.methods.branch import splitting
from voltbound.digital.methods.branch.cutting import cut_root
from voltbound.digital.methods.branch.fixing import fix_by_reduced_costs
from voltbound.digital.methods.branch.heuristics import Heuristics
from voltbound.digital.methods.branch.nodes import Branch, Node, NodeQueue
from voltbound.digital.methods.branch.pseudocosts import ChildEstimate, Pseudocosts
from voltbound.digital.methods.branch.relaxer import Gaps, Relaxer
from voltbound.digital.methods.branch.tracing import record_node
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.trace import Trace
from voltbound.digital.termination import Stop
from voltbound.digital.tolerances import ROUGH_DOMAIN
from voltbound.numerics.arrays import Floats
from voltbound.numerics.operations import count

# After this many ancestors in a row whose relaxations did not converge, branching further is unlikely to help.
MAX_UNSETTLED = 5
# A plunge goes on while its bound is within this share of the gap from the least one.
_PLUNGE_SHARE = 0.3
_MAX_PLUNGE_DEPTH = 200  # so that the best bound still gets its turn
_DOWN_FIRST_RATIO = 0.5  # the up child goes first, unless the down child's expected gain is below this share of its own
_NODE_OPERATIONS, _PORT_OPERATIONS = 200, 6  # to queue a node, and to restore and store the bounds of each port


class Search:
    """Best-bound search with plunging. `watch` is called whenever the bound or the incumbent may have changed."""

    def __init__(
        self,
        relaxer: Relaxer,
        options: Options,
        known_bound: float,
        watch: Callable[["Search"], None],
        log_level: int = logging.INFO,
    ) -> None:
        self.relaxer, self.options, self.watch, self._log_level = relaxer, options, watch, log_level
        self.incumbent, self._rows = relaxer.incumbent, relaxer.program.rows
        self.queue = NodeQueue(relaxer.program.lower, relaxer.program.upper, self._rows)
        self._current: Node | None = Node(known_bound)
        self._discrete = len(relaxer.discrete) > 0
        self._convex = not self._discrete
        self._guided = self._plunging = self._discrete and not options.plain
        self.pseudocosts = Pseudocosts(relaxer)
        if self._guided:
            self._heuristics = Heuristics(relaxer, self.pseudocosts)
        self._plunged = 0
        self.nodes = 0
        self.unbounded = False  # a checked ray was found, so any feasible point makes the problem unbounded
        self.root: Relaxation | None = None
        self.share: Callable[[Search], None] | None = None  # lets other machines explore open nodes, between plunges

    @property
    def bound(self) -> float:
        least = min(self.queue.bound, self._current.bound if self._current else math.inf)
        return min(self.incumbent.objective_step.raised(least), self.incumbent.objective)

    def run(self, trace: Trace | None = None) -> Stop:
        try:
            return self._explore(trace)
        finally:
            for node in filter(None, [self._current, *self.queue]) if trace else ():
                assert trace
                record_node(trace, node, self.queue, "pruned" if node.bound >= self.incumbent.cutoff else "open")

    def resume(self, nodes: list[Node], budget: int) -> None:
        """As a copy on another machine: explore so many nodes below these, and leave the rest in the queue."""
        self.root = self.share = None
        self.options = replace(self.options, node_limit=self.nodes + budget)
        self.relaxer.open(self.relaxer.opened)
        self._current = self._next(nodes)
        self._explore(None)
        if self._current:
            self.queue.add(self._current)

    def _explore(self, trace: Trace | None) -> Stop:
        while self._current and not self.unbounded:
            if self.relaxer.clock.expired:
                return "time_limit"
            if self.nodes >= self.options.node_limit:
                return "node_limit"
            node, best = self._current, self.incumbent.objective
            children = self._process(node)
            if trace and not (children and children[0] is node):
                record_node(trace, node, self.queue, self._fate(node, children, best), children)
            self._current = self._next(children)
            self.nodes += 1
            self.watch(self)
            if self.share and self._current and not (self._plunged or trace):
                self.share(self)
        return "converged" if self.unbounded or self.queue.bound >= self.incumbent.cutoff else "stalled"

    def _fate(self, node: Node, children: list[Node], best: float) -> str:
        """How a processed node ended, for the trace. `best` is the incumbent's objective before it."""
        if children:
            return "branched" if children[0].branch else "tightened"
        if self.incumbent.objective < best:
            return "best point"
        if node.bound == math.inf:
            return "infeasible"
        return "given up" if node.unsettled and node.bound < self.incumbent.cutoff else "pruned"

    def _next(self, children: list[Node]) -> Node | None:
        """Plunge into the first child while its bound stays near the best bound; otherwise take the best open node."""
        queue, cutoff = self.queue, self.incumbent.cutoff
        least = min([queue.open_bound] + [child.bound for child in children])
        ceiling = math.inf if cutoff == math.inf else least + _PLUNGE_SHARE * (cutoff - least)
        near = children and children[0].bound < ceiling
        plunge = children.pop(0) if near and self._plunging and self._plunged < _MAX_PLUNGE_DEPTH else None
        for child in children:
            queue.add(child)
        self._plunged = self._plunged + 1 if plunge else 0
        return plunge or (queue.take_best() if queue.open_bound < cutoff else None)

    def _process(self, node: Node) -> list[Node]:
        """Returns the nodes that replace this one, the more promising first."""
        relaxer = self.relaxer
        lower, upper = self.queue.port_bounds(node)
        count(_NODE_OPERATIONS + _PORT_OPERATIONS * len(lower), "search")
        if not self._propagate(node, lower, upper):
            node.bound = math.inf
            return []
        relaxation = relaxer.solve(lower, upper, "prove" if self._convex else "branch", node.start, node.bound)
        if node.branch and node.branch.share:
            branch = node.branch
            self.pseudocosts.observe(
                branch.variable, branch.up, share=branch.share, before=branch.objective, after=relaxation
            )
        if not self.nodes:
            relaxation = self.root = self._improve_root(node, relaxation, lower, upper)
        gaps = self._examine(node, relaxation)
        if gaps and not self._convex and self._needs_accurate_solve(relaxation, gaps):
            relaxation = relaxer.solve(lower, upper, "prove", relaxation.start, node.bound)
            gaps = self._examine(node, relaxation)
        if gaps and gaps.depth.max() <= relaxer.domain_tolerance:
            self._offer_point(relaxation, gaps, lower, upper)
        elif gaps and self._guided and not self._plunged:
            self._seek_points(relaxation, lower, upper)
        if self.unbounded or (node.bound < self.incumbent.cutoff and relaxer.clock.expired):
            return [node]
        node.unsettled = node.unsettled + 1 if relaxation.outcome == "unsettled" else 0
        if node.bound >= self.incumbent.cutoff or node.unsettled > MAX_UNSETTLED:
            self.queue.close(node.bound)
            return []
        return self._children(node, relaxation, gaps, lower, upper)

    def _propagate(self, node: Node, lower: Floats, upper: Floats) -> bool:
        changed = node.branch.variable if node.branch and not node.stale else -1
        return self._convex or self.options.plain or self.relaxer.propagator.tighten(lower, upper, changed)

    def _seek_points(self, relaxation: Relaxation, lower: Floats, upper: Floats) -> None:
        self._heuristics.run(relaxation, lower, upper)

    def _needs_accurate_solve(self, relaxation: Relaxation, gaps: Gaps) -> bool:
        """Whether a rough point is so close to its domains that it should be solved for again, accurately."""
        return relaxation.outcome == "optimal" and bool(gaps.depth.max() <= self.relaxer.rough_domain_tolerance)

    def _improve_root(self, node: Node, root: Relaxation, lower: Floats, upper: Floats) -> Relaxation:
        """Run the rounds of cuts, where they apply, with the rounding heuristic after each."""

        def on_round(relaxation: Relaxation) -> None:
            node.bound = relaxation.bound
            if self._guided and relaxation.outcome == "optimal" and self.relaxer.thrift == 1:
                self._heuristics.round(relaxation, lower, upper)
            self.watch(self)

        if not (self._discrete and self.options.cuts and self.relaxer.program.rows) or self.relaxer.opened.smooth_terms:
            return root
        on_round(root)
        return cut_root(self.relaxer, root, lower, upper, on_round, self._log_level)

    def _examine(self, node: Node, relaxation: Relaxation) -> Gaps | None:
        """Take the relaxation's bound. Returns the gaps around its point, unless it has none or the node is pruned."""
        node.bound = relaxation.bound
        self.unbounded |= relaxation.outcome == "unbounded"
        if relaxation.x is None or node.bound >= self.incumbent.cutoff:
            return None
        return self.relaxer.gaps(relaxation.x)

    def _offer_point(self, relaxation: Relaxation, gaps: Gaps, lower: Floats, upper: Floats) -> None:
        assert relaxation.x is not None
        settled = relaxation.outcome == "optimal"
        if settled and gaps.depth.max() > 0:
            self.relaxer.complete(relaxation.x, lower, upper, relaxation.start)
        else:
            self.incumbent.offer(relaxation.x, strictly=not settled)

    def _fallback_split(self, x: Floats | None, low: Floats, high: Floats) -> splitting.Split | None:
        return splitting.anywhere(self.relaxer.table, x, low, high)

    def _children(self, node: Node, parent: Relaxation, gaps: Gaps | None, lower: Floats, upper: Floats) -> list[Node]:
        """Apply reduced-cost fixing, choose a branch, and return the children that are not pruned at once."""
        relaxer, queue, cutoff = self.relaxer, self.queue, self.incumbent.cutoff
        low, high = lower[self._rows :], upper[self._rows :]
        down = up = ChildEstimate(bound=node.bound, gain=0.0, start=parent.start, observed=True)
        depth, stale = 0.0 if gaps is None else gaps.depth.max(), False
        if gaps and self._guided and depth > ROUGH_DOMAIN and parent.outcome == "optimal":
            if parent.slopes is not None and cutoff < math.inf:
                cut = fix_by_reduced_costs(
                    relaxer.table, relaxer.discrete, parent.slopes, parent.slope_bound, cutoff, low, high
                )
                queue.close(cut)
                stale = cut < math.inf
            candidates = np.flatnonzero((gaps.depth > ROUGH_DOMAIN) & (low <= gaps.below) & (gaps.above <= high))
            if not len(candidates):  # fixing has cut off the relaxation's point
                return [Node(node.bound, changes=queue.changes(lower, upper), start=parent.start, stale=True)]
            j, down, up = self.pseudocosts.choose(parent, gaps, candidates, lower, upper, self.nodes)
            split: splitting.Split | None = splitting.at_variable(gaps, j)
        else:
            split = splitting.deepest(gaps) if gaps and depth else self._fallback_split(parent.x, low, high)
        if split is None:
            queue.close(node.bound)
            return []
        changes, children = queue.changes(lower, upper), []
        for is_up, side, value in ((True, up, split.above), (False, down, split.below)):
            if side.bound >= cutoff:
                queue.close(side.bound)
                continue
            share = 0.0
            if parent.x is not None and not side.observed:
                share = abs(value - parent.x[split.variable]) / (split.above - split.below)
            branch = Branch(split.variable, up=is_up, value=value, share=share, objective=parent.objective)
            children.append(
                Node(
                    side.bound, changes=changes, branch=branch, start=side.start, unsettled=node.unsettled, stale=stale
                )
            )
        return children[::-1] if down.gain < _DOWN_FIRST_RATIO * up.gain else children
