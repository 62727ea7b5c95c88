"""Plot modelled machines beside the quickest digital peer, over the size of the problem and over the accuracy."""

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import geometric_mean
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from voltbound.circuits.text import label
from voltbound.output.plots.budget import stack_budgets
from voltbound.output.plots.canvas import NARROW, WIDE, canvas, rendered
from voltbound.results.crossover import OURS, Match, grouped, mean_shares
from voltbound.results.run import Run

_MARKERS = "os^Dv"
_PLOTTED = ("size", "modelled_seconds", "modelled_joules")
_RATIO = "modelled time / peer's wall time"
_COLUMNS = 3  # of the families' panels
_MARGIN = 3  # a ratio's axis reaches this factor beyond 1, so that both sides show


def draw_crossover(matches: Sequence[Match], suffix: str, narrow: bool = False) -> bytes:
    """The panels over size show the tightest accuracy."""
    with canvas(*(NARROW, 15) if narrow else (WIDE, 8.5)) as figure:
        if not matches:
            figure.text(
                0.5, 0.5, "No model was proven both by a modelled machine and by a peer.", ha="center", wrap=True
            )
            return rendered(figure, suffix)
        layout = ";".join("terab") if narrow else "te;ra;bb"
        panels = figure.subplot_mosaic(layout, height_ratios=[3] * (4 if narrow else 2) + [1])
        times, energies, ratios, accuracies, budgets = (panels[key] for key in "terab")
        tightest = min(match.run.accuracy or 0.0 for match in matches)
        peers = {match.peer.case: match.peer for match in matches if (match.run.accuracy or 0.0) == tightest}.values()
        (peer_dots,) = times.plot(_column(peers, "size"), _column(peers, "seconds"), "k+")
        legend, shares = {"quickest peer, measured": peer_dots}, []
        for k, ((solver,), own) in enumerate(grouped(matches, "solver").items()):
            name, tight = label(solver.removeprefix(OURS)), [m for m in own if (m.run.accuracy or 0.0) == tightest]
            style: dict[str, Any] = {"color": f"C{k}", "marker": _MARKERS[k % len(_MARKERS)], "markersize": 4.5}
            sizes, seconds, joules = (_column((m.run for m in tight), name) for name in _PLOTTED)
            (legend[f"{name}, modelled"],) = times.plot(sizes, seconds, ls="", **style)
            energies.plot(sizes, joules, ls="", **style)
            ratios.plot(sizes, [match.ratio for match in tight], ls="", **style)
            _over_accuracy(accuracies, own, style)
            shares.append((name, mean_shares(own)))
        at = f" at {tightest:g}" * bool(tightest)
        for axes, title in ((times, "time"), (energies, "modelled energy"), (ratios, _RATIO)):
            axes.set(xscale="log", yscale="log" if axes.dataLim.y1 > 0 else "linear", xlabel="nonzeros and variables")
            axes.set(
                xlim=_decades(*axes.get_xlim()), ylim=_decades(*axes.get_ylim()) if axes.dataLim.y1 > 0 else (0, 1)
            )
            axes.set_title(title + at, fontsize=10)
        for axes, unit in ((times, "s"), (energies, "J")):
            axes.yaxis.set_major_formatter(EngFormatter(unit))
            axes.yaxis.set_minor_formatter("")
        for axes in (ratios, accuracies):
            _shade_wins(axes)
        stack_budgets(budgets, shares)
        budgets.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2 if narrow else 4)
        figure.legend(
            legend.values(), [f" {name}" for name in legend], loc="outside upper center", ncols=1 if narrow else 3
        )
        return rendered(figure, suffix)


def draw_families(families: Mapping[str, Sequence[Match]], suffix: str) -> bytes:
    """A panel for each family, with the ratio over size. A match of a `median` step is a loop's, and any other cold."""
    every = [match for matches in families.values() for match in matches]
    solvers, tightest = [key[0] for key in grouped(every, "solver")], min(m.run.accuracy or 0.0 for m in every)
    rows = math.ceil(len(families) / _COLUMNS)
    with canvas(WIDE, 1 + 2.5 * rows) as figure:
        panels = list(figure.subplots(rows, _COLUMNS, sharey=True, squeeze=False).flat)
        for axes, (family, matches) in zip(panels, families.items(), strict=False):
            for (solver, accuracy, step), own in grouped(matches, "solver", "accuracy", "step").items():
                style = _style(step == "median", (accuracy or 0.0) == tightest) | {"color": f"C{solvers.index(solver)}"}
                axes.plot(_column((match.run for match in own), "size"), [match.ratio for match in own], **style)
            axes.set(xscale="log", yscale="log")
            axes.set_xlim(_decades(*axes.get_xlim()))
            axes.set_title(label(family), fontsize=10)
        ratios = [match.ratio for match in every]
        for axes in panels[: len(families)]:
            axes.set_ylim(min(ratios), _MARGIN * max(ratios))
            _shade_wins(axes)
        for axes in panels[len(families) :]:
            axes.remove()
        legend = {label(s.split()[-1]): Line2D([], [], color=f"C{k}", lw=3) for k, s in enumerate(solvers)}
        for accuracy in sorted({match.run.accuracy or 0.0 for match in every}):
            for name, loop in (("in a loop", True), ("cold", False)):
                legend[f"{name}, at {accuracy:g}"] = Line2D([], [], color="black", **_style(loop, accuracy == tightest))
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=min(len(legend), 4))
        figure.supxlabel("nonzeros and variables", fontsize=10)
        figure.supylabel("modelled time / quickest peer's measured time", fontsize=10)
        return rendered(figure, suffix)


def _style(loop: bool, tight: bool) -> dict[str, Any]:
    weight = {"linewidth": 1.8, "markersize": 4.5} if tight else {"linewidth": 0.8, "markersize": 3, "alpha": 0.5}
    return {"linestyle": "-" if loop else "--", "marker": "o" if loop else "x"} | weight


def _decades(low: float, high: float) -> tuple[float, float]:
    """Widen a log axis to whole decades, so that both its ends have a label."""
    return 10.0 ** math.floor(math.log10(low)), 10.0 ** math.ceil(math.log10(high))


def _column(runs: Iterable[Run], name: str) -> list[float]:
    return [getattr(run, name) or math.nan for run in runs]


def _over_accuracy(axes: Axes, matches: Sequence[Match], style: dict[str, Any]) -> None:
    """Draw a thin line for each model, and a thick one through the geometric means."""
    levels = list(dict.fromkeys(sorted((match.run.accuracy or 0.0 for match in matches), reverse=True)))
    place = {level: k for k, level in enumerate(levels)}
    for own in grouped(matches, "model", "step").values():
        places = [place[match.run.accuracy or 0.0] for match in own]
        axes.plot(places, [match.ratio for match in own], ".-", color=style["color"], linewidth=0.6, alpha=0.3)
    means = [geometric_mean(m.ratio for m in matches if (m.run.accuracy or 0.0) == level) for level in levels]
    axes.plot(range(len(levels)), means, linewidth=2, **style)
    axes.set_xticks(range(len(levels)), [f"{level:g}" if level else "as asked" for level in levels])
    axes.set(yscale="log", xlabel="accuracy: a thin line for each model, and their mean")
    axes.set_title(_RATIO, fontsize=10)


def _shade_wins(axes: Axes) -> None:
    low, high = axes.get_ylim()
    axes.set_ylim(low := min(low, 1) / _MARGIN, max(high, _MARGIN))
    axes.axhspan(low, 1, color="tab:green", alpha=0.12, linewidth=0)
    axes.axhline(1, color="black", linewidth=0.8)
    axes.text(0.02, 0.02, "the machine wins", transform=axes.transAxes, color="darkgreen", fontsize=8)
