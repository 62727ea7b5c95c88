"""Draw the schematic panel of one op-amp stage."""

import math

import schemdraw.elements as parts

from voltbound.circuits.network import Network
from voltbound.circuits.opamp_stages import Stage
from voltbound.circuits.schematics.pen import Pen
from voltbound.circuits.text import with_prefix

# Lengths are in schemdraw's units. The first input is at the height 0.
_PITCH = 1.2  # between two inputs, or two feedback branches
_BUS, _PLUS_LEAD, _AMPLIFIER, _OUTPUT = 2.0, 2.7, 3.1, 7.4  # from the left; the bus is the summing node
_DIODE_HEIGHT, _FEEDBACK_HEIGHT, _FEEDBACK_ABOVE_DIODE = 1.0, 1.3, 2.1
_STUB, _OUTPUT_STUB = 0.3, 0.4  # short wires from a pin
_INPUT_NAME, _OUTPUT_NAME = -0.15, 0.55  # from a terminal to its net's name
_INPUT_LABEL, _FEEDBACK_LABEL, _LEAK_LABEL = 0.5, 0.55, 1.75  # from an input or the feedback path up to a value


def stage_panel(stage: Stage, network: Network) -> bytes:
    """Draw a stage, and return it as SVG."""
    pen, ohms = Pen(), with_prefix(network.resistance, "Ω")
    inputs = [(net, with_prefix(value, "Ω"), True) for net, value in stage.inputs]
    inputs += [(with_prefix(stage.reference, "V"), ohms, False)] * bool(stage.reference)
    for k, (name, value, is_net) in enumerate(inputs):
        height = -k * _PITCH
        pen.text((_INPUT_NAME, height), name, "right", net=is_net)
        pen.part(parts.Resistor, (0, height), (_BUS, height))
        pen.text((_BUS / 2, height + _INPUT_LABEL), value)
        if k < len(inputs) - 1 or not k:
            pen.dot((_BUS, height))
    pen.wire((_BUS, -max(len(inputs) - 1, 0) * _PITCH), (_BUS, 0), (_AMPLIFIER, 0))
    amplifier = pen.drawing.add(parts.Opamp().right().anchor("in1").at((_AMPLIFIER, 0)))
    plus, (tip, level) = amplifier.absanchors["in2"], amplifier.absanchors["out"]
    pen.wire((plus[0], plus[1]), (_PLUS_LEAD, plus[1]), (_PLUS_LEAD, plus[1] - _STUB))
    pen.ground((_PLUS_LEAD, plus[1] - _STUB))
    top = _FEEDBACK_HEIGHT
    if stage.swing:
        driven = tip + _STUB
        pen.wire((tip, level), (driven, level), (driven, _DIODE_HEIGHT))
        pen.dot((driven, level))
        pen.dot((_BUS, _DIODE_HEIGHT))
        pen.part(parts.Diode, *((driven, level), (_OUTPUT, level))[:: stage.swing])
        pen.part(parts.Diode, *((_BUS, _DIODE_HEIGHT), (driven, _DIODE_HEIGHT))[:: stage.swing])
        top = _FEEDBACK_ABOVE_DIODE
    else:
        pen.wire((tip, level), (_OUTPUT, level))
    pen.wire((_BUS, 0), (_BUS, top))
    pen.wire((_OUTPUT, top), (_OUTPUT, level), (_OUTPUT + _OUTPUT_STUB, level))
    pen.dot((_OUTPUT, level))
    pen.text((_OUTPUT + _OUTPUT_NAME, level), stage.output, "left", net=True)
    _feedback(pen, stage, network, top)
    return pen.svg()


def _feedback(pen: Pen, stage: Stage, network: Network, top: float) -> None:
    """Draw the feedback resistor, capacitor and leak at the height `top`."""
    middle = {"integrator": _BUS, "limit": (_BUS + _OUTPUT) / 2, "inverter": _OUTPUT}[stage.kind]
    if middle > _BUS:
        pen.part(parts.Resistor, (_BUS, top), (middle, top))
        pen.text(((_BUS + middle) / 2, top + _FEEDBACK_LABEL), with_prefix(network.resistance, "Ω"))
    if middle < _OUTPUT:
        pen.part(parts.Capacitor, (middle, top), (_OUTPUT, top))
        pen.text(((middle + _OUTPUT) / 2, top + _FEEDBACK_LABEL), with_prefix(network.capacitance, "F"))
    if stage.leak < math.inf:
        for side in (middle, _OUTPUT):
            pen.wire((side, top), (side, top + _PITCH))
            pen.dot((side, top))
        pen.part(parts.Resistor, (middle, top + _PITCH), (_OUTPUT, top + _PITCH))
        pen.text(((middle + _OUTPUT) / 2, top + _LEAK_LABEL), with_prefix(stage.leak, "Ω"))
