"""Grow the tree that a stochastic file describes."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product

from voltbound.digital.model.tree import Fan, TreeNode
from voltbound.formats.smps.randomness import Draw, Place, Randomness, Realisation, core_value
from voltbound.formats.smps.stages import Stages

_MOST_STORED = 100_000_000  # rows and variables of the nodes that differ

# The values that earlier periods have drawn for this one and later ones.
_Foreseen = tuple[tuple[Place, float], ...]


def from_draws(randomness: Randomness, stages: Stages, periods: int) -> TreeNode:
    """A block becomes known in the period of its earliest entry. Nodes that foresee the same share their children."""
    revealed: dict[int, list[Draw]] = defaultdict(list)
    for draw in randomness.draws:
        period = min((place.period for _, values in draw.outcomes for place in values), default=None)
        if period == 0 and len(draw.outcomes) > 1:
            raise randomness.source.error("the first period cannot be random", draw.line)
        if period is not None:
            revealed[period].append(draw)
    levels: list[dict[_Foreseen, list[tuple[float, Realisation, _Foreseen]]]] = []
    wanted: dict[_Foreseen, None] = {(): None}
    stored = 0
    for period in range(periods):
        stored += len(wanted) * math.prod(len(draw.outcomes) for draw in revealed[period]) * stages.size(period)
        if stored > _MOST_STORED:
            cause = f"the scenarios hold over {_MOST_STORED:,} different rows and variables, which is the limit"
            raise randomness.source.error(cause, randomness.draws[-1].line)
        levels.append({foreseen: _outcomes(revealed[period], foreseen, period) for foreseen in wanted})
        wanted = {later: None for outcomes in levels[-1].values() for _, _, later in outcomes}
    fans: dict[_Foreseen, Fan | None] = {(): None}
    for period, level in reversed(list(enumerate(levels))):
        fans = {
            foreseen: stages.interner.fan(
                [stages.node(period, values, fans[later]) for _, values, later in outcomes], [p for p, _, _ in outcomes]
            )
            for foreseen, outcomes in level.items()
        }
    top = fans[()]
    assert top
    return top.children[0]


def _outcomes(draws: list[Draw], foreseen: _Foreseen, period: int) -> list[tuple[float, Realisation, _Foreseen]]:
    """A block's later outcomes list only what differs from its first."""
    outcomes = []
    for chosen in product(*(draw.outcomes for draw in draws)):
        values = dict(foreseen)
        for draw, (_, own) in zip(draws, chosen, strict=True):
            values |= draw.outcomes[0][1] | own
        now = {place: value for place, value in values.items() if place.period == period}
        later = tuple(sorted(item for item in values.items() if item[0].period > period))
        outcomes.append((math.prod(p for p, _ in chosen), now, later))
    return outcomes


@dataclass(eq=False)
class _ScenarioNode:
    values: Realisation
    probability: float = 0.0
    children: dict["_ScenarioNode", None] = field(default_factory=dict)


def from_scenarios(randomness: Randomness, stages: Stages, periods: int) -> TreeNode:
    """A scenario shares its parent's nodes before its own period, and from there on starts from the parent's values."""
    core = [_ScenarioNode({}) for _ in range(periods)]
    paths: list[list[_ScenarioNode]] = []
    for scenario in randomness.scenarios:
        parent = core if scenario.parent is None else paths[scenario.parent]
        own: dict[int, Realisation] = defaultdict(dict)
        for place, value in scenario.values.items():
            own[place.period][place] = value
        start = max(scenario.period, 1)
        if not paths:  # the first scenario sets the one first period
            core[0].values = own[0]
        for place, value in (item for period in range(start) for item in own[period].items()):
            if parent[place.period].values.get(place, core_value(randomness.core, place)) != value:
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
