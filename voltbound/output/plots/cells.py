"""Plot the responses of a user's cells, with their faults beneath."""

import math
import textwrap

from matplotlib.axes import Axes

from voltbound.circuits.text import label, prefix_for, printable
from voltbound.output.plots.canvas import WIDE, canvas, rendered
from voltbound.results.cell_check import CellCheck, CellResponse

_COLUMNS, _PANEL_INCHES, _LINE_INCHES = 2, 2.5, 0.17
_TITLE_LENGTH, _LINE_LENGTH = 60, 120


def draw_cells(check: CellCheck, suffix: str) -> bytes:
    rows = max(math.ceil(len(check.responses) / _COLUMNS), 1)
    notes = [line for fault in check.faults for line in textwrap.wrap(printable(fault.text), _LINE_LENGTH)]
    with canvas(WIDE, rows * _PANEL_INCHES + (len(notes) + 2) * _LINE_INCHES) as figure:
        for place, response in enumerate(check.responses, 1):
            _plot(figure.add_subplot(rows, _COLUMNS, place), response)
        figure.suptitle(f"{label(check.network, _TITLE_LENGTH)}, on {label(check.hardware)} hardware")
        figure.supxlabel("\n".join(notes) or "The cells work.", fontsize=9, color="tab:red" if notes else "black")
        return rendered(figure, suffix)


def _plot(axes: Axes, response: CellResponse) -> None:
    in_time = response.against == "time"
    unit, prefix = prefix_for(response.points[-1]) if in_time else (1.0, "")
    for name, volts in response.volts.items():
        axes.plot(response.points / unit, volts, "-" if in_time else ".-", label=name, linewidth=1.2)
    axes.set(xlabel=f"time ({prefix}s)" if in_time else "activity (V)", ylabel="output (V)")
    axes.set_title(response.title, fontsize=9)
    if in_time:
        axes.legend(fontsize=7, loc="best", frameon=True, framealpha=0.8, edgecolor="none")
