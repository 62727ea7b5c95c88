"""Draw one panel with schemdraw. No name from a model comes this way, since schemdraw reads markup in its labels."""

from itertools import pairwise
from typing import Any, Literal, TypeAlias

import schemdraw
import schemdraw.elements as parts

Point: TypeAlias = tuple[float, float]
NET_COLOUR = "#1456a0"
_LINE = 0.45  # the height of a line of text


class Pen:
    def __init__(self) -> None:
        self.drawing = schemdraw.Drawing(canvas="svg", show=False, fontsize=12, lw=1.4, inches_per_unit=0.42)

    def part(self, kind: Any, start: Point, end: Point) -> None:
        self.drawing.add(kind().endpoints(start, end))

    def wire(self, *points: Point) -> None:
        for start, end in pairwise(points):
            if start != end:
                self.part(parts.Line, start, end)

    def dot(self, at: Point) -> None:
        self.drawing.add(parts.Dot(radius=0.07).at(at))

    def ground(self, at: Point) -> None:
        self.drawing.add(parts.Ground(lead=False).right().at(at))

    def text(
        self, at: Point, text: str, align: Literal["left", "center", "right"] = "center", net: bool = False
    ) -> None:
        style: dict[str, Any] = {"color": NET_COLOUR, "fontsize": 14} if net else {}
        lines = text.split("\n")
        for k, line in enumerate(lines):  # on its baseline, the one alignment that all viewers agree on
            height = at[1] + ((len(lines) - 1) / 2 - k) * _LINE - _LINE / 3
            label = parts.Label().right().at((at[0], height)).label(line, halign=align, valign="base", ofst=0, **style)
            self.drawing.add(label)

    def svg(self) -> bytes:
        return bytes(self.drawing.get_imagedata("svg"))
