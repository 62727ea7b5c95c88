"""Plot a Dolan-Moré performance profile: the share of models that each solver proves within a factor of the fastest."""

import numpy as np
from matplotlib.figure import Figure

from voltbound.circuits.text import label
from voltbound.output.plots.canvas import NARROW, WIDE, canvas, rendered

_DASHES = ("-", "--", "-.", ":")
_LEAST_RANGE = 10  # the axis spans at least one decade, so that it has two labels


def draw_profile(profile: dict[str, list[float | None]], suffix: str, narrow: bool = False) -> bytes:
    return rendered(profile_figure(profile, narrow), suffix)


def profile_figure(profile: dict[str, list[float | None]], narrow: bool = False) -> Figure:
    end = 2 * max((ratio for ratios in profile.values() for ratio in ratios if ratio), default=1.0)
    with canvas(NARROW if narrow else WIDE, 5 if narrow else 4) as figure:
        axes = figure.subplots()
        for k, (solver, ratios) in enumerate(profile.items()):
            factors = [1.0, *sorted(filter(None, ratios)), end]
            shares = np.minimum(np.arange(len(factors)), len(factors) - 2) * 100 / len(ratios)
            dashes = _DASHES[k % len(_DASHES)]
            axes.step(factors, shares, where="post", linestyle=dashes, linewidth=1.8, label=f" {label(solver)}")
        axes.set(xscale="log", xlim=(1, max(end, _LEAST_RANGE)), ylim=(-2, 103), ylabel="models proven (%)")
        axes.set_xlabel("within this multiple of the quickest wall time")
        figure.legend(loc="outside lower center" if narrow else "outside right upper", ncols=2 if narrow else 1)
    return figure
