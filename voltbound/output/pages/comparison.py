"""The HTML report of a comparison of solvers."""

from functools import partial
from pathlib import Path

from voltbound.output.pages.page import picture, write_page
from voltbound.output.plots.profiles import draw_profile
from voltbound.results.comparison import Comparison


def write_report(path: Path, comparison: Comparison) -> None:
    models = list(dict.fromkeys(run.model for run in comparison.runs))
    (headline, *remarks), many = comparison.conclusions(), len(models) > 1
    header, *lines = comparison.lines()
    tables: dict[str, list[list[str]]] = {}
    for run, line in zip(comparison.runs, lines, strict=True):
        tables[run.model] = [*tables.get(run.model, [header[1:]]), line[1:]]
    write_page(
        path,
        "comparison.html",
        title=f"Solvers compared on {f'{len(models)} models' if many else models[0]}",
        headline=headline,
        good=not comparison.disagreements,
        remarks=remarks,
        conditions=f"Each run had one thread, a gap of {comparison.gap:g} and {comparison.time_limit:g} s.",
        runs=tables,
        notes=[
            ["model", "solver", "note"],
            *([run.model, run.solver, run.note] for run in comparison.runs if run.note),
        ],
        profile=picture(partial(draw_profile, comparison.profile)) if many else None,
        ranks=comparison.profile_lines(),
    )
