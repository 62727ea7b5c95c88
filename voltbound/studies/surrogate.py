"""Propose settings to try: a Sobol sample at first, and then those that radial basis functions predict to be best."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any, TypeAlias

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist
from scipy.stats import qmc

Place: TypeAlias = tuple[int, ...]  # a setting, as the position of each value in its range
_POOL = 4096  # a space of more settings than this is sampled, and not listed
_SMOOTHING = 0.02  # so that the fit does not follow one machine's luck
_SHORTFALL = 3.0  # missing the yield by a tenth counts as about 30 % more of the aim
_CURIOSITY = (0.0, 1.0)  # the weight of distance from all tried settings, for each proposal of a round


class Space:
    """A grid of settings. Numbers lie in order along an axis of length 1, and words at equal distances."""

    def __init__(self, ranges: Sequence[Sequence[Any]]) -> None:
        self._axes = [_coordinates(values) for values in ranges]
        self._counts = [len(values) for values in ranges]
        self.size = prod(self._counts)
        points = qmc.Sobol(len(ranges), seed=0).random(_POOL)
        self._sample = list(dict.fromkeys(map(tuple, (points * self._counts).astype(int).tolist())))

    def first(self, count: int) -> list[Place]:
        return self._sample[:count]

    def proposed(self, aims: Mapping[Place, float], margins: Mapping[Place, float], best: Place) -> list[Place]:
        """Untried settings, from the logarithm of the aim and the yield's margin at the tried ones."""
        every = product(*map(range, self._counts)) if self.size <= _POOL else [*self._around(best), *self._sample]
        if not (pool := [place for place in dict.fromkeys(every) if place not in margins]):
            return []
        points, tried = self._points(pool), self._points(margins)
        score = _SHORTFALL * np.maximum(-self._fit(margins, points), 0) + self._fit(aims, points)
        chosen = []
        for weight in _CURIOSITY[: len(pool)]:
            distance = cdist(points, tried).min(axis=1)
            k = int(np.argmin(np.where(distance > 0, score - weight * distance, np.inf)))
            chosen.append(pool[k])
            tried = np.vstack([tried, points[k]])
        return chosen

    def _around(self, place: Place) -> list[Place]:
        """The settings that differ from this one in a single value."""
        return [(*place[:k], j, *place[k + 1 :]) for k, count in enumerate(self._counts) for j in range(count)]

    def _points(self, places: Collection[Place]) -> np.ndarray:
        return np.hstack([axis[column] for axis, column in zip(self._axes, np.array(list(places)).T, strict=True)])

    def _fit(self, values: Mapping[Place, float], points: np.ndarray) -> np.ndarray:
        if not values:
            return np.zeros(len(points))
        known = self._points(values), list(values.values())
        return np.asarray(RBFInterpolator(*known, kernel="multiquadric", epsilon=2, smoothing=_SMOOTHING)(points))


def _coordinates(values: Sequence[Any]) -> np.ndarray:
    if isinstance(values[0], str):
        return np.eye(len(values)) / 2
    return np.argsort(np.argsort(values))[:, None] / max(len(values) - 1, 1)
