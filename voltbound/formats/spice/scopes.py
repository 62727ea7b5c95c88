"""Sort a library's cards into subcircuits. Only names are read here, so a fault in a part that is not used is none."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from voltbound.digital.errors import InputError
from voltbound.formats.spice.cards import Card
from voltbound.formats.spice.fields import first_value, pairs, words

_NAMED = re.compile(r"\S+ \(?([^\s(),=]+)")
_FUNCTION = re.compile(r"\.\w+ (\w+) ?\(([\w ,]*)\) ?=? ?(.+)")
_PARAMETER_CARDS = (".param", ".params", ".parameter")
DEFINING_CARDS = (*_PARAMETER_CARDS, ".func", ".global")
OPTION_CARDS = (".option", ".options", ".opt")


class Definition(NamedTuple):
    """A parameter, an option, or a function with its `arguments`."""

    text: str
    card: Card
    arguments: tuple[str, ...] = ()


@dataclass(eq=False)
class Scope:
    """A subcircuit, or the top of the library. `cards` are all of its own, except for models and subcircuits."""

    head: Card | None = None
    parent: "Scope | None" = None
    cards: list[Card] = field(default_factory=list)
    subcircuits: dict[str, "Scope"] = field(default_factory=dict)
    models: dict[str, Card] = field(default_factory=dict)
    parameters: dict[str, Definition] = field(default_factory=dict)
    functions: dict[str, Definition] = field(default_factory=dict)
    options: dict[str, Definition] = field(default_factory=dict)
    global_nodes: set[str] = field(default_factory=set)
    doubts: dict[tuple[Card, str], str] = field(default_factory=dict)  # warnings for definitions, should they be used
    unclosed: bool = False
    open_conditions: int = 0  # `.if` cards that still await their `.endif`

    @property
    def name(self) -> str:
        return _name_of(self.head) if self.head else ""

    @property
    def chain(self) -> list["Scope"]:
        """This scope and those around it, whose definitions it sees."""
        scopes = [self]
        while parent := scopes[-1].parent:
            scopes.append(parent)
        return scopes

    def header(self) -> tuple[list[str], dict[str, Definition]]:
        """The pins, and the default values of the parameters."""
        if not self.head:
            return [], {}
        with self.head.blamed():
            names, defaults = call_fields(self.head.text)
            if len(names) < 2:
                raise InputError("this .subckt is incomplete")
        return names[2:], {name: Definition(text, self.head) for name, text in defaults}


def call_fields(text: str) -> tuple[list[str], list[tuple[str, str]]]:
    """The words and the parameters of a `.subckt` card, or of a call."""
    if found := re.search(r" (optional|text) ?:", text):
        raise InputError(f"{found[1].upper()}: is not supported")
    head, given = pairs(re.sub(r"(?<=[ )])params? ?:", " ", text))
    # A list of parameters may stand in brackets.
    return words(head), [(key, value.removesuffix(")" * (value.count(")") > value.count("(")))) for key, value in given]


def scopes(cards: list[Card]) -> Scope:
    """Return the top of the library."""
    unclosed, top = _unclosed(cards), Scope()
    scope = top
    for card in cards:
        is_unclosed = card in unclosed
        name = _name_of(card)
        scope.open_conditions += card.first.startswith(".if") - (card.first == ".endif")
        if scope.open_conditions > 0 and card.first in (".subckt", ".model", *DEFINING_CARDS):
            card = Card(card.text, card.source, card.line, card.error("a definition under .if is not supported"))
        if card.first == ".subckt":
            outer = scope.parent if scope.parent and scope.unclosed else scope
            scope = Scope(card, outer, unclosed=is_unclosed)
            if name and (first := outer.subcircuits.setdefault(name, scope).head) and first is not card:
                outer.doubts[first, name] = _defined_again(name, card)
        elif card.first == ".ends":
            scope = scope.parent or scope
        elif card.first == ".model":
            if (first := scope.models.setdefault(name, card)).text != card.text:
                scope.doubts[first, name] = _defined_again(name, card)
        else:
            scope.cards.append(card)
            _define(scope, card)
    if scope.unclosed:  # it ran to the end of the file, so its models may be the library's own
        for name in scope.models.keys() - top.models.keys():
            top.models[name] = scope.models[name]
            top.doubts[top.models[name], name] = f"{name!r} is used, though it follows a .subckt that has no .ends"
    return top


def _name_of(card: Card) -> str:
    return found[1] if (found := _NAMED.match(card.text)) else ""


def _unclosed(cards: list[Card]) -> set[Card]:
    """The heads of the subcircuits that have no `.ends`. Each is taken to end where the next one begins."""
    heads: list[Card] = []
    for card in cards:
        if card.first == ".subckt":
            heads.append(card)
        elif card.first == ".ends":
            del heads[-1:]
    return set(heads)


def _define(scope: Scope, card: Card) -> None:
    rest = card.text.partition(" ")[2]
    if card.first in (".func", *_PARAMETER_CARDS) and (found := _FUNCTION.fullmatch(card.text)):
        scope.functions[found[1]] = Definition(found[3], card, tuple(re.findall(r"\w+", found[2])))
    elif card.first in _PARAMETER_CARDS:
        for name, text in _assignments(rest):
            if (earlier := scope.parameters.get(name)) and earlier.text != text:
                scope.doubts[card, name] = _defined_again(name, earlier.card)
            scope.parameters[name] = Definition(text, card)
    elif card.first in OPTION_CARDS:
        with suppress(InputError):
            scope.options |= {name: Definition(first_value(text)[0], card) for name, text in pairs(rest)[1]}
    elif card.first == ".global":
        scope.global_nodes.update(rest.split())


def _assignments(text: str) -> list[tuple[str, str]]:
    try:
        head, given = pairs(text)
    except InputError:  # its names are kept, so that the fault is reported if one of them is used
        return [(name, text) for name in re.findall(r"(\w+) ?=", text)]
    name, _, value = head.strip(" ,").partition(" ")  # LTspice needs no equals sign
    return [(name, value)] * bool(name) + given


def _defined_again(name: str, other: Card) -> str:
    return f"{name!r} is also defined in {other.source.path}, line {other.line}, and that definition is not used"
