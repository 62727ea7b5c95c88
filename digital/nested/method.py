"""The outer loop: lower every tolerance and balance the tree again, until the gap is closed."""

import math

import numpy as np

from digital.controller import Controller
from digital.errors import InputError
from digital.lifting.lifter import lift
from digital.nested.balancing import Balancer
from digital.nested.problem import TreeProblem
from digital.nested.tree import distinct_nodes, weights_by_depth
from digital.nested.visits import NodeSolver, NoFloorError
from digital.options import Options
from digital.verdict import StoppedError, Verdict
from digital.workshop import Workshop

_TIGHTENING = 1e-3
_TIGHTEST = 1e-2  # of the allowed gap


def solve_nested(problem: TreeProblem, workshop: Workshop, options: Options, verdict: Verdict) -> None:
    root, shares = problem._root, tolerance_shares(problem, options)
    if any(
        (node.lower > node.upper).any() or (np.isinf(node.lower) & (node.lower == node.upper)).any()
        for node in distinct_nodes(root)
    ):
        return
    solver, total = NodeSolver(root, workshop), math.inf

    def on_step(at_root: bool) -> None:
        verdict.nodes = solver.solves
        verdict.record(
            None, math.inf, balancer.root.bound if at_root and balancer.root.values is not None else -math.inf, at_root
        )
        if verdict.bound >= verdict.objective - options.allowed_gap(verdict.objective):
            raise StoppedError("converged")
        if solver.solves >= options.node_limit:
            raise StoppedError("node_limit")

    balancer = Balancer(root, solver, options.gamma, on_step)
    try:
        while balancer.balance([total * share for share in shares]):
            cost, values = 0.0, list[float]()
            for visit, weight in balancer.visits():
                assert visit.values is not None
                cost += weight * visit.cost
                if len(values) < len(problem.names):
                    values += visit.values[len(visit.state) :].tolist()
            verdict.record(np.array(values) + 0.0, cost, -math.inf)
            gap, allowed = verdict.objective - verdict.bound, options.allowed_gap(verdict.objective)
            if gap <= allowed:
                return
            if total < _TIGHTEST * allowed:
                raise StoppedError("stalled")
            total = (
                allowed * 0.9
                if total > allowed and _TIGHTENING * gap < 10 * allowed
                else min(total / 10, _TIGHTENING * gap)
            )
        if verdict.x is not None:  # feasible to the tolerance, and not beyond it
            raise StoppedError("stalled")
    except NoFloorError:
        # A ray may run through every node, so only the whole program can show one.
        Controller(lift(problem._equivalent(), False), workshop.engine, options, verdict).run()


def tolerance_shares(problem: TreeProblem, options: Options) -> list[float]:
    """For each depth, the eps of a node as a share of the whole gap. With the nodes' weights they add up to one."""
    weights, given = weights_by_depth(problem._root), options.depth_tolerances or (1.0,)
    if len(given) > len(weights):
        raise InputError(f"depth_tolerances has {len(given)} entries, but the tree has {len(weights)} levels")
    parts = [*given, *[given[-1]] * (len(weights) - len(given))]
    return [part / sum(parts) / (weight or 1.0) for part, weight in zip(parts, weights, strict=True)]
