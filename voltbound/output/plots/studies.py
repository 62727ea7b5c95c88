"""Plot a study: the spread of each metric over the seeds, and the yield, against the first swept parameter."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes

from voltbound.circuits.text import prefix_for
from voltbound.output.plots.canvas import NARROW, canvas, rendered
from voltbound.results.simulation import SCALINGS
from voltbound.results.study import StudyRow, grouped, known, spelt

# The column, title and unit of each panel but the last, which shows the yield.
_METRICS = (
    ("raw_error", "raw error of the objective", ""),
    ("x_error", "raw error of x", ""),
    ("violation", "raw violation", ""),
    ("settling_time", "modelled settling time", "s"),
    ("passes", "passes", ""),
    ("nodes", "nodes", ""),
    ("modelled_seconds", "modelled time of the solve", "s"),
)
_CLUSTER = 0.5  # the width, in ticks, that all series share at one value of the parameter
_COLOURS = 10  # in Matplotlib's default cycle
_LOG_RATIO = 20  # values that span more than this factor get a log axis
_MOST_LEVEL_TICKS = 6  # more labels than this are slanted, so that they do not overlap
_LEGEND_COLUMNS = 4  # as many as fit a wide plot


def draw_study(rows: Sequence[StudyRow], parameters: Sequence[str], suffix: str, narrow: bool = False) -> bytes:
    """The first parameter is on the x axis, and each combination of the others' values is a series."""
    first, series = parameters[:1], grouped(rows, parameters[1:])
    ticks = [spelt(key[0]) if key else "all seeds" for key in grouped(rows, first)]
    with canvas(*(NARROW, 18) if narrow else (12.5, 6.4)) as figure:
        panels = figure.subplots(*(8, 1) if narrow else (2, 4)).ravel()
        for k, (values, members) in enumerate(series.items()):
            cells, colour, width = list(grouped(members, first).values()), f"C{k % _COLOURS}", _CLUSTER / len(series)
            places = np.arange(len(cells)) + (k - (len(series) - 1) / 2) * width
            for axes, (column, _, unit) in zip(panels, _METRICS, strict=False):
                scale = prefix_for(min(known(rows, column), default=0.0))[0] if unit else 1.0
                _spread(axes, places, [np.array(known(cell, column)) / scale for cell in cells], width, colour)
            shares = [100 * np.mean([row["proven"] for row in cell]) for cell in cells]
            name = ", ".join(f"{name} = {spelt(value)}" for name, value in zip(parameters[1:], values, strict=True))
            panels[-1].bar(places, shares, 0.9 * width, color=colour, label=name)
        for axes, (column, title, unit) in zip(panels, _METRICS, strict=False):
            found = known(rows, column)
            title += f" ({prefix_for(min(found, default=0.0))[1]}{unit})" * bool(unit)
            axes.set_title(title + f"\n{len(rows) - len(found)} runs have none" * (len(found) < len(rows)), fontsize=10)
            if found and min(found) > 0 and max(found) > _LOG_RATIO * min(found):
                axes.set_yscale("log")
            else:
                axes.set_ylim(0, 1.05 * axes.get_ylim()[1] if found else 1)
        panels[-1].set_title("yield: proven answers (%)", fontsize=10)
        panels[-1].set_ylim(0, 105)
        for axes in panels:
            axes.set_xticks(range(len(ticks)), ticks, rotation=45 * (len(ticks) > _MOST_LEVEL_TICKS))
            axes.set(xlim=(-0.5, len(ticks) - 0.5), xlabel=first[0] if first else "", axisbelow=True)
        if len(series) > 1:
            figure.legend(loc="outside lower center", ncols=1 if narrow else min(len(series), _LEGEND_COLUMNS))
        key = "A dot is one machine; the line joins the medians, and a bar spans the middle half."
        scaled = f"Raw figures are the bare circuit's, scaled from {SCALINGS[rows[0]['scaling']]}."
        figure.suptitle("\n".join(fill(line, 50 if narrow else 150) for line in (key, scaled)), fontsize=10)
        return rendered(figure, suffix)


def _spread(axes: Axes, places: np.ndarray, cells: list[np.ndarray], width: float, colour: str) -> None:
    """Draw a dot for each value, a bar over the interquartile range, and a line through the medians."""
    for place, values in zip(places, cells, strict=True):
        if len(values):
            jitter = np.linspace(-0.25, 0.25, len(values) + 2)[1:-1] * width
            axes.plot(place + jitter, values, ".", color=colour, alpha=0.55, markersize=5)
            axes.plot(
                [place] * 2,
                np.percentile(values, [25, 75]),
                color=colour,
                linewidth=7,
                alpha=0.3,
                solid_capstyle="butt",
            )
    axes.plot(
        places, [np.median(values) if len(values) else np.nan for values in cells], "_-", color=colour, markersize=12
    )
