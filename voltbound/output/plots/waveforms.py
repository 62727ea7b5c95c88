"""Plot a transient: the variables, the multipliers, the diodes' switching, the objective's error and the poles."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from voltbound.circuits.text import label, prefix_for, with_prefix
from voltbound.numerics.arrays import Floats
from voltbound.output.plots.canvas import NARROW, WIDE, canvas, rendered
from voltbound.output.plots.poles import plot_poles
from voltbound.output.plots.tracking import plot_tracking
from voltbound.results.simulation import Simulation

_NAMED = 8  # this many of the largest signals get a colour and a name
_LONGEST_LINEAR = 400  # time constants; a longer transient gets a log axis
_LOG_START = 0.1  # time constants; a log axis cannot begin at 0
_SETTLING_TIMES = 1.6  # the length of the plot, so that it shows the steady state too
_MOST_POINTS = 4000  # a longer waveform is thinned, to keep the file small
_SMALLEST_ERROR = 1e-9  # a log axis cannot show an error of 0
_LABEL_LENGTH, _NARROW_LABEL_LENGTH = 28, 18  # characters that fit the legend


def draw_waveforms(simulation: Simulation, suffix: str, narrow: bool = False) -> bytes:
    with canvas(NARROW if narrow else WIDE, 11 if narrow else 10) as figure:
        _plot(figure, simulation, narrow)
        return rendered(figure, suffix)


def simulation_figure(simulation: Simulation) -> Figure:
    with canvas(WIDE, 10) as figure:
        _plot(figure, simulation, narrow=False)
        rendered(figure, ".png")  # ticks take their style when they are first drawn
        return figure


def _plot(figure: Figure, simulation: Simulation, narrow: bool) -> None:
    if simulation.steps:
        plot_tracking(figure, simulation)
        return
    settled, constant = simulation.settling_time, simulation.time_constant
    wanted = _SETTLING_TIMES * max(settled, 2 * constant) if settled is not None else np.inf
    end = min(float(simulation.times[-1]), wanted)
    logarithmic = end > _LONGEST_LINEAR * constant
    unit, prefix = prefix_for(constant if logarithmic else end)
    count = int(simulation.times.searchsorted(end)) + 1
    shown = slice(0, count, max(count // _MOST_POINTS, 1))
    times = simulation.times[shown] / unit
    levels, reactions, diodes, error, poles = figure.subplots(5, height_ratios=[4, 4, 0.9, 3, 3.5])
    for axes in (levels, reactions, diodes):
        axes.sharex(error)
        axes.tick_params(labelbottom=False)
    plot_poles(poles, simulation, narrow)
    plot_signals(levels, times, simulation.levels, shown, title="variables", unit=simulation.units[0], narrow=narrow)
    plot_signals(
        reactions, times, simulation.reactions, shown, title="multipliers", unit=simulation.units[1], narrow=narrow
    )
    for on, colour in ((True, "tab:green"), (False, "tab:red")):
        moments = [event.time / unit for event in simulation.switchings if event.on == on]
        diodes.plot(moments, [int(on)] * len(moments), "^" if on else "v", color=colour, markersize=4, alpha=0.7)
    diodes.set_yticks([0, 1], ["off", "on"])
    diodes.set(ylim=(-0.7, 1.7), ylabel="diodes")
    if simulation.optimum is None:
        error.plot(times, simulation.objectives[shown], color="black", linewidth=1)
        error.set_ylabel("objective (no optimum)")
    else:
        relative = np.abs(simulation.objectives[shown] - simulation.optimum) / max(1.0, abs(simulation.optimum))
        error.semilogy(times, np.maximum(relative, _SMALLEST_ERROR), color="black", linewidth=1)
        error.set_ylabel("relative error\nof the objective")
    if logarithmic:
        error.set_xscale("log")
    error.set(xlabel=f"modelled time ({prefix}s)", xlim=(logarithmic * _LOG_START * constant / unit, end / unit))
    for axes in figure.axes[:-1] if settled else ():
        axes.axvline((settled or 0) / unit, color="grey", linestyle="--", linewidth=1)
    outcome = "does not settle"
    if settled is not None:
        outcome = f"settles to {100 * simulation.band:g} % of full scale in {with_prefix(settled, 's')}"
    heading = f"{simulation.network} network, {label(simulation.hardware)} hardware:"
    figure.suptitle(heading + ("\n" if narrow else " ") + outcome, fontsize=11)


def plot_signals(
    axes: Axes, times: Floats, waves: dict[str, Floats], shown: slice, *, title: str, unit: str, narrow: bool
) -> None:
    """Plot the `shown` samples of each waveform: the largest in colour and in the legend, and the rest in grey."""
    sizes = {name: float(np.nanmax(np.abs(wave[shown]), initial=0.0)) for name, wave in waves.items()}
    scale, prefix = prefix_for(max(sizes.values(), default=0.0))
    named, lines = set(sorted(sizes, key=lambda name: -sizes[name])[:_NAMED]), {}
    for name, wave in waves.items():
        if name in named:
            (lines[name],) = axes.plot(times, wave[shown] / scale, linewidth=1.3)
        else:
            axes.plot(times, wave[shown] / scale, color="0.75", linewidth=0.6, zorder=1)
    axes.set_ylabel(f"{title} ({prefix}{unit})")
    if lines:
        length = _NARROW_LABEL_LENGTH if narrow else _LABEL_LENGTH
        labels = [f" {label(name, length)}" for name in lines]  # Matplotlib hides a label that begins with _
        legend = axes.legend(list(lines.values()), labels, fontsize=8, title_fontsize=8, **legend_place(narrow))
        legend.set_title(f"largest {len(lines)} of {len(waves)}" if len(waves) > len(lines) else "")


def legend_place(narrow: bool) -> dict[str, Any]:
    """The keywords that put a legend above a narrow panel, or beside a wide one."""
    if narrow:
        return {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2}
    return {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1}
