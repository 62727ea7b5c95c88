"""Translate diodes and transistors, with their models."""

import math
import re

from voltbound.digital.errors import InputError
from voltbound.formats.spice.algebra import TEMPERATURE, Value
from voltbound.formats.spice.circuit import setting
from voltbound.formats.spice.device_parameters import IDLE, KNOWN, NEUTRAL, ON_ELEMENTS, TYPES
from voltbound.formats.spice.fields import Fields, words
from voltbound.formats.spice.instance import NOMINAL_CELSIUS, Instance, constant
from voltbound.formats.spice.models import Model, model_of, owner_of
from voltbound.formats.spice.switches import IDEAL_DIODE_KEYS, ideal_diode
from voltbound.parsing.words import shortened

_TERMINALS = {"d": (2,), "j": (3,), "q": (4, 3, 5), "m": (4, 3, 5, 6, 7)}  # the likeliest count first
_PSPICE_BSIM3, _BSIM3, _BSIM3_VERSION = 7, 8, "3.2.4"  # PSpice's level, and ngspice's for the same equations
_SIZE_OPTIONS = {"l": "defl", "w": "defw", "ad": "defad", "as": "defas"}
_LENGTHS = {"l": 1, "w": 1, "pd": 1, "ps": 1, "sa": 1, "sb": 1, "sd": 1, "ad": 2, "as": 2}  # powers of the option SCALE
_BIN_EDGE = 1e-9  # a size on the edge of a bin is inside it, however it was rounded


def device(fields: Fields, instance: Instance) -> None:
    letter = fields.name[0]
    counts = [count for count in _TERMINALS[letter] if count < len(fields.words)]
    if not counts:
        raise fields.incomplete()
    if letter == "m" and len(fields.words) > 4:
        fields.words[4] = _bin_of(fields.words[4], fields, instance)
    count = next((count for count in counts if owner_of(fields.words[count], instance)), counts[0])
    if letter == "q" and count > 3 and fields.words[3].startswith("["):  # PSpice's mark of a substrate
        fields.words[3] = fields.words[3].strip("[]")
    model = model_of(fields.name, fields.words.pop(count), instance, TYPES[letter])
    nodes, family = instance.terminals(fields, count), "vdmos" if model.kind == "vdmos" else letter
    flags = [word for word in ("off", "thermal") if fields.flag(word)]
    given = {key: instance.value(text) for key in sorted(ON_ELEMENTS[family]) if (text := fields.keyword(key))}
    if fields.words and "area" in ON_ELEMENTS[family] - given.keys():
        given["area"] = instance.value(fields.take(1)[0])
    if letter == "d" and model.values.keys() & IDEAL_DIODE_KEYS:
        copies = given.pop("area", 1.0) * given.pop("m", 1.0)
        fields.keywords |= dict.fromkeys(given, "")
        fields.keyword("temp")
        ideal_diode(nodes, model, instance, copies)
        return
    nominal, fixed, rise = model.temperatures(instance)
    if fixed is not None or "temp" in fields.keywords:
        given["temp"] = instance.keyword(fields, "temp", fixed or 0)
    elif rise := instance.keyword(fields, "dtemp", rise):
        given["dtemp"] = rise
    if family == "d":
        _drift_of_diode(model, given.get("temp", TEMPERATURE + rise) - nominal)
    elif family == "m":
        nodes = _around_mosfet(nodes, given, model, instance)
    elif family == "vdmos" and nodes[3:] == nodes[2:3]:  # LTspice names the source again
        nodes = nodes[:3]
    if nominal != NOMINAL_CELSIUS:
        model.values["tnom"] = nominal
    settings = [setting(key, value) for key, value in given.items()]
    if text := fields.keyword("ic"):
        settings.append("ic=" + ",".join(f"{instance.number(word):.15g}" for word in words(text)))
    name = instance.circuit.model(_model_text(model, family), model.card)
    instance.add(letter, nodes, name, *settings, *flags, own=True)


def _bin_of(name: str, fields: Fields, instance: Instance) -> str:
    """A process kit has the models NAME.0, NAME.1 and so on, each for a range of lengths and widths."""
    if owner_of(name, instance):
        return name
    pattern = re.compile(rf"{re.escape(name)}\.\d+")
    if not (bins := [key for owner in instance.callers for key in owner.scope.models if pattern.fullmatch(key)]):
        return name
    if not fields.keywords.keys() >= {"l", "w"}:
        raise InputError(f"{shortened(fields.name)!r} needs L and W, which choose among the bins of its model")
    scale = instance.option("scale", 1)
    sizes = {key: constant(instance.value(fields.keywords[key]), key) * scale for key in "lw"}
    for key in bins:
        model = model_of(fields.name, key, instance, TYPES["m"])
        if all(
            model.take(f"{side}min", 0) <= size * (1 + _BIN_EDGE)
            and size * (1 - _BIN_EDGE) <= model.take(f"{side}max", math.inf)
            for side, size in sizes.items()
        ):
            return key
    raise InputError(f"no bin of the model {shortened(name)!r} has L = {sizes['l']:g} and W = {sizes['w']:g}")


def _drift_of_diode(model: Model, warming: Value) -> None:
    """PSpice's temperature coefficients of the breakdown voltage and of the knee of high injection."""
    factors = {
        "bv": 1.0 + (model.take("tbv1", 0) + model.take("tbv2", 0) * warming) * warming,
        "ikf": 1.0 + model.take("tikf", 0) * warming,
    }
    for key in factors.keys() & model.values.keys():
        model.values[key] *= factors[key]


def _around_mosfet(nodes: list[str], given: dict[str, Value], model: Model, instance: Instance) -> list[str]:
    """Give it the sizes that its model or the options set, and PSpice's resistors. Return its own nodes."""
    if len(nodes) < 4:
        raise InputError("a MOSFET needs a drain, a gate, a source and a bulk")
    if instance.option("scalm", 1) != 1:
        raise InputError("the option SCALM is not supported; give the model's sizes in metres")
    if (scale := instance.option("scale", 1)) != 1:
        given |= {key: given[key] * scale**power for key, power in _LENGTHS.items() if key in given}
    for key, option in _SIZE_OPTIONS.items():
        if default := model.values.pop(key, instance.option(option, 0)):
            given.setdefault(key, default)
    nodes, copies = list(nodes), constant(given.get("m", 1.0), "m")
    if ohms := model.take("rds", 0):
        instance.add("r", (nodes[0], nodes[2]), ohms / copies)
    for place, key in ((1, "rg"), (3, "rb")):
        if ohms := model.take(key, 0):
            outer, nodes[place] = nodes[place], instance.inner_node()
            instance.add("r", (outer, nodes[place]), ohms / copies)
    return nodes


def _model_text(model: Model, family: str) -> str:
    level, kind, version = model.take("level", 1), model.kind, model.version
    if kind == "lpnp":  # a lateral transistor has its substrate at the base
        kind, model.values["subs"] = "pnp", -1.0
    if family == "m" and level == _PSPICE_BSIM3:
        level, version = _BSIM3, version or _BSIM3_VERSION
    flags = ["pchan"] if family == "vdmos" and model.take("pchan", 0) else []
    kept = model.values
    if known := KNOWN.get((family, int(level))):
        kept = {key: value for key, value in kept.items() if key in known or key == "tnom"}
        neutral, others = NEUTRAL.get(family, {}), model.values.keys() - kept.keys() - IDLE.get(family, set())
        model.values = {
            key: value for key, value in model.values.items() if key in others and value != neutral.get(key)
        }
        model.finish()
    for key in kept:
        if not (key.isascii() and key.isidentifier()) or "file" in key:
            raise model.card.error(f"{key!r} may not stand in a model")
    with model.card.blamed():
        first = [setting("level", level)] * (level != 1) + [f"version={version}"] * bool(version and not known)
        return f"{kind}({' '.join([*flags, *first, *(setting(key, value) for key, value in kept.items())])})"
