"""Lay the panels out on one SVG sheet, under titles that carry the model's names as plain text."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from xml.etree import ElementTree

from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.network import Network, Sources
from voltbound.circuits.omitted_limits import omitted_limits
from voltbound.circuits.opamps.components import Component, components_of, counted, purpose
from voltbound.circuits.opamps.settings import switched_in
from voltbound.circuits.opamps.stages import Stage, nominal_stages
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.schematics.opamps import stage_panel
from voltbound.circuits.schematics.pen import NET_COLOUR
from voltbound.circuits.schematics.ports import port_panel
from voltbound.circuits.text import label, with_prefix
from voltbound.circuits.wiring import Wiring

VERSION = 1  # of the sheet's format
_SVG = "http://www.w3.org/2000/svg"
# Lengths are in points.
_WIDTH, _MARGIN = 1000.0, 18.0  # a row of panels wraps at this width
_TITLE_HEIGHT, _TITLE_FONT, _LETTER_WIDTH = 22.0, 12, 6.9  # of a panel's title
_HEADING_HEIGHT, _HEADING_FONT = 10, 15
_HEADING_LETTER = 1.15  # the width of a letter of the heading, relative to one of a title
_PANEL_GAP = 1.5  # between two panels in a row, in margins


def draw(program: ConvexProgram, wiring: Wiring, sources: Sources, names: Sequence[str], hardware: Hardware) -> str:
    """Return the schematic of a network as SVG text. `names` are those of the ports."""
    network = wiring.network
    if network.form == "opamp":
        components = _components(network, sources, hardware)
        heading, panels = f"The op-amp circuit: {counted(components)}", _stage_panels(components, wiring, names)
    else:
        heading = f"The {network.form} network. Diamonds are its transformers and its nonlinear costs"
        heading += f"; R = {with_prefix(network.resistance, 'Ω')}" * bool(network.coupling.nnz)
        panels = [(_port_title(port, wiring, names), port_panel(network, sources, port)) for port in _ports(network)]
    return _sheet(heading, panels, _omissions(program, sources, names))


def draw_sheets(
    program: ConvexProgram, wiring: Wiring, sources: Sources, names: Sequence[str], hardware: Hardware
) -> dict[str, str]:
    """Return a sheet of contents, and one for each port of the op-amp circuit that has any parts."""
    components, rows = _components(wiring.network, sources, hardware), wiring.network.rows
    by_port: dict[int, list[Component]] = {}
    for component in components:
        by_port.setdefault(component.stage.port, []).append(component)
    sheets, contents = {}, ["Each sheet is in a file of its own. Nets with the same name are joined."]
    for port, own in by_port.items():
        name, title = (
            f"constraint-{port}" if port < rows else f"variable-{port - rows}",
            _port_title(port, wiring, names),
        )
        sheets[name] = _sheet(f"Sheet {name}: {title}", _stage_panels(own, wiring, names), [])
        nets = ", ".join(f"{part.designator} gives {part.stage.output}" for part in own if part.kind == "op-amp")
        contents.append(f"{name}: {title}. {nets}")
    heading = f"The op-amp circuit: {counted(components)}"
    return {"contents": _sheet(heading, [], contents + _omissions(program, sources, names)), **sheets}


def _components(network: Network, sources: Sources, hardware: Hardware) -> list[Component]:
    return components_of(switched_in(network, nominal_stages(network, hardware), sources))


def _stage_panels(components: list[Component], wiring: Wiring, names: Sequence[str]) -> list[tuple[str, bytes]]:
    stages = [list(own) for _, own in groupby(components, lambda component: component.stage.output)]
    return [(_stage_title(own[0].stage, wiring, names), stage_panel(own)) for own in stages]


def _omissions(program: ConvexProgram, sources: Sources, names: Sequence[str]) -> list[str]:
    omitted = omitted_limits(program, sources, [label(name) for name in names])
    return [f"Left out, beyond the range of the sources: {limit}" for limit in omitted]


def _ports(network: Network) -> Iterator[int]:
    """Yield the ports to draw: the variables, then the rows that have a limit."""
    yield from range(network.rows, network.ports)
    yield from (row for row in range(network.rows) if network.wired[row])


def _port_title(port: int, wiring: Wiring, names: Sequence[str]) -> str:
    network = wiring.network
    if port < network.rows:
        return f"constraint {label(names[port])}"
    unit = with_prefix(wiring.scaling.port[port] * network.level_unit, "A" if network.form == "current" else "V")
    return f"variable {label(names[port])}, at {unit} for each unit"


def _stage_title(stage: Stage, wiring: Wiring, names: Sequence[str]) -> str:
    if stage.kind == "integrator":
        return _port_title(stage.port, wiring, names)
    if stage.kind == "inverter":
        return f"inverter of {stage.inputs[0][0]}"
    return purpose(stage, label(names[stage.port]))


def _sheet(heading: str, panels: list[tuple[str, bytes]], notes: list[str]) -> str:
    """Arrange titled panels in rows, between a heading and lines of notes."""
    sheet = ElementTree.Element("svg", {"xmlns": _SVG, "font-family": "sans-serif", "data-version": str(VERSION)})
    ElementTree.SubElement(sheet, "rect", width="100%", height="100%", fill="white")
    _write(sheet, heading, x=_MARGIN, y=_MARGIN + _HEADING_HEIGHT, colour="black", size=_HEADING_FONT)
    left, top = _MARGIN, 2 * _MARGIN + _HEADING_HEIGHT
    bottom, right = top, _MARGIN + _HEADING_LETTER * _LETTER_WIDTH * len(heading)
    for title, picture in panels:
        panel = ElementTree.fromstring(picture)
        width, height = (float(size) for size in panel.attrib["viewBox"].split()[2:])
        room = max(width, _LETTER_WIDTH * len(title))
        if left > _MARGIN and left + room > _WIDTH:
            left, top = _MARGIN, bottom + _MARGIN
        _write(sheet, title, x=left, y=top + _TITLE_FONT, colour=NET_COLOUR, size=_TITLE_FONT)
        for element in panel.iter():
            element.tag = element.tag.rpartition("}")[2]
        panel.attrib = {"viewBox": panel.attrib["viewBox"], "overflow": "visible"}
        panel.attrib |= {"x": f"{left:g}", "y": f"{top + _TITLE_HEIGHT:g}"}
        panel.attrib |= {"width": f"{width:g}", "height": f"{height:g}"}
        sheet.append(panel)
        right, bottom = max(right, left + room), max(bottom, top + _TITLE_HEIGHT + height)
        left += room + _PANEL_GAP * _MARGIN
    for note in notes:
        right, bottom = max(right, _MARGIN + _LETTER_WIDTH * len(note)), bottom + _TITLE_HEIGHT
        _write(sheet, note, x=_MARGIN, y=bottom, colour="black", size=_TITLE_FONT)
    width, height = right + _MARGIN, bottom + _MARGIN
    sheet.attrib |= {"viewBox": f"0 0 {width:g} {height:g}", "width": f"{width:g}", "height": f"{height:g}"}
    return ElementTree.tostring(sheet, encoding="unicode") + "\n"


def _write(sheet: ElementTree.Element, text: str, x: float, y: float, colour: str, size: int) -> None:
    style = {"x": f"{x:g}", "y": f"{y:g}", "fill": colour, "font-size": str(size), "font-weight": "bold"}
    ElementTree.SubElement(sheet, "text", style).text = text
