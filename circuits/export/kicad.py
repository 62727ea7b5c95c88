"""Write a whole board as a netlist for KiCad's PCB editor, with symbols and footprints of its standard libraries."""

import uuid
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.export.components import Component
from voltbound.circuits.export.packages import QUAD_CLOSED_HIGH, QUAD_CLOSED_LOW, QUAD_OPAMP, Package, packages_of
from voltbound.circuits.text import escaped, prefix_for

VERSION = 1  # of our choice of symbols, fields and names; the format itself is KiCad's version E
_SOIC_16 = "Package_SO:SOIC-16_3.9x9.9mm_P1.27mm"
_CHIPS = {
    QUAD_OPAMP: ("Amplifier_Operational:TL074", "Package_SO:SOIC-14_3.9x8.7mm_P1.27mm"),
    QUAD_CLOSED_LOW: ("Analog_Switch:DG411xY", _SOIC_16),
    QUAD_CLOSED_HIGH: ("Analog_Switch:DG412xY", _SOIC_16),
}
_DISCRETE = {
    "resistor": ("Device:R", "Resistor_SMD:R_0805_2012Metric"),
    "capacitor": ("Device:C", "Capacitor_SMD:C_0805_2012Metric"),
    "diode": ("Diode:1N4148W", "Diode_SMD:D_SOD-123"),
}
KINDS = (*_DISCRETE, "op-amp", "analog switch", "header")  # that have a footprint


class _Placed(NamedTuple):
    reference: str
    value: str
    symbol: str
    footprint: str
    purpose: str
    pins: list[tuple[int, str]]  # and their nets


def kicad_netlist(board: Circuit, components: list[Component], names: Sequence[str]) -> str:
    """`names` are those of the ports. They are escaped, since KiCad expands variables in a field."""
    placed = [_chip(package) for package in packages_of(components)]
    for part in components:
        if part.kind in (*_DISCRETE, "header"):
            stage = board.purposes[part.stage].format(escaped(names[board.stage_port[part.stage]]))
            placed.append(_single(part, f"{stage}: {part.role}"))
    nets: dict[str, list[str]] = {}
    for each in placed:
        for pin, net in each.pins:
            nets.setdefault("GND" if net == "0" else net, []).append(f'(node (ref "{each.reference}") (pin "{pin}"))')
    lines = ['(export (version "E")', f'  (design (source "voltbound") (tool "voltbound, board version {VERSION}"))']
    lines += ["  (components", *(line for each in placed for line in _component(each)), "  )", "  (nets"]
    for code, (name, nodes) in enumerate(nets.items(), 1):
        lines += [f'    (net (code "{code}") (name "{name}")', *(f"      {node}" for node in nodes), "    )"]
    return "\n".join([*lines, "  )", ")", ""])


def _chip(package: Package) -> _Placed:
    """A spare op-amp follows the ground, and a spare switch has all its pins there."""
    chip, pins = package.chip, list(package.chip.supplies)
    for k, numbers in enumerate(chip.units):
        spare = f"spare_{package.reference}_{k + 1}" if chip == QUAD_OPAMP else "0"
        pins += zip(numbers, package.units[k].nets if k < len(package.units) else ("0", spare, spare), strict=True)
    units = " ".join(unit.designator for unit in package.units)
    return _Placed(package.reference, chip.name, *_CHIPS[chip], units, sorted(pins))


def _single(part: Component, purpose: str) -> _Placed:
    if part.kind == "header":
        size = f"1x{len(part.nets):02}"
        footprint = f"Connector_PinHeader_2.54mm:PinHeader_{size}_P2.54mm_Vertical"
        value, kind = f"Conn_0{size}", (f"Connector_Generic:Conn_0{size}", footprint)
    elif part.kind == "diode":
        value, kind = "1N4148W", _DISCRETE["diode"]
    else:
        unit, prefix = prefix_for(float(f"{part.value:.6g}"))
        value, kind = f"{part.value / unit:.6g}{prefix.replace('µ', 'u')}", _DISCRETE[part.kind]
    nets = part.nets[::-1] if part.kind == "diode" else part.nets  # its first pin is the cathode
    return _Placed(part.designator, value, *kind, purpose, list(enumerate(nets, 1)))


def _component(placed: _Placed) -> Iterator[str]:
    library, symbol = placed.symbol.split(":")
    yield f'    (comp (ref "{placed.reference}") (value "{placed.value}") (footprint "{placed.footprint}")'
    yield f'      (fields (field (name "Purpose") "{placed.purpose}"))'
    yield f'      (libsource (lib "{library}") (part "{symbol}"))'
    # KiCad finds a footprint again by this stamp when the netlist is imported anew.
    stamp = uuid.uuid5(uuid.NAMESPACE_OID, f"voltbound {placed.reference}")
    yield f'      (sheetpath (names "/") (tstamps "/")) (tstamps "{stamp}"))'
