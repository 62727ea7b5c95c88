"""Plot the best objective and the proven bound of a solve against wall time."""

from collections.abc import Sequence

import numpy as np

from voltbound.circuits.text import prefix_for
from voltbound.output.plots.canvas import NARROW, WIDE, canvas, rendered
from voltbound.results.solve import Progress

_MOST_POINTS = 2000  # a longer history is thinned, to keep the file small
_MOST_MARKERS = 60  # from this many points on, markers would hide the line
_TIME_MARGIN = 1.03  # keeps the last point clear of the edge


def draw_bounds(history: Sequence[Progress], suffix: str, narrow: bool = False) -> bytes:
    snapshots = [*history[: -1 : max(len(history) // _MOST_POINTS, 1)], history[-1]]
    unit, prefix = prefix_for(snapshots[-1].seconds)
    times, _, objectives, bounds = np.array(snapshots, dtype=float).T
    marker = "." * (len(times) < _MOST_MARKERS)
    with canvas(NARROW if narrow else WIDE, 3.2) as figure:
        axes = figure.subplots()
        for values, name, dashes in ((objectives, "best objective", "-"), (bounds, "proven bound", "--")):
            axes.step(times / unit, values, where="post", linestyle=dashes, marker=marker, label=name)
        axes.set(xlabel=f"wall time ({prefix}s)", xlim=(0, _TIME_MARGIN * times[-1] / unit or 1))
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.legend()
        return rendered(figure, suffix)
