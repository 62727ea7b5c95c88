"""The HTML report of a hardware study."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from voltbound.circuits.hardware.data_sheet import PARAMETERS, Hardware
from voltbound.models.problem import Problem
from voltbound.output.pages.page import picture, title_of, write_page
from voltbound.output.plots.studies import draw_study
from voltbound.results.study import MEDIANS, StudyRow, medians, spelt

_MOST_ROWS = 2000  # of the table of runs, so that the page stays small


def write_report(
    path: Path,
    problem: Problem,
    rows: Sequence[StudyRow],
    swept: list[str],
    hardware: Hardware,
    options: Mapping[str, Any],
) -> None:
    proven, columns = sum(row["proven"] for row in rows), list(rows[0])[:-2]
    fixed = [(name, spelt(getattr(hardware, name))) for name in PARAMETERS if name not in swept]
    write_page(
        path,
        "study.html",
        title=f"A study of {title_of(problem)}",
        headline=f"{proven} of {len(rows)} runs proved their answer.",
        good=proven == len(rows),
        medians=medians(rows, swept),
        remark=MEDIANS,
        plots=picture(partial(draw_study, rows, swept)),
        facts=[("hardware", hardware.name), *((name, _cell(value)) for name, value in options.items()), *fixed],
        runs=[columns, *([_cell(row[name]) for name in columns] for row in rows[:_MOST_ROWS])],
        left_out=max(len(rows) - _MOST_ROWS, 0),
    )


def _cell(value: Any) -> str:
    return "-" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value).lower()
