"""Record the nodes of a search in its trace."""

from collections.abc import Sequence

from voltbound.digital.methods.branch.nodes import Node, NodeQueue
from voltbound.digital.methods.trace import Trace, TracedNode

# The nodes that are kept in full, and the changed bounds of each: about what a report can show.
_MAX_NODES, _MAX_BOUNDS = 300, 12


def record_node(trace: Trace, node: Node, queue: NodeQueue, fate: str, children: Sequence[Node] = ()) -> None:
    if trace.count < _MAX_NODES:
        ports, lower, upper = queue.changes(*queue.port_bounds(node))
        own = [(p - queue.rows, *box) for p, *box in zip(ports, lower, upper, strict=True) if p >= queue.rows]
        bounds = [(trace.names[j], float(low), float(high)) for j, low, high in own[:_MAX_BOUNDS]]
        branch = node.branch and (trace.names[node.branch.variable], node.branch.up, float(node.branch.value))
        trace.visits.append(
            TracedNode(
                parent=node.parent,
                depth=node.depth,
                branch=branch,
                bounds=bounds,
                changed=len(own),
                bound=node.bound,
                fate=fate,
            )
        )
    for child in children:
        child.parent, child.depth = trace.count, node.depth + 1
    trace.fates[node.depth, fate] += 1
    trace.count += 1
