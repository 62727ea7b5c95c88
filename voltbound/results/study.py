"""Group a study's rows by their swept values, and tabulate the medians over the seeds."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from voltbound.analog.board.meter import PARTS
from voltbound.circuits.hardware.data_sheet import PartModel
from voltbound.circuits.hardware.spice_options import SpiceOptions, overridden
from voltbound.results.simulation import SCALINGS
from voltbound.results.text import formatted, tabulated

StudyRow: TypeAlias = dict[str, Any]
_FIGURE_FORMATS = dict.fromkeys(("raw_error", "x_error", "violation"), ".2g")
_FIGURE_FORMATS |= {"settling_time": "s", "passes": "g", "nodes": "g", "modelled_seconds": "s"}


def grouped(rows: Sequence[StudyRow], parameters: Sequence[str]) -> dict[tuple[Any, ...], list[StudyRow]]:
    groups: dict[tuple[Any, ...], list[StudyRow]] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in parameters), []).append(row)
    return groups


def known(rows: Sequence[StudyRow], column: str) -> list[float]:
    """Return the values of a column that are not missing."""
    return [float(row[column]) for row in rows if row[column] is not None]


def median(rows: Sequence[StudyRow], column: str) -> float | None:
    values = known(rows, column)
    return float(np.median(values)) if values else None


def mean_budgets(rows: Sequence[StudyRow], parameters: Sequence[str]) -> list[tuple[str, dict[str, float]]]:
    """A label and the mean budget of time for each setting whose runs have one."""
    budgets = []
    for key, members in grouped(rows, parameters).items():
        if known(members, "settling_seconds"):
            budget: dict[str, float] = {part: float(np.mean(known(members, f"{part}_seconds"))) for part in PARTS}
            setting = ", ".join(f"{name} {spelt(value)}" for name, value in zip(parameters, key, strict=True))
            budgets.append((f"{setting or 'all seeds'}: {formatted(sum(budget.values()), 's')}", budget))
    return budgets


def table(rows: Sequence[StudyRow], parameters: Sequence[str]) -> str:
    """Return the table of medians as text, with its caption."""
    return f"{tabulated(medians(rows, parameters))}\n\n{caption(rows)}"


def caption(rows: Sequence[StudyRow]) -> str:
    return (
        f"Medians over the seeds. Settling and time are those of the modelled hardware. "
        f"The timing is {rows[0]['timing']}.\nThe errors and the violation are the bare circuit's, "
        f"scaled from {SCALINGS[rows[0]['scaling']]}."
    )


def medians(rows: Sequence[StudyRow], parameters: Sequence[str]) -> list[list[str]]:
    """Return the cells of a header, and of a row of medians for each setting."""
    lines = [
        [*parameters, "proven", "raw error", "x error", "violation", "settling", "passes", "nodes", "modelled time"]
    ]
    for key, members in grouped(rows, parameters).items():
        cells = [*map(spelt, key), f"{sum(row['proven'] for row in members)} of {len(members)}"]
        cells += [formatted(median(members, column), form) for column, form in _FIGURE_FORMATS.items()]
        lines.append(cells)
    return lines


def spelt(value: float | str | PartModel | SpiceOptions | None) -> str:
    """Format the value of a hardware parameter."""
    if isinstance(value, tuple):
        return overridden("", value) or "none"
    if value is None or isinstance(value, PartModel):
        return value.name if value else "none"
    return value if isinstance(value, str) else f"{value:g}"
