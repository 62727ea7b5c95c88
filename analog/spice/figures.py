"""Work out the figures of a data sheet from measurements of an op-amp."""

from collections.abc import Callable
from typing import TypeAlias

from voltbound.circuits.hardware.data_sheet import PARAMETERS

Figures: TypeAlias = tuple[tuple[str, float], ...]  # hardware parameters and their values

_LOW_HERTZ, _FIRST_HERTZ = 1e-2, 1e3  # for the gain, and for a first estimate of the bandwidth
_CLOSED_LOOP_GAIN = 30  # at which the gain-bandwidth product is taken: above the first pole, and below the others
_DIGITS = 3  # so that every version of ngspice gives the controller the same data sheet


def figures_of(offset: float, attenuation: Callable[[float], complex | None]) -> Figures:
    """`attenuation` is the reciprocal of the open-loop gain at a frequency f. With one pole it is 1/A + jf/GBW.

    A figure that no data sheet could state is left out, such as the bandwidth of a model with no pole.
    """
    found = {"amplifier_offset": abs(offset)}
    if (low := attenuation(_LOW_HERTZ)) and low.real > 0:
        found["amplifier_gain"] = 1 / low.real
    if (first := attenuation(_FIRST_HERTZ)) and first.imag > 0:
        hertz = _FIRST_HERTZ / first.imag / _CLOSED_LOOP_GAIN
        if (second := attenuation(hertz)) and second.imag > 0:
            found["amplifier_bandwidth"] = hertz / second.imag
    return tuple(
        (name, float(f"{value:.{_DIGITS}g}"))
        for name, value in sorted(found.items())
        if PARAMETERS[name].metadata["least"] <= value <= PARAMETERS[name].metadata["most"]
    )
