"""Give the adapters a result at its exact vertex, as their hosts' users expect from the simplex method.

A plain solve leaves this out, because it would add a large share to the time of a small one.
"""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from voltbound.digital.certificates.snapping import Snapper
from voltbound.digital.methods.options import Options
from voltbound.models.problem import Problem, model_of
from voltbound.results.solve import Result


def at_vertex(problem: Problem, result: Result, flags: Mapping[str, Any]) -> Result:
    """Snap the proven optimum of a linear model, which `solve` found with the keywords `flags`.

    Any other result comes back as it is, and so does a point or a set of duals that the snap would spoil.
    """
    began, model, last = time.monotonic(), model_of(problem).equivalent(), result.history[-1]
    if not (result.status == "optimal" and model.linear and result.x):
        return result
    assert last.objective is not None and last.bound is not None
    # The snap cannot be interrupted, so it needs about as much time to spare as the solve took.
    if flags.get("time_limit") is not None and 2 * result.seconds > flags["time_limit"]:
        return result
    options = Options(gap=flags.get("gap", Options.gap), absolute_gap=flags.get("abs_gap", Options.absolute_gap))
    sign = -1.0 if model.maximize else 1.0  # the model inside is a minimisation
    x, objective, bound, y = np.array(list(result.x.values())), sign * last.objective, sign * last.bound, None
    if result.duals is not None and result.reduced_costs is not None:
        y = -sign * np.array([*result.duals.values(), *result.reduced_costs.values()])
    snapper = Snapper(model, x, y)
    if point := snapper.point(highest=bound + options.allowed_gap(objective)):
        x, objective = point
    if priced := y is not None and snapper.multipliers(least=objective - options.allowed_gap(objective)):
        duals, reduced_costs = (part.tolist() for part in np.split(0.0 - sign * priced[0], [len(model.row_names)]))
        bound = max(bound, priced[1])
        result = replace(
            result,
            duals=dict(zip(model.row_names, duals, strict=True)),
            reduced_costs=dict(zip(model.names, reduced_costs, strict=True)),
        )
    last = last._replace(
        seconds=last.seconds + time.monotonic() - began,
        objective=sign * objective + 0.0,
        bound=sign * min(bound, objective) + 0.0,
    )
    return replace(
        result,
        x=dict(zip(model.names, x.tolist(), strict=True)),
        objective=last.objective,
        bound=last.bound,
        gap=last.gap,
        seconds=last.seconds,
        relaxations=result.relaxations | ({"snap": 1} if point or priced else {}),
        history=(*result.history[:-1], last),
    )
