"""Plot a whole solve on the machine's clock: the signals, the looks, the nodes and the two bounds."""

import numpy as np
from matplotlib.axes import Axes

from voltbound.circuits.text import label, prefix_for, with_prefix
from voltbound.numerics.arrays import Floats
from voltbound.output.plots.budget import budgets_of, stack_budgets
from voltbound.output.plots.canvas import NARROW, WIDE, canvas, rendered
from voltbound.output.plots.waveforms import legend_place, plot_signals
from voltbound.results.waveforms import SolveWaveforms

_MOST_POINTS = 60_000  # of all the signals of one panel; beyond that only the first ones are drawn
_MOST_MARKS = 2000  # more looks or nodes than this are thinned
_SMALLEST_ERROR = 1e-12  # a log axis cannot show an error of 0
_TIME_MARGIN = 1.02  # keeps the last point clear of the edge


def draw_timeline(waveforms: SolveWaveforms, suffix: str, narrow: bool = False) -> bytes:
    result, (unit, prefix) = waveforms.result, prefix_for(waveforms.seconds)
    gaps = np.flatnonzero(waveforms.is_look) + 1  # between passes the network is held, and no line is drawn
    times = np.insert(waveforms.times, gaps, np.nan) / unit
    with canvas(NARROW if narrow else WIDE, 11 if narrow else 9.5) as figure:
        panels = figure.subplots(6, height_ratios=[4, 4, 1, 3, 4, 1.3])
        levels, reactions, marks, errors, bounds, budget = panels
        kinds = (levels, waveforms.levels, "variables"), (reactions, waveforms.reactions, "multipliers")
        for (axes, waves, title), signal_unit in zip(kinds, waveforms.units, strict=True):
            first = list(waves.items())[: max(_MOST_POINTS // max(len(times), 1), 1)]
            broken = {name: np.insert(wave, gaps, np.nan) for name, wave in first}
            plot_signals(
                axes, times, broken, slice(None), title=f"corrections of\n{title}", unit=signal_unit, narrow=narrow
            )
            for line in axes.lines if result.timing == "steady" else ():  # it has only the looks
                line.set_marker(".")
        nodes = waveforms.progress[np.diff(waveforms.progress[:, 1], prepend=0) > 0, 0]
        for height, moments in enumerate((nodes, waveforms.times[waveforms.is_look])):
            marks.plot(shown := _thinned(moments) / unit, np.full(len(shown), height), "|", color="black", markersize=7)
        marks.set_yticks([0, 1], ["nodes", "looks"])
        marks.set_ylim(-0.7, 1.7)
        checks = _thinned(waveforms.checks)
        errors.plot(checks[:, 0] / unit, np.maximum(checks[:, 1], _SMALLEST_ERROR), ".", color="black", markersize=3)
        errors.set(
            yscale="log" if np.isfinite(checks[:, 1]).any() else "linear",
            ylabel="gap of the relaxation\nafter each look",
        )
        _plot_bounds(bounds, waveforms, unit, narrow)
        for axes in panels[:-1]:
            axes.set_xlim(0, _TIME_MARGIN * waveforms.seconds / unit or 1)
            axes.tick_params(labelbottom=axes is bounds)
        bounds.set_xlabel(f"modelled time ({prefix}s)")
        stack_budgets(budget, budgets_of(result))
        handles, names = budget.get_legend_handles_labels()
        figure.legend(handles, names, loc="outside lower center", ncols=2 if narrow else len(names))
        heading = f"{label(str(result.hardware))} hardware, {result.timing} timing:" + ("\n" if narrow else " ")
        spent = with_prefix(waveforms.seconds, "s")
        figure.suptitle(f"{heading}{result.status} after {result.passes} passes and {spent}, modelled", fontsize=10)
        return rendered(figure, suffix)


def _plot_bounds(axes: Axes, waveforms: SolveWaveforms, unit: float, narrow: bool) -> None:
    times, _, objectives, bounds = np.vstack([_thinned(waveforms.progress), waveforms.progress[-1]]).T
    axes.step(times / unit, objectives, where="post", marker="o", markevery=[-1], label="best objective")
    axes.step(times / unit, bounds, "--", where="post", label="proven bound")
    if np.isfinite((checks := _thinned(waveforms.checks))[:, 2]).any():
        axes.plot(checks[:, 0] / unit, checks[:, 2], ".", color="C0", alpha=0.6, label="reading")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_ylabel("objective")
    axes.legend(fontsize=8, **legend_place(narrow))


def _thinned(values: Floats) -> Floats:
    return values[:: max(len(values) // _MOST_MARKS, 1)]
