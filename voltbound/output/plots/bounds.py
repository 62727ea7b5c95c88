"""Plot the best objective and the proven bound of a solve against wall time."""

from collections.abc import Sequence

import numpy as np

from voltbound.circuits.text import prefix_for
from voltbound.output.plots.canvas import canvas, rendered
from voltbound.results.solve import Progress

_MOST_POINTS = 2000


def draw_bounds(history: Sequence[Progress], suffix: str, narrow: bool = False) -> bytes:
    moments = [*history[: -1 : max(len(history) // _MOST_POINTS, 1)], history[-1]]
    unit, prefix = prefix_for(moments[-1].seconds)
    times, _, objectives, bounds = np.array(moments, dtype=float).T
    with canvas(4.2 if narrow else 8.5, 3.2) as figure:
        axes = figure.subplots()
        for values, name, dashes in ((objectives, "best objective", "-"), (bounds, "proven bound", "--")):
            axes.step(times / unit, values, where="post", linestyle=dashes, marker="." * (len(times) < 60), label=name)
        axes.set(xlabel=f"wall time ({prefix}s)", xlim=(0, 1.03 * times[-1] / unit or 1))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.legend()
        return rendered(figure, suffix)
