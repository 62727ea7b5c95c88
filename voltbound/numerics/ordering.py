"""Order the unknowns of a symmetric matrix so that elimination makes little fill-in.

This is the approximate minimum degree method of Amestoy, Davis and Duff (1996), with the estimate of mean fill-in of
Rothberg and Eisenstat (1998) as its score. An eliminated unknown becomes an *element*, which stands for the clique of
its neighbours, and unknowns with the same neighbours merge. No library with wheels offers it fast and interruptibly.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from voltbound.numerics.arrays import Indices, Mask, Rows
from voltbound.numerics.checkpoints import paced
from voltbound.numerics.kernels import inner, kernel, signed
from voltbound.numerics.patterns import grouped

_Nodes: TypeAlias = NDArray[np.uint32]
_EARLY_DEGREE = 30  # a clique of more would take too long to write out
_DENSE = 10  # an unknown with more neighbours than this multiple of the root of their number goes last
_STEP_COST = 100  # operations, roughly, for each neighbour of a pivot


class _Graph(NamedTuple):
    """The quotient graph. A node's list has its elements first, and an element's list has its unknowns."""

    lists: _Nodes
    start: Indices
    length: Indices
    elements: Indices  # how many of its list are elements; -1 for an element
    weight: Indices  # the unknowns that it stands for; negative while it is in the newest element
    degree: Indices  # for an element, the weight of its unknowns
    outside: Indices  # for an element, the stamp plus its weight outside the newest one; 0 once it is absorbed
    parent: Indices  # what absorbed it
    key: Indices  # its score, or a hash of its list
    head: Indices  # by score; with `after` and `before`, a list of the unknowns for each
    after: Indices
    before: Indices
    alike: Indices  # the first unknown with each hash
    sequence: Indices  # the nodes, as they leave the graph


def minimum_degree_order(first: Indices, second: Indices, size: int) -> Indices:
    """Order a matrix that has entries at these rows and columns, off the diagonal and in one triangle.

    A long row would be scanned again for each of its short columns. So unknowns of low degree that are not neighbours
    go first, all at once.
    """
    ends = np.concatenate([first, second])
    matrix, early = grouped(ends, np.concatenate([second, first]), np.empty(len(ends)), size)[0], np.zeros(size, bool)
    degrees = np.minimum(matrix.start[1:] - matrix.start[:-1], _EARLY_DEGREE + 1).astype(np.uint8)
    entries = _choose_early(matrix, degrees.argsort(kind="stable"), early)
    late = np.flatnonzero(~early)
    # Half of the lists' space is in use at a time. Most of it is never touched.
    graph = _Graph(np.empty(2 * (entries + 2 * len(late)), np.uint32), *np.zeros((13, len(late) + 1), np.int64))
    used = _join_neighbours(matrix, early, np.cumsum(~early) - 1, graph)
    _eliminate(graph, used)
    order = np.empty(len(late), dtype=np.int64)
    _postorder(graph, order)
    return np.concatenate([np.flatnonzero(early), late[order]])


@kernel
def _choose_early(matrix: Rows, by_degree: NDArray[np.intp], early: Mask) -> int:
    """Mark the unknowns that go first. Return a bound on the entries that their elimination leaves."""
    start, neighbours, _ = matrix
    entries = len(neighbours)
    for j in by_degree:
        degree = signed(start[j + 1]) - signed(start[j])
        if degree > _EARLY_DEGREE:
            break
        early[j] = True
        for k in neighbours[start[j] : start[j + 1]]:
            early[j] &= not early[k] and start[k + 1] - start[k] >= degree
        entries += early[j] * degree * (degree - 1)
    return entries


@kernel
def _join_neighbours(matrix: Rows, early: Mask, number: Indices, graph: _Graph) -> int:
    """Write the graph that is left once the early unknowns are gone, in new numbers. Return the space that it takes."""
    (start, neighbours, _), seen, used = matrix, graph.key, 0
    for j in range(len(early)):
        if early[j]:
            continue
        node = number[j]
        graph.start[node], seen[node] = used, node + 1
        for p in range(start[j], start[j + 1]):
            k = neighbours[p]
            for i in neighbours[start[k] : start[k + 1]] if early[k] else neighbours[p : p + 1]:
                if seen[number[i]] <= node:
                    seen[number[i]], graph.lists[used] = node + 1, number[i]
                    used += 1
        graph.length[node] = used - graph.start[node]
    return used


@kernel
def _eliminate(graph: _Graph, free: int) -> None:
    """Fill `sequence` and `parent`."""
    size, weight = len(graph.start) - 1, graph.weight
    half, limit = len(graph.lists) // 2, min(2 * (free + size), len(graph.lists) // 2)
    room, gone, left, stamp, least, spent = limit, 0, size, 2, 0, 0.0
    for i in range(size + 1):
        graph.head[i] = graph.alike[i] = graph.parent[i] = -1
    for i in range(size):
        if graph.length[i] > _DENSE * math.sqrt(size):
            left, graph.length[i] = left - 1, 0
            graph.sequence[left] = i
        else:
            weight[i], graph.degree[i], graph.outside[i] = 1, graph.length[i], 1
            _enlist(graph, i, graph.length[i])
    while left:
        while graph.head[least] < 0:
            least += 1
        pivot = graph.head[least]
        _unlist(graph, pivot)
        if free + size > limit:
            base = half if limit <= half else 0
            free, limit = _compact(graph, base), base + room
        members = graph.lists[free : _form_element(graph, pivot, free)]
        spent = paced(spent + _STEP_COST * len(members))
        _prune_lists(graph, pivot, members, stamp)
        stamp = _merge_alike(graph, members, stamp + size + 1)
        weight[pivot], total, kept = -weight[pivot], 0, 0
        for i in members:
            if weight[i]:
                weight[i], members[kept] = -weight[i], i
                total, kept = total + weight[i], kept + 1
            else:
                graph.sequence[gone], gone = i, gone + 1
        graph.sequence[gone], gone, left = pivot, gone + 1, left - weight[pivot]
        for i in members[:kept]:
            joined = total - weight[i]
            graph.degree[i] = degree = min(graph.degree[i] + joined, left - weight[i])
            _enlist(graph, i, int(math.sqrt((degree * degree - joined * joined) / math.sqrt(weight[i]))))
            least = min(least, graph.key[i])
        weight[pivot], graph.elements[pivot], graph.degree[pivot], graph.length[pivot] = 0, -1, total, kept
        free += kept


@inner
def _enlist(graph: _Graph, i: int, score: int) -> None:
    graph.key[i], graph.after[i], graph.before[i] = score, graph.head[score], -1
    graph.before[graph.head[score]], graph.head[score] = i, i  # the spare last entry takes a write at -1


@inner
def _unlist(graph: _Graph, i: int) -> None:
    graph.before[graph.after[i]] = graph.before[i]
    if graph.before[i] < 0:
        graph.head[graph.key[i]] = graph.after[i]
    else:
        graph.after[graph.before[i]] = graph.after[i]


@inner
def _span(graph: _Graph, i: int) -> slice:
    return slice(graph.start[i], graph.start[i] + graph.length[i])


@inner
def _compact(graph: _Graph, free: int) -> int:
    """Copy the lists to the other half of their space, which begins at `free`. Return where they end."""
    for i in range(len(graph.start) - 1):
        old, graph.start[i] = graph.lists[_span(graph, i)], free
        for node in old:
            graph.lists[free], free = node, free + 1
    return free


@inner
def _form_element(graph: _Graph, pivot: int, free: int) -> int:
    """Gather the pivot's neighbours at `free`, absorbing its elements, and return where they end."""
    own, weight, begin = graph.lists[_span(graph, pivot)], graph.weight, free
    weight[pivot] = -weight[pivot]
    for k in range(graph.elements[pivot] + 1):
        for i in graph.lists[_span(graph, own[k])] if k < graph.elements[pivot] else own[k:]:
            if weight[i] > 0:
                weight[i], graph.lists[free], free = -weight[i], i, free + 1
                _unlist(graph, i)
        if k < graph.elements[pivot]:
            _absorb(graph, own[k], pivot)
    graph.start[pivot], graph.outside[pivot] = begin, 1
    return free


@inner
def _absorb(graph: _Graph, node: int, by: int) -> None:
    graph.parent[node], graph.length[node], graph.outside[node] = by, 0, 0


@inner
def _prune_lists(graph: _Graph, pivot: int, members: _Nodes, stamp: int) -> None:
    """Put the new element in its members' lists in place of what it covers, and bound their degrees outside it."""
    weight, outside = graph.weight, graph.outside
    for i in members:
        for element in graph.lists[_span(graph, i)][: graph.elements[i]]:
            if outside[element]:
                outside[element] = weight[i] + (
                    outside[element] if outside[element] >= stamp else graph.degree[element] + stamp
                )
    for i in members:
        own, kept, degree, digest = graph.lists[_span(graph, i)], 0, 0, 0
        for element in own[: graph.elements[i]]:
            if outside[element] > stamp:
                own[kept], kept, degree, digest = element, kept + 1, degree + outside[element] - stamp, digest + element
            elif outside[element]:
                _absorb(graph, element, pivot)
        elements = kept
        for j in own[graph.elements[i] :]:
            if weight[j] > 0:
                own[kept], kept, degree, digest = j, kept + 1, degree + weight[j], digest + j
        if not kept:  # it has no other neighbours, and so goes with the pivot
            weight[pivot], weight[i] = weight[pivot] + weight[i], 0
            _absorb(graph, i, pivot)
            continue
        own[kept] = own[elements]
        own[elements], graph.elements[i], graph.length[i] = pivot, elements + 1, kept + 1
        graph.degree[i], graph.key[i] = min(graph.degree[i], degree), digest % len(graph.alike)
        graph.after[i], graph.alike[graph.key[i]] = graph.alike[graph.key[i]], i


@inner
def _merge_alike(graph: _Graph, members: _Nodes, stamp: int) -> int:
    """Merge the members that have equal lists. Return a stamp above all that were used."""
    weight = graph.weight
    for member in members:
        if not weight[member]:
            continue
        i, graph.alike[graph.key[member]] = graph.alike[graph.key[member]], -1
        while i >= 0 and graph.after[i] >= 0:
            j, stamp = graph.after[i] if weight[i] else -1, stamp + 1
            for node in graph.lists[_span(graph, i)]:
                graph.outside[node] = stamp
            while j >= 0:
                same = graph.length[j] == graph.length[i]
                for node in graph.lists[_span(graph, j)][: graph.length[j] * same]:
                    same &= graph.outside[node] == stamp
                if same:
                    weight[i], weight[j] = weight[i] + weight[j], 0
                    _absorb(graph, j, i)
                j = graph.after[j]
            i = graph.after[i]
    return stamp + 1


@kernel
def _postorder(graph: _Graph, order: Indices) -> None:
    """Order the nodes so that each directly follows all that it absorbed, which keeps dense blocks together."""
    subtree, merged, merged_end, elements_end, size = graph.degree, graph.weight, graph.key, graph.start, len(order)
    for node in range(size + 1):
        subtree[node] = merged[node] = 1
    for node in graph.sequence[:size]:
        subtree[graph.parent[node]] += subtree[node]
        merged[graph.parent[node]] += merged[node] * (graph.elements[node] >= 0)
    merged_end[-1] = size  # the roots are children of the spare last entry
    for k in range(size - 1, -1, -1):
        node = graph.sequence[k]
        parent = graph.parent[node]
        ends = elements_end if graph.elements[node] < 0 <= parent else merged_end
        order[ends[parent] - 1], merged_end[node] = node, ends[parent] - 1
        elements_end[node] = ends[parent] - merged[node]
        ends[parent] -= subtree[node]
