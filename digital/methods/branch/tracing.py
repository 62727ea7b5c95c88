"""Record the nodes of a search in its trace."""

from collections.abc import Sequence

from voltbound.digital.methods.branch.memory import BoundMemory, Node
from voltbound.digital.methods.trace import Trace, TracedNode

_WHOLE, _LIMITS = 300, 12  # nodes, and the changed limits of each


def record_node(trace: Trace, node: Node, memory: BoundMemory, fate: str, children: Sequence[Node] = ()) -> None:
    if trace.count < _WHOLE:
        ports, lower, upper = memory.changes(*memory.limits(node))
        own = [(p - memory.rows, *box) for p, *box in zip(ports, lower, upper, strict=True) if p >= memory.rows]
        limits = [(trace.names[j], float(low), float(high)) for j, low, high in own[:_LIMITS]]
        branch = node.branch and (trace.names[node.branch.variable], node.branch.up, float(node.branch.limit))
        trace.visits.append(TracedNode(node.parent, node.depth, branch, limits, len(own), node.bound, fate))
    for child in children:
        child.parent, child.depth = trace.count, node.depth + 1
    trace.fates[node.depth, fate] += 1
    trace.count += 1
