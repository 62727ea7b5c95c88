"""The outer loop of nested decomposition: lower every tolerance and balance the tree again, until the gap is closed.

After Laptin and Lykhovyd, "One approach to solution of optimization problems with the nested structure" (2007).
"""

import logging
import math

import numpy as np

from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.errors import InputError
from voltbound.digital.methods.branch.method import BranchAndBound
from voltbound.digital.methods.nested.balancing import Balancer
from voltbound.digital.methods.nested.visits import NodeSolver, UnboundedNodeError
from voltbound.digital.methods.options import Options
from voltbound.digital.methods.start import ignore_start, is_near
from voltbound.digital.methods.state import SolveState
from voltbound.digital.model.tree import distinct_nodes, weights_by_depth
from voltbound.digital.model.tree_model import TreeModel
from voltbound.digital.reformulation.lifting.lifter import lift
from voltbound.digital.termination import StoppedError
from voltbound.numerics.arrays import Floats

_log = logging.getLogger(__name__)

# Each pass aims at this share of the present gap, and divides the total tolerance by at least this.
_TIGHTENING, _MIN_DIVISOR = 1e-3, 10
# An aim within this multiple of the allowed gap is replaced by this share of it, so that the pass can be the last.
_FINAL_REACH, _FINAL_SHARE = 10, 0.9
_TIGHTEST = 1e-2  # of the allowed gap; if even this tolerance leaves the gap open, the solve has stalled


def solve_nested(
    model: TreeModel, start: Floats | None, engine_pool: EnginePool, options: Options, state: SolveState
) -> None:
    root, shares = model.root, tolerance_shares(model, options)
    if any(
        (node.lower > node.upper).any() or (np.isinf(node.lower) & (node.lower == node.upper)).any()
        for node in distinct_nodes(root)
    ):
        return
    solver, total = NodeSolver(root, engine_pool, options.looseness), math.inf
    _log.info(
        "Structure: tree with stages %d, distinct nodes %d and pools of cuts %d",
        len(shares),
        len(solver.families),
        len(solver.pools),
    )

    def on_step(at_root: bool) -> None:
        state.nodes = solver.solves
        state.record(
            None, math.inf, balancer.root.bound if at_root and balancer.root.values is not None else -math.inf, at_root
        )
        if state.bound >= state.objective - options.allowed_gap(state.objective):
            raise StoppedError("converged")
        if solver.solves >= options.node_limit:
            raise StoppedError("node_limit")

    balancer = Balancer(root, solver, options.gamma, on_step, stabilised=not options.printed)
    try:
        if options.printed:
            _log.info(
                "Structure: the pass from the leaves up balanced %d of %d nodes", *balancer.first_pass(len(shares))
            )
        if start is not None:
            _take_start(model, start, Balancer(root, solver, options.gamma, lambda _: on_step(False)), options, state)
        while balancer.balance([total * share for share in shares]):
            _record_point(model, balancer, state)
            gap, allowed = state.objective - state.bound, options.allowed_gap(state.objective)
            if gap <= allowed:
                return
            if total < _TIGHTEST * allowed:
                raise StoppedError("stalled")
            total = (
                allowed * _FINAL_SHARE
                if total > allowed and _TIGHTENING * gap < _FINAL_REACH * allowed
                else min(total / _MIN_DIVISOR, _TIGHTENING * gap)
            )
        if state.x is not None:  # an earlier point was feasible, so infeasibility is not claimed
            raise StoppedError("stalled")
    except UnboundedNodeError:
        # A ray may run through every node, so only the whole program can show one.
        _log.info("Structure: a node seems unbounded; restarting on the deterministic equivalent")
        BranchAndBound(lift(model.equivalent(), switches=False), engine_pool.engine, options, state).run()


def _record_point(model: TreeModel, balancer: Balancer, state: SolveState) -> None:
    cost, values = 0.0, list[float]()
    for visit, weight in balancer.visits():
        assert visit.values is not None
        cost += weight * visit.cost
        if len(values) < len(model.names):
            values += visit.values[len(visit.node.inherited) :].tolist()
    state.record(np.array(values) + 0.0, cost, -math.inf)


def _take_start(model: TreeModel, start: Floats, balancer: Balancer, options: Options, state: SolveState) -> None:
    """Hold the root at the start, and balance the nodes below it. Their cuts serve the rest of the solve."""
    root = model.root
    given = start[: len(root.cost)]
    balancer.root.state = np.clip(given, root.lower[root.rows :], root.upper[root.rows :])
    if not is_near(given, balancer.root.state, model.names, options.feasibility):
        return
    for _ in range(2):  # the first pass finds the size of the objective
        total = math.inf if state.x is None else _TIGHTENING * max(abs(state.objective), 1.0)
        if not balancer.balance([total * share for share in tolerance_shares(model, options)]):
            ignore_start("no later decisions complete it")
            return
        _record_point(model, balancer, state)


def tolerance_shares(model: TreeModel, options: Options) -> list[float]:
    """For each depth, the eps of a node as a share of the whole gap. With the nodes' weights they add up to one."""
    weights, given = weights_by_depth(model.root), options.depth_tolerances or (1.0,)
    if len(given) > len(weights):
        raise InputError(f"depth_tolerances has {len(given)} entries, but the tree has {len(weights)} levels")
    parts = [*given, *[given[-1]] * (len(weights) - len(given))]
    return [part / sum(parts) / (weight or 1.0) for part, weight in zip(parts, weights, strict=True)]
