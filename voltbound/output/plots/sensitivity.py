"""Plot the parts that matter most: their effects on the objective, the point and the slowest pole."""

from collections.abc import Sequence

from matplotlib.patches import Patch

from voltbound.circuits.text import label
from voltbound.output.plots.canvas import WIDE, canvas, rendered
from voltbound.results.sensitivity import MOST_SHOWN, PartSensitivity, percent

_COLOURS = {0.05: "0.65", 0.01: "tab:blue", 0.001: "tab:orange", 0.0001: "tab:red"}  # by tolerance
_STAGE_LENGTH = 40
_LEAST_RANGE = 0.01  # of a relative effect, so that rounding error does not fill a panel


def draw_sensitivities(rows: Sequence[PartSensitivity], suffix: str) -> bytes:
    shown = rows[:MOST_SHOWN]
    effects = {
        "objective": [row["objective"] for row in shown],
        "point (relative)": [row["point"] for row in shown],
        "decay of the slowest pole (relative)": [row["pole"] for row in shown],
    }
    with canvas(WIDE, 1.6 + 0.22 * len(shown)) as figure:
        panels = figure.subplots(1, 3, sharey=True)
        for axes, (title, values) in zip(panels, effects.items(), strict=True):
            axes.barh(range(len(shown)), values, color=[_COLOURS[row["tolerance"]] for row in shown])
            axes.axvline(0, color="black", linewidth=0.8)
            axes.set_xlabel(title.replace(" pole", "\npole"))
            if axes is not panels[0] and max(map(abs, values)) < _LEAST_RANGE:
                axes.set_xlim(-_LEAST_RANGE, _LEAST_RANGE)
        names = [f"{label(row['stage'], _STAGE_LENGTH)}: {row['designator']}" for row in shown]
        panels[0].set_yticks(range(len(shown)), names)
        panels[0].set_ylim(len(shown) - 0.4, -0.6)
        grades = sorted({row["tolerance"] for row in shown})
        keys = [Patch(color=_COLOURS[grade], label=f"{percent(grade)} will do") for grade in grades]
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
        figure.suptitle(f"Modelled derivatives by a relative change: {len(shown)} of {len(rows)} parts", fontsize=11)
        return rendered(figure, suffix)
