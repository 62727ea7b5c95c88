"""The HTML report of one solve."""

from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from voltbound.digital.methods.trace import Trace
from voltbound.models.problem import Problem
from voltbound.output.pages.page import embedded, picture, title_of, write_page
from voltbound.output.pages.tree import FATES, lay_out
from voltbound.output.plots.bounds import draw_bounds
from voltbound.output.plots.budget import draw_budget
from voltbound.output.plots.timeline import draw_timeline
from voltbound.output.plots.waveforms import draw_waveforms
from voltbound.results.simulation import Simulation
from voltbound.results.solve import Result, conflict_members, facts
from voltbound.results.waveforms import SolveWaveforms

_MOST_ROWS = 1000  # of a table, so that the page stays small
_DECIMALS = 9  # values are rounded to these, so that rounding error shows as 0
_STOPS = {
    "time_limit": "The time limit ended the search",
    "node_limit": "The node limit ended the search",
    "pass_limit": "The pass limit ended the solve",
    "interrupted": "The search was interrupted",
    "stalled": "A relaxation did not settle well enough for a proof",
}


def write_solve_page(
    path: Path,
    problem: Problem,
    result: Result,
    trace: Trace,
    schematic: str | None,
    transient: Simulation | None,
    waveforms: SolveWaveforms | None,
) -> None:
    snapshots = [snapshot for snapshot in result.history if (snapshot.objective, snapshot.bound) != (None, None)]
    members = conflict_members(result)
    write_page(
        path,
        "solve.html",
        title=title_of(problem),
        headline=_headline(result, problem.maximize),
        good=result.proven,
        facts=facts(result),
        conflict=members
        and {"lines": [["kind", "name", "limit"], *members[:_MOST_ROWS]], "left_out": len(members[_MOST_ROWS:])},
        solution=_listed(["variable", "value", "reduced cost"], result.x, result.reduced_costs),
        duals=_listed(["constraint", "dual"], result.duals),
        bounds=picture(partial(draw_bounds, snapshots)) if snapshots else None,
        budget=picture(partial(draw_budget, result)) if result.modelled_seconds else None,
        timeline=picture(partial(draw_timeline, waveforms)) if waveforms and result.passes else None,
        tree=lay_out(trace, problem.maximize) if trace.visits else None,
        fates=FATES,
        schematic=schematic and embedded(schematic.encode()),
        waveform=transient and picture(partial(draw_waveforms, transient)),
    )


def _headline(result: Result, maximize: bool) -> str:
    extreme, most = ("maximum", "more") if maximize else ("minimum", "less")
    if result.status == "optimal":
        return f"The {extreme} is {result.objective:.10g}, and it is proven to a gap of {result.gap:.2g}."
    if result.status == "infeasible":
        return "It is proven that no point meets the constraints."
    if result.status == "unbounded":
        return "It is proven that the objective improves without limit."
    found = (
        "no feasible point was found"
        if result.objective is None
        else f"the best point is worth {result.objective:.10g}"
    )
    proven = "" if result.bound is None else f", and none can be worth {most} than {result.bound:.10g}"
    return f"{'The search ended without a proof' if result.cause else _STOPS[result.stop]}: {found}{proven}."


def _listed(header: list[str], values: dict[str, float] | None, *further: dict[str, float] | None) -> Any:
    """The lines of a table, and how many were left out. A long one lists only what is not zero."""
    if not values:
        return None
    columns = [values, *filter(None, further)]
    names = islice((name for name, value in values.items() if value or len(values) <= _MOST_ROWS), _MOST_ROWS)
    lines = [[name, *(f"{round(column[name], _DECIMALS) + 0.0:.9g}" for column in columns)] for name in names]
    return {"lines": [header[: len(columns) + 1], *lines], "left_out": len(values) - len(lines)}
