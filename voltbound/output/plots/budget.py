"""Plot the budget of modelled time and energy as stacked bars."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from voltbound.analog.board.meter import PARTS
from voltbound.circuits.text import with_prefix
from voltbound.output.plots.canvas import NARROW, WIDE, canvas, rendered
from voltbound.results.solve import Result

COLOURS = dict(zip(PARTS, ("#4477aa", "#ee7733", "#228833", "#aa3377"), strict=True))
_LEAST_LABELLED = 8  # per cent; a narrower part has no room for its label
_BAR_INCHES, _FRAME_INCHES = 0.32, 1.1


def draw_budget(result: Result, suffix: str, narrow: bool = False) -> bytes:
    return draw_budgets(budgets_of(result), suffix, narrow)


def budgets_of(result: Result) -> list[tuple[str, Mapping[str, float]]]:
    return [
        (f"{name}: {with_prefix(sum(budget.values()), unit)}", budget)
        for name, budget, unit in (("time", result.budget, "s"), ("energy", result.energy_budget, "J"))
        if budget and sum(budget.values())
    ]


def draw_budgets(budgets: Sequence[tuple[str, Mapping[str, float]]], suffix: str, narrow: bool = False) -> bytes:
    """Draw one bar for each label and budget."""
    with canvas(NARROW if narrow else WIDE, _FRAME_INCHES + _BAR_INCHES * (len(budgets) + narrow)) as figure:
        stack_budgets(figure.subplots(), budgets)
        figure.legend(loc="outside upper center", ncols=2 if narrow else len(PARTS))
        return rendered(figure, suffix)


def stack_budgets(axes: Axes, budgets: Sequence[tuple[str, Mapping[str, float]]]) -> None:
    places, left = np.arange(len(budgets)), np.zeros(len(budgets))
    for part in PARTS:
        shares = np.array([100 * budget[part] / (sum(budget.values()) or 1.0) for _, budget in budgets])
        bars = axes.barh(places, shares, 0.75, left, color=COLOURS[part], label=part)
        labels = [f"{share:.0f} %" * bool(share >= _LEAST_LABELLED) for share in shares]
        axes.bar_label(bars, labels, label_type="center", color="white", fontsize=8)
        left += shares
    axes.set_yticks(places, [name for name, _ in budgets])
    axes.set(xlim=(0, 100), ylim=(max(len(budgets), 1) - 0.5, -0.5), xlabel="share of the modelled total (%)")
    axes.grid(False)
