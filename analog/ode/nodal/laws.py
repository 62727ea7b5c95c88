"""The laws of the nonlinear branches. Each is replaced by a line through a point of its curve.

Newton's method gives a voltage and a current on that line. These functions choose the next point of the curve, and
say how far from the curve that answer was. A point is its voltage, its current and its conductance.
"""

import math

from voltbound.numerics.kernels import inner

LEAST_CONDUCTANCE = 1e-10  # of a diode that is off, so that the net behind it does not float
_VOLTAGE_WEIGHT = 10.0  # an error of voltage counts as this much current, as a diode is driven through a small resistor
_OFF = -30.0  # in thermal voltages; beyond it a junction carries just its saturation current


@inner
def junction(
    saturation: float, thermal: float, before: float, volts: float, current: float
) -> tuple[float, float, float, float]:
    """`before` is the current of the last point. A steep part of the curve is followed by its current, as in SPICE."""
    critical = thermal  # the current at which its conductance is the network's
    if current > critical or (saturation < current < before):
        on_curve = thermal * math.log(current / saturation + 1)
        error = min(abs(volts - on_curve) * _VOLTAGE_WEIGHT, before if current < before else math.inf)
        return on_curve, current, (current + saturation) / thermal, error
    exponent = volts / thermal
    if exponent > 0 and current <= 0 and before > saturation:
        return volts, 0.0, LEAST_CONDUCTANCE, max(-current, before)
    wanted = saturation * math.expm1(min(exponent, 200.0)) if exponent > _OFF else -saturation
    if wanted <= critical:
        return volts, wanted, (wanted + saturation) / thermal + LEAST_CONDUCTANCE, abs(wanted - current)
    knee = thermal * math.log(critical / saturation + 1)
    limited = critical + min(volts - knee, 1.0)
    return (
        thermal * math.log(limited / saturation + 1),
        limited,
        limited / thermal,
        min(wanted - current, (volts - knee) * _VOLTAGE_WEIGHT + critical - current),
    )


@inner
def sharp(conductance: float, knee: float, was_on: bool, volts: float) -> tuple[float, float, float, float]:
    excess = volts - knee
    if was_on:
        return knee, 0.0, conductance if excess >= 0 else LEAST_CONDUCTANCE, max(-excess * conductance, 0.0)
    return knee, 0.0, conductance if excess > 0 else LEAST_CONDUCTANCE, max(excess * _VOLTAGE_WEIGHT, 0.0)


@inner
def clipped(
    inside: float, outside: float, limit: float, before: float, volts: float, current: float
) -> tuple[float, float, float, float]:
    """A curve with one slope within its limits and another beyond. `before` is the voltage of the last point."""
    within = min(max(volts, -limit), limit)
    error = abs(inside * within + outside * (volts - within) - current)
    # A jump from one limit to the other could be repeated for ever.
    if within == volts or within * before < 0:
        return 0.0, 0.0, inside, error
    return within, inside * within, outside, error
