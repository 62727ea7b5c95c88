"""One use of a subcircuit: what its names stand for, and the means to add its elements to the flat circuit."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from voltbound.digital.errors import InputError
from voltbound.formats.spice.algebra import TIME, Formula, Value, chosen, related, spelt
from voltbound.formats.spice.cards import Card
from voltbound.formats.spice.circuit import GROUND, Circuit, Element, across
from voltbound.formats.spice.fields import Fields
from voltbound.formats.spice.formulas import CONSTANTS, evaluate
from voltbound.formats.spice.scopes import Definition, Scope
from voltbound.parsing.words import shortened

NOMINAL_CELSIUS = 27.0
_TWO_TERMINALS = "bcdefghilrsvw"  # the elements whose current can be asked for
_SENSING_FARADS = 1e-9  # of the capacitor that differentiates a formula, so that its current is of an ordinary size


class Instance:
    """`given` are the parameters from the `caller`. The top of the library is an instance too, with no caller."""

    def __init__(
        self, circuit: Circuit, scope: Scope, caller: "Instance | None", path: str, given: Mapping[str, Value]
    ) -> None:
        self.circuit, self.scope, self.caller, self.path = circuit, scope, caller, path
        self.is_ltspice, self.count_step = circuit.is_ltspice, circuit.count_step
        self.pins, defaults = scope.header()
        self.definitions = defaults | scope.parameters
        self.nodes: dict[str, str] = {}
        self.asked: set[str] = set()  # the parameters that were read
        self.probed: dict[str, Card] = {}  # the nodes that only a formula has named so far
        self.meters: dict[str, str] = {}  # for each element whose current is read, the source that carries it
        self._values, self._pending = dict(given), set[str]()
        self._names: dict[str, str] = {}
        self._elements = {card.first for card in scope.cards}
        self.card: Card  # the one that is being translated

    @property
    def callers(self) -> Iterator["Instance"]:
        """This instance, and those that it lies in."""
        instance: Instance | None = self
        while instance:
            yield instance
            instance = instance.caller

    @contextmanager
    def reading(self, card: Card, name: str = "") -> Iterator[None]:
        """Make a card the current one, which errors and warnings then name. `name` is what it is read for."""
        if card.fault:
            raise card.fault
        for scope in self.scope.chain:
            if doubt := scope.doubts.get((card, name)):
                card.note(doubt, "doubtful definitions")
        before, self.card = getattr(self, "card", card), card
        self.circuit.used[card] = None
        with card.blamed():
            yield
        self.card = before

    def note(self, text: str) -> None:
        self.card.note(text, "forms that simulators read differently")

    def value(self, text: str, **arguments: Value) -> Value:
        return evaluate(text, self, arguments)

    def number(self, text: str) -> float:
        return constant(self.value(text), text)

    def keyword(self, fields: Fields, key: str, default: float) -> float:
        return default if (text := fields.keyword(key)) is None else self.number(text)

    def parameter(self, name: str) -> Value:
        for owner in self.callers:
            # A parameter that is defined by its own name means that of an outer scope.
            if name in owner._values or (name in owner.definitions and name not in owner._pending):
                return owner._own_parameter(name)
        if name in CONSTANTS:
            return CONSTANTS[name]
        if any(name in owner._pending for owner in self.callers):
            raise InputError(f"the parameter {shortened(name)!r} is defined by itself")
        raise self.circuit.undefined(f"{shortened(name)!r} is not a number, and no parameter or model has that name")

    def _own_parameter(self, name: str) -> Value:
        self.asked.add(name)
        if name not in self._values:
            self._pending.add(name)
            with self.reading(self.definitions[name].card, name):
                self._values[name] = self.value(self.definitions[name].text)
            self._pending.remove(name)
        return self._values[name]

    def function(self, name: str) -> Definition | None:
        for owner in self.callers:
            if definition := owner.scope.functions.get(name):
                with owner.reading(definition.card):
                    return definition
        return None

    def option(self, name: str, default: float) -> float:
        """An `.options` value that the library sets for its devices."""
        for owner in self.callers:
            if definition := owner.scope.options.get(name):
                with owner.reading(definition.card):
                    return owner.number(definition.text)
        return default

    def node(self, word: str) -> str:
        """The flat circuit's name for a node that an element joins."""
        self.probed.pop(word, None)
        if word not in self.nodes:
            self.nodes[word] = GROUND if self._is_ground(word) else self._local_node(word)
        return self.nodes[word]

    def terminals(self, fields: Fields, count: int = 2) -> list[str]:
        return [self.node(word) for word in fields.take(count)]

    def _is_ground(self, word: str) -> bool:
        """GND is ground to ngspice and LTspice, but not to PSpice. A pin, or a node that is driven, is surely not."""
        if word not in ("gnd", "gnd!"):
            return word == GROUND
        ends = [(card.first[:1], set(re.split(r"[ (),]+", card.text)[1:3])) for card in self.scope.cards]
        if any(letter in "befghv" and nodes == {word, GROUND} for letter, nodes in ends):
            return False
        if any(GROUND in nodes for _, nodes in ends) or any(word in owner.pins for owner in self.callers):
            self.note("GND is no pin here, so it is ground; in PSpice it would be a node of its own")
        return True

    def _local_node(self, word: str) -> str:
        if word.startswith("$g_") or any(word in owner.scope.global_nodes for owner in self.callers):
            raise InputError(f"the global node {shortened(word)!r} is not supported; make it a pin")
        if "{" in word:
            raise InputError(f"expected a node, found {shortened(word)!r}")
        return self.circuit.name(f"n_{self.path}{word}", self.card)

    def inner_node(self) -> str:
        return self.circuit.name(f"n_{self.path}{self.card.first}_inner", self.card)

    def element_name(self, word: str) -> str:
        """The flat circuit's name for an element of this subcircuit, which may come later."""
        if word not in self._elements:
            raise InputError(f"the element {shortened(word)!r} is not defined")
        if word not in self._names:
            self._names[word] = self.circuit.name(f"{word[0]}_{self.path}{word}" if self.path else word, self.card)
        return self._names[word]

    def add(self, letter: str, nodes: Sequence[str], *fields: float | str, own: bool = False) -> str:
        """Add an element for the current card. Its `own` one has the name by which other cards know it."""
        word = self.card.first
        name = self.element_name(word) if own else self.circuit.name(f"{letter}_{self.path}{word}", self.card)
        self.circuit.origins[name], self.circuit.scopes[name] = self.card, [owner.scope for owner in self.callers]
        if own:
            self.circuit.stated.add(name)
        self.circuit.elements.append(element := Element(name, tuple(nodes), fields))
        str(element)  # a value that overflowed is refused while its card is known
        return name

    def drive(self, quantity: str, nodes: Sequence[str], value: Value) -> None:
        """Add a behavioural source of the `quantity` v or i."""
        self.add("b", nodes, f"{quantity}={spelt(value)}")

    def meter(self, word: str) -> str:
        """The voltage source that carries an element's current. Any other element is given one in series."""
        name = self.element_name(word)
        if word[0] not in _TWO_TERMINALS:
            raise InputError(f"the current of {shortened(word)!r} cannot be read, since it has several")
        if word[0] != "v" and word not in self.meters:
            self.meters[word] = self.circuit.name(f"v_{name}", self.card)
        return self.meters.get(word, name)

    def probe(self, letter: str, names: list[str]) -> Value:
        if letter == "i":
            return Formula(f"i({self.meter(names[0])})")
        unjoined = [name for name in names if name not in self.nodes or name in self.probed]
        plus, minus = map(self.node, [*names, GROUND][:2])
        self.probed |= {name: self.card for name in unjoined if self.nodes[name] != GROUND}
        return across(plus, minus)

    def derivative(self, value: Value) -> Value:
        """A capacitor differentiates under the simulator's control of the error, which ngspice's own ddt lacks."""
        driven, plate = self.inner_node(), self.inner_node()
        self.drive("v", (driven, GROUND), value)
        self.add("c", (driven, plate), _SENSING_FARADS)
        return Formula(f"i({self.add('v', (plate, GROUND), 0.0)})") / _SENSING_FARADS

    def integral(self, value: Value, start: Value = 0.0) -> Value:
        """A capacitor of one farad integrates. At the operating point, feedback holds it at its start."""
        held = across(node := self.inner_node(), GROUND)
        self.drive("i", (node, GROUND), chosen(related(TIME, ">", 0.0), -value, held - start))
        self.add("c", (node, GROUND), 1.0, f"ic={spelt(constant(start, 'the start of an integral'))}")
        return held


def constant(value: Value, what: str) -> float:
    if isinstance(value, Formula):
        raise InputError(f"{shortened(what)!r} must be constant here")
    return float(value)
