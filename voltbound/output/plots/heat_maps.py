"""Plot a study over its first two sweeps, as heat maps of the yield, the time and the energy."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from voltbound.circuits.text import prefix_for, with_prefix
from voltbound.output.plots.canvas import canvas
from voltbound.output.plots.series import shown
from voltbound.results.study import StudyRow, grouped, is_loop, summary

_MOST_LAYERS = 12  # rows of maps, one for each setting of the further sweeps
_CELL_WIDTH, _CELL_HEIGHT = 0.5, 0.36  # inches, which hold a number of three digits
_MOST_CELLS = 20  # along a side; beyond that a map has no room for its numbers
_LEVEL_LETTERS = 6  # a longer tick label is slanted
_LIGHT = 0.6  # on a colour beyond this share of the scale, black text is the easier to read
_LEAST_RATIO = 1.5  # that the colours span, so that a slight difference does not look like a large one


def heat_map_figure(rows: Sequence[StudyRow], parameters: Sequence[str]) -> Figure:
    """The first sweep runs across and the second up. Each setting of any others has a row of maps."""
    across, up = ([key[0] for key in grouped(rows, [name])] for name in parameters[:2])
    layers = list(grouped(rows, parameters[2:]))
    cells = {key: summary(own) for key, own in grouped(rows, parameters).items()}
    deadline, each = rows[0]["deadline"], "a step" if is_loop(rows) else "the solve"
    good = f"steps proven within {with_prefix(deadline, 's')}" if deadline else "machines that proved all"
    maps = [
        ("met_deadline" if deadline else "proven", good, "%"),
        ("seconds", f"modelled time of {each}", "s"),
        ("joules", f"modelled energy of {each}", "J"),
    ]
    left_out, layers = max(len(layers) - _MOST_LAYERS, 0), layers[:_MOST_LAYERS]
    keys = [(x, y, *layer) for layer, y, x in product(layers, up, across)]
    shape = len(layers), len(up), len(across)
    missed = np.reshape([cells[key]["proven"] < 1 for key in keys], shape)
    width = max(_CELL_WIDTH * min(len(across), _MOST_CELLS), 2.6)
    height = _CELL_HEIGHT * min(len(up), _MOST_CELLS) + 1.1
    with canvas(3 * width + 1.3, height * len(layers) + 0.4) as figure:
        panels = figure.subplots(len(layers), 3, sharey=True, squeeze=False)
        for column, (name, title, unit) in zip(panels.T, maps, strict=True):
            values = np.array([cells[key][name] for key in keys], dtype=float).reshape(shape)
            positive = values[values > 0]
            scale, prefix = (0.01, "") if unit == "%" else prefix_for(min(positive, default=1.0))
            shades = values if unit == "%" else _shades(values, positive)
            for k, axes in enumerate(column):
                _map(axes, values[k] / scale, shades[k], missed[k] & (unit != "%"))
                setting = ", ".join(f"{p} = {shown(p, x)}" for p, x in zip(parameters[2:], layers[k], strict=True))
                axes.set_title("\n".join([f"{title} ({prefix}{unit})"] * (k == 0) + [setting] * bool(setting)), size=9)
                ticks = [shown(parameters[0], x) for x in across]
                slanted = max(map(len, ticks)) > _LEVEL_LETTERS or len(ticks) > _MOST_CELLS
                axes.set_xticks(range(len(ticks)), ticks, rotation=45 * slanted, ha="right" if slanted else "center")
                axes.set_yticks(range(len(up)), [shown(parameters[1], y) for y in up])
                axes.set(xlabel=parameters[0], ylabel=parameters[1] if name == maps[0][0] else "")
        key = "Lighter is better. Time and energy are medians over the machines."
        key += " A star marks a missed proof." * bool(missed.any())
        figure.suptitle(key + f"\n{left_out} more rows of maps are not shown." * bool(left_out), fontsize=10)
    return figure


def _shades(values: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """1 for the least value and 0 for the greatest, on a log scale."""
    least, most = min(positive, default=1.0), max(positive, default=1.0)
    return 1 - np.log(values.clip(least) / least) / np.log(max(most / least, _LEAST_RATIO))


def _map(axes: Axes, values: np.ndarray, shades: np.ndarray, missed: np.ndarray) -> None:
    axes.grid(False)
    edges = (np.arange(count + 1) - 0.5 for count in values.shape[::-1])
    axes.pcolormesh(*edges, shades, cmap=colormaps["viridis"], vmin=0, vmax=1)
    for (i, j), value in np.ndenumerate(values) if max(values.shape) <= _MOST_CELLS else ():
        text = "-" if np.isnan(value) else f"{float(f'{value:.3g}'):g}" + "*" * bool(missed[i, j])
        axes.text(j, i, text, ha="center", va="center", size=8, color="white" if shades[i, j] < _LIGHT else "black")
