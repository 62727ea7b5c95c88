"""Draw the panel of a variable or a constraint in the voltage or current form. Diamonds are the transformers."""

import math
import textwrap
from typing import Any

import schemdraw.elements as parts

from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import row_entries
from voltbound.circuits.schematics.pen import Pen
from voltbound.circuits.text import with_prefix

# Lengths are in schemdraw's units.
_TOP = 3.2  # the height of the upper rail above the ground
_SHUNT_LEAD, _SERIES_LEAD = 0.8, 1.0  # the shortest wire before a branch
_PARALLEL_PITCH = 1.5  # between parts in parallel
_SIDE_LABEL, _TOP_LABEL, _SOURCE_LABEL, _NET_LABEL = 0.62, 0.6, 0.85, 0.4  # from a part or the rail to its text
# The room that a branch needs with its label.
_SHUNT_WIDTH, _SERIES_WIDTH, _CAPACITOR_WIDTH, _INDUCTOR_WIDTH, _COST_WIDTH, _DIODE_WIDTH = 2.3, 2.4, 2.5, 2.8, 2.9, 3.1
_FORMULA_MARGIN, _SHUNT_LETTER, _SERIES_LETTER = 1.5, 0.23, 0.25  # the room for a formula, and for each character
_SHORTEST_LINE, _LETTERS_PER_TERM = 18, 3  # a longer formula wraps at more characters, so that it stays a few lines


class _PanelBuilder:
    """Draws a ladder network from left to right, as shunt and series branches."""

    def __init__(self) -> None:
        self.pen, self._at, self._gap, self._first = Pen(), 0.0, 0.0, True

    def shunt(self, *branch: tuple[Any, str, bool], width: float = _SHUNT_WIDTH) -> None:
        """Add parts in series from the upper rail to the ground, each as (element, label, points down)."""
        self._advance(_SHUNT_LEAD)
        height = _TOP / len(branch)
        for k, (kind, text, down) in enumerate(branch):
            ends = (self._at, _TOP - k * height), (self._at, _TOP - (k + 1) * height)
            self.pen.part(kind, *ends[:: 1 if down else -1])
            if text:
                self.pen.text((self._at + _SIDE_LABEL, _TOP - (k + 0.5) * height), text, "left")
        self.pen.ground((self._at, 0))
        self._first, self._gap = False, width

    def series(self, *stack: tuple[Any, str, bool], width: float = _SERIES_WIDTH) -> None:
        """Add parts in parallel along the upper rail, each as (element, label, points right)."""
        self._advance(_SERIES_LEAD, spaced=False)
        start, end = self._at, self._at + width
        for k, (kind, text, right) in enumerate(stack):
            height = _TOP + _PARALLEL_PITCH * k
            self.pen.part(kind, *((start, height), (end, height))[:: 1 if right else -1])
            if text:
                self.pen.text(
                    ((start + end) / 2, height + (_SOURCE_LABEL if "Source" in kind.__name__ else _TOP_LABEL)), text
                )
            for side in (start, end) if k else ():
                self.pen.wire((side, _TOP), (side, height))
                self.pen.dot((side, _TOP))
        self._at, self._gap = end, max(self._gap - width - _SERIES_LEAD, 0.0)

    def name(self, net: str) -> None:
        self.pen.text((self._at, _TOP + _NET_LABEL), net, net=True)

    def _advance(self, step: float, spaced: bool = True) -> None:
        if not self._first:
            step = max(step, self._gap) if spaced else step
            self.pen.wire((self._at, _TOP), (self._at + step, _TOP))
            self._at += step


def port_panel(network: Network, sources: Sources, port: int) -> bytes:
    """Draw a port, and return it as SVG."""
    panel, voltage, j = _PanelBuilder(), network.form == "voltage", port - network.rows
    if j < 0:
        terms = [(ratio, f"x{k}") for k, ratio in row_entries(network.turns, port)]
        text, width = _formula(terms + [(1.0, f"g(x{k})") for k in _smooth_columns(network, port)])
        panel.shunt((parts.SourceControlledV if voltage else parts.SourceControlledI, text, False), width=width)
    else:
        _variable(panel, network, float(sources.drive[j]), j)
    if voltage and network.wired[port]:
        _voltage_limit(panel, network, sources, port)
    elif not voltage:
        _current_limit(panel, network, sources, port)
    return panel.pen.svg()


def _variable(panel: _PanelBuilder, network: Network, drive: float, j: int) -> None:
    voltage = network.form == "voltage"
    terms = [(ratio, f"y{i}") for i, ratio in row_entries(network.turns.tocsc(), j)]
    terms += [(value, f"x{k}{'/R' if voltage else '·R'}") for k, value in row_entries(network.scaled_coupling, j)]
    nonlinear = network.devices is not None and j in network.devices.smooth_terms.columns
    text, width = _formula(terms + [(1.0, f"slope(x{j})")] * nonlinear)
    if voltage:
        panel.shunt((parts.Capacitor, with_prefix(network.capacitance, "F"), True), width=_CAPACITOR_WIDTH)
        panel.name(f"x{j}")
        if drive:
            panel.shunt((parts.SourceI, with_prefix(abs(drive), "A"), drive > 0), width=_COST_WIDTH)
        if text:
            panel.shunt((parts.SourceControlledI, text, True), width=width)
        return
    panel.shunt((parts.SourceV, with_prefix(abs(drive), "V"), drive > 0) if drive else (parts.Line, "", True))
    panel.series((parts.Inductor2, f"{with_prefix(network.inductance, 'H')}, x{j} →", True))
    if text:
        panel.series(
            (parts.SourceControlledV, text.replace("\n", " "), False),
            width=max(_SERIES_WIDTH, _SERIES_LETTER * len(text)),
        )


def _limits(network: Network, sources: Sources, port: int) -> list[tuple[float, bool]]:
    """List a port's finite limits, each as its level and whether it is the upper one."""
    sides = (sources.upper[port], True, network.has_upper[port]), (sources.lower[port], False, network.has_lower[port])
    return [(float(level), upper) for level, upper, wired in sides if wired and math.isfinite(level)]


def _voltage_limit(panel: _PanelBuilder, network: Network, sources: Sources, port: int) -> None:
    if not (network.clamped[port] or _limits(network, sources, port)):
        return
    damping = parts.Resistor, with_prefix(network.resistance, "Ω"), True
    current = f", y{port} →" if port < network.rows else ""
    panel.series(
        (parts.Inductor2, with_prefix(network.inductance, "H") + current, True), damping, width=_INDUCTOR_WIDTH
    )
    if network.clamped[port]:
        panel.shunt((parts.SourceV, with_prefix(float(sources.upper[port]), "V"), False))
    for level, upper in _limits(network, sources, port):
        panel.shunt((parts.Diode, "", upper), (parts.SourceV, with_prefix(level, "V"), False), width=_DIODE_WIDTH)


def _current_limit(panel: _PanelBuilder, network: Network, sources: Sources, port: int) -> None:
    if network.wired[port]:
        resistor = parts.Resistor, with_prefix(network.resistance, "Ω"), True
        panel.shunt(resistor, (parts.Capacitor, with_prefix(network.capacitance, "F"), True))
        if port < network.rows:
            panel.name(f"y{port}")
    if network.clamped[port]:
        panel.shunt((parts.SourceI, with_prefix(float(sources.upper[port]), "A"), True))
        return
    for level, upper in _limits(network, sources, port):
        panel.series((parts.Diode, "", not upper), (parts.SourceI, with_prefix(level, "A"), True))
    panel.shunt((parts.Line, "", True))


def _smooth_columns(network: Network, row: int) -> list[int]:
    """List the variables that have a smooth term in this row."""
    if not network.devices:
        return []
    smooth_terms = network.devices.smooth_terms
    return smooth_terms.columns[smooth_terms.rows == row].tolist()


def _formula(terms: list[tuple[float, str]]) -> tuple[str, float]:
    """Write a weighted sum in a few lines, and return it with the width that it needs."""
    words = [
        f"{'-' if weight < 0 else '+'}\xa0{abs(weight):.3g}\xa0{name}".replace("\xa01\xa0", "\xa0")
        for weight, name in terms
    ]
    lines = textwrap.wrap(
        " ".join(words).removeprefix("+\xa0"),
        max(_SHORTEST_LINE, _LETTERS_PER_TERM * len(terms)),
        break_long_words=False,
    )
    return "\n".join(lines), _FORMULA_MARGIN + _SHUNT_LETTER * max(map(len, lines), default=0)
