"""Plot a circuit whose sources step: its variables and its objective against the true optimum of each step."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from voltbound.circuits.text import label, prefix_for, with_prefix
from voltbound.numerics.arrays import Floats
from voltbound.results.simulation import Simulation

_SHOWN = 4  # variables, each in a panel of its own
_NAME_LENGTH = 16
_SMALLEST_ERROR = 1e-6  # a log axis cannot show an error of 0


def plot_tracking(figure: Figure, simulation: Simulation) -> None:
    steps, period, names = simulation.steps, simulation.period or 0.0, list(simulation.x)
    unit, prefix = prefix_for(len(steps) * period)
    times, edges = simulation.times / unit, np.arange(len(steps) + 1) * period / unit
    best = np.array([[(step["optimal_x"] or {}).get(name, np.nan) for name in names] for step in steps])
    read = np.array([list(step["x"].values()) for step in steps])
    waves = np.array([simulation.levels[name] * simulation.scales[name] for name in names]).T
    shown = np.sort(np.argsort(-np.ptp(np.where(np.isnan(best), read, best), axis=0), kind="stable")[:_SHOWN])
    *panels, objective, error = figure.subplots(len(shown) + 2, sharex=True)
    for axes, j in zip(panels, shown.tolist(), strict=True):
        _compare(axes, times, waves[:, j], edges, best[:, j], read[:, j])
        axes.set_ylabel(label(names[j], _NAME_LENGTH))
    optima = np.array([step["optimum"] for step in steps], dtype=float)
    _compare(objective, times, simulation.objectives, edges, optima, [step["objective"] for step in steps])
    objective.set_ylabel("objective")
    wanted = best[simulation.step_numbers - 1]
    distance = np.abs(waves - wanted).max(axis=1) / np.maximum(np.abs(wanted).max(axis=1), 1.0)
    error.plot(times, np.maximum(distance, _SMALLEST_ERROR), color="black", linewidth=1)
    error.set_yscale("log" if np.isfinite(distance).any() else "linear")
    error.yaxis.set_major_formatter("{x:g}")
    error.yaxis.set_minor_formatter("")
    error.set(xlabel=f"modelled time ({prefix}s)", ylabel="relative distance\nfrom the optimum", xlim=(0, edges[-1]))
    figure.legend(*objective.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.align_ylabels()
    which = f"\nthe {len(shown)} of {len(names)} variables that move most" * (len(shown) < len(names))
    heading = f"{simulation.network} network, {label(simulation.hardware)} hardware"
    figure.suptitle(f"{heading}: {len(steps)} steps of {with_prefix(period, 's')}{which}", fontsize=11)


def _compare(
    axes: Axes, times: Floats, wave: Floats, edges: Floats, best: Floats, read: Sequence[float] | Floats
) -> None:
    axes.plot(times, wave, color="tab:blue", linewidth=1.3, label="circuit")
    stairs = np.repeat(edges, 2)[1:-1], np.repeat(best, 2)
    axes.plot(*stairs, color="black", linewidth=1, linestyle="--", label="true optimum")
    axes.plot(edges[1:], read, "o", color="tab:orange", markersize=3.5, clip_on=False, label="reading")
