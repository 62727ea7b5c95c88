"""Translate resistors, capacitors, inductors, their couplings and transmission lines."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from voltbound.digital.errors import InputError
from voltbound.formats.spice.algebra import TEMPERATURE, Formula, Value, call
from voltbound.formats.spice.circuit import across, setting
from voltbound.formats.spice.fields import Fields, words
from voltbound.formats.spice.instance import NOMINAL_CELSIUS, Instance
from voltbound.formats.spice.models import Model, model_of, owner_of

_MODELS = {"r": ("res", "r"), "c": ("cap", "c"), "l": ("ind", "l")}  # PSpice's type, and ngspice's
_VALUE_KEYS = {"r": ("r", "resistance"), "c": ("c", "cap", "capacitance"), "l": ("l", "inductance")}
_NOISE = ("kf", "af", "ef", "lf", "wf", "noisy", "noise")
_RATINGS = ("bv_max", "v", "tol", "pwr", "ipk", "irms", "mfg", "pn", "type")
_DEFAULT_WIDTH = 1e-5  # of a resistor or a capacitor on a chip, as in ngspice


class Drift(NamedTuple):
    """How a value depends on the temperature. `fixed` is the part's own temperature, and `rise` adds to the deck's."""

    linear: float
    quadratic: float
    percent: float  # for each kelvin, compounded
    nominal: float
    fixed: float | None
    rise: float

    @property
    def factor(self) -> Value:
        warming = (TEMPERATURE + self.rise if self.fixed is None else self.fixed) - self.nominal
        if self.percent:
            return call("pow", 1.01, self.percent * warming)
        return 1.0 + (self.linear + self.quadratic * warming) * warming

    @property
    def settings(self) -> list[str]:
        """The same, as parameters of one of ngspice's own elements."""
        given = {"tce": self.percent} if self.percent else {"tc1": self.linear, "tc2": self.quadratic}
        given["dtemp"] = self.rise + NOMINAL_CELSIUS - self.nominal
        return [setting(key, value) for key, value in given.items() if value]


def drift_of(fields: Fields, instance: Instance, model: Model | None = None) -> Drift:
    """Take TC=a,b and its relatives. An element's own coefficients replace those of its model."""
    model = model or Model("", "", instance.card)
    nominal, fixed, rise = model.temperatures(instance)
    linear, quadratic = model.take("tc1", model.take("tc1r", 0)), model.take("tc2", model.take("tc2r", 0))
    if (listed := fields.keyword("tc")) is not None:
        given = [instance.number(word) for word in words(listed)]
        if not given or any(given[2:]):
            raise InputError("TC takes one or two coefficients")
        linear, quadratic = [*given, quadratic][:2]
    if (text := fields.keyword("temp")) is not None:
        fixed = instance.number(text)
    return Drift(
        instance.keyword(fields, "tc1", linear),
        instance.keyword(fields, "tc2", quadratic),
        instance.keyword(fields, "tce", model.take("tce", 0)),
        nominal,
        fixed,
        instance.keyword(fields, "dtemp", rise),
    )


def passive(fields: Fields, instance: Instance) -> None:
    letter, nodes = fields.name[0], instance.terminals(fields)
    model = _model(fields, instance)
    drift, copies = drift_of(fields, instance, model), instance.keyword(fields, "m", 1)
    for key in _NOISE + _RATINGS + ("ac",) * (letter == "r"):
        fields.keyword(key)
        model.values.pop(key, None)
    start = [setting("ic", instance.number(text))] if letter != "r" and (text := fields.keyword("ic")) else []
    ends = with_parasitics(fields, instance, nodes, copies)
    # LTspice calls the voltage of a capacitor, and the current of an inductor, x.
    if letter == "c" and (text := fields.keyword("q")):
        charge = instance.value(text, x=across(*ends))
        instance.drive("i", ends, copies * drift.factor * instance.derivative(charge))
    elif letter == "l" and (text := fields.keyword("flux")):
        flux = instance.value(text, x=instance.probe("i", [fields.name]) / copies)
        instance.drive("v", ends, drift.factor * instance.derivative(flux))
    else:
        value = _value(fields, instance, model, ends) * instance.keyword(fields, "scale", 1)
        _add(fields.name, instance, ends, value * copies if letter == "c" else value / copies, drift, start)
    model.finish()


def _model(fields: Fields, instance: Instance) -> Model:
    """Take the model, which PSpice names before the value and ngspice after it."""
    kinds, found = _MODELS[fields.name[0]], (k for k, word in enumerate(fields.words) if owner_of(word, instance))
    place = next(found, None)
    if place is None or (len(fields.words) == 1 and fields.words[0] in instance.definitions):
        return Model("", "", instance.card)
    return model_of(fields.name, fields.words.pop(place), instance, kinds)


def _value(fields: Fields, instance: Instance, model: Model, ends: Sequence[str]) -> Value:
    letter = fields.name[0]
    text = fields.keyword(*_VALUE_KEYS[letter]) or (fields.take(1)[0] if fields.words else None)
    if model.kind == letter:
        default = _on_a_chip(fields, instance, model)
        if text is None and default:
            return default
    if text is None:
        raise fields.incomplete()
    value = instance.value(text) * model.values.pop(letter, 1.0)
    if letter == "c":
        volts = across(*ends)
        value *= 1.0 + (model.take("vc1", 0) + model.take("vc2", 0) * volts) * volts
    elif letter == "l" and any(terms := (model.take("il1", 0), model.take("il2", 0))):
        amperes = instance.probe("i", [fields.name])
        value *= 1.0 + (terms[0] + terms[1] * amperes) * amperes
    return value


def _on_a_chip(fields: Fields, instance: Instance, model: Model) -> float:
    """The value that one of ngspice's own models gives to an element that has none."""
    stated = model.take(_MODELS[model.kind][0], model.take(model.kind, 0))
    if model.kind == "l":
        return stated
    length = instance.keyword(fields, "l", model.take("l", model.take("defl", _DEFAULT_WIDTH * (model.kind == "r"))))
    width = instance.keyword(fields, "w", model.take("w", model.take("defw", _DEFAULT_WIDTH)))
    short, narrow = model.take("short", model.take("dlr", 0)), model.take("narrow", model.take("dw", 0))
    if model.kind == "r":
        return model.take("rsh", 0) * (length - 2 * short) / (width - 2 * narrow) or stated
    length, width = length - short, width - narrow
    area, edge = model.take("cj", model.take("cox", 0)), model.take("cjsw", model.take("capsw", 0))
    return stated or area * length * width + 2 * edge * (length + width)


def _add(name: str, instance: Instance, ends: Sequence[str], value: Value, drift: Drift, start: list[str]) -> None:
    letter, factor = name[0], drift.factor
    if not isinstance(value, Formula):
        if letter == "r" and value == 0:
            instance.note("a resistance of 0 is left to ngspice, which makes it up to a milliohm")
        if isinstance(factor, Formula):
            instance.add(letter, ends, value, *drift.settings, *start, own=True)
        else:
            instance.add(letter, ends, value * factor, *start, own=True)
    elif letter == "r":
        instance.drive("i", ends, across(*ends) / (value * factor))
    elif letter == "c":
        instance.drive("i", ends, value * factor * instance.derivative(across(*ends)))
    else:
        instance.drive("v", ends, value * factor * instance.derivative(instance.probe("i", [name])))


def with_parasitics(fields: Fields, instance: Instance, nodes: Sequence[str], copies: float = 1) -> list[str]:
    """Add LTspice's Rpar and Cpar across the nodes, and Rser and Lser in series. Return the ends of what is left."""
    plus, minus = nodes
    if ohms := instance.keyword(fields, "rpar", 0):
        instance.add("r", nodes, ohms / copies)
    if farads := instance.keyword(fields, "cpar", 0):
        instance.add("c", nodes, farads * copies)
    if ohms := instance.keyword(fields, "rser", 0):
        instance.add("r", (plus, plus := instance.inner_node()), ohms / copies)
    shunt = instance.keyword(fields, "rlshunt", 0)
    if henries := instance.keyword(fields, "lser", 0):
        ends = plus, (plus := instance.inner_node())
        instance.add("l", ends, henries / copies)
        if shunt:
            instance.add("r", ends, shunt / copies)
    return [plus, minus]


def coupling(fields: Fields, instance: Instance) -> None:
    inductors = [word for word in fields.words if word.startswith("l") and word not in instance.definitions]
    if len(inductors) < 2:
        raise InputError("a coupling needs two inductors; a magnetic core is not supported")
    names = [instance.element_name(word) for word in fields.take(len(inductors))]
    factor = instance.number(fields.take(1)[0])
    for pair in combinations(names, 2):
        instance.add("k", (), *pair, factor)


def line(fields: Fields, instance: Instance) -> None:
    nodes = instance.terminals(fields, 4)
    given = {key: instance.number(text) for key in ("z0", "zo", "td", "f", "nl") if (text := fields.keyword(key))}
    fields.finish()
    if not (given.keys() & {"z0", "zo"} and given.keys() & {"td", "f"}):
        raise fields.incomplete()
    instance.add("t", nodes, *(setting(key, value) for key, value in given.items()))
