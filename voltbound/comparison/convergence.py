"""Trace true error against time, by running a solver again at growing limits on its passes or iterations."""

import math
import time
from collections.abc import Callable, Sequence
from statistics import median

from voltbound.comparison.accuracy import errors, references
from voltbound.comparison.solver_result import Limits, SolverResult
from voltbound.digital.model.model import Model
from voltbound.results.convergence import Point
from voltbound.results.solve import PROVEN

_GROWTH = 1.5  # of the limit from one run to the next
_MOST_RUNS = 30


def traced(run: Callable[[Limits], list[SolverResult]], models: Sequence[Model], limits: Limits) -> list[Point]:
    """A point for each limit, until every step is proven or time is up. A loop gives the medians of its later steps."""
    known, points, iterations = references(tuple(models), limits.seconds), [], 1
    end, later = time.monotonic() + limits.seconds * len(models), slice(len(models) > 1, None)
    for _ in range(_MOST_RUNS):
        results = run(limits._replace(iterations=iterations))
        error = median([max(errors(*step)) for step in zip(models, results, known, strict=True)][later])
        seconds = median(result.modelled_seconds or result.seconds or math.inf for result in results[later])
        if math.isfinite(error + seconds):
            points.append(Point(iterations, seconds, float(error)))
        if all(result.status in PROVEN for result in results) or time.monotonic() > end:
            break
        iterations = math.ceil(_GROWTH * iterations)
    return points
