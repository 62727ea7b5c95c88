"""What all plots share."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from voltbound.formats.output import write_bytes


@contextmanager
def canvas(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure, in inches, that is saved when the block ends. A name with a dollar sign stays text."""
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
        figure, picture, kind = Figure((width, height), dpi=110, layout="constrained"), io.BytesIO(), path.suffix[1:]
        yield figure
        for axes in figure.axes:
            for axis, scale in ((axes.xaxis, axes.get_xscale()), (axes.yaxis, axes.get_yscale())):
                if scale != "linear" and axis.isDefault_majfmt:  # their usual labels are formulas
                    axis.set_major_formatter("{x:g}")
                    axis.set_minor_formatter("")
        figure.savefig(picture, format=kind.lower(), metadata={"Date": None} if kind.lower() == "svg" else None)
    write_bytes(path, picture.getvalue())
