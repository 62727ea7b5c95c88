"""List the components of an op-amp circuit, with the designators that its deck, parts list and schematic share."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from voltbound.circuits.opamps.stages import Stage

_LETTERS = {"op-amp": "U", "resistor": "R", "capacitor": "C", "diode": "D", "reference voltage": "V"}


class Component(NamedTuple):
    """One component. An op-amp's nets are its - input and its output, and a diode's its anode and cathode."""

    designator: str
    kind: str
    role: str  # within its stage
    nets: tuple[str, str]
    value: float | None  # in SI units
    stage: Stage


def components_of(stages: list[Stage]) -> list[Component]:
    """The components of stages whose sources are set, numbered in their order."""
    counts, components = Counter[str](), []
    for stage in stages:
        for kind, role, nets, value in _components(stage):
            counts[kind] += 1
            components.append(Component(f"{_LETTERS[kind]}{counts[kind]}", kind, role, nets, value, stage))
    return components


def _components(stage: Stage) -> Iterator[tuple[str, str, tuple[str, str], float | None]]:
    out, summing = stage.output, f"s{stage.output}"
    driven, charged = f"o{out}" if stage.swing else out, f"c{out}" if stage.feedback else summing
    yield "op-amp", "amplifier", (summing, driven), None
    for net, ohms in stage.inputs:
        yield "resistor", f"input from {net}", (net, summing), ohms
    if stage.reference:
        yield "reference voltage", "reference", (f"r{out}", "0"), stage.reference
        yield "resistor", "input from the reference", (f"r{out}", summing), stage.reference_ohms
    if stage.feedback:
        yield "resistor", "feedback", (summing, charged if stage.capacitance else out), stage.feedback
    if stage.capacitance:
        yield "capacitor", "capacitor", (charged, out), stage.capacitance
    if stage.leak < math.inf:
        yield "resistor", "leak", (charged, out), stage.leak
    for role, (first, second) in (("output diode", (driven, out)), ("clamp diode", (summing, driven))) * abs(
        stage.swing
    ):
        yield "diode", role, (first, second) if stage.swing > 0 else (second, first), None


def counted(components: list[Component]) -> str:
    """The number of components of each kind, as one line of text."""
    counts = Counter(component.kind for component in components)
    return ", ".join(f"{counts[kind]} {kind}{'s' * (counts[kind] != 1)}" for kind in _LETTERS)


def purpose(stage: Stage, name: str) -> str:
    """What a stage does, given the name of its port."""
    letter = stage.output.removeprefix("n")[0]
    what = {"x": "integrator of", "l": "lower limit of", "u": "upper limit of", "e": "equality"}[letter]
    return "inverter after the " * (stage.kind == "inverter") + f"{what} {name}"
