"""Search a grid of settings. Each starts on one machine, and gets the others only while it could be the best."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import median
from typing import Any, TypeAlias

from voltbound.results.design import AIMS, Candidate, undominated
from voltbound.results.study import StudyRow
from voltbound.studies.surrogate import Place, Space

# Takes pairs of a setting and a seed, and gives the rows of each pair: one for each model.
Evaluate: TypeAlias = Callable[[list[tuple[dict[str, Any], int]]], list[list[StudyRow]]]
_FIRST_SHARE = 0.3  # of the trials, which go to the first sample
_MOST_FIRST = 6  # settings of that sample for each range
_NEAR = 0.2  # a yield that falls short by less than this may be the bad luck of a few machines
_MOST_TRIES = 3  # settings that may fail their confirmation, before the search gives up
_MOST_COMPLETED = 3  # further settings that get all their machines for the sake of the Pareto front


class Search:
    """Its choices follow from the rows alone, so it repeats itself after a stop, and on any number of workers."""

    def __init__(
        self, ranges: Mapping[str, Sequence[Any]], seeds: range, aim: str, min_yield: float, evaluate: Evaluate
    ) -> None:
        self._ranges, self._seeds, self._aim, self._min_yield = ranges, seeds, aim, min_yield
        self._evaluate, self._space = evaluate, Space(list(ranges.values()))
        self._rows: dict[Place, list[StudyRow]] = {}
        self._trials = 0  # a trial is one machine of one setting, on every model
        self.tried: dict[Place, Candidate] = {}
        self.rejected: dict[Place, Candidate] = {}  # with their figures on the new seeds

    def explore(self, trials: int) -> None:
        """Try new settings until so many trials are made."""
        first = min(max(round(_FIRST_SHARE * trials), 1), _MOST_FIRST * len(self._ranges))
        places, checked = self._space.first(first), 0
        while places:
            self._extend(places, 1)
            # A leader that owes its place to one lucky machine would mislead the search, so it gets a few more.
            if (leader := self._leader()) and self._trials < trials and checked < self._trials / 2:
                before = self._trials
                self._extend([leader], 2)
                checked += self._trials - before
            places = self._proposed()[: max(trials - self._trials, 0)]

    def confirmed(self) -> tuple[Candidate, Candidate] | tuple[None, None]:
        """The best setting that keeps its yield on new seeds, with its figures on the search's seeds and on those."""
        count = len(self._seeds)
        while len(self.rejected) < _MOST_TRIES and (leader := self._leader()):
            if not self._is_complete(leader):
                self._extend([leader], len(self.tried[leader].seeds))
                continue
            start, setting = self._seeds.stop + count * len(self.rejected), self._setting(leader)
            rows = self._evaluate([(setting, seed) for seed in range(start, start + count)])
            if (again := Candidate.of(setting, [row for own in rows for row in own], self._min_yield)).passes:
                return self.tried[leader], again
            self.rejected[leader] = again
        return None, None

    def complete_front(self) -> None:
        """Run all the seeds on the likely ends of the Pareto front."""
        others = [aim for aim in AIMS if aim != self._aim and any(one.figure(aim) for one in self.tried.values())]
        for k in range(_MOST_COMPLETED if others else 0):
            hopeful = self._hopeful()
            likely = undominated([self.tried[place] for place in hopeful])
            if open_ := [place for place in hopeful if self.tried[place] in likely and not self._is_complete(place)]:
                self._extend([min(open_, key=lambda p: self.tried[p].rank(others[k % len(others)]))], len(self._seeds))

    def front(self) -> list[Candidate]:
        """The Pareto front of the settings that have the yield on all seeds."""
        sure = [self.tried[place] for place in self._hopeful() if self._is_complete(place)]
        return sorted(undominated(sure), key=lambda one: one.rank(self._aim))

    def _setting(self, place: Place) -> dict[str, Any]:
        return {name: values[k] for (name, values), k in zip(self._ranges.items(), place, strict=True)}

    def _extend(self, places: Iterable[Place], machines: int) -> None:
        """Run so many more of the search's seeds on each of these settings."""
        done = {place: len(self.tried[place].seeds) if place in self.tried else 0 for place in places}
        wanted = [(place, seed) for place, count in done.items() for seed in self._seeds[count : count + machines]]
        found = self._evaluate([(self._setting(place), seed) for place, seed in wanted])
        for (place, _), rows in zip(wanted, found, strict=True):
            self._rows.setdefault(place, []).extend(rows)
            self.tried[place] = Candidate.of(self._setting(place), self._rows[place], self._min_yield)
        self._trials += len(wanted)

    def _is_complete(self, place: Place) -> bool:
        return len(self.tried[place].seeds) == len(self._seeds)

    def _hopeful(self) -> list[Place]:
        """The settings that have the yield so far."""
        return [place for place, one in self.tried.items() if one.passes and place not in self.rejected]

    def _may_pass(self, place: Place) -> bool:
        """Whether a setting has the yield, or is near it and could still reach it on its other machines."""
        one = self.tried[place]
        within_reach = (1 - one.share) * len(one.seeds) < (1 - self._min_yield) * len(self._seeds)
        return one.passes or (within_reach and not self._is_complete(place) and one.share >= self._min_yield - _NEAR)

    def _estimates(self) -> dict[Place, float]:
        """The aim of each setting over all seeds. All start on the same machines, so the luck of those is taken out."""
        figures = {place: value for place, one in self.tried.items() if (value := one.figure(self._aim))}
        complete, luck = [place for place in figures if self._is_complete(place) and self.tried[place].passes], {}
        for count in {len(self.tried[place].seeds) for place in figures}:
            ratios = [self._on_first(place, count) / figures[place] for place in complete]
            luck[count] = median(ratios) if ratios else 1.0
        return {place: value / luck[len(self.tried[place].seeds)] for place, value in figures.items()}

    def _on_first(self, place: Place, count: int) -> float:
        rows = [row for row in self._rows[place] if row["seed"] in self._seeds[:count]]
        return Candidate.of({}, rows, self._min_yield).figure(self._aim) or self.tried[place].rank(self._aim)

    def _leader(self) -> Place | None:
        possible = [place for place in self.tried if place not in self.rejected and self._may_pass(place)]
        estimates = self._estimates()
        return min(possible, key=lambda p: [estimates.get(p, math.inf), *map(self.tried[p].rank, AIMS)], default=None)

    def _proposed(self) -> list[Place]:
        aims = {place: math.log(value) for place, value in self._estimates().items()}
        margins = {place: one.share - self._min_yield for place, one in self.tried.items()}
        return self._space.proposed(aims, margins, self._leader() or max(margins, key=margins.__getitem__))
