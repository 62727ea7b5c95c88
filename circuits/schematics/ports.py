"""The panel of a variable or a constraint, in the voltage or the current form. Diamonds stand for the transformers."""

import math
import textwrap
from typing import Any

import schemdraw.elements as parts

from voltbound.circuits.network import Network, Sources
from voltbound.circuits.numerics.arrays import row_entries
from voltbound.circuits.schematics.pen import Pen
from voltbound.circuits.text import with_prefix

_TOP = 3.2


class _PanelBuilder:
    """Parts are added from left to right, between an upper rail and the ground or along that rail."""

    def __init__(self) -> None:
        self.pen, self._at, self._gap, self._first = Pen(), 0.0, 0.0, True

    def across(self, *branch: tuple[Any, str, bool], width: float = 2.3) -> None:
        """Each part has a label, and points down or up."""
        self._advance(0.8)
        height = _TOP / len(branch)
        for k, (kind, text, down) in enumerate(branch):
            ends = (self._at, _TOP - k * height), (self._at, _TOP - (k + 1) * height)
            self.pen.part(kind, *ends[:: 1 if down else -1])
            if text:
                self.pen.text((self._at + 0.62, _TOP - (k + 0.5) * height), text, "left")
        self.pen.ground((self._at, 0))
        self._first, self._gap = False, width

    def along(self, *stack: tuple[Any, str, bool], width: float = 2.4) -> None:
        """In parallel. Each part has a label, and points right or left."""
        self._advance(1.0, spaced=False)
        start, end = self._at, self._at + width
        for k, (kind, text, right) in enumerate(stack):
            height = _TOP + 1.5 * k
            self.pen.part(kind, *((start, height), (end, height))[:: 1 if right else -1])
            if text:
                self.pen.text(((start + end) / 2, height + (0.85 if "Source" in kind.__name__ else 0.6)), text)
            for side in (start, end) if k else ():
                self.pen.wire((side, _TOP), (side, height))
                self.pen.dot((side, _TOP))
        self._at, self._gap = end, max(self._gap - width - 1.0, 0.0)

    def name(self, net: str) -> None:
        self.pen.text((self._at, _TOP + 0.4), net, net=True)

    def _advance(self, step: float, spaced: bool = True) -> None:
        if not self._first:
            step = max(step, self._gap) if spaced else step
            self.pen.wire((self._at, _TOP), (self._at + step, _TOP))
            self._at += step


def port_panel(network: Network, sources: Sources, port: int) -> bytes:
    ladder, voltage, j = _PanelBuilder(), network.form == "voltage", port - network.rows
    if j < 0:
        terms = [(ratio, f"x{k}") for k, ratio in row_entries(network.turns, port)]
        text, width = _formula(terms + [(1.0, f"g(x{k})") for k in _bent(network, port)])
        ladder.across((parts.SourceControlledV if voltage else parts.SourceControlledI, text, False), width=width)
    else:
        _variable(ladder, network, float(sources.drive[j]), j)
    if voltage and network.wired[port]:
        _voltage_limit(ladder, network, sources, port)
    elif not voltage:
        _current_limit(ladder, network, sources, port)
    return ladder.pen.svg()


def _variable(ladder: _PanelBuilder, network: Network, drive: float, j: int) -> None:
    voltage = network.form == "voltage"
    terms = [(ratio, f"y{i}") for i, ratio in row_entries(network.turns.tocsc(), j)]
    terms += [(value, f"x{k}{'/R' if voltage else '·R'}") for k, value in row_entries(network.scaled_coupling, j)]
    bent = network.devices is not None and j in network.devices.smooth_terms.columns
    text, width = _formula(terms + [(1.0, f"slope(x{j})")] * bent)
    if voltage:
        ladder.across((parts.Capacitor, with_prefix(network.capacitance, "F"), True), width=2.5)
        ladder.name(f"x{j}")
        if drive:
            ladder.across((parts.SourceI, with_prefix(abs(drive), "A"), drive > 0), width=2.9)
        if text:
            ladder.across((parts.SourceControlledI, text, True), width=width)
        return
    ladder.across((parts.SourceV, with_prefix(abs(drive), "V"), drive > 0) if drive else (parts.Line, "", True))
    ladder.along((parts.Inductor2, f"{with_prefix(network.inductance, 'H')}, x{j} →", True))
    if text:
        ladder.along((parts.SourceControlledV, text.replace("\n", " "), False), width=max(2.4, 0.25 * len(text)))


def _limits(network: Network, sources: Sources, port: int) -> list[tuple[float, bool]]:
    sides = (sources.upper[port], True, network.has_upper[port]), (sources.lower[port], False, network.has_lower[port])
    return [(float(level), upper) for level, upper, wired in sides if wired and math.isfinite(level)]


def _voltage_limit(ladder: _PanelBuilder, network: Network, sources: Sources, port: int) -> None:
    if not (network.clamped[port] or _limits(network, sources, port)):
        return
    damping = parts.Resistor, with_prefix(network.resistance, "Ω"), True
    current = f", y{port} →" if port < network.rows else ""
    ladder.along((parts.Inductor2, with_prefix(network.inductance, "H") + current, True), damping, width=2.8)
    if network.clamped[port]:
        ladder.across((parts.SourceV, with_prefix(float(sources.upper[port]), "V"), False))
    for level, upper in _limits(network, sources, port):
        ladder.across((parts.Diode, "", upper), (parts.SourceV, with_prefix(level, "V"), False), width=3.1)


def _current_limit(ladder: _PanelBuilder, network: Network, sources: Sources, port: int) -> None:
    if network.wired[port]:
        resistor = parts.Resistor, with_prefix(network.resistance, "Ω"), True
        ladder.across(resistor, (parts.Capacitor, with_prefix(network.capacitance, "F"), True))
        if port < network.rows:
            ladder.name(f"y{port}")
    if network.clamped[port]:
        ladder.across((parts.SourceI, with_prefix(float(sources.upper[port]), "A"), True))
        return
    for level, upper in _limits(network, sources, port):
        ladder.along((parts.Diode, "", not upper), (parts.SourceI, with_prefix(level, "A"), True))
    ladder.across((parts.Line, "", True))


def _bent(network: Network, row: int) -> list[int]:
    return (
        network.devices.smooth_terms.columns[network.devices.smooth_terms.rows == row].tolist()
        if network.devices
        else []
    )


def _formula(terms: list[tuple[float, str]]) -> tuple[str, float]:
    """A sum in a few lines, and the room that it needs."""
    words = [
        f"{'-' if weight < 0 else '+'}\xa0{abs(weight):.3g}\xa0{name}".replace("\xa01\xa0", "\xa0")
        for weight, name in terms
    ]
    lines = textwrap.wrap(" ".join(words).removeprefix("+\xa0"), max(18, 3 * len(terms)), break_long_words=False)
    return "\n".join(lines), 1.5 + 0.23 * max(map(len, lines), default=0)
