"""Plot circuits side by side: a row for each circuit, and a panel for each figure."""

import math
from collections.abc import Sequence
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator

from voltbound.circuits.text import label
from voltbound.output.plots.canvas import NARROW, canvas, rendered
from voltbound.results.circuits import FIGURES, ComparedCircuit

_LEAST_ERROR = 1e-9  # a smaller raw error is drawn here, since a log axis has no zero
_NAME_LENGTH, _COLOURS = 30, 10
_KEY = "A dot is one model, and a bar is the median. Raw error, settling and parts are the bare circuit's."


def draw_circuits(circuits: Sequence[ComparedCircuit], suffix: str, narrow: bool = False) -> bytes:
    return rendered(circuits_figure(circuits, narrow), suffix)


def circuits_figure(circuits: Sequence[ComparedCircuit], narrow: bool = False) -> Figure:
    height, places = 0.9 + 0.27 * len(circuits), range(len(circuits))
    with canvas(*(NARROW, 7 * height + 0.6) if narrow else (12.5, 2 * height + 0.5)) as figure:
        panels = figure.subplots(*(7, 1) if narrow else (2, 4), sharey=True).ravel()
        for axes, (name, heading, unit) in zip(panels, FIGURES, strict=False):
            least, drawn = _LEAST_ERROR if name == "raw_error" else 0.0, []
            for k, circuit in enumerate(circuits):
                values = [x for value in circuit.values[name] if 0 < (x := max(value, least)) < math.inf]
                colour, spread = f"C{k % _COLOURS}", np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
                axes.plot(values, k + spread, ".", color=colour, alpha=0.55)
                if (middle := circuit.median(name)) is not None and (middle := max(middle, least)):
                    axes.plot([middle] * 2, [k - 0.38, k + 0.38], color=colour, linewidth=2.5)
                drawn += values
            low, high = (min(drawn) / 1.5, max(drawn) * 1.5) if drawn else (1, 10)
            axes.set(xscale="log", xlim=(low, high), title="modelled settling" if name == "settling_time" else heading)
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 40 * low else (1,), numticks=6))
            if unit:
                axes.xaxis.set_major_formatter(EngFormatter(unit))
                axes.xaxis.set_minor_formatter("")
        shares = [100 * circuit.proven / circuit.models for circuit in circuits]
        panels[6].barh(places, shares, 0.7, color=[f"C{k % _COLOURS}" for k in places])
        panels[6].set(xlim=(0, 103), ylim=(len(circuits) - 0.5, -0.5), title="proven (%)", axisbelow=True)
        panels[6].set_yticks(places, [label(circuit.name, _NAME_LENGTH) for circuit in circuits])
        for axes in panels[7:]:
            axes.set_axis_off()
        figure.suptitle(fill(_KEY, 50 if narrow else 150), fontsize=10)
    return figure
