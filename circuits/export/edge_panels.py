"""Draw what lies at the edge of a whole board: its headers, and the capacitors of its supplies."""

import textwrap

import schemdraw.elements as symbols

from voltbound.circuits.export.components import Component
from voltbound.circuits.export.pen import Pen
from voltbound.circuits.text import with_prefix

# Lengths are in schemdraw's units.
_PITCH, _BOX, _LEAD = 0.65, 2.6, 0.9
_DROP, _SPACING, _LETTERS_IN_A_LINE = 2.6, 5.8, 15


def edge_panels(components: list[Component]) -> list[bytes]:
    capacitors = [part for part in components if part.kind == "capacitor"]
    headers = [_header(part) for part in components if part.kind == "header"]
    return [*headers, _decoupling(capacitors)] if capacitors else headers


def _header(header: Component) -> bytes:
    pen, bottom = Pen(), -_PITCH * (len(header.nets) + 1)
    pen.text((_BOX / 2, _PITCH / 2), header.designator)
    pen.wire((0, 0), (_BOX, 0), (_BOX, bottom), (0, bottom), (0, 0))
    for pin, (name, net) in enumerate(zip(header.role.split(), header.nets, strict=True), 1):
        height = -_PITCH * pin
        pen.text((0.15, height), name, "left")
        pen.text((_BOX - 0.15, height), str(pin), "right")
        pen.wire((_BOX, height), (_BOX + _LEAD, height))
        if net == "0":
            pen.ground((_BOX + _LEAD, height))
        else:
            pen.text((_BOX + _LEAD + 0.15, height), net, "left", net=True)
    return pen.svg()


def _decoupling(capacitors: list[Component]) -> bytes:
    """Equal capacitors on one supply share a symbol."""
    pen, alike = Pen(), dict[tuple[str, float], list[str]]()
    for part in capacitors:
        alike.setdefault((part.nets[0], part.value), []).append(part.designator)
    for k, ((net, farads), designators) in enumerate(alike.items()):
        x, value = k * _SPACING, with_prefix(farads, "F") + " each" * (len(designators) > 1)
        pen.text((x, _PITCH / 2), net, net=True)
        pen.part(symbols.Capacitor, (x, 0), (x, -_DROP))
        pen.ground((x, -_DROP))
        lines = [*textwrap.wrap(" ".join(designators), _LETTERS_IN_A_LINE), value]
        pen.text((x + 0.5, -_DROP / 2), "\n".join(lines), "left")
    return pen.svg()
