"""One op-amp stage over a backward-Euler step, in units of full scale, the network's resistance and its time constant.

The summing node s takes the input current, and the amplifier's pole p drives the output v, directly or through a diode:

    dp/dt = bandwidth (offset - s) - (bandwidth / gain) p,   within the slew rate and the rails
    current - inputs s + i = what the clamp diode carries,   where the feedback carries i = feedback (v - s) - stored

The stages that v feeds are a load to their own summing nodes, which hardly move, and so are taken as last found.
"""

import math
from typing import NamedTuple

from voltbound.analog.ode.ports import junction
from voltbound.circuits.numerics.kernels import inner

_OFF = -40.0  # the logarithm of a diode's current that counts as none
_FAINT, _MOST_SWEEPS = 1e-8, 20  # a second diode's current that is too small to matter, and the tries to find it
_CORRECTIONS = 2  # Newton steps after an estimate that is within a few per cent


class Amplifier(NamedTuple):
    """What all the stages share."""

    bandwidth: float  # in radians for each time constant
    gain: float
    rail: float
    slew: float
    most_current: float
    thermal: float  # of the rectifiers' junctions
    saturation: float


class Surroundings(NamedTuple):
    """A stage's passive parts over one step."""

    current: float  # from its inputs, into a summing node at the ground
    inputs: float  # their conductance
    feedback: float  # its conductance
    stored: float  # the current that its capacitor's charge holds back
    load: float  # the conductance of the stages that it feeds
    returned: float  # the current that those would feed into an output at the ground


@inner
def respond(
    amplifier: Amplifier, around: Surroundings, offset: float, pole: float, swing: float, h: float
) -> tuple[float, float, float, float]:
    """Return s, p and v at the end of a step from `pole`, and the derivative of v with respect to the input current."""
    mirror = -1.0 if swing < 0 else 1.0  # a rectifier of negative swing is the mirror image of the other
    current, inputs, feedback, stored, load, returned = around
    around = Surroundings(mirror * current, inputs, feedback, mirror * stored, load, mirror * returned)
    rate, pole = h * amplifier.bandwidth, mirror * pole
    loss = 1 + rate / amplifier.gain
    at_rest, droop = mirror * offset + pole / rate, loss / rate  # s + droop p = at_rest
    s, p, v, slope = _solve(amplifier, around, 1.0, droop, at_rest, swing != 0)
    low, high = (pole - h * amplifier.slew) / loss, (pole + h * amplifier.slew) / loss
    held = min(max(min(max(p, low), high), -amplifier.rail), amplifier.rail)
    if held != p:
        s, p, v, slope = _solve(amplifier, around, 0.0, 1.0, held, swing != 0)
    return mirror * s, mirror * p, mirror * v, slope


@inner
def _solve(
    amplifier: Amplifier, around: Surroundings, a: float, b: float, c: float, rectifies: bool
) -> tuple[float, float, float, float]:
    """Solve a stage of positive swing whose amplifier keeps a s + b p = c."""
    y, most = around.feedback, amplifier.most_current
    current, stored = around.current - around.stored, around.stored + around.returned
    summing, output = around.inputs + y, around.load + y  # the conductances at the two nodes
    # With no current from the amplifier, the input current sees this conductance, and moves s and v to these.
    passive, coupled = summing - y * y / output, y / output
    s_idle = (current + coupled * stored) / passive
    v_idle = coupled * s_idle + stored / output
    # Each unit of current into the output raises s by `s_rise`, and v by `v_rise`.
    s_rise = coupled / passive
    v_rise = coupled * s_rise + 1 / output
    excess, ohms = (c - a * s_idle) / b - v_idle, v_rise + a * s_rise / b
    carried = _through_diode(amplifier, excess, ohms) if rectifies else excess / ohms
    s, knee = s_idle + s_rise * carried, amplifier.thermal * math.log(_FAINT / amplifier.saturation)
    if not rectifies or (carried > 0 and s - (c - a * s) / b < knee):
        ohms += amplifier.thermal / (carried + amplifier.saturation) if rectifies else 0.0
        slope = 0.0 if abs(carried) > most else s_rise - v_rise * (a / (b * passive) + s_rise) / ohms
        carried = min(max(carried, -most), most)
        s = s_idle + s_rise * carried
        return s, (c - a * s) / b, v_idle + v_rise * carried, slope
    # The clamp diode conducts. So does the output diode, if an overloaded stage pulls the output far the wrong way.
    carried, lever = 0.0, (a + b) / b
    for _ in range(_MOST_SWEEPS):
        clamped = _through_diode(amplifier, lever * (s_idle + s_rise * carried) - c / b, lever / passive)
        taken = min(clamped, most + carried)
        s, v = s_idle + s_rise * carried - taken / passive, v_idle + v_rise * carried - s_rise * taken
        follows = lever * s_rise / (lever / passive + amplifier.thermal / (clamped + amplifier.saturation))
        ohms = v_rise - s_rise * follows + a / b * (s_rise - follows / passive)
        last, excess = carried, (c - a * s) / b - v + ohms * carried
        carried = min(_through_diode(amplifier, excess, ohms), most + taken)
        if abs(carried - last) < _FAINT:
            break
    return s, (c - a * s) / b, v, 0.0


@inner
def _through_diode(amplifier: Amplifier, volts: float, ohms: float) -> float:
    """The current of a junction that these volts drive through this resistance."""
    thermal, drop = amplifier.thermal, ohms * amplifier.saturation
    if volts / thermal + math.log(amplifier.saturation) < _OFF:
        return 0.0
    exponent = junction(thermal, drop, volts + drop)
    for _ in range(_CORRECTIONS):
        across = drop * math.exp(exponent)
        exponent += (volts + drop - thermal * exponent - across) / (thermal + across)
    # Kirchhoff's law holds exactly this way, which matters where the amplifier's gain makes `ohms` large.
    return max((volts - thermal * exponent) / ohms, 0.0)
