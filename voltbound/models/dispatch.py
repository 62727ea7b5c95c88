"""Economic dispatch: generating units that share a demand, which is given when the problem is solved."""

import copy
import math
from dataclasses import replace
from numbers import Real

from voltbound.digital.errors import InputError
from voltbound.models.problem import Problem, model_of


class Dispatch(Problem):
    """An economic dispatch problem. The right-hand side of its one constraint is set by `with_demand`."""

    has_demand = False


def with_demand(problem: Problem, demand: float | None) -> Problem:
    """Return a copy of a dispatch problem with its demand set. Any other problem takes none, and is returned as is."""
    if not isinstance(problem, Dispatch):
        if demand is not None:
            raise InputError("a demand applies only to a table of generating units", model_of(problem).path)
        return problem
    if demand is None and problem.has_demand:
        return problem
    if demand is None:
        raise InputError("a table of generating units needs a demand, such as --demand 850", model_of(problem).path)
    if isinstance(demand, bool) or not isinstance(demand, Real) or not math.isfinite(demand):
        raise InputError(f"demand must be a finite number; found {demand!r}")
    model = model_of(problem).equivalent()
    lower, upper = model.program.lower.copy(), model.program.upper.copy()
    lower[0] = upper[0] = demand
    loaded = copy.copy(problem)
    loaded._model, loaded.has_demand = replace(model, program=replace(model.program, lower=lower, upper=upper)), True
    return loaded
