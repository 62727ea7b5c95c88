"""The HTML report of a comparison of solvers."""

from functools import partial
from pathlib import Path

from voltbound.output.pages.page import picture, write_page
from voltbound.output.plots.circuits import draw_circuits
from voltbound.output.plots.crossover import draw_crossover
from voltbound.output.plots.profiles import draw_profile
from voltbound.results import circuits, crossover
from voltbound.results.break_even import ASSUMED
from voltbound.results.comparison import Comparison


def write_report(path: Path, comparison: Comparison) -> None:
    models = list(dict.fromkeys(run.model for run in comparison.runs))
    (headline, *remarks), many = comparison.conclusions(), len(models) > 1
    header, *lines = comparison.lines()
    tables: dict[str, list[list[str]]] = {}
    for run, line in zip(comparison.shown, lines, strict=True):
        tables[run.case] = [*tables.get(run.case, [header[1:]]), line[1:]]
    accuracy = "the accuracy that is named" if comparison.runs[0].accuracy else f"a gap of {comparison.gap:g}"
    matches, compared = comparison.matches, comparison.circuits
    write_page(
        path,
        "comparison.html",
        title=f"Solvers compared on {f'{len(models)} models' if many else models[0]}",
        headline=headline,
        good=not comparison.disagreements,
        remarks=remarks,
        conditions=f"Each run had one thread, {accuracy} and {comparison.time_limit:g} s.",
        runs=tables,
        notes=[
            ["model", "solver", "note"],
            *([run.case, run.solver, run.note] for run in comparison.shown if run.note),
        ],
        profile=picture(partial(draw_profile, comparison.profile)) if many else None,
        circuits=picture(partial(draw_circuits, compared)) if compared else None,
        medians=circuits.lines(compared),
        caption=circuits.caption(comparison.runs),
        verdicts=crossover.verdicts(matches),
        matches=crossover.lines(matches),
        needs=crossover.needs(matches),
        assumed=ASSUMED,
        crossover=picture(partial(draw_crossover, matches)) if matches else None,
        ranks=comparison.profile_lines(),
    )
