"""Draw docs/images/network.svg, the picture in the README: python scripts/draw_network.py"""

from pathlib import Path

import schemdraw
import schemdraw.elements as parts

BLUE, RED, GREY = "#1456a0", "#b3261e", "#555555"


def draw():
    schemdraw.use("svg")
    drawing = schemdraw.Drawing(show=False, bgcolor="white", fontsize=13, margin=0.5)
    secondaries = []
    for level, (name, cost, limit, ratio) in enumerate([("x", "3 mA", "3 V", "1 : 1"), ("y", "2 mA", "4 V", "1 : 2")]):
        top = 7.6 - 4.6 * level
        bottom = top - 3
        drawing.add(parts.SourceI().at((0, bottom)).to((0, top)).label(cost))
        drawing.add(parts.Capacitor().at((1.6, top)).to((1.6, bottom)))
        drawing.add(parts.Diode().at((3.6, top)).to((3.6, top - 1.4)))
        drawing.add(parts.SourceV().at((3.6, bottom)).to((3.6, top - 1.4)).label(limit, loc="bottom"))
        core = drawing.add(parts.Transformer(t1=4, t2=4).right().anchor("p1").at((6.4, top - 0.7)))
        drawing.add(parts.Label().at((6.9, top + 0.35)).label(ratio))
        drawing.add(parts.Wire("-|").at((0, top)).to(core.p1))
        drawing.add(parts.Wire("-|").at((0, bottom)).to(core.p2))
        drawing.add(parts.Ground().at((1.6, bottom)))
        drawing.add(parts.Dot().at((1.6, top)).label(name, color=BLUE, fontsize=18, ofst=(0.4, 0.2)))
        secondaries.append(core)
    upper, lower = secondaries
    drawing.add(parts.Line().at(upper.s2).to(lower.s1))
    drawing.add(parts.Wire("|-").at(upper.s1).to((9.6, 7.6)))
    drawing.add(parts.Dot().at((9.6, 7.6)).label("x + 2y", color=BLUE, fontsize=16, ofst=(-0.7, 0.25)))
    drawing.add(parts.Inductor().at((9.6, 7.6)).to((12.2, 7.6)))
    drawing.add(parts.Line().at((9.6, 7.6)).to((9.6, 6.5)))
    drawing.add(parts.Resistor().at((9.6, 6.5)).to((12.2, 6.5)).label("damping", loc="bottom", color=GREY, ofst=0.4))
    drawing.add(parts.Line().at((12.2, 6.5)).to((12.2, 7.6)).dot())
    drawing.add(parts.Line().at((12.2, 7.6)).to((13.4, 7.6)))
    drawing.add(
        parts.Diode().at((13.4, 7.6)).to((13.4, 3.4)).label("1 mA flows:\nthe multiplier", loc="bottom", color=RED)
    )
    drawing.add(parts.SourceV().at((13.4, 0)).to((13.4, 3.4)).label("7 V", loc="bottom"))
    drawing.add(parts.Wire("|-").at(lower.s2).to((13.4, 0)))
    drawing.add(parts.Ground().at((10.4, 0)))
    drawing.add(parts.Label().at((7.2, 9.2)).label("maximise 3x + 2y  with  x ≤ 3,  y ≤ 4,  x + 2y ≤ 7", fontsize=16))
    drawing.add(
        parts.Label().at((7.2, -1.4)).label("The network comes to rest at the optimum: x = 3 V, y = 2 V.", color=BLUE)
    )
    drawing.save(str(Path(__file__).resolve().parents[1] / "docs" / "images" / "network.svg"))


if __name__ == "__main__":
    draw()
