"""Take one part's model out of a SPICE library. Only cards of known, harmless kinds are passed on."""

import re
from collections import ChainMap
from dataclasses import dataclass, field
from pathlib import Path

from voltbound.circuits.hardware.data_sheet import PartModel
from voltbound.digital.errors import InputError
from voltbound.formats.spice import pspice
from voltbound.formats.spice.cards import Card, Library
from voltbound.parsing.words import unknown

_ELEMENTS = "bcdefghijklmqrstvwx"  # not A or N, which load code or read files
_MODELS = ("d", "npn", "pnp", "njf", "pjf", "nmos", "pmos", "vdmos", "sw", "csw", "r", "c", "l")
_REWRITTEN_MODELS = (*pspice.PASSIVE_MODELS, *pspice.SWITCH_MODELS)
_UNSAFE = re.compile(r"""[^ -~]|[`$\\"]|\b\w*file\w*\s*=""")
_PARAMETERS = re.compile(r"\s(?:params\s*:|\w+\s*=)")
_PINS = {"amplifier_model": (5, "in+, in-, V+, V- and out"), "diode_model": (2, "anode and cathode")}
_MOST_NAMED, _DEEPEST = 8, 50  # definitions in a message, and subcircuits within subcircuits


@dataclass(eq=False)
class _Scope:
    """A subcircuit, or the top of the library, with what it can see."""

    head: Card | None
    subcircuits: ChainMap[str, "_Scope"] = field(default_factory=ChainMap)
    models: ChainMap[str, Card] = field(default_factory=ChainMap)
    cards: list[Card] = field(default_factory=list)

    @property
    def pins(self) -> list[str]:
        return _before_parameters(self.head)[2:] if self.head else []


def read_part(path: Path, name: str, parameter: str) -> PartModel:
    """Read the model that a hardware `parameter` names. Raises InputError with the file, line and cause."""
    library, wanted, (pins, order) = Library(path), name.lower(), _PINS[parameter]
    top, card = _scopes(library.cards), None
    if scope := top.subcircuits.get(wanted):
        if scope.head and len(scope.pins) != pins:
            raise scope.head.error(f"{name!r} has {len(scope.pins)} pins, and {parameter} needs {pins}: {order}")
        definitions = _Writer(top).definitions(scope)
    elif parameter == "diode_model" and (card := top.models.get(wanted)):
        if pspice.device_model(card.text.lower()).kind != "d":
            raise card.error(f"the model {name!r} is not a diode")
        definitions = [*_Writer(top).shared, ".model vb_junction " + _model_line(card).split(None, 2)[2]]
    else:
        known = [*top.subcircuits, *(top.models if parameter == "diode_model" else ())]
        listed = f"; the file defines {', '.join(known[:_MOST_NAMED]) or 'none'}" + " and more" * (
            len(known) > _MOST_NAMED
        )
        raise InputError(unknown("subcircuit" + " or model" * (pins == 2), name, ()) + listed, str(path))
    for source in library.sources:
        source.issue_warnings()
    included = tuple(source.path for source in library.sources[1:])
    return PartModel(str(path), wanted, card is None, tuple(definitions), included)


def _scopes(cards: list[Card]) -> _Scope:
    stack = [_Scope(None)]
    for card in cards:
        scope, words = stack[-1], pspice.tokens(card.text.lower())
        if card.first in (".subckt", ".model") and len(words) < 3:
            raise card.error(f"this {card.first} is incomplete")
        if card.first == ".subckt":
            if len(stack) > _DEEPEST:
                raise card.error("subcircuits are nested too deeply")
            stack.append(_Scope(card, scope.subcircuits.new_child(), scope.models.new_child()))
            scope.subcircuits.maps[0].setdefault(words[1], stack[-1])
        elif card.first == ".ends":
            stack = stack[:-1] or stack
        elif card.first == ".model":
            scope.models.maps[0].setdefault(words[1], card)
        else:
            scope.cards.append(card)
    if head := stack[-1].head:
        raise head.error("this .subckt has no .ends")
    return stack[0]


class _Writer:
    """Writes subcircuits side by side, each with the models that it uses inside it, so that no two names can meet."""

    def __init__(self, top: _Scope) -> None:
        self.shared = [f".func vb_{name}{rule}" for name, rule in pspice.FUNCTIONS.items()]
        self.shared += [_parameter_line(card) for card in top.cards if card.first in (".param", ".func")]
        self._written: dict[_Scope, str] = {}
        self._names: dict[_Scope, str] = {}

    def definitions(self, scope: _Scope) -> list[str]:
        self._write(scope, ())
        return [*self.shared, *self._written.values()]

    def _write(self, scope: _Scope, callers: tuple[_Scope, ...]) -> str:
        """Write a subcircuit and those that it calls, and return its name."""
        assert scope.head
        if scope in callers or len(callers) > _DEEPEST:
            raise scope.head.error("this subcircuit contains itself, or is nested too deeply")
        if scope in self._names:
            return self._names[scope]
        _, own, rest = _checked(scope.head, scope.head.text.lower()).split(None, 2)
        name = self._names[scope] = f"{self._names[callers[0]]}_part{len(self._names)}" if callers else own
        lines, used = [f".subckt {name} {rest}"], dict[str, Card]()
        for card in scope.cards:
            if card.first in (".param", ".func"):
                lines.append(_parameter_line(card))
            elif card.first.startswith("."):
                card.source.note(f"{card.first} is ignored in a model", card.line, "such cards")
            elif card.first[0] not in _ELEMENTS:
                raise card.error(f"{card.first!r} is not an element that a model may use")
            elif card.first[0] == "x":
                lines.append(self._call(card, scope, (*callers, scope)))
            else:
                named = {
                    word: scope.models[word] for word in pspice.tokens(card.text.lower())[3:] if word in scope.models
                }
                if card.first[0] in "djmqsw" and not named:
                    raise card.error(f"the model of {card.first!r} is not defined")
                used |= named
                models = {word: pspice.device_model(model.text.lower()) for word, model in named.items()}
                lines.append(pspice.plain_element(card._replace(text=_checked(card, card.text.lower())), models))
        kept = (card for card in used.values() if pspice.device_model(card.text.lower()).kind not in _REWRITTEN_MODELS)
        self._written[scope] = "\n".join([*lines, *map(_model_line, kept), ".ends"])
        return name

    def _call(self, card: Card, scope: _Scope, callers: tuple[_Scope, ...]) -> str:
        text, words = _checked(card, card.text.lower()), _before_parameters(card)
        if not (called := scope.subcircuits.get(words[-1])):
            raise card.error(f"the subcircuit {words[-1]!r} is not defined")
        if len(words) - 2 != len(called.pins):
            raise card.error(f"{words[-1]!r} has {len(called.pins)} pins, and is given {len(words) - 2}")
        parameters = pspice.with_plain_functions(text[len(_PARAMETERS.split(text)[0]) :])
        return f"{' '.join(words[:-1])} {self._write(called, callers)}{parameters}"


def _before_parameters(card: Card) -> list[str]:
    return pspice.tokens(_PARAMETERS.split(card.text.lower())[0])


def _checked(card: Card, text: str) -> str:
    if found := _UNSAFE.search(text := text.replace("µ", "u").replace("μ", "u")):
        raise card.error(f"{found[0]!r} may not stand in a model")
    return text


def _parameter_line(card: Card) -> str:
    return pspice.with_plain_functions(_checked(card, card.text.lower()))


def _model_line(card: Card) -> str:
    text = _checked(card, card.text.lower())
    model = pspice.device_model(text)
    if model.kind not in _MODELS:
        raise card.error(f"a model of the type {model.kind!r} is not supported")
    # These say how a part is sold, or at what temperature it makes noise, and ngspice refuses some of them.
    kept = {key: value for key, value in model.parameters.items() if not re.fullmatch(r"t_\w+|mfg|type|iave|vpk", key)}
    values = " ".join(f"{key}={pspice.with_plain_functions(value)}" for key, value in kept.items())
    return f".model {pspice.tokens(text)[1]} {model.kind}({values})"
