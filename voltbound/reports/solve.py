"""The page for one solve."""

from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from digital.branch.trace import Trace
from digital.errors import VoltboundError
from digital.model.problem import Problem
from digital.nested.problem import TreeProblem
from voltbound.display import facts
from voltbound.export import LARGEST_DRAWN, schematic
from voltbound.pictures.bounds import draw_bounds
from voltbound.pictures.waveforms import draw_waveforms
from voltbound.reports.page import embedded, picture, title_of, write_page
from voltbound.reports.tree import FATES, lay_out
from voltbound.result import Result
from voltbound.settings import Settings
from voltbound.simulation import simulate

_MOST_ROWS = 1000
_STOPS = {
    "time_limit": "The time limit ended the search",
    "node_limit": "The node limit ended the search",
    "interrupted": "The search was interrupted",
    "stalled": "A relaxation did not settle well enough for a proof",
}


def write_report(path: Path, problem: Problem, settings: Settings, result: Result, trace: Trace) -> None:
    moments = [moment for moment in result.history if (moment.objective, moment.bound) != (None, None)]
    write_page(
        path,
        "solve.html",
        title=title_of(problem),
        verdict=_sentence(result, problem.maximize),
        good=result.proven,
        facts=facts(result),
        solution=_listed(["variable", "value", "reduced cost"], result.x, result.reduced_costs),
        duals=_listed(["constraint", "dual"], result.duals),
        bounds=picture(partial(draw_bounds, moments)) if moments else None,
        tree=lay_out(trace, problem.maximize) if trace.visits else None,
        fates=FATES,
        **_circuit(problem, settings, result),
    )


def _sentence(result: Result, maximize: bool) -> str:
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
    return f"{_STOPS[result.stop]}: {found}{proven}."


def _listed(header: list[str], values: dict[str, float] | None, *further: dict[str, float] | None) -> Any:
    """The lines of a table, and how many were left out. A long one lists only what is not zero."""
    if not values:
        return None
    columns = [values, *filter(None, further)]
    names = islice((name for name, value in values.items() if value or len(values) <= _MOST_ROWS), _MOST_ROWS)
    lines = [[name, *(f"{round(column[name], 9) + 0.0:.9g}" for column in columns)] for name in names]
    return {"lines": [header[: len(columns) + 1], *lines], "left_out": len(values) - len(lines)}


def _circuit(problem: Problem, settings: Settings, result: Result) -> dict[str, Any]:
    """Of the root relaxation, where it is small enough and one of our own machines ran."""
    drawn: dict[str, Any] = {"schematic": None, "waveform": None}
    program = None if isinstance(problem, TreeProblem) else problem._program
    small = program is not None and program.nonzeros + len(program.lower) <= LARGEST_DRAWN
    if result.engine in ("spice", "ode") and small and result.stop != "interrupted":
        machine: dict[str, Any] = {"network": settings.network, "hardware": settings.hardware}
        with suppress(VoltboundError):
            drawn["schematic"] = embedded(schematic(problem, **machine).encode())
            seen = simulate(problem, engine=result.engine, seed=settings.seed, **machine)
            drawn["waveform"] = picture(partial(draw_waveforms, seen))
    return drawn
