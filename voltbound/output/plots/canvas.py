"""What all plots share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib import rc_context
from matplotlib.figure import Figure


@contextmanager
def canvas(width: float, height: float) -> Iterator[Figure]:
    """A figure, in inches. A name with a dollar sign stays text."""
    style = {
        "text.parse_math": False,
        "axes.grid": True,
        "grid.alpha": 0.25,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "font.size": 9,
        "svg.hashsalt": "voltbound",
    }
    with rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure((width, height), dpi=110, layout="constrained")


def rendered(figure: Figure, suffix: str) -> bytes:
    """In the format of a file with this suffix. Call it within the figure's block."""
    for axes in figure.axes:
        for axis, scale in ((axes.xaxis, axes.get_xscale()), (axes.yaxis, axes.get_yscale())):
            if scale != "linear" and axis.isDefault_majfmt:  # their usual labels are formulas
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter("")
    picture, kind = io.BytesIO(), suffix[1:].lower()
    figure.savefig(picture, format=kind, metadata={"Date": None} if kind == "svg" else None)
    return picture.getvalue()
