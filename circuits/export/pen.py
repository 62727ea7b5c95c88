"""Draw one panel with schemdraw. A model's names are never passed to it, since it reads markup in its labels."""

from itertools import pairwise
from typing import Any, Literal, TypeAlias

import schemdraw
import schemdraw.elements as parts

Point: TypeAlias = tuple[float, float]
NET_COLOUR = "#1456a0"
_LINE_HEIGHT = 0.45  # the height of a line of text
_FONT_SIZE, _NET_FONT_SIZE, _LINE_WIDTH = 12, 14, 1.4  # points
_INCHES_PER_UNIT = 0.42  # the scale of a panel
_DOT_RADIUS = 0.07  # of a junction


class Pen:
    """A schemdraw drawing in which parts, wires and text are placed by absolute coordinates."""

    def __init__(self) -> None:
        self.drawing = schemdraw.Drawing(
            canvas="svg", show=False, fontsize=_FONT_SIZE, lw=_LINE_WIDTH, inches_per_unit=_INCHES_PER_UNIT
        )

    def part(self, kind: Any, start: Point, end: Point) -> None:
        self.drawing.add(kind().endpoints(start, end))

    def wire(self, *points: Point) -> None:
        for start, end in pairwise(points):
            if start != end:
                self.part(parts.Line, start, end)

    def dot(self, at: Point) -> None:
        self.drawing.add(parts.Dot(radius=_DOT_RADIUS).at(at))

    def ground(self, at: Point) -> None:
        self.drawing.add(parts.Ground(lead=False).right().at(at))

    def text(
        self, at: Point, text: str, align: Literal["left", "center", "right"] = "center", net: bool = False
    ) -> None:
        style: dict[str, Any] = {"color": NET_COLOUR, "fontsize": _NET_FONT_SIZE} if net else {}
        lines = text.split("\n")
        for k, line in enumerate(lines):  # on its baseline, the one alignment that all viewers agree on
            height = at[1] + ((len(lines) - 1) / 2 - k) * _LINE_HEIGHT - _LINE_HEIGHT / 3
            label = parts.Label().right().at((at[0], height)).label(line, halign=align, valign="base", ofst=0, **style)
            self.drawing.add(label)

    def svg(self) -> bytes:
        return bytes(self.drawing.get_imagedata("svg"))
