"""Procedures P and A of Laptin and Lykhovyd, which add cuts until every node is balanced.

A node's *imbalance* is its cost, plus its children's bounds, less its own bound. It is *balanced* if that is within its
tolerance eps. Summed over the tree with their weights, the imbalances are exactly the cost of the point less the bound
of the root.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.methods.nested.stabilisation import Stabiliser
from voltbound.digital.methods.nested.visits import NodeSolver, Visit
from voltbound.digital.model.tree import TreeNode
from voltbound.digital.termination import StoppedError
from voltbound.digital.tolerances import RELAXATION_FEASIBILITY

_MAX_BATCH = 256  # nodes that are solved together; the work on a wider batch is more likely to be discarded
_BATCH_SHRINK = 4  # a batch that needed cuts is followed by one this many times smaller
_ROUGH_GAP = 1e-4  # the relative accuracy while the size of the objective, and so eps, is not known
_DELTA = 1e-2  # the tolerance of the paper's first pass, as a share of a node's cost
_SOLVE_SHARE = 0.25  # of a node's tolerance, for the gap of its own program
_STRICTER_ROOT = 1e-3  # the root's feasibility tolerance, relative to that of the leaves
_FRUITLESS_ROUNDS = 3  # rounds without a new cut, after which a node's imbalance is accepted


class Balancer:
    """Balances a tree. After each solve `on_step` is told whether it was the root's, and may raise to stop the work."""

    def __init__(
        self,
        root: TreeNode,
        solver: NodeSolver,
        gamma: float,
        on_step: Callable[[bool], None],
        stabilised: bool = False,
    ) -> None:
        self._stabiliser = Stabiliser(solver) if stabilised else None
        self.root = Visit(root, parent=None, depth=0, state=np.zeros(0))
        self._solver, self._gamma, self._on_step = solver, gamma, on_step
        self._feasibility = RELAXATION_FEASIBILITY * solver.looseness
        self._eps: Sequence[float] = ()

    def balance(self, eps: Sequence[float]) -> bool:
        """A(eps), with one eps for each depth. Returns False if the root is infeasible.

        The stack holds the nodes outside the balanced subtree whose parents are in it. They are taken in batches, which
        grow for as long as they need no work.
        """
        self._eps, width = eps, 1
        self._solve([self.root])
        stack = [self.root]
        while stack and self.root.values is not None:
            batch: list[Visit] = []
            while stack and len(batch) < width and (not batch or stack[-1].depth == batch[0].depth):
                if (visit := stack.pop()).alive and visit.node.fan and visit.values is not None:
                    batch.append(visit)
            changed = self._refresh(batch)
            self._expand(batch)
            unbalanced = [visit for visit in batch if not self._is_balanced(visit, 1.0)]
            self._improve(unbalanced)
            width = max(width // _BATCH_SHRINK, 1) if unbalanced else min(2 * width, _MAX_BATCH)
            stack += [child for visit in reversed(batch) for child in reversed(visit.children or ()) if child.node.fan]
            parents = list(dict.fromkeys(visit.parent for visit in changed + unbalanced if visit.parent))
            self._refresh([child for parent in parents for child in parent.children or () if child.children is None])
            stack += [parent for parent in parents if not self._is_balanced(parent, 1.0)]
        return self.root.values is not None

    def first_pass(self, levels: int) -> tuple[int, int]:
        """The paper's start: P(delta) at the inner nodes, from the leaves up. Returns the balanced and all nodes.

        No ancestor has decided yet, so a node's state is the point of the bounds nearest 0. It may be infeasible.
        """
        layers = [[self.root]]
        while layers[-1]:
            fans = {visit.node.fan: visit for visit in layers[-1]}  # nodes with the same children share their cuts
            layers[-1], below = list(fans.values()), []
            for fan, visit in fans.items():
                node, children = visit.node, fan.children if fan else ()
                point = np.clip(0.0, node.lower[node.rows :], node.upper[node.rows :])
                point[: len(visit.state)] = visit.state
                below += [Visit(child, None, len(layers), point[child.inherited]) for child in children if child.fan]
            layers.append(below)
        for layer in reversed(layers[1:-1]):
            delta = math.inf
            for _ in range(2):  # the first round finds the size of the costs
                self._eps = [delta] * levels
                self._solve(layer)
                self._expand(layer)
                self._improve([visit for visit in layer if not self._is_balanced(visit, 1.0)])
                delta = _DELTA * (1 + max((abs(visit.cost + visit.estimate) for visit in layer), default=0.0))
        inner = [visit for layer in layers[1:] for visit in layer]
        return sum(visit.values is not None for visit in inner), len(inner)

    def visits(self) -> Iterator[tuple[Visit, float]]:
        """All visits of the tree, parents first, each with its weight."""
        pending = [(self.root, 1.0)]
        while pending:
            visit, weight = pending.pop()
            yield visit, weight
            if visit.node.fan and visit.children:
                shares = zip(visit.children, visit.node.fan.weights, strict=True)
                pending += reversed([(child, weight * share) for child, share in shares])

    def _improve(self, visits: list[Visit]) -> None:
        """P(gamma * eps): add cuts, and solve the nodes and their children, until the nodes are balanced."""
        fruitless = dict.fromkeys(visits, 0)
        while visits:
            for visit in visits:
                fruitless[visit] = 0 if self._cut(visit) else fruitless[visit] + 1
            self._solve(visits)
            self._expand(visits)
            for visit in visits:
                if fruitless[visit] >= _FRUITLESS_ROUNDS and not self._is_balanced(visit, self._gamma):
                    if imbalance(visit) == math.inf:
                        raise StoppedError("stalled")
                    visit.allowance = 2 * imbalance(visit) / self._gamma
            visits = [visit for visit in visits if not self._is_balanced(visit, self._gamma)]

    def _is_balanced(self, visit: Visit, share: float) -> bool:
        """Whether the imbalance is within `share` of eps, or the node is infeasible, or a child has no bound."""
        if visit.values is None or not (excess := imbalance(visit)) > -math.inf:
            return True
        return excess < math.inf and excess <= share * max(self._eps[visit.depth], visit.allowance)

    def _cut(self, visit: Visit) -> bool:
        """Add the cuts that the children give. Returns whether solving the node again can change anything."""
        fan, x, children = visit.node.fan, visit.values, visit.children
        assert fan and x is not None and children
        pool, family = self._solver.pools[fan], self._solver.families[visit.node]
        at = x[: pool.slopes.shape[1]]
        low, high = np.full(len(at), -np.inf), np.full(len(at), np.inf)
        for child in children:  # their bounds on the state hold for every node that shares these cuts
            state = slice(child.node.rows, child.node.rows + len(child.state))
            low[child.node.inherited], high[child.node.inherited] = child.node.lower[state], child.node.upper[state]
        if infeasible := [child for child in children if child.values is None]:
            for child in infeasible:
                slopes = np.zeros(len(at))
                slopes[child.node.inherited] = child.slopes
                size = max(np.abs(slopes) @ np.abs(at), np.abs(slopes).max(initial=0.0))
                if child.bound >= 2 * pool.depth(at) * size:
                    pool.add(slopes, at, child.bound, optimality=False, low=low, high=high)
            return visit.version != pool.version
        slopes, value = np.zeros(len(at)), _children_bound(visit)
        for child, weight in zip(children, fan.weights, strict=True):
            assert child.slopes is not None
            slopes[child.node.inherited] += weight * child.slopes
        margin = self._margin(visit)
        progress = not pool.has_optimality_cut or value > visit.estimate + margin
        if value > pool.floor(at) + margin:
            pool.add(slopes, at, value, optimality=True, low=low, high=high)
        if self._stabiliser and visit is self.root and visit.bound > -math.inf:
            self._stabiliser.note(x, visit.cost + value, gave_a_cut=progress)
            progress |= self._stabiliser.has_moved
        if visit.bound == -math.inf and visit.version == pool.version and not progress:
            self._solver.widen_box(family)
            return True
        return progress or visit.bound == -math.inf

    def _margin(self, visit: Visit) -> float:
        """The least rise of the children's cost that is worth a cut."""
        eps = self._eps[visit.depth]
        return self._gamma * eps / 2 if eps < math.inf else _ROUGH_GAP * (1 + abs(visit.estimate))

    def _refresh(self, visits: list[Visit]) -> list[Visit]:
        """Solve again, and return, the nodes whose points are cut off by cuts that other nodes have added since."""
        stale = []
        for visit in visits:
            pool = self._solver.pools[visit.node.fan] if visit.node.fan else None
            if pool and visit.values is not None and visit.version != pool.version:
                at, unproven = visit.values[: pool.slopes.shape[1]], visit.bound == -math.inf
                rise = pool.floor(at) - visit.estimate
                if (
                    (unproven and pool.has_optimality_cut)
                    or rise > self._margin(visit)
                    or pool.depth(at) > self._feasibility
                ):
                    stale.append(visit)
        self._solve(stale)
        return stale

    def _expand(self, visits: list[Visit]) -> None:
        """Create and solve the children of the nodes that have none yet."""
        fresh = []
        for visit in visits:
            if visit.children is None and visit.values is not None and (fan := visit.node.fan):
                visit.children = [
                    Visit(node, parent=visit, depth=visit.depth + 1, state=visit.values[node.inherited])
                    for node in fan.children
                ]
                fresh += visit.children
        self._solve(fresh)

    def _solve(self, visits: list[Visit]) -> None:
        """Solve nodes of one depth, and discard their subtrees."""
        if not visits:
            return
        discarded = [child for visit in visits for child in visit.children or ()]
        for visit in discarded:
            discarded += visit.children or ()
            visit.alive, visit.children = False, None
        for visit in visits:
            visit.children = None
        eps = _SOLVE_SHARE * self._gamma * self._eps[visits[0].depth]
        gap, absolute_gap = (0.0, eps) if eps < math.inf else (_ROUGH_GAP, _ROUGH_GAP)
        # A child can meet its rows only as well as its parent has met its cuts.
        feasibility = self._feasibility * _STRICTER_ROOT ** (1 - visits[0].depth / max(len(self._eps) - 1, 1))
        self._solver.solve(visits, Request(gap=gap, absolute_gap=absolute_gap, feasibility=feasibility, cut=True))
        if self._stabiliser and visits[0] is self.root:
            self._stabiliser.move(self.root)
        self._on_step(visits[0] is self.root)


def _children_bound(visit: Visit) -> float:
    shares = zip(visit.children or (), visit.node.fan.weights if visit.node.fan else (), strict=True)
    return sum(-math.inf if child.bound == -math.inf else weight * child.bound for child, weight in shares)


def imbalance(visit: Visit) -> float:
    """A node's imbalance: infinite with an infeasible child or no bound, and minus infinity while a child has none."""
    if any(child.values is None for child in visit.children or ()):
        return math.inf
    later = _children_bound(visit)
    return later if later == -math.inf else visit.cost + later - visit.bound
