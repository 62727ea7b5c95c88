"""The page for a study."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from circuits.hardware import PARAMETERS, Hardware
from digital.model.problem import Problem
from voltbound.pictures.studies import draw_study
from voltbound.reports.page import picture, title_of, write_page
from voltbound.studies.journal import Row
from voltbound.studies.spread import MEDIANS, medians, spelt

_MOST_ROWS = 2000


def write_report(
    path: Path, problem: Problem, rows: Sequence[Row], swept: list[str], hardware: Hardware, options: Mapping[str, Any]
) -> None:
    proven, columns = sum(row["proven"] for row in rows), list(rows[0])[:-2]
    fixed = [(name, spelt(getattr(hardware, name))) for name in PARAMETERS if name not in swept]
    write_page(
        path,
        "study.html",
        title=f"A study of {title_of(problem)}",
        verdict=f"{proven} of {len(rows)} runs proved their answer.",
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
