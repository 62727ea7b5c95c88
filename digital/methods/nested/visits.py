"""Solve nodes of the tree, each at a *state*: the values of the variables that it inherits from its ancestors.

Nodes with the same matrix and cuts are solved on one network.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.margins import worst_violation
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation, Request
from voltbound.digital.engines.pool import EnginePool, Task
from voltbound.digital.methods.artificial_bounds import BOX_GROWTH, MAX_BOX_GROWTHS, initial_radius
from voltbound.digital.methods.nested.shared_cuts import SharedCuts
from voltbound.digital.model.tree import Fan, TreeNode, distinct_nodes
from voltbound.digital.termination import StoppedError
from voltbound.digital.tolerances import FEASIBILITY, TERMS_WEIGHT
from voltbound.numerics.arrays import Floats, Indices, Matrix, as_csr, rows_of

# A family's share of a batch is cut into this many tasks, whatever the executor, so that results do not depend on it.
_TASKS = 4
# A task has enough nodes and nonzeros to be worth building a network for, and a limited number of nodes.
_MIN_CASES, _MIN_NONZEROS, _MAX_CASES = 4, 1000, 256
# A parent meets its cuts only to a tolerance, so a child that is barely infeasible is tried again with wider rows:
# first by this multiple of the requested tolerance, and then by this share of what a reported point may miss.
_SLACK_FACTOR, _MAX_SLACK = 4, FEASIBILITY / 5
_SLACK_DIVISOR = 10  # widened rows need only be met to their slack over this


class UnboundedNodeError(Exception):
    """A node is unbounded even with the largest artificial box, so the model is probably unbounded."""


@dataclass(eq=False, slots=True)
class Visit:
    """A node solved at one state. With no `values` it is infeasible, and `bound` and `slopes` give a cut."""

    node: TreeNode
    parent: "Visit | None"
    depth: int
    state: Floats
    values: Floats | None = None
    cost: float = 0.0  # its own
    estimate: float = 0.0  # of its children's cost, by the cuts that it had
    bound: float = -math.inf  # on its cost and theirs; it changes with the state by `slopes`
    slopes: Floats | None = None
    version: int = -1  # of the cuts that it had
    children: "list[Visit] | None" = None
    alive: bool = True
    allowance: float = 0.0  # an imbalance that no further cut would lower


@dataclass(eq=False)
class Family:
    """The nodes that share a matrix and a pool of cuts. `lower` and `upper` enclose the bounds of them all."""

    matrix: Matrix
    cost: Floats
    lower: Floats
    upper: Floats
    pool: SharedCuts | None
    growths: int = 0  # of its artificial box
    cached: tuple[int, ConvexProgram] | None = None  # with the version of its cuts
    last: tuple[PrimalDual, Indices] | None = field(default=None, repr=False)  # with the serials of its cuts


class NodeSolver:
    """Solves batches of visits on the engine pool, and owns the pools of cuts."""

    def __init__(self, root: TreeNode, engine_pool: EnginePool, looseness: float = 1.0) -> None:
        """`looseness` multiplies the default tolerances of the rows."""
        self._engine_pool, self.solves, self.looseness = engine_pool, 0, looseness
        self._max_slack = _MAX_SLACK * looseness
        self.pools: dict[Fan, SharedCuts] = {}
        self.families: dict[TreeNode, Family] = {}
        by_key: dict[tuple[int, Fan | None], Family] = {}
        self._radius = 1.0
        for node in distinct_nodes(root):
            pool = self._pool(node) if node.fan else None
            family = by_key.setdefault(
                (id(node.matrix), node.fan),
                Family(matrix=node.matrix, cost=node.cost, lower=node.lower, upper=node.upper, pool=pool),
            )
            family.lower, family.upper = np.minimum(family.lower, node.lower), np.maximum(family.upper, node.upper)
            self.families[node] = family
        for family in by_key.values():
            self._radius = max(self._radius, initial_radius(family.lower, family.upper, least=0.0))

    def _pool(self, node: TreeNode) -> SharedCuts:
        """The pool for the node's children. It spans only inherited variables, since its nodes may differ in size."""
        assert node.fan
        if node.fan not in self.pools:
            self.pools[node.fan] = SharedCuts(1 + max(child.inherited.max(initial=-1) for child in node.fan.children))
        return self.pools[node.fan]

    def solve(self, visits: list[Visit], request: Request) -> None:
        """Solve the visits in place. Raises StoppedError if one does not converge."""
        self.solves += len(visits)
        unbounded: list[Visit] = []
        for slack in (0.0, _SLACK_FACTOR * request.feasibility, self._max_slack):
            unresolved = self._attempt(
                visits, request._replace(feasibility=max(request.feasibility, slack / _SLACK_DIVISOR)), slack
            )
            visits = [visit for visit, outcome in unresolved if outcome != "unbounded"]
            unbounded += [visit for visit, outcome in unresolved if outcome == "unbounded"]
        if visits:
            raise StoppedError("stalled")
        while unbounded:
            if any(visit.node.fan is None for visit in unbounded):
                raise UnboundedNodeError
            unresolved = self._attempt(unbounded, request, _SLACK_FACTOR * request.feasibility, boxed=True)
            unbounded = [visit for visit, _ in unresolved]
            for family in dict.fromkeys(self.families[visit.node] for visit in unbounded):
                self.widen_box(family)

    def widen_box(self, family: Family) -> None:
        family.growths += 1
        if family.growths > MAX_BOX_GROWTHS:
            raise UnboundedNodeError

    def _attempt(
        self, visits: list[Visit], request: Request, slack: float, boxed: bool = False
    ) -> list[tuple[Visit, str]]:
        """Returns the visits that need another attempt, with their outcomes."""
        if not visits:
            return []
        groups: dict[Family, list[Visit]] = defaultdict(list)
        for visit in visits:
            groups[self.families[visit.node]].append(visit)
        chunks = []
        for family, group in groups.items():
            fewest = max(_MIN_CASES, _MIN_NONZEROS // (family.matrix.nnz + 1))
            size = min(max(-(-len(group) // _TASKS), fewest), _MAX_CASES)
            group.sort(key=lambda visit: visit.node.upper.tobytes())  # neighbours settle fastest after one another
            chunks += [(family, group[k : k + size]) for k in range(0, len(group), size)]
        answers = self._engine_pool.run([self._task(*chunk, request, slack, boxed) for chunk in chunks])
        return [
            entry
            for (family, chunk), found in zip(chunks, answers, strict=True)
            for entry in _store_answers(
                family, chunk, found, 0.0 if slack else request.feasibility, boxed, self.looseness
            )
        ]

    def _task(self, family: Family, visits: list[Visit], request: Request, slack: float, boxed: bool) -> Task:
        program, rows, variables = _program_with_cuts(family), family.matrix.shape[0], len(family.cost)
        costs, lower, upper = (np.tile(row, (len(visits), 1)) for row in (program.cost, program.lower, program.upper))
        own = slice(program.rows, program.rows + variables)
        costs[:, :variables] = [visit.node.cost for visit in visits]
        lower[:, :rows], lower[:, own] = np.hsplit(np.array([visit.node.lower for visit in visits]), [rows])
        upper[:, :rows], upper[:, own] = np.hsplit(np.array([visit.node.upper for visit in visits]), [rows])
        if boxed:
            radius, low, high = self._radius * BOX_GROWTH**family.growths, lower[:, own], upper[:, own]
            low[:], high[:] = np.where(np.isinf(low), -radius, low), np.where(np.isinf(high), radius, high)
        movable = np.full(program.variables, boxed)
        for k, visit in enumerate(visits):
            state = slice(program.rows, program.rows + len(visit.state))
            lower[k, state], upper[k, state], movable[: len(visit.state)] = visit.state, visit.state, True
        if slack:
            fixed = np.where(lower == upper, np.abs(lower), 0.0)[:, program.rows :]
            terms = (abs(program.matrix) @ fixed.T).T
            largest = np.minimum(abs(program.matrix).max(axis=1).toarray().ravel(), 1.0) if program.rows else 1.0
            widening = np.minimum(
                slack * np.maximum(terms, largest), self._max_slack * (largest + TERMS_WEIGHT * terms)
            )
            lower[:, : program.rows] -= widening
            upper[:, : program.rows] += widening
            program = replace(
                program,
                lower=np.minimum(program.lower, lower.min(axis=0)),
                upper=np.maximum(program.upper, upper.max(axis=0)),
            )
        return Task(
            program,
            movable=movable,
            costs=costs,
            lower=lower,
            upper=upper,
            request=request,
            start=_warm_start(family, program),
        )


def _program_with_cuts(family: Family) -> ConvexProgram:
    """The family's program, with its cuts and a variable for the children's cost, which is 0 until a cut bounds it."""
    pool, matrix, cost, lower, upper = family.pool, family.matrix, family.cost, family.lower, family.upper
    version = pool.version if pool else 0
    if family.cached and family.cached[0] == version:
        return family.cached[1]
    if not (pool or len(cost)):  # a network needs a variable
        matrix, cost, lower, upper = as_csr((len(lower), 1)), np.zeros(1), np.append(lower, 0.0), np.append(upper, 0.0)
    if pool:
        rows, cost_bound = matrix.shape[0], np.inf if pool.has_optimality_cut else 0.0
        cuts = np.zeros((len(pool.heights), len(cost) + 1))
        cuts[:, : pool.slopes.shape[1]], cuts[:, -1] = pool.slopes, -1.0 * pool.optimality
        wider = sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(rows, len(cost) + 1))
        matrix, cost = sparse.vstack([wider, sparse.csr_array(cuts)], format="csr"), np.append(cost, 1.0)
        lower = np.concatenate([lower[:rows], np.full(len(cuts), -np.inf), lower[rows:], [-cost_bound]])
        upper = np.concatenate([upper[:rows], -pool.heights, upper[rows:], [cost_bound]])
    family.cached = (
        version,
        ConvexProgram(cost=cost, quadratic=as_csr((len(cost), len(cost))), matrix=matrix, lower=lower, upper=upper),
    )
    return family.cached[1]


def _warm_start(family: Family, program: ConvexProgram) -> PrimalDual | None:
    """The family's last solution, with its multipliers matched to the present cuts."""
    if not (family.last and family.pool):
        return family.last and family.last[0]
    ((x, y), serials), rows = family.last, family.matrix.shape[0]
    prices = np.zeros(len(family.pool.serials))
    prices[np.isin(family.pool.serials, serials)] = y[rows : rows + len(serials)][np.isin(serials, family.pool.serials)]
    return PrimalDual(x, np.concatenate([y[:rows], prices, y[-program.variables :]]))


def _store_answers(
    family: Family, visits: list[Visit], answers: list[Relaxation], min_depth: float, boxed: bool, looseness: float
) -> list[tuple[Visit, str]]:
    """Copy the answers into the visits. Returns those that need another attempt, with their outcomes."""
    pool, rows, variables = family.pool, family.matrix.shape[0], len(family.cost)
    proven, unresolved, solved = not boxed and (pool is None or pool.has_optimality_cut), [], []
    for visit, found in zip(visits, answers, strict=True):
        visit.version, visit.values, visit.allowance = pool.version if pool else 0, None, 0.0
        visit.slopes = None if found.slopes is None else found.slopes[: len(visit.state)].copy()
        if found.outcome == "optimal" and found.x is not None and found.y is not None:
            visit.values, visit.estimate = found.x[:variables], found.x[-1] if pool else 0.0
            visit.cost = visit.node.constant + float(visit.node.cost @ visit.values)
            visit.bound = visit.node.constant + found.slope_bound if proven else -math.inf
            solved.append(visit)
            if pool:
                pool.note_use(found.y[rows : rows + len(pool.serials)])
            family.last = PrimalDual(found.x, found.y), pool.serials if pool else np.zeros(0, dtype=np.int64)
        elif found.outcome == "infeasible" and not boxed and _depth(found, visit) >= min_depth:
            visit.bound = found.slope_bound
        else:
            unresolved.append((visit, str(found.outcome)))
    if solved and violation(family.matrix, solved) > FEASIBILITY * looseness:
        raise StoppedError("stalled")
    return unresolved


def _depth(proof: Relaxation, visit: Visit) -> float:
    """The violation of the feasibility cut, as a share of its terms. The parent would not notice a small one."""
    assert visit.slopes is not None
    terms = max(np.abs(visit.slopes) @ np.abs(visit.state), np.abs(visit.slopes).max(initial=0.0))
    return float(proof.slope_bound / terms) if terms else math.inf


def violation(matrix: Matrix, visits: list[Visit]) -> float:
    """The worst violation of the nodes' own rows, by the rule for any reported point."""
    rows, none_exact = rows_of(matrix), np.zeros(matrix.shape[1], dtype=bool)
    return max(
        worst_violation(rows, visit.node.lower, visit.node.upper, none_exact, visit.values, 1.0)
        for visit in visits
        if visit.values is not None
    )
