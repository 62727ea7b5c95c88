"""Draw the schematic panel of one op-amp stage."""

import math

import schemdraw.elements as parts

from voltbound.circuits.opamps.components import Component
from voltbound.circuits.opamps.stages import Stage
from voltbound.circuits.schematics.pen import Pen
from voltbound.circuits.text import with_prefix

# Lengths are in schemdraw's units. The first input is at the height 0.
_PITCH = 1.2  # between two inputs, or two feedback branches
_BUS, _PLUS_LEAD, _AMPLIFIER, _OUTPUT = 2.8, 3.5, 3.9, 8.4  # from the left; the bus is the summing node
_DIODE_HEIGHT, _FEEDBACK_HEIGHT, _FEEDBACK_ABOVE_DIODE = 1.0, 1.3, 2.1
_STUB, _OUTPUT_STUB = 0.3, 0.4  # short wires from a pin
_INPUT_NAME, _OUTPUT_NAME = -0.15, 0.55  # from a terminal to its net's name
_INPUT_LABEL, _FEEDBACK_LABEL, _LEAK_LABEL = 0.5, 0.55, 1.75  # from an input or the feedback path up to a value
_AMPLIFIER_LABEL, _CLAMP_LABEL = (0.3, -1.0), (0.75, 0.3)  # from the middle of a part to its designator
_UNITS = {"resistor": "Ω", "capacitor": "F", "reference voltage": "V"}


def stage_panel(components: list[Component]) -> bytes:
    """Draw the components of one stage, and return them as SVG."""
    pen, stage, labels = Pen(), components[0].stage, {part.role: _label(part) for part in components}
    inputs = [(net, labels[f"input from {net}"], True) for net, _ in stage.inputs]
    if stage.reference:
        inputs.append((labels["reference"], labels["input from the reference"], False))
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
    pen.text(((_AMPLIFIER + tip) / 2 + _AMPLIFIER_LABEL[0], level + _AMPLIFIER_LABEL[1]), labels["amplifier"])
    top = _FEEDBACK_HEIGHT
    if stage.swing:
        driven = tip + _STUB
        pen.wire((tip, level), (driven, level), (driven, _DIODE_HEIGHT))
        pen.dot((driven, level))
        pen.dot((_BUS, _DIODE_HEIGHT))
        pen.part(parts.Diode, *((driven, level), (_OUTPUT, level))[:: stage.swing])
        pen.part(parts.Diode, *((_BUS, _DIODE_HEIGHT), (driven, _DIODE_HEIGHT))[:: stage.swing])
        pen.text(((driven + _OUTPUT) / 2, level - 2 * _INPUT_LABEL), labels["output diode"])
        pen.text(((_BUS + driven) / 2 + _CLAMP_LABEL[0], _DIODE_HEIGHT + _CLAMP_LABEL[1]), labels["clamp diode"])
        top = _FEEDBACK_ABOVE_DIODE
    else:
        pen.wire((tip, level), (_OUTPUT, level))
    pen.wire((_BUS, 0), (_BUS, top))
    pen.wire((_OUTPUT, top), (_OUTPUT, level), (_OUTPUT + _OUTPUT_STUB, level))
    pen.dot((_OUTPUT, level))
    pen.text((_OUTPUT + _OUTPUT_NAME, level), stage.output, "left", net=True)
    _feedback(pen, stage, labels, top)
    return pen.svg()


def _label(component: Component) -> str:
    if component.value is None:
        return component.designator
    return f"{component.designator} {with_prefix(component.value, _UNITS[component.kind])}"


def _feedback(pen: Pen, stage: Stage, labels: dict[str, str], top: float) -> None:
    """Draw the feedback resistor, capacitor and leak at the height `top`."""
    middle = {"integrator": _BUS, "limit": (_BUS + _OUTPUT) / 2, "inverter": _OUTPUT}[stage.kind]
    if middle > _BUS:
        pen.part(parts.Resistor, (_BUS, top), (middle, top))
        pen.text(((_BUS + middle) / 2, top + _FEEDBACK_LABEL), labels["feedback"])
    if middle < _OUTPUT:
        pen.part(parts.Capacitor, (middle, top), (_OUTPUT, top))
        pen.text(((middle + _OUTPUT) / 2, top + _FEEDBACK_LABEL), labels["capacitor"])
    if stage.leak < math.inf:
        for side in (middle, _OUTPUT):
            pen.wire((side, top), (side, top + _PITCH))
            pen.dot((side, top))
        pen.part(parts.Resistor, (middle, top + _PITCH), (_OUTPUT, top + _PITCH))
        pen.text(((middle + _OUTPUT) / 2, top + _LEAK_LABEL), labels["leak"])
