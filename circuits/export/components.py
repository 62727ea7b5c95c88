"""List the parts of a circuit one by one, with the designators that its deck, parts list and schematic share."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from voltbound.circuits.circuit import Circuit, Settings
from voltbound.circuits.elements import Parts
from voltbound.numerics.arrays import Floats

# The letter of each kind in SPICE, and what a parts list calls it if that is not the kind's own name.
LETTERS = {"op-amp": "U", "resistor": "R", "capacitor": "C", "diode": "D", "voltage source": "V", "current source": "I"}
LETTERS |= {"inductor": "L", "vccs": "G", "vcvs": "E", "ccvs": "H", "subcircuit": "X", "switch": "S"}
LETTERS |= {"analog switch": "S", "header": "J"}
_WORDS = {
    "voltage source": "reference voltage",
    "nonlinear resistor": "function module",
    "nonlinear source": "function module",
}
_ALWAYS_COUNTED = ("op-amp", "resistor", "capacitor", "diode", "reference voltage")
UNITS = {"resistor": "ohm", "capacitor": "F", "inductor": "H", "voltage source": "V", "current source": "A"}


class Component(NamedTuple):
    """The part at this `place` in a table."""

    designator: str
    parts: Parts
    place: int
    nets: tuple[str, ...]  # in the order of its pins
    value: float  # in SI units, with a source at its setting

    @property
    def kind(self) -> str:
        parts = self.parts
        if parts.model:
            return parts.role if parts.kind == "subcircuit" else "coefficient cell"
        is_amplifier = parts.kind in ("vcvs", "ccvs") and parts.role in ("summer", "buffer", "inverter")
        return parts.role if is_amplifier else _WORDS.get(parts.kind, parts.kind)

    @property
    def role(self) -> str:
        return self.parts.role.format(self.nets[0])

    @property
    def stage(self) -> int:
        return int(self.parts.stage[self.place])


def set_values(parts: Parts, settings: Settings) -> Floats:
    return parts.values if parts.channel is None or parts.noise else parts.values * settings.inputs[parts.channel] + 0.0


def designators(circuit: Circuit) -> list[list[str]]:
    """For each table of a configured circuit, the names of its parts. They count up stage by stage, letter by letter.

    A parasitic part has none. Those of a circuit that is not configured are the designators of the whole board.
    """
    names: list[list[str]] = [[] for _ in circuit.parts]
    for letter in {LETTERS.get(parts.kind, "B") for parts in circuit.parts}:
        tables = [
            k for k, parts in enumerate(circuit.parts) if LETTERS.get(parts.kind, "B") == letter and not parts.parasitic
        ]
        ranks = np.concatenate([[], *(circuit.stage_rank[circuit.parts[k].stage] for k in tables)])
        numbers = iter((ranks.argsort(kind="stable").argsort() + 1).tolist())
        for k in tables:
            names[k] = [f"{letter}{next(numbers)}" for _ in range(len(circuit.parts[k]))]
    return names


def components_of(circuit: Circuit, settings: Settings) -> list[Component]:
    """The parts that these settings leave in the circuit, stage by stage."""
    circuit, listed = circuit.configured(settings), []
    for parts, names in zip(circuit.parts, designators(circuit), strict=True):
        nets, values = parts.pins.T.tolist(), set_values(parts, settings).tolist()
        listed += [
            Component(name, parts, k, tuple(circuit.net_names[net] for net in nets[k]), values[k])
            for k, name in enumerate(names)
        ]
    return sorted(listed, key=lambda component: circuit.stage_rank[component.stage])


def counted(components: list[Component]) -> str:
    """The number of components of each kind, as one line of text."""
    is_plain = not any(part.parts.model or part.kind == "header" for part in components)
    counts = Counter(dict.fromkeys(_ALWAYS_COUNTED if is_plain else (), 0))
    counts.update(component.kind for component in components)
    plurals = {kind: "es" if kind.endswith("ch") else "s" for kind in counts}
    return ", ".join(f"{count} {kind}{plurals[kind] * (count != 1)}" for kind, count in counts.items())
