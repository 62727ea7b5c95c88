"""Plot a circuit's poles in the complex plane."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, FixedLocator

from voltbound.circuits.text import label
from voltbound.results.simulation import Simulation

_LINEAR_DECADES = 4  # the axes are linear near 0, and reach at most this far below the network's own rate
_PART_LENGTH = 44
_LABELS_ACROSS, _NARROW_LABELS_ACROSS, _LABELS_UP = 12, 5, 7  # that fit an axis


def plot_poles(axes: Axes, simulation: Simulation, narrow: bool = False) -> None:
    """Both axes are logarithmic away from zero, since the amplifiers' poles lie decades beyond the slowest."""
    if not simulation.poles:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "no poles are known", ha="center", transform=axes.transAxes)
        return
    real, imaginary = np.array(simulation.poles).reshape(-1, 2).T
    sizes, rate = np.hypot(real, imaginary), 1 / simulation.time_constant
    linear = 10 ** np.floor(np.log10(max(sizes.min(initial=rate), rate / 10**_LINEAR_DECADES)))
    axes.set_xscale("symlog", linthresh=linear)
    axes.set_yscale("symlog", linthresh=linear)
    right, top = 4 * max(real.max(initial=0.0), linear), 4 * max(imaginary.max(initial=0.0), linear)
    axes.set(xlim=(-3 * max(sizes.max(initial=rate), linear), right), ylim=(-top, top))
    axes.axvspan(0, right, color="tab:red", alpha=0.08, linewidth=0)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.plot(real, imaginary, "x", color="tab:blue", markersize=5)
    axes.plot(real[:1], imaginary[:1], "o", markerfacecolor="none", color="tab:red", markersize=11)
    for axis, most in ((axes.xaxis, _NARROW_LABELS_ACROSS if narrow else _LABELS_ACROSS), (axes.yaxis, _LABELS_UP)):
        axis.set_major_formatter(EngFormatter())
        axis.set_major_locator(FixedLocator(_ticks(*axis.get_view_interval(), linear, most)))
    axes.set(xlabel="real part of the pole (rad/s)", ylabel="imaginary\npart (rad/s)")
    which = f"{len(real)} poles" if simulation.all_poles else f"the {len(real)} slowest poles"
    verdict = "stable" if simulation.stable else "unstable"
    axes.set_title(f"{which}: {verdict}\ncircled: {label(simulation.slowest_part, _PART_LENGTH)}", fontsize=9)


def _ticks(low: float, high: float, linear: float, most: int) -> list[float]:
    """Evenly spaced ticks. The linear stretch on each side of 0 is about as long as a decade, and counts as one."""
    below, above = (1 + math.log10(abs(end) / linear) for end in (low, high))
    stride = math.ceil((below + above) / most)
    sides = (-1, below), (1, above)
    return sorted(
        [0.0, *(sign * linear * 10.0 ** (k - 1) for sign, end in sides for k in range(stride, int(end) + 1, stride))]
    )
