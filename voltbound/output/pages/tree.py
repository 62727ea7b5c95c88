"""Lay out a search tree for the page."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

from voltbound.digital.methods.trace import Trace, TracedNode

# What can become of a node, and how the page explains it.
FATES = {
    "branched": "split at a variable",
    "tightened": "solved again with tighter bounds",
    "best point": "closed, and gave the best point so far",
    "pruned": "cannot beat the best point",
    "infeasible": "has no feasible point",
    "given up": "did not settle well enough",
    "open": "still open at the end",
}
# Pixels between two leaves, between two depths, and around the tree.
_LEAF_SPACING, _DEPTH_SPACING, _MARGIN = 24, 38, 16
_FEW_LEAVES = 8  # a tree with fewer has room for twice the spacing
_BANDS = 12  # the most rows of the table of nodes by depth


class Dot(NamedTuple):
    """One node as it is drawn, in pixels."""

    x: float
    y: float
    parent: tuple[float, float] | None  # its position
    fate: str
    lines: list[str]  # of the tooltip


class TreeLayout(NamedTuple):
    """A search tree as the template draws it."""

    dots: list[Dot]
    width: float
    height: float
    counts: dict[str, int]  # of all nodes, by fate
    by_depth: list[list[str]]  # a table, where not all are drawn


def lay_out(trace: Trace, maximize: bool) -> TreeLayout:
    """Place the leaves side by side, and each parent above the middle of its children, with the down branch first."""
    visits, children = trace.visits, defaultdict(list)
    for k, visit in sorted(enumerate(visits), key=lambda pair: bool(pair[1].branch and pair[1].branch[1])):
        children[visit.parent].append(k)
    places, leaves, pending = {}, 0, children[None][::-1]
    while pending:
        k = pending.pop()
        pending += children[k][::-1]
        if not children[k]:
            places[k], leaves = float(leaves), leaves + 1
    for k in reversed(range(len(visits))):
        if children[k]:
            places[k] = (places[children[k][0]] + places[children[k][-1]]) / 2
    step = _LEAF_SPACING * (2 if leaves < _FEW_LEAVES else 1)
    points = [(_MARGIN + step * places[k], _MARGIN + _DEPTH_SPACING * visit.depth) for k, visit in enumerate(visits)]
    dots = [
        Dot(
            *points[k],
            parent=None if visit.parent is None else points[visit.parent],
            fate=visit.fate,
            lines=_tooltip(k, visit, maximize),
        )
        for k, visit in enumerate(visits)
    ]
    counts = {fate: n for fate in FATES if (n := sum(n for (_, its), n in trace.fates.items() if its == fate))}
    width, height = (max(ends) + _MARGIN for ends in zip(*points, strict=True))
    by_depth = _by_depth(trace, list(counts)) if trace.fates.total() > len(visits) else []
    return TreeLayout(dots=dots, width=width, height=height, counts=counts, by_depth=by_depth)


def _tooltip(number: int, visit: TracedNode, maximize: bool) -> list[str]:
    lines = [f"Node {number + 1}, at depth {visit.depth}: {visit.fate} ({FATES[visit.fate]})"]
    if math.isfinite(visit.bound):
        lines.append(f"Bound: {(-visit.bound if maximize else visit.bound) + 0.0:.9g}")
    if visit.branch:
        name, up, value = visit.branch
        lines.append(f"Branch: {name} {'≥' if up else '≤'} {value + 0.0:.7g}")
    bounds = [
        f"{name} = {low + 0.0:.7g}" if low == high else f"{low + 0.0:.7g} ≤ {name} ≤ {high + 0.0:.7g}"
        for name, low, high in visit.bounds
    ]
    bounds += [f"and {visit.changed - len(bounds)} more"] * (visit.changed > len(bounds))
    return [*lines, f"Bounds: {'; '.join(bounds) or 'those of the model'}"]


def _by_depth(trace: Trace, fates: list[str]) -> list[list[str]]:
    """A table that counts the nodes of each fate, in bands of depth."""
    deepest = max(depth for depth, _ in trace.fates)
    band, counts = deepest // _BANDS + 1, Counter[tuple[int, str]]()
    for (depth, fate), count in trace.fates.items():
        counts[depth - depth % band, fate] += count
    lines = [["depth", *fates]]
    for first in range(0, deepest + 1, band):
        depths = f"{first} to {min(first + band - 1, deepest)}" if band > 1 else str(first)
        lines.append([depths, *(f"{counts[first, fate]:,}" for fate in fates)])
    return lines
