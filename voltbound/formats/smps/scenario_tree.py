"""Build the scenario tree that a stochastic file describes."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from voltbound.digital.model.tree import Fan, TreeNode
from voltbound.formats.smps.randomness import Location, RandomElement, Realisation, StochasticData, core_value
from voltbound.formats.smps.stages import Stages

# Rows and variables, summed over the distinct nodes. It bounds the memory that a small file can ask for.
_MAX_TREE_SIZE = 100_000_000

# Entries of this and later periods whose values were revealed in earlier periods.
_KnownAhead = tuple[tuple[Location, float], ...]


class _Outcome(NamedTuple):
    """A joint outcome of the random elements that one period reveals."""

    probability: float
    values: Realisation  # of this period's entries
    later: _KnownAhead


def from_elements(randomness: StochasticData, stages: Stages, periods: int) -> TreeNode:
    """Build the tree from INDEP and BLOCKS sections, and return its root.

    A block is revealed in the period of its earliest entry. Nodes that know the same about later periods share their
    children.
    """
    revealed: dict[int, list[RandomElement]] = defaultdict(list)
    for element in randomness.elements:
        period = min((location.period for _, values in element.outcomes for location in values), default=None)
        if period == 0 and len(element.outcomes) > 1:
            raise randomness.source.error("the first period cannot be random", element.line)
        if period is not None:
            revealed[period].append(element)
    levels: list[dict[_KnownAhead, list[_Outcome]]] = []
    reachable: dict[_KnownAhead, None] = {(): None}
    stored = 0
    for period in range(periods):
        stored += (
            len(reachable) * math.prod(len(element.outcomes) for element in revealed[period]) * stages.size(period)
        )
        if stored > _MAX_TREE_SIZE:
            cause = f"the scenarios hold over {_MAX_TREE_SIZE:,} different rows and variables, which is the limit"
            raise randomness.source.error(cause, randomness.elements[-1].line)
        levels.append({known: _outcomes(revealed[period], known, period) for known in reachable})
        reachable = {outcome.later: None for outcomes in levels[-1].values() for outcome in outcomes}
    fans: dict[_KnownAhead, Fan | None] = {(): None}
    for period, level in reversed(list(enumerate(levels))):
        fans = {
            known: stages.interner.fan(
                [stages.node(period, outcome.values, fans[outcome.later]) for outcome in outcomes],
                [outcome.probability for outcome in outcomes],
            )
            for known, outcomes in level.items()
        }
    top = fans[()]
    assert top
    return top.children[0]


def _outcomes(elements: list[RandomElement], known: _KnownAhead, period: int) -> list[_Outcome]:
    """List every combination of the elements' outcomes. A block's outcomes take their defaults from its first."""
    outcomes = []
    for chosen in product(*(element.outcomes for element in elements)):
        values = dict(known)
        for element, (_, own) in zip(elements, chosen, strict=True):
            values |= element.outcomes[0][1] | own
        now = {location: value for location, value in values.items() if location.period == period}
        later = tuple(sorted(item for item in values.items() if item[0].period > period))
        outcomes.append(_Outcome(probability=math.prod(p for p, _ in chosen), values=now, later=later))
    return outcomes


@dataclass(eq=False)
class _ScenarioNode:
    values: Realisation
    probability: float = 0.0
    children: dict["_ScenarioNode", None] = field(default_factory=dict)


def from_scenarios(randomness: StochasticData, stages: Stages, periods: int) -> TreeNode:
    """Build the tree from a SCENARIOS section, and return its root.

    A scenario shares its parent's nodes before its own period. From there on it has nodes of its own, whose values
    default to the parent's.
    """
    core = [_ScenarioNode({}) for _ in range(periods)]
    paths: list[list[_ScenarioNode]] = []
    for scenario in randomness.scenarios:
        parent = core if scenario.parent is None else paths[scenario.parent]
        own: dict[int, Realisation] = defaultdict(dict)
        for location, value in scenario.values.items():
            own[location.period][location] = value
        start = max(scenario.period, 1)
        if not paths:  # all scenarios share the first period, so the first one sets it
            core[0].values = own[0]
        for location, value in (item for period in range(start) for item in own[period].items()):
            if parent[location.period].values.get(location, core_value(randomness.core, location)) != value:
                raise randomness.source.error(
                    "this scenario changes a period that it shares with others", scenario.line
                )
        paths.append(
            parent[:start] + [_ScenarioNode(parent[period].values | own[period]) for period in range(start, periods)]
        )
        for period, branch in enumerate(paths[-1]):
            branch.probability += scenario.probability
            branch.children.update(dict.fromkeys(paths[-1][period + 1 : period + 2]))
    core[0].probability = 1.0
    nodes: dict[_ScenarioNode, TreeNode] = {}
    for period in reversed(range(periods)):
        for branch in dict.fromkeys(path[period] for path in paths):
            weights = [child.probability / (branch.probability or 1.0) for child in branch.children]
            fan = stages.interner.fan([nodes[child] for child in branch.children], weights)
            nodes[branch] = stages.node(period, branch.values, fan)
    return nodes[core[0]]
