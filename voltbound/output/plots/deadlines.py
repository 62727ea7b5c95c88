"""Plot the yield against the deadline: the share of steps that each setting proves within a modelled time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from voltbound.circuits.text import with_prefix
from voltbound.output.plots.canvas import WIDE, canvas
from voltbound.output.plots.series import Legend, log_ticks
from voltbound.results.study import StudyRow, grouped, is_loop, proof_times

_MARGIN = 1.5  # the factor by which the axis passes the times, so that it always has two labels


def deadline_figure(rows: Sequence[StudyRow], parameters: Sequence[str]) -> Figure:
    groups, deadline = grouped(rows, parameters), rows[0]["deadline"]
    curves = [np.sort([time for row in own for time in proof_times(row)]) for own in groups.values()]
    shown = [time for time in np.concatenate([*curves, [deadline or 0.0]]) if 0 < time < np.inf] or [1.0]
    start, end, legend = min(shown) / _MARGIN, max(shown) * _MARGIN, Legend(parameters, list(groups), WIDE)
    with canvas(WIDE, 4 + legend.height) as figure:
        axes = figure.subplots()
        for times, colour in zip(curves, legend.colours, strict=True):
            if len(times):
                corners = np.array([start, *times[np.isfinite(times)].clip(start), end])
                shares = 100 * np.searchsorted(times, corners, side="right") / len(times)
                axes.step(corners, shares, where="post", color=colour)
        if deadline:
            axes.axvline(deadline, color="0.2", linestyle=":")
            axes.set_title(f"The dotted line is the deadline of {with_prefix(deadline, 's')}.", fontsize=10)
        if not any(map(len, curves)):
            axes.set_title("This hardware has no modelled time.", fontsize=10)
        axes.set(xscale="log", xlim=(start, end), ylim=(-2, 102), xlabel="deadline, in modelled time")
        axes.set_ylabel(f"{'steps' if is_loop(rows) else 'machines'} proven within it (%)")
        log_ticks(axes.xaxis, end / start)
        axes.xaxis.set_major_formatter(EngFormatter("s"))
        axes.xaxis.set_minor_formatter("")
        legend.draw(figure)
    return figure
