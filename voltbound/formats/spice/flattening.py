"""Translate a subcircuit, and all that it calls, into one flat circuit."""

from collections.abc import Callable, Sequence

from voltbound.digital.errors import InputError
from voltbound.formats.spice import devices, passives, sources, switches
from voltbound.formats.spice.cards import Card
from voltbound.formats.spice.circuit import GROUND, Element
from voltbound.formats.spice.fields import Fields, words
from voltbound.formats.spice.instance import Instance, constant
from voltbound.formats.spice.scopes import DEFINING_CARDS, OPTION_CARDS, call_fields
from voltbound.parsing.words import shortened

# Not A or N, which load code or read files.
_TRANSLATORS: dict[str, Callable[[Fields, Instance], None]] = {
    **dict.fromkeys("rcl", passives.passive),
    **dict.fromkeys("vi", sources.independent),
    **dict.fromkeys("efgh", sources.controlled),
    **dict.fromkeys("sw", switches.switch),
    **dict.fromkeys("djmq", devices.device),
    "b": sources.behavioural,
    "k": passives.coupling,
    "t": passives.line,
}
# These ask for analyses, their starting points or their output, and leave the circuit as it is.
_REQUESTS = """.ac .backanno .dc .disto .end .four .ic .meas .measure .noise .nodeset .op .plot .print .probe .prot
    .protect .pz .save .sens .step .temp .tf .title .tran .unprot .unprotect .watch .width"""
_IGNORED = (*_REQUESTS.split(), *OPTION_CARDS)
_DEEPEST = 50  # subcircuits within subcircuits


def flatten(instance: Instance, nodes: Sequence[str | None]) -> None:
    """Add an instance's elements to its circuit. `nodes` are those at its pins, with None for one that is left open."""
    scope, elements = instance.scope, instance.circuit.elements
    assert scope.head and instance.caller
    for card in scope.cards:
        if card.fault and not card.text:
            raise card.fault
    with instance.caller.reading(scope.head, scope.name):
        if scope.unclosed:
            raise InputError("this .subckt has no .ends")
        _join_pins(instance, nodes)
    spans: dict[str, range] = {}
    for card in scope.cards:
        if card.first in (*DEFINING_CARDS, *_IGNORED):
            continue
        with instance.reading(card):
            if card.first in spans:
                raise InputError(f"the element {shortened(card.first)!r} is defined twice")
            start = len(elements)
            _element(card, instance)
            spans[card.first] = range(start, len(elements))
    for word, card in instance.probed.items():
        raise card.error(f"no element joins the node {shortened(word)!r}")
    for card in scope.cards:
        if card.first in instance.meters:
            _insert_meter(card, instance, spans[card.first])
        elif card.first in _IGNORED and card not in instance.circuit.used:
            card.note(f"{card.first} is ignored in a model", "such cards")


def _join_pins(instance: Instance, nodes: Sequence[str | None]) -> None:
    for pin, node in zip(instance.pins, nodes, strict=True):
        if pin == GROUND and node not in (GROUND, None):
            raise InputError("a pin is named 0, which is ground everywhere; give it another name")
        if node and instance.nodes.setdefault(pin, node) != node:
            raise InputError(f"two pins are named {shortened(pin)!r}")


def _element(card: Card, instance: Instance) -> None:
    letter = card.first[0]
    if letter == "x":
        _call(card, instance)
    elif letter in _TRANSLATORS:
        fields = sources.element_fields(card.text)
        _TRANSLATORS[letter](fields, instance)
        if "tc" in fields.keywords and not any(map(instance.number, words(fields.keywords["tc"]))):
            fields.keyword("tc")  # schematic editors write TC=0,0 on anything
        fields.finish()
    elif letter == ".":
        raise InputError(f"{shortened(card.first)} is not supported in a model")
    else:
        kind = "; code models and LTspice's special functions, such as OTA, are not supported" * (letter == "a")
        raise InputError(f"{shortened(card.first)!r} is not an element that a model may use{kind}")


def _call(card: Card, caller: Instance) -> None:
    names, arguments = call_fields(card.text)
    if len(names) < 2:
        raise InputError(f"the element {shortened(card.first)!r} is incomplete")
    name, *nodes, wanted = names
    scope = next((outer.subcircuits[wanted] for outer in caller.scope.chain if wanted in outer.subcircuits), None)
    if not scope:
        raise caller.circuit.undefined(f"the subcircuit {shortened(wanted)!r} is not defined")
    above = [instance.scope for instance in caller.callers]
    if scope in above or len(above) > _DEEPEST:
        raise InputError(f"the subcircuit {shortened(wanted)!r} contains itself, or is nested too deeply")
    pins, defaults = scope.header()
    if len(nodes) != len(pins):
        raise InputError(f"{shortened(wanted)!r} has {len(pins)} pins, and is given {len(nodes)}")
    given, declared = {key: caller.value(text) for key, text in arguments}, defaults.keys() | scope.parameters.keys()
    copies = 1 if "m" in declared else constant(given.pop("m", 1.0), "m")
    if copies < 1 or copies % 1:
        raise InputError("the multiplier M of a subcircuit must be a whole number from 1")
    for _ in range(int(copies)):
        caller.circuit.name(f"{caller.path}{name}", card)  # an empty subcircuit counts toward the limit too
        instance = Instance(caller.circuit, scope, caller, f"{caller.path}{name}_", given)
        flatten(instance, [caller.node(node) for node in nodes])
    for key in sorted(given.keys() - declared - instance.asked):
        card.note(f"{shortened(wanted)!r} has no parameter {shortened(key)!r}, so it has no effect", "such parameters")


def _insert_meter(card: Card, instance: Instance, span: range) -> None:
    """Lead the current into an element's first node through a source of 0 V."""
    elements = instance.circuit.elements
    with instance.reading(card):
        outer, inner = instance.node(sources.element_fields(card.text).words[0]), instance.inner_node()
    for k in span:
        if (nodes := elements[k].nodes) and nodes[0] == outer:
            elements[k] = elements[k]._replace(nodes=(inner, *nodes[1:]))
    elements.append(Element(instance.meters[card.first], (outer, inner), (0.0,)))
