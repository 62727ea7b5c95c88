"""The true error of a point, measured against an optimum that another solver has found to many more digits."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from voltbound.comparison.peers.catalogue import PEERS, is_installed
from voltbound.comparison.solver_result import Limits, SolverResult
from voltbound.digital.certificates.feasibility import FeasibilityChecker
from voltbound.digital.model.model import Model

_REFEREES = ("PIQP", "Clarabel", "HiGHS")  # the first that succeeds gives the optimum
_TOLERANCE = 1e-9


@lru_cache(maxsize=1)
def references(models: tuple[Model, ...], seconds: float) -> list[SolverResult | None]:
    """A proven answer for each of these LPs or convex QPs, where one is found."""
    found: list[SolverResult | None] = [None] * len(models)
    for peer in (PEERS[name] for name in _REFEREES if is_installed(name)):
        if not (missing := [k for k, known in enumerate(found) if known is None]):
            break
        left, limits = [models[k] for k in missing], Limits(_TOLERANCE, seconds, _TOLERANCE)
        for k, answer in zip(missing, peer.solve(left, limits, **peer.settings(left)[0]), strict=True):
            found[k] = result if (result := answer.result(models[k])).note is None else None
    return found


def errors(model: Model, result: SolverResult, reference: SolverResult | None) -> tuple[float, float]:
    """The relative error of the objective and the worst violation of a row, once the point is clipped to its bounds."""
    if result.x is None or reference is None or reference.objective is None or not np.isfinite(result.x).all():
        return math.inf, math.inf
    _, objective, violation = FeasibilityChecker(model).assess(result.x)
    optimum = -reference.objective if model.maximize else reference.objective
    return abs(objective - optimum) / max(1.0, abs(optimum)), violation


def confirmed(models: Sequence[Model], results: Sequence[SolverResult], limits: Limits) -> list[SolverResult]:
    """Withdraw each claim that is not true to the accuracy that was asked for, and value the points as clipped."""
    checked = []
    for model, result, reference in zip(models, results, references(tuple(models), limits.seconds), strict=True):
        error, violation = errors(model, result, reference)
        if result.note is not None:
            checked.append(result)
        elif reference is None or reference.status != result.status:
            note = f"no other solver confirms that it is {result.status}"
            checked.append(SolverResult("unknown", seconds=result.seconds, note=note))
        elif result.status != "optimal":
            checked.append(result)
        elif error > max(limits.gap, _TOLERANCE) or violation > limits.feasibility:
            note = f"its objective is off by {error:.1g}, and its rows by {violation:.1g}"
            checked.append(SolverResult("inaccurate", seconds=result.seconds, note=note))
        else:
            objective = FeasibilityChecker(model).assess(result.x)[1]
            checked.append(result._replace(objective=-objective if model.maximize else objective))
    return checked
