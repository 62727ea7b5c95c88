"""Solve nodes of the tree at given states. Nodes with the same matrix and cuts go to one network."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats, Indices, Matrix, as_csr, with_values
from voltbound.circuits.program import ConvexProgram
from voltbound.digital.certificates.relaxation import PrimalDual, Relaxation, Request
from voltbound.digital.engines.pool import EnginePool, Task
from voltbound.digital.methods.nested.shared_cuts import SharedCuts
from voltbound.digital.model.tree import Fan, TreeNode, distinct_nodes
from voltbound.digital.termination import StoppedError
from voltbound.digital.tolerances import FEASIBILITY

# A family's share of a batch is cut into this many tasks, whatever the executor, if each is worth wiring a network for.
_TASKS, _FEWEST_CASES, _FEWEST_NONZEROS, _MOST_CASES = 4, 4, 2500, 256
# A parent meets its cuts only to a tolerance, so a child that misses its rows by a hair is given some room.
_MOST_ROOM = FEASIBILITY / 5
_BOX_GROWTH, _BOX_GROWTHS = 10.0, 4


class UnboundedNodeError(Exception):
    """However large its box, a node runs to the edge of it. The problem is probably not bounded."""


@dataclass(eq=False, slots=True)
class Visit:
    """A node at one state. With no `values` it is infeasible, and its bound and slopes are those of the proof."""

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
    """The nodes with one matrix and one pool. The limits enclose those of them all."""

    matrix: Matrix
    cost: Floats
    lower: Floats
    upper: Floats
    pool: SharedCuts | None
    growths: int = 0
    wired: tuple[int, ConvexProgram] | None = None  # with the version of its cuts
    last: tuple[PrimalDual, Indices] | None = field(default=None, repr=False)  # with the serials of its cuts


class NodeSolver:
    def __init__(self, root: TreeNode, engine_pool: EnginePool) -> None:
        self._engine_pool, self.solves = engine_pool, 0
        self.pools: dict[Fan, SharedCuts] = {}
        self.families: dict[TreeNode, Family] = {}
        by_key: dict[tuple[int, Fan | None], Family] = {}
        self._radius = 1.0
        for node in distinct_nodes(root):
            pool = self._pool(node) if node.fan else None
            family = by_key.setdefault(
                (id(node.matrix), node.fan), Family(node.matrix, node.cost, node.lower, node.upper, pool)
            )
            family.lower, family.upper = np.minimum(family.lower, node.lower), np.maximum(family.upper, node.upper)
            self.families[node] = family
        for family in by_key.values():
            sizes = np.abs(np.concatenate([family.lower, family.upper]))
            self._radius = max(self._radius, _BOX_GROWTH * sizes.max(where=sizes < 1e9, initial=0.0))

    def _pool(self, node: TreeNode) -> SharedCuts:
        """Nodes that share children may differ in their own count of variables."""
        assert node.fan
        if node.fan not in self.pools:
            self.pools[node.fan] = SharedCuts(1 + max(child.inherited.max(initial=-1) for child in node.fan.children))
        return self.pools[node.fan]

    def solve(self, visits: list[Visit], request: Request) -> None:
        """Raises StoppedError if one will not settle."""
        self.solves += len(visits)
        unbounded: list[Visit] = []
        for room in (0.0, 4 * request.feasibility, _MOST_ROOM):
            doubtful = self._attempt(visits, request._replace(feasibility=max(request.feasibility, room / 10)), room)
            visits = [visit for visit, outcome in doubtful if outcome != "unbounded"]
            unbounded += [visit for visit, outcome in doubtful if outcome == "unbounded"]
        if visits:
            raise StoppedError("stalled")
        while unbounded:
            if any(visit.node.fan is None for visit in unbounded):
                raise UnboundedNodeError
            doubtful = self._attempt(unbounded, request, 4 * request.feasibility, boxed=True)
            unbounded = [visit for visit, _ in doubtful]
            for family in dict.fromkeys(self.families[visit.node] for visit in unbounded):
                self.widen_box(family)

    def widen_box(self, family: Family) -> None:
        family.growths += 1
        if family.growths > _BOX_GROWTHS:
            raise UnboundedNodeError

    def _attempt(
        self, visits: list[Visit], request: Request, room: float, boxed: bool = False
    ) -> list[tuple[Visit, str]]:
        """Returns the visits that need another attempt, with their outcomes."""
        if not visits:
            return []
        groups: dict[Family, list[Visit]] = defaultdict(list)
        for visit in visits:
            groups[self.families[visit.node]].append(visit)
        chunks = []
        for family, group in groups.items():
            fewest = max(_FEWEST_CASES, _FEWEST_NONZEROS // (family.matrix.nnz + 1))
            size = min(max(-(-len(group) // _TASKS), fewest), _MOST_CASES)
            group.sort(key=lambda visit: visit.node.upper.tobytes())  # neighbours settle fastest after one another
            chunks += [(family, group[k : k + size]) for k in range(0, len(group), size)]
        answers = self._engine_pool.run([self._task(*chunk, request, room, boxed) for chunk in chunks])
        return [
            doubt
            for (family, chunk), found in zip(chunks, answers, strict=True)
            for doubt in _take(family, chunk, found, 0.0 if room else request.feasibility, boxed)
        ]

    def _task(self, family: Family, visits: list[Visit], request: Request, room: float, boxed: bool) -> Task:
        program, rows, variables = _wired(family), family.matrix.shape[0], len(family.cost)
        costs, lower, upper = (np.tile(row, (len(visits), 1)) for row in (program.cost, program.lower, program.upper))
        own = slice(program.rows, program.rows + variables)
        costs[:, :variables] = [visit.node.cost for visit in visits]
        lower[:, :rows], lower[:, own] = np.hsplit(np.array([visit.node.lower for visit in visits]), [rows])
        upper[:, :rows], upper[:, own] = np.hsplit(np.array([visit.node.upper for visit in visits]), [rows])
        if boxed:
            radius, low, high = self._radius * _BOX_GROWTH**family.growths, lower[:, own], upper[:, own]
            low[:], high[:] = np.where(np.isinf(low), -radius, low), np.where(np.isinf(high), radius, high)
        movable = np.full(program.variables, boxed)
        for k, visit in enumerate(visits):
            state = slice(program.rows, program.rows + len(visit.state))
            lower[k, state], upper[k, state], movable[: len(visit.state)] = visit.state, visit.state, True
        if room:
            fixed = np.where(lower == upper, np.abs(lower), 0.0)[:, program.rows :]
            terms = (abs(program.matrix) @ fixed.T).T
            largest = np.minimum(abs(program.matrix).max(axis=1).toarray().ravel(), 1.0) if program.rows else 1.0
            slack = room * np.maximum(terms, largest)
            lower[:, : program.rows] -= slack
            upper[:, : program.rows] += slack
            program = replace(
                program,
                lower=np.minimum(program.lower, lower.min(axis=0)),
                upper=np.maximum(program.upper, upper.max(axis=0)),
            )
        return Task(program, movable, costs, lower, upper, request, _start(family, program))


def _wired(family: Family) -> ConvexProgram:
    """With one more variable for the children's cost, which stays at zero until it has a cut to rest on."""
    pool, matrix, cost, lower, upper = family.pool, family.matrix, family.cost, family.lower, family.upper
    version = pool.version if pool else 0
    if family.wired and family.wired[0] == version:
        return family.wired[1]
    if not (pool or len(cost)):  # a network needs a variable
        matrix, cost, lower, upper = as_csr((len(lower), 1)), np.zeros(1), np.append(lower, 0.0), np.append(upper, 0.0)
    if pool:
        rows, reach = matrix.shape[0], np.inf if pool.has_floor else 0.0
        cuts = np.zeros((len(pool.heights), len(cost) + 1))
        cuts[:, : pool.slopes.shape[1]], cuts[:, -1] = pool.slopes, -1.0 * pool.priced
        wider = sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(rows, len(cost) + 1))
        matrix, cost = sparse.vstack([wider, sparse.csr_array(cuts)], format="csr"), np.append(cost, 1.0)
        lower = np.concatenate([lower[:rows], np.full(len(cuts), -np.inf), lower[rows:], [-reach]])
        upper = np.concatenate([upper[:rows], -pool.heights, upper[rows:], [reach]])
    family.wired = version, ConvexProgram(cost, as_csr((len(cost), len(cost))), matrix, lower, upper)
    return family.wired[1]


def _start(family: Family, program: ConvexProgram) -> PrimalDual | None:
    if not (family.last and family.pool):
        return family.last and family.last[0]
    ((x, y), serials), rows = family.last, family.matrix.shape[0]
    prices = np.zeros(len(family.pool.serials))
    prices[np.isin(family.pool.serials, serials)] = y[rows : rows + len(serials)][np.isin(serials, family.pool.serials)]
    return PrimalDual(x, np.concatenate([y[:rows], prices, y[-program.variables :]]))


def _take(
    family: Family, visits: list[Visit], answers: list[Relaxation], shallowest: float, boxed: bool
) -> list[tuple[Visit, str]]:
    pool, rows, variables = family.pool, family.matrix.shape[0], len(family.cost)
    proven, doubtful, solved = not boxed and (pool is None or pool.has_floor), [], []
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
        elif found.outcome == "infeasible" and not boxed and _depth(found, visit) >= shallowest:
            visit.bound = found.slope_bound
        else:
            doubtful.append((visit, str(found.outcome)))
    if solved and _violation(family.matrix, solved) > FEASIBILITY:
        raise StoppedError("stalled")
    return doubtful


def _depth(proof: Relaxation, visit: Visit) -> float:
    """Of the feasibility cut, as a share of its terms. The parent would not notice a shallow one."""
    assert visit.slopes is not None
    terms = max(np.abs(visit.slopes) @ np.abs(visit.state), np.abs(visit.slopes).max(initial=0.0))
    return float(proof.slope_bound / terms) if terms else math.inf


def _violation(matrix: Matrix, visits: list[Visit]) -> float:
    """On the nodes' own rows, as the user stated them."""
    x, rows = np.array([visit.values for visit in visits]).T, matrix.shape[0]
    lower, upper = np.array([[visit.node.lower[:rows], visit.node.upper[:rows]] for visit in visits]).transpose(1, 2, 0)
    activity, terms = matrix @ x, with_values(matrix, np.abs(matrix.data)) @ np.abs(x)
    return float((np.maximum(activity - upper, lower - activity) / np.maximum(terms, 1.0)).max(initial=0.0))
