"""Find a Farkas ray of an infeasible problem, by solving its elastic program on the engine."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from voltbound.digital.certificates.elastic import checked_ray, elastic_program
from voltbound.models.problem import Problem, model_of
from voltbound.numerics.arrays import Floats
from voltbound.results.solve import Result
from voltbound.solver.api import solve
from voltbound.solver.vertex import at_vertex

# The keywords of the first solve that also hold for the second.
_SHARED = ("engine", "network", "hardware", "seed", "rescue", "presolve", "verbose")


def farkas_ray(problem: Problem, result: Result, flags: Mapping[str, Any]) -> tuple[Floats | None, Result]:
    """Return a checked ray or None, and the result with this work added. `flags` are the keywords of its solve.

    The ray has a multiplier for each linear row, positive for an upper limit. No point within the variables' own
    bounds meets that combination of the rows.
    """
    program = model_of(problem).equivalent().program
    if program.empty_ports.any():  # limits that contradict themselves need no combination, and have none
        return None, result
    again = {name: flags[name] for name in _SHARED if name in flags}
    again.update(gap=0.0, abs_gap=0.0)  # the least violation may be tiny, so any gap could hide it
    if flags.get("time_limit") is not None:
        again["time_limit"] = max(flags["time_limit"] - result.seconds, 0.0)
    relaxed, weight = elastic_program(program)
    (row_lower, lower), (row_upper, upper) = (np.split(side, [program.rows]) for side in (relaxed.lower, relaxed.upper))
    elastic = Problem.from_arrays(relaxed.cost, relaxed.matrix, row_lower, row_upper, lower=lower, upper=upper)
    found = at_vertex(elastic, solve(elastic, **again), again)
    result = _with_work(result, found)
    if found.duals is None or not (ray := checked_ray(program, -np.array(list(found.duals.values())) * weight)):
        return None, result
    return ray.multipliers / np.abs(ray.multipliers).max(), result


def _with_work(result: Result, more: Result) -> Result:
    spent = ("seconds", "passes", "modelled_seconds", "modelled_joules")
    totals = {name: getattr(result, name) + getattr(more, name) for name in spent if getattr(more, name) is not None}
    relaxations = Counter(result.relaxations)
    relaxations.update(more.relaxations)  # unlike `+`, this keeps the count of an engine that never ran
    return replace(result, relaxations=dict(relaxations), **totals)
