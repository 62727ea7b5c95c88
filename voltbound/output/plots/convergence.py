"""Plot true error against time, for the modelled machines and the iterative peers."""

from collections.abc import Sequence

from matplotlib.ticker import EngFormatter

from voltbound.circuits.text import label
from voltbound.output.plots.canvas import WIDE, canvas, rendered
from voltbound.results.convergence import Curve
from voltbound.results.crossover import OURS

_FLOOR = 1e-9  # the optimum itself is known no better
_MOST_PANELS = 12


def draw_convergence(curves: Sequence[Curve], suffix: str) -> bytes:
    models = list(dict.fromkeys(curve.model for curve in curves))[:_MOST_PANELS]
    solvers = list(dict.fromkeys(curve.solver for curve in curves))
    with canvas(WIDE, 1 + 3.2 * max(len(models), 1)) as figure:
        if not models:
            figure.text(0.5, 0.5, "No iterative solver ran on an LP or a convex QP with an optimum.", ha="center")
            return rendered(figure, suffix)
        legend = {}
        for model, axes in zip(models, figure.subplots(len(models), squeeze=False).flat, strict=True):
            for curve in (curve for curve in curves if curve.model == model):
                name = f" {label(curve.solver.removeprefix(OURS))}, {'modelled' if curve.modelled else 'measured'}"
                (legend[name],) = axes.plot(
                    [point.seconds for point in curve.points],
                    [max(point.error, _FLOOR) for point in curve.points],
                    "o-" if curve.modelled else ".--",
                    color=f"C{solvers.index(curve.solver)}",
                    linewidth=2 if curve.modelled else 1,
                    markersize=4,
                )
            axes.set(xscale="log", yscale="log", xlabel="time", ylabel="true error of the objective or the rows")
            axes.set_title(label(model), fontsize=10)
            axes.xaxis.set_major_formatter(EngFormatter("s"))
            axes.xaxis.set_minor_formatter("")
        figure.legend(legend.values(), legend, loc="outside upper center", ncols=3)
        return rendered(figure, suffix)
