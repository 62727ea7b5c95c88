"""Give a search several machines: in each round, copies of it explore below its best open nodes.

The rounds are counted in nodes, so a run is the same each time for one number of machines.
"""

import io
import pickle
from functools import partial
from typing import Any, NamedTuple

from voltbound.digital.clock import Clock
from voltbound.digital.engines.base import AbstractEngine
from voltbound.digital.engines.pool import EnginePool
from voltbound.digital.methods.branch.nodes import Node, NodeQueue
from voltbound.digital.methods.branch.search import Search
from voltbound.numerics.arrays import Floats

# The nodes before the first round. A smaller search is over before the workers would have started.
_RAMP_UP, _SLOW_RAMP_UP = 1000, 50
# A round is this share of the nodes so far, up to a limit for each machine, as the copies learn nothing of one another.
_ROUND_SHARE, _LONGEST_ROUND = 0.2, 1000
_LEAST_DEALT = 4  # open nodes for each machine


class _Explored(NamedTuple):
    """What a copy of the search reports."""

    open_nodes: list[Node]
    bound: float  # of what it has closed
    nodes: int
    point: Floats | None
    experience: Floats
    unbounded: bool


def share_subtrees(engine_pool: EnginePool, search: Search) -> None:
    """Run one round, if the search is large enough for that."""
    queue, jobs, relaxer = search.queue, engine_pool.jobs, search.relaxer
    nodes = min(_ROUND_SHARE * search.nodes, _LONGEST_ROUND * jobs, search.options.node_limit - search.nodes)
    ramp_up, budget = _SLOW_RAMP_UP if relaxer.engine.slow else _RAMP_UP, int(nodes // jobs)
    if search.nodes < ramp_up or len(queue) < _LEAST_DEALT * jobs or not budget:
        return
    dealt = [queue.take_best() for _ in range(min(len(queue), budget * jobs))]
    copy, experience = _copied(search), search.pseudocosts.experience
    root = queue.lower, queue.upper, queue.rows
    for part in engine_pool.on_workers([partial(_explore, copy, root, dealt[k::jobs], budget) for k in range(jobs)]):
        if part.point is not None:
            search.incumbent.offer(part.point)
        for node in part.open_nodes:
            queue.add(node)
        queue.close(part.bound)
        search.pseudocosts.experience += part.experience - experience
        search.nodes += part.nodes
        search.unbounded |= part.unbounded
    search.watch(search)


def _copied(search: Search) -> bytes:
    """The search, with a place left for each part that belongs to this process."""
    own = search.relaxer.engine, search.relaxer.clock, search.queue, search.watch, search.share
    places = {id(part): place for place, part in enumerate(own)}

    class Pickler(pickle.Pickler):
        def persistent_id(self, part: Any) -> int | None:
            return places.get(id(part))

    Pickler(stream := io.BytesIO()).dump(search)
    return stream.getvalue()


def _explore(
    copy: bytes, root: tuple[Floats, Floats, int], dealt: list[Node], budget: int, engine: AbstractEngine, clock: Clock
) -> _Explored:
    queue = NodeQueue(*root)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return (engine, clock, queue, lambda _: None, None)[place]

    search: Search = Unpickler(io.BytesIO(copy)).load()
    nodes, best = search.nodes, search.incumbent.objective
    search.resume(dealt, budget)
    point, open_nodes = search.incumbent.found_at if search.incumbent.objective < best else None, list(queue)
    queue.clear()
    return _Explored(
        open_nodes, queue.bound, search.nodes - nodes, point, search.pseudocosts.experience, search.unbounded
    )
