"""Tighten the products of binary variables by the odd-cycle inequalities of Barahona and Mahjoub (1986).

The variables are the nodes of a graph, with one more node that is always 0. An edge is *cut* if its ends differ, which
is x + y - 2xy, and around any cycle an even number of edges are cut.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from voltbound.circuits.program import with_rows
from voltbound.digital.certificates.relaxation import Request
from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.reformulation.lifting.lifted import Lifted
from voltbound.numerics.arrays import Floats, Indices, as_csr
from voltbound.numerics.operations import count

_MOST_ROUNDS, _SLOW_ROUNDS, _MOST_NODES = 60, 3, 1000
_ACCURACY = 1e-5
_LEAST_VIOLATION, _BINDING = 0.02, 0.1  # a cut with more slack than the second is dropped
_EDGE_LENGTH = 1e-4  # added to each, so that the shortest of equally violated cycles is taken
_LEAST_PROGRESS, _IDLE_ROUNDS = 0.002, 3  # as a share of the gain so far


def with_odd_cycles(lifted: Lifted, engine: AbstractEngine, clock: Clock) -> Lifted:
    """Solve the relaxation and add the inequalities that it violates, round after round."""
    program, (products, left, right) = lifted.program, np.array([term[:3] for term in lifted.binary_products]).T
    nodes, places = np.unique(np.concatenate([left, right]), return_inverse=True)
    if len(nodes) > _MOST_NODES or program.smooth_terms:
        return lifted
    ends = np.hstack([places.reshape(2, -1), [np.arange(len(nodes)), np.full(len(nodes), len(nodes))]])
    edges = np.append(np.tile(np.arange(len(left)), 3), len(left) + np.arange(len(nodes)))
    values = np.append(np.repeat([1.0, 1.0, -2.0], len(left)), np.ones(len(nodes)))
    is_cut = as_csr(
        (values, (edges, np.concatenate([left, right, products, nodes]))), (ends.shape[1], program.variables)
    )
    objectives: list[float] = []
    for _ in range(_SLOW_ROUNDS if engine.slow else _MOST_ROUNDS):
        engine.open(program)
        found = engine.solve(Request(gap=_ACCURACY, absolute_gap=_ACCURACY, feasibility=_ACCURACY, rough=True), clock)
        if found.outcome != "optimal" or found.x is None:
            break
        objectives.append(found.objective)
        recent = objectives[-1] - objectives[max(len(objectives) - 1 - _IDLE_ROUNDS, 0)]
        idle = len(objectives) > _IDLE_ROUNDS and recent <= _LEAST_PROGRESS * (objectives[-1] - objectives[0])
        cycles = [] if idle else list(_violated_cycles(ends, np.clip(is_cut @ found.x, 0, 1)))
        signs = np.array(cycles).reshape(-1, ends.shape[1])
        kept = program.upper[: program.rows] - program.matrix @ found.x < _BINDING
        kept[: lifted.program.rows] = True
        program = with_rows(program, kept, as_csr(as_csr(signs) @ is_cut) / 2, ((signs > 0).sum(axis=1) - 1) / 2)
        if not cycles:
            break
    return replace(lifted, program=program)


def _violated_cycles(ends: Indices, cut: Floats) -> Iterator[Floats]:
    """Yield a sign for each edge. Those with 1 are odd in number, and cannot be just the cut ones of their cycle.

    In two copies of the graph, such an edge leads to the other copy, so a cycle is a path from a node to its twin.
    """
    from scipy.sparse.csgraph import dijkstra

    size, (first, second) = int(ends.max()) + 1, ends
    places = (
        np.concatenate([first, first + size, first, first + size]),
        np.concatenate([second, second + size, second + size, second]),
    )
    graph = sparse.csr_array(
        (np.concatenate([cut, cut, 1 - cut, 1 - cut]) + _EDGE_LENGTH, places), (2 * size, 2 * size)
    )
    lengths, before = dijkstra(graph, directed=False, indices=range(size), return_predecessors=True, limit=1)
    count(20 * size * graph.nnz, "cuts")
    edge, seen = {pair: k for k, (i, j) in enumerate(ends.T.tolist()) for pair in ((i, j), (j, i))}, set()
    for start in np.flatnonzero(lengths.diagonal(size) < 1 - _LEAST_VIOLATION).tolist():
        signs, node, steps = np.zeros(len(cut)), start + size, 0
        while node != start:
            previous = int(before[start, node])
            signs[edge[previous % size, node % size]] = 1.0 if (previous < size) != (node < size) else -1.0
            node, steps = previous, steps + 1
        if np.count_nonzero(signs) == steps and signs.tobytes() not in seen:  # no edge may be walked twice
            seen.add(signs.tobytes())
            yield signs
