"""Find a Farkas ray of an infeasible problem, in the form that textbooks give.

The ray behind the status will not do: it may lean on bounds that propagation derived from other rows. So the engine
solves the elastic program, which minimises the rows' total violation, and whose duals are a ray with no such help.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.scaling import Scaling, equilibrate
from voltbound.digital.certificates.bounds import lagrangian_bound, program_arrays
from voltbound.models.problem import Problem, model_of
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
    scaling = equilibrate(program)
    elastic = _elastic(program, scaling)
    found = at_vertex(elastic, solve(elastic, **again), again)
    result = _with_work(result, found)
    if found.duals is None:
        return None, result
    data, y = (
        program_arrays(program, scaling.port),
        -np.array(list(found.duals.values())) * scaling.port[: program.rows],
    )
    if not lagrangian_bound(data, np.zeros(program.variables), y, 0.0) > 0:
        return None, result
    return data.multipliers / np.abs(data.multipliers).max(), result


def _elastic(program: ConvexProgram, scaling: Scaling) -> Problem:
    """The scaled rows, with a variable of unit cost for the violation of each finite limit."""
    rows, weight = program.rows, scaling.port[: program.rows]
    identity = sparse.eye_array(rows, format="csc")
    slacks = sparse.hstack(
        [identity[:, np.isfinite(program.lower[:rows])], -identity[:, np.isfinite(program.upper[:rows])]]
    )
    count = slacks.shape[1]
    return Problem.from_arrays(
        np.concatenate([np.zeros(program.variables), np.ones(count)]),
        sparse.hstack([sparse.diags_array(weight) @ program.matrix, slacks]),
        program.lower[:rows] * weight,
        program.upper[:rows] * weight,
        lower=np.concatenate([program.lower[rows:], np.zeros(count)]),
        upper=np.concatenate([program.upper[rows:], np.full(count, np.inf)]),
    )


def _with_work(result: Result, more: Result) -> Result:
    spent = ("seconds", "passes", "modelled_seconds", "modelled_joules")
    totals = {name: getattr(result, name) + getattr(more, name) for name in spent if getattr(more, name) is not None}
    relaxations = Counter(result.relaxations)
    relaxations.update(more.relaxations)  # unlike `+`, this keeps the count of an engine that never ran
    return replace(result, relaxations=dict(relaxations), **totals)
