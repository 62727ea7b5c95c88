"""Linear relaxations of the features (the nonlinear functions of y) over a box. They are exact once y is fixed."""

import math
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from voltbound.digital.methods.benders.structure import Feature
from voltbound.digital.model.domain_table import value_above
from voltbound.digital.model.evaluation import evaluate
from voltbound.digital.model.model import Model
from voltbound.digital.reformulation.lifting.builder import LiftedBuilder
from voltbound.digital.reformulation.lifting.spans import span_of
from voltbound.digital.tolerances import ROUNDING
from voltbound.numerics.arrays import Floats
from voltbound.numerics.intervals import Interval

_MAX_POINTS = 400  # a box with more points is not enumerated, and gets interval bounds only
_MAX_FACETS = 12  # for each feature, since each is a row of the master
_MAX_HULL_DIMENSION = 4  # the number of facets, and Qhull's work, grow quickly with the dimension
_NORMAL_DECIMALS = 12  # normals that agree to this many decimals belong to one facet


class FeatureHull(NamedTuple):
    """A feature's range on a box (empty if it is nowhere defined), and the rows `slopes` (y, value) <= `limits`."""

    span: Interval
    slopes: Floats
    limits: Floats


class FeatureBounds:
    """Computes the hulls of the features, and caches them by box."""

    def __init__(self, model: Model, features: list[Feature]) -> None:
        self._model, self._features = model, features
        self._known: dict[tuple[int, tuple[Interval, ...]], FeatureHull] = {}

    def enclose(self, k: int, low: Floats, high: Floats) -> FeatureHull:
        """The hull of feature k, given the bounds of all the model's variables."""
        box = tuple((float(low[j]), float(high[j])) for j in self._features[k].columns)
        if (k, box) not in self._known:
            self._known[k, box] = self._enclose(self._features[k], box)
        return self._known[k, box]

    def _enclose(self, feature: Feature, box: tuple[Interval, ...]) -> FeatureHull:
        if len(box) == 2 and feature.term.terms:  # a product takes its hull at the corners
            axes = [sorted(set(side)) for side in box]
        else:
            axes = [self._values(j, *side) for j, side in zip(feature.columns, box, strict=True)]
        points = list(islice(product(*axes), _MAX_POINTS + 1))
        no_rows = np.zeros((0, len(box) + 1)), np.zeros(0)
        if len(points) > _MAX_POINTS:
            spans = [(-math.inf, math.inf)] * len(self._model.names)
            for j, side in zip(feature.columns, box, strict=True):
                spans[j] = side
            return FeatureHull(span_of(feature.term, LiftedBuilder(self._model, spans)), *no_rows)
        graph = np.array([(*point, self._value(feature, point)) for point in points]).reshape(-1, len(box) + 1)
        graph = graph[~np.isnan(graph[:, -1])]
        if np.isinf(values := graph[:, -1]).any():  # a value that overflows is still a value
            return FeatureHull((min(values.min(), 0.0), max(values.max(), 0.0)), *no_rows)
        span = values.min(initial=np.inf), values.max(initial=-np.inf)
        return FeatureHull(span, *(_facets(graph) if span[0] < span[1] else no_rows))

    def _values(self, j: int, low: float, high: float) -> list[float]:
        """The values of variable j within these bounds, up to one more than can be enumerated."""
        values, table = list[float](), self._model.table
        while len(values) <= _MAX_POINTS and (low := value_above(table, j, low)) <= high:
            values.append(low)
            low = math.nextafter(low, math.inf)
        return values

    def _value(self, feature: Feature, point: tuple[float, ...]) -> float:
        at = dict(zip(feature.columns, point, strict=True))
        if feature.term.atoms:
            return evaluate(feature.term.atoms[0][1], {self._model.names[j]: value for j, value in at.items()})
        return math.prod(at[j] for j in next(iter(feature.term.terms)))


def _facets(graph: Floats) -> tuple[Floats, Floats]:
    """Inequalities that hold at all these points. Qhull gives only the normals, so its errors do no harm."""
    size = np.ptp(graph, axis=0)
    varying, unit = size > 0, (graph - graph.min(axis=0))[:, size > 0] / size[size > 0]
    fitted = np.linalg.lstsq(np.column_stack([unit[:, :-1], np.ones(len(unit))]), unit[:, -1], rcond=None)[0][:-1]
    normals = np.array([[*fitted, -1.0], [*-fitted, 1.0]])
    if unit.shape[1] <= _MAX_HULL_DIMENSION:
        try:
            found = np.unique(ConvexHull(unit).equations[:, :-1].round(_NORMAL_DECIMALS), axis=0)
            found = found[(found[:, -1] != 0) & found[:, :-1].any(axis=1)]
            normals = found[np.linspace(0, len(found) - 1, min(len(found), _MAX_FACETS)).astype(int)]
        except QhullError:  # the points lie in a plane, which the fit has found
            pass
    slopes = np.zeros((len(normals), graph.shape[1]))
    slopes[:, varying] = normals / size[varying]
    return slopes, (graph @ slopes.T + ROUNDING * np.abs(graph) @ np.abs(slopes.T)).max(axis=0)
