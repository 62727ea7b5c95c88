"""Plot the settings that a design tried, and the Pareto front of those that have the required yield."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from voltbound.circuits.text import prefix_for
from voltbound.output.plots.canvas import WIDE, canvas
from voltbound.output.plots.series import log_ticks
from voltbound.results.design import AIMS, Candidate, SearchResult, undominated

_UNITS = {"energy": "J", "time": "s", "cost": ""}
_LOG_RATIO = 8  # values that span more than this factor get a log axis


def pareto_figure(design: SearchResult) -> Figure:
    """A panel for each pair of energy, time and cost. The front's settings are numbered as in its table."""
    tried, front = design.tried, design.front
    aims = [aim for aim in ("time", "cost", "energy") if aim != "cost" or any(one.cost for one in tried)]
    pairs, enough = list(combinations(aims, 2)), f"{100 * design.min_yield:g} %"
    rest = [one for one in tried if one not in front]
    lost = [one.setting for one in design.rejected]
    passing, most = (
        [one for one in rest if one.passes and one.setting not in lost],
        max(len(one.seeds) for one in tried),
    )
    groups: list[tuple[str, Sequence[Candidate], dict[str, Any]]] = [
        (f"yield below {enough}", [one for one in rest if one not in passing], {"marker": "x", "color": "0.6"}),
        ("tried on few machines", [one for one in passing if len(one.seeds) < most], {"marker": ".", "color": "C0"}),
        ("beaten", [one for one in passing if len(one.seeds) == most], {"marker": "o", "color": "C0"}),
        ("Pareto front", front, {"marker": "o", "color": "C1", "mec": "white", "ms": 11}),
        ("winner", [design.winner] if design.winner else [], {"marker": "o", "color": "k", "mfc": "none", "ms": 16}),
    ]
    with canvas(WIDE if len(pairs) == 1 else 12.5, 4.4) as figure:
        panels = figure.subplots(1, len(pairs), squeeze=False)[0]
        for axes, pair in zip(panels, pairs, strict=True):
            scales = [_axis(axes, side, aim, tried) for side, aim in zip("xy", pair, strict=True)]
            spots = {
                id(one): [(one.figure(aim) or 0.0) / s for aim, s in zip(pair, scales, strict=True)] for one in tried
            }
            for name, members, style in groups:
                if members:
                    axes.plot(*zip(*(spots[id(one)] for one in members), strict=True), ls="", label=name, **style)
            if edge := sorted(spots[id(one)] for one in undominated(front, pair)):
                axes.step(*zip(*edge, strict=True), where="post", color="C1", linewidth=1, zorder=1)
            for number, one in enumerate(front, 1):
                x, y = spots[id(one)]
                axes.text(x, y, str(number), ha="center", va="center_baseline", size=7)
            axes.margins(0.08)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(groups))
        figure.suptitle(f"The least modelled {design.minimize} at a yield of {enough}", fontsize=10)
    return figure


def _axis(axes: Axes, side: str, aim: str, tried: Sequence[Candidate]) -> float:
    """Label one axis, and return the unit of its numbers."""
    values = [value for one in tried if (value := getattr(one, AIMS[aim]))] or [1.0]
    scale, prefix = prefix_for(min(values)) if _UNITS[aim] else (1.0, "")
    axes.set(**{f"{side}label": f"modelled {aim}" + f" of a solve ({prefix}{_UNITS[aim]})" * bool(_UNITS[aim])})
    if (ratio := max(values) / min(values)) > _LOG_RATIO:
        axes.set(**{f"{side}scale": "log"})
        log_ticks(getattr(axes, f"{side}axis"), ratio)
    return scale
