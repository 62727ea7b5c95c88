"""The panel of one op-amp stage."""

import math

import schemdraw.elements as parts

from voltbound.circuits.network import Network
from voltbound.circuits.opamp_stages import Stage
from voltbound.circuits.schematics.pen import Pen
from voltbound.circuits.text import with_prefix

_PITCH = 1.2  # between two inputs
_BUS, _OUTPUT = 2.0, 7.4


def stage_panel(stage: Stage, network: Network) -> bytes:
    pen, ohms = Pen(), with_prefix(network.resistance, "Ω")
    inputs = [(net, with_prefix(value, "Ω"), True) for net, value in stage.inputs]
    inputs += [(with_prefix(stage.reference, "V"), ohms, False)] * bool(stage.reference)
    for k, (name, value, is_net) in enumerate(inputs):
        height = -k * _PITCH
        pen.text((-0.15, height), name, "right", net=is_net)
        pen.part(parts.Resistor, (0, height), (_BUS, height))
        pen.text((_BUS / 2, height + 0.5), value)
        if k < len(inputs) - 1 or not k:
            pen.dot((_BUS, height))
    pen.wire((_BUS, -max(len(inputs) - 1, 0) * _PITCH), (_BUS, 0), (3.1, 0))
    amplifier = pen.drawing.add(parts.Opamp().right().anchor("in1").at((3.1, 0)))
    plus, (tip, level) = amplifier.absanchors["in2"], amplifier.absanchors["out"]
    pen.wire((plus[0], plus[1]), (2.7, plus[1]), (2.7, plus[1] - 0.3))
    pen.ground((2.7, plus[1] - 0.3))
    top = 1.3
    if stage.swing:
        driven = tip + 0.3
        pen.wire((tip, level), (driven, level), (driven, 1.0))
        pen.dot((driven, level))
        pen.dot((_BUS, 1.0))
        pen.part(parts.Diode, *((driven, level), (_OUTPUT, level))[:: stage.swing])
        pen.part(parts.Diode, *((_BUS, 1.0), (driven, 1.0))[:: stage.swing])
        top = 2.1
    else:
        pen.wire((tip, level), (_OUTPUT, level))
    pen.wire((_BUS, 0), (_BUS, top))
    pen.wire((_OUTPUT, top), (_OUTPUT, level), (_OUTPUT + 0.4, level))
    pen.dot((_OUTPUT, level))
    pen.text((_OUTPUT + 0.55, level), stage.output, "left", net=True)
    _feedback(pen, stage, network, top)
    return pen.svg()


def _feedback(pen: Pen, stage: Stage, network: Network, top: float) -> None:
    middle = {"integrator": _BUS, "limit": (_BUS + _OUTPUT) / 2, "inverter": _OUTPUT}[stage.kind]
    if middle > _BUS:
        pen.part(parts.Resistor, (_BUS, top), (middle, top))
        pen.text(((_BUS + middle) / 2, top + 0.55), with_prefix(network.resistance, "Ω"))
    if middle < _OUTPUT:
        pen.part(parts.Capacitor, (middle, top), (_OUTPUT, top))
        pen.text(((middle + _OUTPUT) / 2, top + 0.55), with_prefix(network.capacitance, "F"))
    if stage.leak < math.inf:
        for side in (middle, _OUTPUT):
            pen.wire((side, top), (side, top + 1.2))
            pen.dot((side, top))
        pen.part(parts.Resistor, (middle, top + 1.2), (_OUTPUT, top + 1.2))
        pen.text(((middle + _OUTPUT) / 2, top + 1.75), with_prefix(stage.leak, "Ω"))
