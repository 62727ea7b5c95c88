"""Group a study's rows by their swept values, and tabulate the medians over the seeds."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from voltbound.analog.board.meter import PARTS
from voltbound.circuits.hardware.data_sheet import PartModel
from voltbound.circuits.hardware.spice_options import SpiceOptions, overridden
from voltbound.circuits.text import with_prefix
from voltbound.results.simulation import SCALINGS
from voltbound.results.text import formatted, tabulated
from voltbound.results.yields import percent, wilson_interval

StudyRow: TypeAlias = dict[str, Any]
_BARE_FIGURES = {
    "raw_error": ("raw error", ".2g"),
    "x_error": ("x error", ".2g"),
    "violation": ("violation", ".2g"),
    "settling_time": ("settling", "s"),
}
_TOTALS = ("passes", "nodes", "modelled_seconds", "modelled_joules")  # a loop's row has their sums over its steps


def grouped(rows: Sequence[StudyRow], parameters: Sequence[str]) -> dict[tuple[Any, ...], list[StudyRow]]:
    groups: dict[tuple[Any, ...], list[StudyRow]] = {}
    for row in rows:
        groups.setdefault(tuple(row[name] for name in parameters), []).append(row)
    return groups


def known(rows: Sequence[StudyRow], column: str) -> list[float]:
    """Return the values of a column that are not missing. A total is divided among the steps of its loop."""
    return [float(row[column]) / (row["steps"] if column in _TOTALS else 1) for row in rows if row[column] is not None]


def median(rows: Sequence[StudyRow], column: str) -> float | None:
    values = known(rows, column)
    return float(np.median(values)) if values else None


def proof_times(row: StudyRow) -> list[float]:
    """The modelled time of each step, or infinity if it has no proof. Hardware with no modelled time gives none."""
    return [float(word) for word in row["proof_seconds"].split()]


def is_loop(rows: Sequence[StudyRow]) -> bool:
    return any(row["steps"] > 1 for row in rows)


def summaries(rows: Sequence[StudyRow], parameters: Sequence[str]) -> list[dict[str, Any]]:
    """The yields, times, energy and cost of each setting."""
    return [dict(zip(parameters, key, strict=True)) | summary(own) for key, own in grouped(rows, parameters).items()]


def summary(rows: Sequence[StudyRow]) -> dict[str, Any]:
    figures: dict[str, Any] = {"machines": len(rows)}
    for column in ("proven", "met_deadline"):
        share = float(np.mean(shares)) if (shares := known(rows, column)) else None
        low, high = (None, None) if share is None else wilson_interval(share, len(shares))
        figures |= {column: share, f"{column}_low": low, f"{column}_high": high}
    return figures | {
        "seconds": median(rows, "modelled_seconds"),
        "worst_seconds": max(known(rows, "worst_seconds"), default=None),
        "joules": median(rows, "modelled_joules"),
        "cost": median(rows, "modelled_cost"),
    }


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
    lines = [
        f"Medians over the seeds. Times and energy are the modelled hardware's. The timing is {rows[0]['timing']}."
    ]
    if is_loop(rows):
        lines.append(
            f"Figures are means over a loop of {rows[0]['steps']} steps, and the worst time is that of any step."
        )
    else:
        lines.append(
            f"The errors and the violation are the bare circuit's, scaled from {SCALINGS[rows[0]['scaling']]}."
        )
    within = f" The deadline is {with_prefix(deadline, 's')}." if (deadline := rows[0]["deadline"]) else ""
    return "\n".join(
        [*lines, f"The yield is the share of machines that proved all, with its 95 % confidence interval.{within}"]
    )


def medians(rows: Sequence[StudyRow], parameters: Sequence[str]) -> list[list[str]]:
    """Return the cells of a header, and of a row of medians for each setting."""
    lines, bare = [], {} if is_loop(rows) else _BARE_FIGURES
    has_deadline, has_cost = rows[0]["deadline"], known(rows, "modelled_cost")
    for key, own in grouped(rows, parameters).items():
        figures = summary(own)
        cells = [*zip(parameters, map(spelt, key), strict=True)]
        cells.append(("proven", f"{sum(row['proven'] for row in own)} of {len(own)}"))
        cells += [(heading, formatted(median(own, column), form)) for column, (heading, form) in bare.items()]
        cells += [(column, formatted(median(own, column), "g" if bare else ".1f")) for column in ("passes", "nodes")]
        cells.append(("modelled time", formatted(figures["seconds"], "s")))
        cells.append(("worst time", formatted(figures["worst_seconds"], "s")))
        cells.append(("energy", "-" if figures["joules"] is None else with_prefix(figures["joules"], "J")))
        cells += [("modelled cost", formatted(figures["cost"], ".4g"))] if has_cost else []
        cells.append(("yield", percent(figures["proven"], len(own))))
        cells += [("met deadline", percent(figures["met_deadline"], len(own)))] if has_deadline else []
        lines.append([cell for _, cell in cells])
    return [[heading for heading, _ in cells], *lines]


def spelt(value: float | str | PartModel | SpiceOptions | None) -> str:
    """Format the value of a hardware parameter."""
    if isinstance(value, tuple):
        return overridden("", value) or "none"
    if value is None or isinstance(value, PartModel):
        return value.name if value else "none"
    return value if isinstance(value, str) else f"{value:g}"
