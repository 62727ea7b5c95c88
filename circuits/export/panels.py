"""Draw one stage of any circuit as a ladder.

Its nets lie along a rail, from left to right. A branch between two of them is on the rail or above it, and one to the
ground hangs below. What feeds an op-amp from other stages comes in from the left.
"""

from itertools import pairwise

import schemdraw.elements as symbols

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.export.branches import GROUND, Branch, branches_of, bundled
from voltbound.circuits.export.components import Component
from voltbound.circuits.export.pen import Pen, Point
from voltbound.circuits.subcircuit import CELL_PINS

# The symbol of each kind, and whether it is drawn from its second pin to its first.
_SYMBOLS = {
    "resistor": (symbols.Resistor, False),
    "capacitor": (symbols.Capacitor, False),
    "inductor": (symbols.Inductor2, False),
    "diode": (symbols.Diode, False),
    "analog switch": (symbols.Switch, False),
    "voltage source": (symbols.SourceV, True),
    "current source": (symbols.SourceI, False),
    "vcvs": (symbols.SourceControlledV, True),
    "ccvs": (symbols.SourceControlledV, True),
}
# Lengths are in schemdraw's units.
_LEAST_LENGTH, _LETTER, _DROP = 1.9, 0.27, 3.2  # of a part, of a letter of its label, and from the rail to the ground
_PITCH, _SOURCE_PITCH, _INPUT_LENGTH = 1.25, 1.7, 2.8  # between parts in parallel, and of an input from the left
_SIDE_LABEL, _TOP_LABEL, _SOURCE_LABEL, _NET_LABEL = 0.62, 0.55, 0.85, 0.4  # from a part or the rail to its text
_STUB, _GAP = 0.4, 0.7  # a short wire, and the space after a label
_AMPLIFIER_WIDTH, _AMPLIFIER_LEAD, _CELL_WIDTH = 3.6, 1.1, 3.4


def stage_panel(circuit: Circuit, components: list[Component], shown: set[str], designated: bool) -> bytes:
    """Draw the components of one stage, and return them as SVG. The nets in `shown` get their names."""
    own = {
        name
        for part in components
        for name, net in zip(part.nets, part.parts.pins[:, part.place], strict=True)
        if circuit.net_stage[net] == part.stage
    }
    foreign = {net for part in components for net in part.nets} - own
    cells = [part for part in components if part.parts.kind == "subcircuit"]
    others = [part for part in components if part.parts.kind != "subcircuit"]
    shown = shown | {net for cell in cells for net in cell.nets}
    shown |= {part.nets[0] for part in others if part.parts.kind == "op-amp"}  # that input is joined by its name
    panel = _Panel(branches_of(circuit, others, shown | foreign, designated), own, shown)
    for cell in cells:
        panel.add_cell(cell)
    return panel.pen.svg()


class _Panel:
    def __init__(self, branches: list[Branch], own: set[str], shown: set[str]) -> None:
        self.pen, self._own = Pen(), own
        rail = _in_order(branches, own)
        across: dict[tuple[int, int], list[Branch]] = {}
        for branch in (branch for branch in branches if {*branch[:2]} <= own):
            first, last = sorted(map(rail.index, branch[:2]))
            across.setdefault((first, last), []).append(branch.from_net(rail[first]))
        ends: list[tuple[Point, Point]] = []  # of each net
        at, above, height = (0.0, 0.0), [], _PITCH
        for k, net in enumerate(rail):
            hanging = [branch.from_net(net) for branch in branches if net in branch[:2] and not {*branch[:2]} <= own]
            if not k and any(branch.kind == "op-amp" for branch in branches):
                hanging = self._inputs(hanging)
            bundle = sorted(across.pop((k, k + 1), []), key=lambda branch: branch.kind != "op-amp")
            begin, at = at, self._shunts(hanging, at, joined=bool(bundle))
            ends.append((begin, at))
            if net in shown and hanging:
                self.pen.text((begin[0], begin[1] + _NET_LABEL), net, net=True)
            elif net in shown and bundle:
                self.pen.text((begin[0], begin[1] - _NET_LABEL), net, net=True)
            elif net in shown:
                self.pen.wire(at, (at[0] + _STUB, at[1]))
                self.pen.text((at[0] + 1.4 * _STUB, at[1]), net, "left", net=True)
            if bundle and bundle[0].kind == "op-amp":
                above += [(k, k + 1, branch) for branch in bundle[1:]]
                spans = [
                    _size(branch)[0] - (last - k - 1) * _LEAST_LENGTH
                    for (_, last), wide in across.items()
                    for branch in wide
                ]
                at = self._amplifier(
                    bundle[0], at, max(_AMPLIFIER_WIDTH, *spans, *(_size(branch)[0] for branch in bundle[1:]), 0)
                )
            elif bundle:
                height = max(height, _size(bundled(bundle))[1]) if _has_switch(bundle) else height
                self._draw(bundled(bundle), at, width := _size(bundled(bundle))[0])
                self.pen.wire((at[0] + width, at[1]), at := (at[0] + width + 2 * _STUB, at[1]))
            else:
                at = at[0] + _LEAST_LENGTH, 0.0
        self._right = at[0]
        wide = [
            (*span, branch)
            for span, bundle in sorted(across.items(), key=lambda item: item[0][1] - item[0][0])
            for branch in bundle
        ]
        for first, last, branch in above + wide:
            (left, low), (right, other) = ends[first][1], ends[last][0]
            self._risen(branch, (left, low), (right, other), height)
            height += _size(branch)[1]

    def add_cell(self, cell: Component) -> None:
        """Draw a user's cell as a box at the right, with the name of each pin inside and that of its net outside."""
        left, pitch = self._right + _GAP, _DROP / len(cell.nets)
        right, pins = left + _CELL_WIDTH, CELL_PINS[cell.parts.stem]
        self.pen.wire((left, 0), (right, 0), (right, -_DROP), (left, -_DROP), (left, 0))
        self.pen.text(((left + right) / 2, _NET_LABEL), f"{cell.designator} {cell.parts.stem.upper()}")
        for k, (pin, net) in enumerate(zip(pins, cell.nets, strict=True), 1):
            is_output = k == len(pins)
            x, y, outward = (right, -_DROP / 2, _STUB) if is_output else (left, -k * pitch, -_STUB)
            self.pen.wire((x, y), (x + outward, y))
            self.pen.text((x - outward / 2, y), pin, "right" if is_output else "left")
            self.pen.text((x + 1.4 * outward, y), net, "left" if is_output else "right", net=True)
        self._right = right + _LEAST_LENGTH

    def _inputs(self, hanging: list[Branch]) -> list[Branch]:
        """Draw what comes from other stages, a reference or a function module, and return the other branches."""
        inputs = [b for b in hanging if b.end != GROUND or b.parts[-1].kind in ("voltage source", "vccs")]
        height = 0.0
        length = max(_size(branch)[0] for branch in inputs) if _has_switch(inputs) else _INPUT_LENGTH
        for k, branch in enumerate(inputs):
            is_net, last = branch.end != GROUND, branch.parts[-1]
            above, height = height, height - (k > 0) * (_SOURCE_PITCH if last.kind == "vccs" else _PITCH)
            left = -length, height
            if last.kind == "vccs":
                self._symbol(branch, (0, height), left)
                self.pen.ground(left)
                self.pen.text((left[0] - _SIDE_LABEL, height), last.text, "right")
            else:
                self.pen.text((left[0] - 0.15, height), branch.end if is_net else last.text, "right", net=is_net)
                rest = branch if is_net else branch._replace(children=branch.parts[:-1])
                self._draw(rest.from_net(rest.end), left, length)
            if k:
                self.pen.wire((0, height), (0, above))
                self.pen.dot((0, above))
        return [branch for branch in hanging if branch not in inputs]

    def _shunts(self, hanging: list[Branch], at: Point, joined: bool) -> Point:
        """Hang these branches from the rail, and return where their net ends."""
        for k, branch in enumerate(hanging):
            (x, top), length = at, _DROP / len(branch.parts)
            for place, part in enumerate(branch.parts):
                self._symbol(part, (x, top - place * length), (x, top - (place + 1) * length))
                self.pen.text((x + _SIDE_LABEL, top - (place + 0.5) * length), part.text, "left")
            if branch.end == GROUND:
                self.pen.ground((x, top - _DROP))
            else:
                self.pen.text((x, top - _DROP - _NET_LABEL), branch.end, net=True)
            room = _SIDE_LABEL + _GAP + max(_width(part.text) for part in branch.parts)
            is_last = k == len(hanging) - 1
            at = x + (max(2 * _STUB, room - _LEAST_LENGTH) if is_last and joined else room), top
            if joined or not is_last:
                self.pen.wire((x, top), at)
        return at

    def _amplifier(self, branch: Branch, at: Point, width: float) -> Point:
        x, y = at[0] + _AMPLIFIER_LEAD, at[1]
        drawn = self.pen.drawing.add(symbols.Opamp().right().anchor("in1").at((x, y)))
        (_, plus), (tip, level) = drawn.absanchors["in2"], drawn.absanchors["out"]
        self.pen.wire(at, (x, y))
        self.pen.wire((x, plus), (x - _STUB, plus), foot := (x - _STUB, plus - _STUB))
        if branch.plus == GROUND:
            self.pen.ground(foot)
        else:
            self.pen.text((foot[0], foot[1] - _NET_LABEL), branch.plus, net=True)
        self.pen.text(((x + tip) / 2 + _STUB, level - 1), branch.text)
        self.pen.wire((tip, level), end := (at[0] + width, level))
        return end

    def _risen(self, branch: Branch, left: Point, right: Point, height: float) -> None:
        for x, y in (left, right):
            self.pen.wire((x, y), (x, height))
            self.pen.dot((x, y))
        self._draw(branch, (left[0], height), right[0] - left[0])

    def _draw(self, branch: Branch, at: Point, width: float) -> None:
        """Draw a branch from left to right over this width."""
        x, y = at
        if branch.kind == "series":
            for child in branch.children:
                self._draw(child, (x, y), share := width * _size(child)[0] / _size(branch)[0])
                x += share
        elif branch.kind == "parallel":
            self._draw(branch.children[0], at, width)
            for below, child in pairwise(branch.children):
                self._risen(child, (x, y), (x + width, y), y := y + _size(below)[1])
        else:
            self._symbol(branch, at, (x + width, y))
            self.pen.text(
                (x + width / 2, y + (_SOURCE_LABEL if _is_source(branch) else _TOP_LABEL)),
                branch.text.replace("\n", " "),
            )

    def _symbol(self, part: Branch, start: Point, end: Point) -> None:
        symbol, reverse = _SYMBOLS.get(part.kind, (symbols.SourceControlledI, False))
        self.pen.part(symbol, *((start, end) if part.forward != reverse else (end, start)))


def _in_order(branches: list[Branch], own: set[str]) -> list[str]:
    """The stage's nets from left to right: along each path from one of its ends, through any op-amp first."""
    links = sorted((b for b in branches if {*b[:2]} <= own), key=lambda branch: branch.kind != "op-amp")
    nets = [net for net in dict.fromkeys(net for branch in (*links[:1], *branches) for net in branch[:2]) if net in own]
    neighbours = {net: list(dict.fromkeys(b.from_net(net).end for b in links if net in b[:2])) for net in nets}
    has_amplifier = bool(links) and links[0].kind == "op-amp"
    pending, rail = sorted(nets, key=lambda net: len(neighbours[net]) > 1 and not has_amplifier)[::-1], []
    while pending:
        if (net := pending.pop()) not in rail:
            rail.append(net)
            pending += neighbours[net][::-1]
    return rail


def _size(branch: Branch) -> tuple[float, float]:
    """The width and the height that a branch needs along the rail."""
    if not branch.children:
        width = max(_LEAST_LENGTH, _width(branch.text.replace("\n", " ")) + _GAP)
        return width, _SOURCE_PITCH if _is_source(branch) else _PITCH
    widths, heights = zip(*map(_size, branch.children), strict=True)
    return (sum(widths), max(heights)) if branch.kind == "series" else (max(widths), sum(heights))


def _has_switch(branches: list[Branch]) -> bool:
    """A switch has a long label, which needs more room."""
    return any(part.kind == "analog switch" for branch in branches for part in branch.parts)


def _is_source(branch: Branch) -> bool:
    return branch.kind not in ("resistor", "capacitor", "inductor", "diode", "analog switch")


def _width(text: str) -> float:
    return _LETTER * max(map(len, text.split("\n")))
