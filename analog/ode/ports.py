"""The current-voltage characteristic of a port's diodes, in fractions of full scale.

A port is driven by the level w through the resistance z. Its diodes then carry the reaction u at the level t = w - z u.
"""

import math
from typing import NamedTuple

import numpy as np

from voltbound.circuits.hardware.nonideal import parts_of
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.numerics.kernels import inner, kernel

_LOG_EPSILON = -36.0  # about the natural logarithm of the machine epsilon; a smaller current is lost to rounding
_NEWTON_TOLERANCE = 1e-5  # on a step in thermal voltages; the error that it leaves is about its square
_LARGEST_STEP = 2.0  # in thermal voltages, so that the exponential cannot run away
_VOLTAGE_FORM_ITERATIONS, _CURRENT_FORM_ITERATIONS = 30, 100  # the second leaves room for bisection
_EXPONENTIAL_NEGLIGIBLE = -5  # below this argument, Wright's omega is near zero and the linear term decides
_SOFTPLUS_LINEAR = 30  # above this, log(1 + exp(t)) is taken as t, so that exp cannot overflow


class DiodeLimits(NamedTuple):
    """The source settings and diode parameters of every port.

    A side with no diode has an infinite limit. An equality has equal limits and no thermal voltage.
    """

    lower: Floats
    upper: Floats
    bias: Floats
    thermal: Floats
    saturation: Floats
    dual: bool  # the current form, where a diode's current is a level and its voltage a reaction


def limits_of(network: Network) -> DiodeLimits:
    """Allocate a network's diode limits, all switched off."""
    parts, ports = parts_of(network), network.ports
    return DiodeLimits(
        lower=np.full(ports, -np.inf),
        upper=np.full(ports, np.inf),
        bias=np.zeros(ports),
        thermal=np.where(network.clamped, 0.0, parts.thermal),
        saturation=parts.saturation,
        dual=network.form == "current",
    )


def set_limits(limits: DiodeLimits, network: Network, shares: Sources) -> None:
    """Copy source settings into `limits`. A source with no diode in the network has no effect."""
    limits.upper[:] = np.where(network.has_upper | network.clamped, shares.upper, np.inf)
    limits.lower[:] = np.where(network.has_lower, shares.lower, np.where(network.clamped, shares.upper, -np.inf))
    limits.bias[:] = shares.bias * (network.has_lower | network.has_upper)


@kernel
def conduct(limits: DiodeLimits, drive: Floats, resistance: Floats, reaction: Floats, slope: Floats) -> None:
    """Write each port's reaction, less its bias, and its derivative with respect to the driving level."""
    for p in range(len(drive)):
        z, low, high, thermal = resistance[p], limits.lower[p], limits.upper[p], limits.thermal[p]
        w = drive[p] + z * limits.bias[p]
        if thermal == 0 or (low == -np.inf and high == np.inf):
            carried = (max(w - high, 0.0) + min(w - low, 0.0)) / z
            slope[p] = (w >= high or w <= low) / z
        else:
            # The diode that is nearer to switching is mirrored, if need be, into an upper one.
            side = 1 if w - low > high - w else 0
            sign, near, far = (1.0, high, low) if side else (-1.0, -low, -high)
            first, second = limits.saturation[side, p], limits.saturation[1 - side, p]
            if limits.dual:
                carried, slope[p] = _across_sources(sign * w - near, near - far, z, thermal, first, second)
            else:
                carried, slope[p] = _behind_sources(sign * w - near, near - far, z, thermal, first, second)
            carried *= sign
        reaction[p] = carried - limits.bias[p]


@inner
def _behind_sources(
    excess: float, width: float, z: float, thermal: float, near: float, far: float
) -> tuple[float, float]:
    """Solve two junctions in series with voltage sources, and return the reaction and its derivative.

    `excess` is the drive beyond the nearer limit, `width` the distance between the limits, and `near` and `far` the
    saturation currents. The unknown a is the nearer junction's voltage, in thermal voltages.
    """
    if excess / thermal + math.log(near) < _LOG_EPSILON:
        return (far if width < np.inf else 0.0) - near, 0.0
    a = junction(thermal, z * near, excess)
    current = conductance = 0.0
    for _ in range(_VOLTAGE_FORM_ITERATIONS):
        forward, backward = near * math.exp(a), far * math.exp(-width / thermal - a)
        current = forward - near - (backward - far if width < np.inf else 0.0)
        conductance = forward + backward
        step = (excess - thermal * a - z * current) / (thermal + z * conductance)
        if abs(step) < _NEWTON_TOLERANCE:
            current += conductance * step
            break
        a += min(max(step, -_LARGEST_STEP), _LARGEST_STEP)
    return current, conductance / (thermal + z * conductance)


@inner
def _across_sources(
    excess: float, width: float, z: float, thermal: float, near: float, far: float
) -> tuple[float, float]:
    """Solve two junctions across current sources, with the arguments and results of `_behind_sources`.

    Their currents add up to the width. The unknown a is the logarithm of their ratio.
    """
    linear, shared = z * thermal, width < np.inf
    whole, shift = (width + near + far, math.log(near / far)) if shared else (near, 0.0)
    total = near + linear * shift - excess
    low, high = (total - whole) / linear if shared else -np.inf, total / linear
    a, rate = junction(linear, whole, total), 0.0
    for _ in range(_CURRENT_FORM_ITERATIONS):
        share = 1 / (1 + math.exp(-a)) if shared else math.exp(a)
        rate = whole * share * (1 - share if shared else 1.0)
        step = (total - linear * a - whole * share) / (linear + rate)
        low, high = (max(a, low), high) if step > 0 else (low, min(a, high))
        a += step
        if abs(step) < _NEWTON_TOLERANCE:
            break
        if shared and not low < a < high:
            a = (low + high) / 2
    return thermal * (shift - a), thermal / (linear + rate)


@inner
def junction(linear: float, exponential: float, total: float) -> float:
    """Approximate the root a of linear a + exponential exp(a) = total, through Wright's omega function."""
    shift = math.log(exponential / linear)
    argument = shift + total / linear
    if argument < _EXPONENTIAL_NEGLIGIBLE:
        return total / linear
    soft = argument if argument > _SOFTPLUS_LINEAR else math.log1p(math.exp(argument))
    return math.log(soft * (1 - math.log1p(soft) / (2 + soft))) - shift
