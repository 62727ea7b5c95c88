"""The colours and the legend of a study's settings, the labels of their values, and the ticks of log axes."""

from collections.abc import Sequence
from math import ceil, isfinite
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from voltbound.circuits.hardware.data_sheet import PARAMETERS
from voltbound.circuits.text import label, with_prefix
from voltbound.results.study import spelt

_CYCLE = 10  # colours in Matplotlib's default cycle; more series than that take a colour map
_LETTER, _HANDLE, _LINE = 0.075, 0.65, 0.2  # inches: a letter, a line with its margins, and a row of the legend
_PREFIXED = ("Hz", "F", "ohm", "V", "A", "s", "J", "W")
_FEW_DECADES = 300  # a log axis that spans less than this factor also has ticks at 2 and 5


class Legend:
    """A legend below a figure, in as many columns as fit its width. The figure must add `height` to its own."""

    def __init__(self, parameters: Sequence[str], settings: Sequence[tuple[Any, ...]], width: float) -> None:
        self._title = ", ".join(parameters)
        self._names = [" " + ", ".join(map(shown, parameters, setting)) for setting in settings]
        count = len(settings)
        spread = [tuple(colour) for colour in colormaps["turbo"](np.linspace(0.05, 0.95, count))]
        self.colours: list[Any] = [f"C{k}" for k in range(count)] if count <= _CYCLE else spread
        self._columns = min(max(int(width / (_HANDLE + _LETTER * max(map(len, self._names)))), 1), count)
        self.height = _LINE * (ceil(count / self._columns) + 1.5) if parameters else 0.0

    def draw(self, figure: Figure) -> None:
        if self.height:
            lines = [Line2D([], [], color=colour, linewidth=3) for colour in self.colours]
            figure.legend(lines, self._names, loc="outside lower center", ncols=self._columns, title=self._title)


def shown(parameter: str, value: Any) -> str:
    """A swept value as a label, with its unit unless three digits would make another value of it."""
    unit = PARAMETERS[parameter].metadata.get("unit") if parameter in PARAMETERS else None
    if unit in _PREFIXED and isfinite(value) and float(f"{value:.3g}") == value:
        return with_prefix(value, unit.replace("ohm", "Ω"))
    return label(spelt(value))


def log_ticks(axis: Axis, ratio: float) -> None:
    """Give a log axis enough labels for values that span this factor."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if ratio < _FEW_DECADES else (1,), numticks=8))
