"""The flat circuit that a subcircuit becomes: plain elements with safe names, each with the card that it came from."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from voltbound.digital.errors import InputError
from voltbound.formats.spice.algebra import Formula, Value, spelt
from voltbound.formats.spice.cards import Card
from voltbound.formats.spice.scopes import Scope

GROUND = "0"
# A few lines that call one another can ask for any number of elements, or of steps of arithmetic.
_MOST_NAMES, _MOST_STEPS = 100_000, 1_000_000
_LONGEST_NAME = 60
# Marks of a file that was written for LTspice, in which a few operators have another meaning.
_LTSPICE = re.compile(
    r"§| noiseless\b|\b(?:rser|rpar|vfwd) ?=|\b(?:uplim|dnlim) ?\(|^\.backanno|^b.*\b(?:if|limit|table) ?\("
)


class Element(NamedTuple):
    """One line of a deck. A resistor's, a capacitor's or an inductor's value is the first of its `fields`."""

    name: str
    nodes: tuple[str, ...]
    fields: tuple[float | str, ...]

    def __str__(self) -> str:
        return " ".join([self.name, *self.nodes, *(f if isinstance(f, str) else spelt(f) for f in self.fields)])


class Circuit:
    """Collects the elements and device models of one part. `origins` has the card behind each name."""

    def __init__(self, cards: Sequence[Card]) -> None:
        self.is_ltspice = any(_LTSPICE.search(card.text) for card in cards)
        self.unread = [card.fault for card in cards if card.fault and not card.text]
        self.elements: list[Element] = []
        self.models: dict[str, str] = {}  # the name of each, by its type and parameters
        self.origins: dict[str, Card] = {}
        self.used: dict[Card, None] = {}  # every card that was read, in order
        self.scopes: dict[str, list[Scope]] = {}  # the subcircuits that each element lies in
        self.stated: set[str] = set()  # the elements that stand as such in the file, and are not made for another
        self._steps = 0

    def emptied(self) -> "Circuit":
        """Another circuit from the same library."""
        other = Circuit([])
        other.is_ltspice, other.unread = self.is_ltspice, self.unread
        return other

    def name(self, wanted: str, card: Card) -> str:
        """A new name, like the one wanted, that means nothing special to any SPICE."""
        if len(self.origins) >= _MOST_NAMES:
            raise InputError(f"the part has more than {_MOST_NAMES:,} elements and nodes")
        name = re.sub(r"[^a-z0-9_]", "_", wanted.replace("+", "p").replace("-", "n"))[:_LONGEST_NAME]
        while name in self.origins:
            name += f"_{len(self.origins)}"
        self.origins[name] = card
        return name

    def model(self, text: str, card: Card) -> str:
        if text not in self.models:
            self.models[text] = self.name(f"model{len(self.models) + 1}", card)
        return self.models[text]

    def count_step(self) -> None:
        self._steps += 1
        if self._steps > _MOST_STEPS:
            raise InputError("the formulas of the part take too long to evaluate")

    def undefined(self, cause: str) -> InputError:
        """The error for a missing definition. If a passage could not be read, that is the likelier cause."""
        for fault in self.unread:
            return InputError(f"{fault.cause} ({cause})", fault.path, fault.line)
        return InputError(cause)

    def subcircuit(self, name: str, pins: Sequence[str]) -> str:
        models = (f".model {model} {text}" for text, model in self.models.items())
        return "\n".join([f".subckt {name} {' '.join(pins)}", *map(str, self.elements), *models, ".ends"])


def setting(key: str, value: Value) -> str:
    """A parameter of a device or a model. It may depend on the temperature, but not on a signal."""
    if not isinstance(value, Formula):
        return f"{key}={spelt(value)}"
    if value.varies:
        raise InputError(f"{key!r} may not depend on a voltage, a current or the time")
    return f"{key}={{{value.text}}}"


def across(plus: str, minus: str) -> Value:
    """The voltage between two nodes of the flat circuit."""
    if plus == minus:
        return 0.0
    if plus == GROUND:
        return -Formula(f"v({minus})")
    return Formula(f"v({plus})" if minus == GROUND else f"v({plus},{minus})")
