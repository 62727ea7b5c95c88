"""The style and the rendering that all plots share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib import rc_context
from matplotlib.figure import Figure

WIDE, NARROW = 8.5, 4.2  # inches: the width of a plot for a desktop and for a phone
_DPI = 110  # makes a wide PNG about as wide as a report page


class _Figure(Figure):
    """A notebook shows a plain figure only once pyplot has been loaded, and this one always."""

    def _repr_png_(self) -> bytes:
        return rendered(self, ".png")


@contextmanager
def _style() -> Iterator[None]:
    """Math text is off, so that a name with a dollar sign is shown as it is."""
    style = {
        "text.parse_math": False,
        "axes.grid": True,
        "grid.alpha": 0.25,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "font.size": 9,
        "svg.hashsalt": "voltbound",
        "pdf.fonttype": 42,  # TrueType, since journals refuse Type 3
    }
    with rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@contextmanager
def canvas(width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches, which keeps its style after the block."""
    with _style():
        yield (figure := _Figure((width, height), dpi=_DPI, layout="constrained"))
        _label_log_axes(figure)


def rendered(figure: Figure, suffix: str) -> bytes:
    """The figure as the bytes of a file with this suffix."""
    picture, kind = io.BytesIO(), suffix[1:].lower()
    with _style():
        _label_log_axes(figure)
        figure.savefig(picture, format=kind, metadata={"Date": None} if kind == "svg" else None)
    return picture.getvalue()


def _label_log_axes(figure: Figure) -> None:
    for axes in figure.axes:
        for axis, scale in ((axes.xaxis, axes.get_xscale()), (axes.yaxis, axes.get_yscale())):
            if scale != "linear" and axis.isDefault_majfmt:  # the default labels of a log axis need math text
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter("")
