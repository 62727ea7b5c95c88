"""Lay the panels out on one SVG sheet, under titles that carry the model's names as plain text."""

from collections.abc import Sequence
from itertools import groupby
from xml.etree import ElementTree

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.export.components import Component, components_of, counted
from voltbound.circuits.export.edge_panels import edge_panels
from voltbound.circuits.export.omitted_limits import omitted_limits
from voltbound.circuits.export.panels import stage_panel
from voltbound.circuits.export.pen import NET_COLOUR
from voltbound.circuits.family import Family
from voltbound.circuits.network import Sources
from voltbound.circuits.program import ConvexProgram
from voltbound.circuits.text import label, printable, with_prefix
from voltbound.circuits.wiring import Wiring

VERSION = 1  # of the sheet's format
_SVG = "http://www.w3.org/2000/svg"
# Lengths are in points.
_WIDTH, _MARGIN = 1000.0, 18.0  # a row of panels wraps at this width
_TITLE_HEIGHT, _TITLE_FONT, _LETTER_WIDTH = 22.0, 12, 6.9  # of a panel's title
_HEADING_HEIGHT, _HEADING_FONT = 10, 15
_HEADING_LETTER = 1.3  # the width of a letter of the heading, relative to one of a title
_PANEL_GAP = 1.5  # between two panels in a row, in margins


def draw(
    circuit: Circuit, program: ConvexProgram, wiring: Wiring, sources: Sources, names: Sequence[str], family: Family
) -> str:
    """Return the schematic of a circuit as SVG text. `names` are those of the ports."""
    drawing = _Drawing(circuit, wiring, sources, names, family)
    return _sheet(drawing.heading, drawing.panels(drawing.components), _omissions(program, sources, names))


def draw_sheets(
    circuit: Circuit, program: ConvexProgram, wiring: Wiring, sources: Sources, names: Sequence[str], family: Family
) -> dict[str, str]:
    """Return a sheet of contents, and one for each port that has any parts."""
    drawing, rows = _Drawing(circuit, wiring, sources, names, family), wiring.network.rows
    by_port: dict[int, list[Component]] = {}
    for component in drawing.components:
        by_port.setdefault(int(circuit.stage_port[component.stage]), []).append(component)
    sheets, contents = {}, ["Each sheet is in a file of its own. Nets with the same name are joined."]
    for port, own in by_port.items():
        name = "headers" if port < 0 else f"constraint-{port}" if port < rows else f"variable-{port - rows}"
        title = "the terminals and the supplies" if port < 0 else drawing.title(port)
        sheets[name] = _sheet(f"Sheet {name}: {title}", drawing.panels(own), [])
        nets = [f"{part.designator} gives {circuit.stage_names[part.stage]}" for part in own if part.kind == "op-amp"]
        contents.append(f"{name}: {title}. {', '.join(nets)}")
    return {"contents": _sheet(drawing.heading, [], contents + _omissions(program, sources, names)), **sheets}


class _Drawing:
    def __init__(
        self, circuit: Circuit, wiring: Wiring, sources: Sources, names: Sequence[str], family: Family
    ) -> None:
        self._circuit = circuit = circuit.without("buffer")
        self._wiring, self._names, self._family = wiring, names, family
        self.components = components_of(circuit, circuit.settings(sources))
        self.heading = f"The {printable(family.name)} circuit: {counted(self.components)}"
        if not family.buildable:
            ohms = with_prefix(wiring.network.resistance, "Ω")
            self.heading = (
                f"The {family.name} network. Diamonds are its transformers and its nonlinear costs; R = {ohms}"
            )
        self._variables = {
            int(stage)
            for signals, nets, _ in circuit.probes
            for stage in circuit.net_stage[nets[signals < wiring.network.variables]]
        }
        # A net gets its name if it is read, sensed, or used by another stage.
        self._shown = {circuit.net_names[net] for _, nets, _ in circuit.probes for net in nets.tolist()}
        for parts in circuit.parts:
            sensed = parts.pins[:0] if parts.kind == "op-amp" else parts.pins[2:]
            nets = [*sensed.ravel().tolist(), *parts.pins[circuit.net_stage[parts.pins] != parts.stage].tolist()]
            self._shown.update(circuit.net_names[net] for net in nets)

    def title(self, port: int) -> str:
        network, name = self._wiring.network, label(self._names[port])
        unit = with_prefix(self._wiring.scaling.port[port] * network.level_unit, self._family.units[0])
        scale = "" if self._wiring.is_fixed else f", at {unit} for each unit"  # on a board, each pass has its own
        return f"constraint {name}" if port < network.rows else f"variable {name}{scale}"

    def panels(self, components: list[Component]) -> list[tuple[str, bytes]]:
        circuit, panels = self._circuit, []
        for stage, own in groupby(components, lambda component: component.stage):
            if (port := int(circuit.stage_port[stage])) < 0:
                panels += [(circuit.purposes[stage], panel) for panel in edge_panels(list(own))]
                continue
            title = (
                self.title(port)
                if stage in self._variables
                else circuit.purposes[stage].format(label(self._names[port]))
            )
            panels.append((title, stage_panel(circuit, list(own), self._shown, self._family.buildable)))
        return panels


def _omissions(program: ConvexProgram, sources: Sources, names: Sequence[str]) -> list[str]:
    omitted = omitted_limits(program, sources, [label(name) for name in names])
    return [f"Left out, beyond the range of the sources: {limit}" for limit in omitted]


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
