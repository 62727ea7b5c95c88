"""Plot a performance profile: the share of models that each solver proves within a factor of the quickest."""

import numpy as np

from voltbound.circuits.text import label
from voltbound.output.plots.canvas import canvas, rendered

_DASHES = ("-", "--", "-.", ":")


def draw_profile(profile: dict[str, list[float | None]], suffix: str, narrow: bool = False) -> bytes:
    end = 2 * max((ratio for ratios in profile.values() for ratio in ratios if ratio), default=1.0)
    with canvas(4.2 if narrow else 8.5, 5 if narrow else 4) as figure:
        axes = figure.subplots()
        for k, (solver, ratios) in enumerate(profile.items()):
            factors = [1.0, *sorted(filter(None, ratios)), end]
            shares = np.minimum(np.arange(len(factors)), len(factors) - 2) * 100 / len(ratios)
            axes.step(factors, shares, where="post", linestyle=_DASHES[k % 4], linewidth=1.8, label=f" {label(solver)}")
        axes.set(xscale="log", xlim=(1, max(end, 10)), ylim=(-2, 103), ylabel="models proven (%)")
        axes.set_xlabel("within this multiple of the quickest wall time")
        figure.legend(loc="outside lower center" if narrow else "outside right upper", ncols=2 if narrow else 1)
        return rendered(figure, suffix)
