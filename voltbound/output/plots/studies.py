"""Plot a study: the spread of each metric over the seeds, and the yield, against the first swept parameter."""

from collections.abc import Sequence
from math import ceil
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from voltbound.circuits.text import prefix_for, with_prefix
from voltbound.output.plots.canvas import NARROW, canvas, rendered
from voltbound.output.plots.series import Legend, log_ticks, shown
from voltbound.results.simulation import SCALINGS
from voltbound.results.study import StudyRow, grouped, is_loop, known, summary

# The column, title and unit of each panel but those of the yields.
_OF_A_SOLVE = (
    ("raw_error", "raw error of the objective", ""),
    ("x_error", "raw error of x", ""),
    ("violation", "raw violation", ""),
    ("settling_time", "modelled settling time", "s"),
    ("passes", "passes", ""),
    ("nodes", "nodes", ""),
    ("modelled_seconds", "modelled time of the solve", "s"),
    ("modelled_joules", "modelled energy of the solve", "J"),
)
_OF_A_LOOP = (
    ("passes", "passes of a step", ""),
    ("modelled_seconds", "modelled time of a step", "s"),
    ("worst_seconds", "modelled time of the worst step", "s"),
    ("modelled_joules", "modelled energy of a step", "J"),
)
_COST = ("modelled_cost", "modelled cost", "")
_CLUSTER = 0.5  # the width, in ticks, that all series share at one value of the parameter
_LOG_RATIO = 20  # values that span more than this factor get a log axis
_LEVEL_LETTERS = 40  # tick labels that are longer than this together are slanted, so that they do not overlap
_WIDTH, _PANEL_HEIGHT = 12.5, 2.7  # inches


def draw_study(rows: Sequence[StudyRow], parameters: Sequence[str], suffix: str, narrow: bool = False) -> bytes:
    return rendered(study_figure(rows, parameters, narrow), suffix)


def study_figure(rows: Sequence[StudyRow], parameters: Sequence[str], narrow: bool = False) -> Figure:
    """The first parameter is on the x axis, and each combination of the others' values is a series."""
    first, series = parameters[:1], grouped(rows, parameters[1:])
    ticks = [shown(first[0], key[0]) if key else "all seeds" for key in grouped(rows, first)]
    metrics = [*(_OF_A_LOOP if is_loop(rows) else _OF_A_SOLVE), *[_COST] * bool(known(rows, _COST[0]))]
    yields = {"proven": "yield: machines that proved all (%)"}
    if deadline := rows[0]["deadline"]:
        yields["met_deadline"] = f"steps proven within {with_prefix(deadline, 's')} (%)"
    count, width = len(metrics) + len(yields), NARROW if narrow else _WIDTH
    across = 1 if narrow else 3 if count in (5, 6, 9) else 4
    down, legend = ceil(count / across), Legend(parameters[1:], list(series), width)
    with canvas(width, _PANEL_HEIGHT * down + 0.6 + legend.height) as figure:
        panels = [figure.add_subplot(down, across, k + 1) for k in range(count)]
        scales = [prefix_for(min(known(rows, column), default=0.0) if unit else 1.0) for column, _, unit in metrics]
        for k, members in enumerate(series.values()):
            cells, colour, room = list(grouped(members, first).values()), legend.colours[k], _CLUSTER / len(series)
            places = np.arange(len(cells)) + (k - (len(series) - 1) / 2) * room
            for axes, (column, _, _), (scale, _) in zip(panels, metrics, scales, strict=False):
                _spread(axes, places, cells, column, scale, room, colour)
            for axes, column in zip(panels[len(metrics) :], yields, strict=True):
                _shares(axes, places, cells, column, colour)
        for axes, (column, title, unit), (_, prefix) in zip(panels, metrics, scales, strict=False):
            found = known(rows, column)
            title += f" ({prefix}{unit})" * bool(unit)
            axes.set_title(title + f"\n{len(rows) - len(found)} runs have none" * (len(found) < len(rows)), fontsize=10)
            if found and min(found) > 0 and max(found) > _LOG_RATIO * min(found):
                axes.set_yscale("log")
                log_ticks(axes.yaxis, max(found) / min(found))
            else:
                axes.set_ylim(0, 1.05 * axes.get_ylim()[1] if found else 1)
        for axes, title in zip(panels[len(metrics) :], yields.values(), strict=True):
            axes.set_title(title, fontsize=10)
            axes.set_ylim(-3, 105)
        slanted = len(ticks) * (1 + max(map(len, ticks))) > _LEVEL_LETTERS
        for axes in panels:
            axes.set_xticks(range(len(ticks)), ticks, rotation=45 * slanted, ha="right" if slanted else "center")
            axes.set(xlim=(-0.5, len(ticks) - 0.5), xlabel=first[0] if first else "", axisbelow=True)
        legend.draw(figure)
        figure.suptitle("\n".join(fill(line, 50 if narrow else 160) for line in _key(rows)), fontsize=10)
    return figure


def _key(rows: Sequence[StudyRow]) -> list[str]:
    marks = "A dot is one machine" + ", and a cross one that missed a proof" * (not all(row["proven"] for row in rows))
    lines = [f"{marks}; the line joins the medians, and a bar spans the middle half."]
    scaled = f"Raw figures are the bare circuit's, scaled from {SCALINGS[rows[0]['scaling']]}. "
    return [*lines, scaled * (not is_loop(rows)) + "Whiskers are 95 % confidence intervals."]


def _shares(axes: Axes, places: np.ndarray, cells: list[list[StudyRow]], column: str, colour: Any) -> None:
    ends = [[figures[column + end] for end in ("", "_low", "_high")] for figures in map(summary, cells)]
    shares, lows, highs = 100 * np.array(ends, dtype=float).T
    axes.vlines(places, lows, highs, color=colour, linewidth=0.8, alpha=0.6)
    axes.plot(places, shares, "o-", color=colour, markersize=4)


def _spread(
    axes: Axes, places: np.ndarray, cells: list[list[StudyRow]], column: str, scale: float, width: float, colour: Any
) -> None:
    """Draw a mark for each value, a bar over the interquartile range, and a line through the medians."""
    middles = []
    for place, cell in zip(places, cells, strict=True):
        values = np.array(known(cell, column)) / scale
        middles.append(np.median(values) if len(values) else np.nan)
        if len(values):
            proven = np.array([row["proven"] for row in cell if row[column] is not None])
            spots = place + np.linspace(-0.25, 0.25, len(values) + 2)[1:-1] * width
            for chosen, mark in ((proven, "."), (~proven, "x")):
                axes.plot(spots[chosen], values[chosen], mark, color=colour, alpha=0.55, markersize=5)
            quartiles = np.percentile(values, [25, 75])
            axes.plot([place] * 2, quartiles, color=colour, linewidth=7, alpha=0.3, solid_capstyle="butt")
    axes.plot(places, middles, "_-", color=colour, markersize=min(12, 60 * width))
