"""The HTML report of a hardware study."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from voltbound.circuits.hardware.data_sheet import PARAMETERS, Hardware
from voltbound.models.problem import Problem
from voltbound.output.pages.page import embedded, picture, title_of, write_page
from voltbound.output.plots.budget import draw_budgets
from voltbound.output.plots.canvas import rendered
from voltbound.output.plots.deadlines import deadline_figure
from voltbound.output.plots.heat_maps import heat_map_figure
from voltbound.output.plots.studies import draw_study
from voltbound.results.study import StudyRow, caption, mean_budgets, medians, spelt

_MOST_ROWS, _MOST_BARS = 2000, 40  # of the table of runs and of the budgets, so that the page stays small


def write_report(
    path: Path,
    problems: Sequence[Problem],
    rows: Sequence[StudyRow],
    swept: list[str],
    hardware: Hardware,
    options: Mapping[str, Any],
) -> None:
    proven, budgets = sum(row["proven"] for row in rows), mean_budgets(rows, swept)[:_MOST_BARS]
    columns = [
        name
        for name in rows[0]
        if name not in ("study", "format_version", "timing", "scaling", "proof_seconds", "wiring")
    ]
    varied = [*swept, *(("dac_bits", "adc_bits") if "bits" in swept else ())]
    fixed = [(name, spelt(getattr(hardware, name))) for name in PARAMETERS if name not in varied]
    write_page(
        path,
        "study.html",
        title=f"A study of {title_of(problems[0]) if len(problems) == 1 else f'{len(problems)} models'}",
        headline=f"{proven} of {len(rows)} runs proved their answer.",
        good=proven == len(rows),
        medians=medians(rows, swept),
        remark=caption(rows),
        plots=picture(partial(draw_study, rows, swept)),
        heat_maps=embedded(rendered(heat_map_figure(rows, swept), ".svg")) if len(swept) > 1 else None,
        deadlines=embedded(rendered(deadline_figure(rows, swept), ".svg")) if rows[0]["deadline"] else None,
        budgets=picture(partial(draw_budgets, budgets)) if budgets else None,
        facts=[("hardware", hardware.name), *((name, _cell(value)) for name, value in options.items()), *fixed],
        runs=[columns, *([_cell(row[name]) for name in columns] for row in rows[:_MOST_ROWS])],
        left_out=max(len(rows) - _MOST_ROWS, 0),
    )


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "-" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)
