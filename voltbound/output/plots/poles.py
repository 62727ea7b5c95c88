"""Plot a circuit's poles in the complex plane."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from voltbound.circuits.text import label
from voltbound.results.simulation import Simulation

_LINEAR_DECADES = 4  # the axes are linear near 0, and reach at most this far below the network's own rate
_PART_LENGTH = 44


def plot_poles(axes: Axes, simulation: Simulation) -> None:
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
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(EngFormatter())
        axis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
    axes.set(xlabel="real part of the pole (rad/s)", ylabel="imaginary\npart (rad/s)")
    which = f"{len(real)} poles" if simulation.all_poles else f"the {len(real)} slowest poles"
    verdict = "stable" if simulation.stable else "unstable"
    axes.set_title(f"{which}: {verdict}\ncircled: {label(simulation.slowest_part, _PART_LENGTH)}", fontsize=9)
