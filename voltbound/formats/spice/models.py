"""Read `.model` cards, and follow AKO to the models that they are a kind of."""

import re
from dataclasses import dataclass, field

from voltbound.digital.errors import InputError
from voltbound.formats.spice.algebra import Value
from voltbound.formats.spice.cards import Card
from voltbound.formats.spice.fields import first_value, number, pairs, words
from voltbound.formats.spice.instance import NOMINAL_CELSIUS, Instance, constant
from voltbound.parsing.words import shortened

_HEAD = re.compile(r"\.model [^\s(),=]+[ ,]*(?:ako ?: ?([^\s(),=]+))?[ (]*(?:([a-z]\w*+)(?! ?=))?(.*)")
_TOLERANCE = re.compile(r"(?<=[ ,])(?:dev|lot)(?:/\w+)*(?: ?= ?| )[\d.{][^\s,)]*(?: ?%)?")  # for Monte Carlo runs
# These say how a part is sold, and no simulator computes with them.
_RATINGS = ("mfg", "type", "iave", "ipk", "irms", "vpk", "diss", "vceo", "icrating")
_FLAGS = ("noiseless", "nchan", "pchan", "oneway")


@dataclass
class Model:
    """A model's type and parameters. Its translator takes what it understands, and `finish` refuses the rest."""

    name: str
    kind: str
    card: Card
    values: dict[str, Value] = field(default_factory=dict)
    version: str = ""  # of BSIM, which is no number

    def take(self, key: str, default: float) -> float:
        with self.card.blamed():
            return constant(self.values.pop(key, default), key)

    def temperatures(self, instance: Instance) -> tuple[float, float | None, float]:
        """Take the temperature at which it was measured, any fixed one of its devices, and their rise otherwise."""
        nominal = self.take("t_measured", self.take("tnom", instance.option("tnom", NOMINAL_CELSIUS)))
        fixed = self.take("t_abs", 0) + self.take("t_rel_local", 0) if "t_abs" in self.values else None
        return nominal, fixed, self.take("t_rel_global", 0)

    def finish(self, what: str = "") -> None:
        for key in self.values:
            cause = f"the parameter {shortened(key)!r} of the model {shortened(self.name)!r} is not supported"
            raise self.card.error(cause + what)


def owner_of(name: str, instance: Instance) -> Instance | None:
    """The instance whose subcircuit defines a model: first as the file nests them, and then as they call each other."""
    owners = [owner for owner in instance.callers if name in owner.scope.models]
    return next((owner for owner in owners if owner.scope in instance.scope.chain), owners[0] if owners else None)


def model_of(element: str, name: str, instance: Instance, kinds: tuple[str, ...]) -> Model:
    if not (owner := owner_of(name, instance)):
        raise instance.circuit.undefined(f"the model of {shortened(element)!r} is not defined")
    model = read_model(name, owner)
    if model.kind not in kinds:
        raise InputError(
            f"{shortened(element)!r} needs a model of the type {' or '.join(kinds).upper()}, "
            f"and {shortened(name)!r} is of the type {shortened(model.kind).upper()}"
        )
    return model


def read_model(name: str, owner: Instance) -> Model:
    with owner.reading(card := owner.scope.models[name], name):
        found = _HEAD.fullmatch(card.text)
        if not (found and (found[1] or found[2])):
            raise InputError("this .model is incomplete")
        model = Model(name, found[2], card)
        if found[1]:
            base = _base(found[1], owner.caller if found[1] == name else owner, owner)
            if model.kind not in (None, base.kind):
                raise InputError(f"a model of the type {model.kind.upper()} cannot be a kind of {base.kind.upper()}")
            model = Model(name, base.kind, card, base.values, base.version)
        for key, text in _parameters(found[3], card):
            if key == "version" and re.fullmatch(r"[\d.]+", text):
                model.version = text
            elif key not in (*_RATINGS, "noiseless"):
                model.values.pop(key, None)  # so that it comes after any other spelling of it in the base
                model.values[key] = owner.value(text)
        return model


def _base(name: str, seen_from: Instance | None, owner: Instance) -> Model:
    if not (base_owner := seen_from and owner_of(name, seen_from)):
        raise owner.circuit.undefined(f"the model {shortened(name)!r}, which AKO names, is not defined")
    return read_model(name, base_owner)


def _parameters(text: str, card: Card) -> list[tuple[str, str]]:
    """Each key and its value. The equals sign may be left out, and a flag has the value 1."""
    head, given = pairs(_TOLERANCE.sub("", re.sub(r"\) ?\*[^=(){}]*$", ")", text)))  # a comment may follow
    loose, found = words(head), []
    for key, rest in given:
        if re.match(r"[+-]?\d+,\d", rest):
            raise InputError(f"{shortened(key)!r} has a comma in its value; use a decimal point")
        value, after = first_value(rest)
        found += _without_signs(loose, card)
        found.append((key, value))
        loose = [word for word in after if word in _FLAGS or key not in _RATINGS]  # a maker's name may have spaces
    return found + _without_signs(loose, card)


def _without_signs(loose: list[str], card: Card) -> list[tuple[str, str]]:
    found, rest = [], iter(loose)
    for word in rest:
        if word in _FLAGS:
            found.append((word, "1"))
        elif number(word) is not None:  # a slip that well-known libraries have
            card.note(f"the number {word!r} belongs to no parameter, and is skipped as in any SPICE", "such numbers")
        elif value := next(rest, None):
            found.append((word, value))
        else:
            raise InputError(f"{shortened(word)!r} is not understood in this model")
    return found
