"""What the diodes of a port conduct, in shares of full scale.

A port is driven by the level w through the resistance z. Its diodes then carry the reaction u at the level t = w - z u.
"""

import math
from typing import NamedTuple

import numpy as np

from voltbound.circuits.hardware.nonideal import parts_of
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import Floats
from voltbound.circuits.numerics.kernels import inner, kernel

_NEGLIGIBLE = -36.0  # the logarithm of a share that rounding would lose


class DiodeLimits(NamedTuple):
    """A side with no diode is infinite. An equality has equal limits and no thermal voltage."""

    lower: Floats
    upper: Floats
    bias: Floats
    thermal: Floats
    saturation: Floats
    dual: bool  # the current form, where a diode's current is a level and its voltage a reaction


def limits_of(network: Network) -> DiodeLimits:
    parts, ports = parts_of(network), network.ports
    sides = np.full(ports, -np.inf), np.full(ports, np.inf), np.zeros(ports)
    return DiodeLimits(
        *sides, np.where(network.clamped, 0.0, parts.thermal), parts.saturation, network.form == "current"
    )


def set_limits(limits: DiodeLimits, network: Network, shares: Sources) -> None:
    """A source with no diode in the network has no effect."""
    limits.upper[:] = np.where(network.has_upper | network.clamped, shares.upper, np.inf)
    limits.lower[:] = np.where(network.has_lower, shares.lower, np.where(network.clamped, shares.upper, -np.inf))
    limits.bias[:] = shares.bias * (network.has_lower | network.has_upper)


@kernel
def conduct(limits: DiodeLimits, drive: Floats, resistance: Floats, reaction: Floats, slope: Floats) -> None:
    """The reaction of each port, less its bias, and how fast that rises with the driving level."""
    for p in range(len(drive)):
        z, low, high, thermal = resistance[p], limits.lower[p], limits.upper[p], limits.thermal[p]
        w = drive[p] + z * limits.bias[p]
        if thermal == 0 or (low == -np.inf and high == np.inf):
            carried = (max(w - high, 0.0) + min(w - low, 0.0)) / z
            slope[p] = (w >= high or w <= low) / z
        else:
            # The diode that is nearer to switching is taken for an upper one.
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
    """The unknown a is the near junction's voltage, in thermal voltages."""
    if excess / thermal + math.log(near) < _NEGLIGIBLE:
        return (far if width < np.inf else 0.0) - near, 0.0
    a = _junction(thermal, z * near, excess)
    current = conductance = 0.0
    for _ in range(30):
        forward, backward = near * math.exp(a), far * math.exp(-width / thermal - a)
        current = forward - near - (backward - far if width < np.inf else 0.0)
        conductance = forward + backward
        step = (excess - thermal * a - z * current) / (thermal + z * conductance)
        if abs(step) < 1e-5:
            current += conductance * step
            break
        a += min(max(step, -2.0), 2.0)
    return current, conductance / (thermal + z * conductance)


@inner
def _across_sources(
    excess: float, width: float, z: float, thermal: float, near: float, far: float
) -> tuple[float, float]:
    """The two junctions share the width. The unknown is the logarithm of the ratio of their currents."""
    linear, shared = z * thermal, width < np.inf
    whole, shift = (width + near + far, math.log(near / far)) if shared else (near, 0.0)
    total = near + linear * shift - excess
    low, high = (total - whole) / linear if shared else -np.inf, total / linear
    a, rate = _junction(linear, whole, total), 0.0
    for _ in range(100):
        share = 1 / (1 + math.exp(-a)) if shared else math.exp(a)
        rate = whole * share * (1 - share if shared else 1.0)
        step = (total - linear * a - whole * share) / (linear + rate)
        low, high = (max(a, low), high) if step > 0 else (low, min(a, high))
        a += step
        if abs(step) < 1e-5:
            break
        if shared and not low < a < high:
            a = (low + high) / 2
    return thermal * (shift - a), thermal / (linear + rate)


@inner
def _junction(linear: float, exponential: float, total: float) -> float:
    """Nearly the root a of linear a + exponential exp(a) = total, by an estimate of Wright's omega function."""
    shift = math.log(exponential / linear)
    argument = shift + total / linear
    if argument < -5:
        return total / linear
    soft = argument if argument > 30 else math.log1p(math.exp(argument))
    return math.log(soft * (1 - math.log1p(soft) / (2 + soft))) - shift
