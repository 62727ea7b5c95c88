"""Translate independent, controlled and behavioural sources."""

import re
from collections.abc import Sequence
from functools import reduce
from itertools import chain, combinations_with_replacement, count
from operator import mul

from voltbound.digital.errors import InputError
from voltbound.formats.spice.algebra import Formula, Value, call, chosen, interpolated, related, spelt
from voltbound.formats.spice.circuit import GROUND, across, setting
from voltbound.formats.spice.fields import Fields, first_value, number, words
from voltbound.formats.spice.instance import Instance, constant
from voltbound.formats.spice.passives import drift_of, with_parasitics
from voltbound.parsing.words import shortened

# The most arguments of each waveform on which PSpice, LTspice and ngspice agree.
_WAVEFORMS = {"pulse": 7, "sin": 6, "exp": 6, "sffm": 5, "am": 5, "trnoise": 7, "trrandom": 5, "pwl": 100_000}
_MOST_TERMS = 1000
_CHORD_STEPS = 1e12  # into which the range of a table is divided, so that rounding to one changes no reading
_SMALL_SIGNAL = ("ac", "distof1", "distof2")  # these have no effect in time
_OUTPUT = r"^([efgh][^\s(]*+[ (]+[^\s(),]++[ ,]+[^\s(),]++[ ),]+)"  # the name and the two nodes of a controlled source
_IN_FREQUENCY = re.compile(r" (laplace|freq|chebyshev) ?[={(]")


def element_fields(text: str) -> Fields:
    """The fields of any element. The sources that have a syntax of their own are first given the usual one."""
    if text[0] in "befgh" and (found := _IN_FREQUENCY.search(text.partition("{")[0] + "{")):
        name = shortened(text.partition(" ")[0])
        raise InputError(f"the source {name!r} is given as {found[1].upper()}, which ngspice cannot follow in time")
    if text[0] in "rcl":  # PSpice needs no equals sign
        text = re.sub(r"^((?:\S+ ){4,}?tc) (?=[-+\d.{])", r"\1=", text)
    if text[0] in "vi":
        text = re.sub(r"(?<= )(dc|ac|pulse|sine?|exp|sffm|pwl) ?=", r"\1 ", text)
    text = re.sub(_OUTPUT + r"value ?(?=[{'(]|\w+\()", r"\1value=", text)
    if found := re.match(_OUTPUT + r"table(?: ?= ?| ?(?=[{'(])| (?=\w+\())", text):
        text = f"{found[1]} lookup={text[found.end() :]}"
    return Fields(re.sub(r"^([eg](?:\S+ ){5})(?:table|tbl) ?\(", r"\1table=(", text))


def independent(fields: Fields, instance: Instance) -> None:
    letter, nodes = fields.name[0], instance.terminals(fields)
    factor = drift_of(fields, instance).factor * (instance.keyword(fields, "m", 1) if letter == "i" else 1)
    ends, groups = with_parasitics(fields, instance, nodes), _groups(fields)
    level = factor * instance.value(groups["dc"][0]) if groups.get("dc") else 0.0
    if shape := next((name for name in groups if name in _WAVEFORMS), None):
        if factor != 1:
            raise InputError("a waveform takes no multiplier and no temperature coefficient")
        bias = ["dc", constant(level, groups["dc"][0])] if groups.get("dc") else list[float | str]()
        instance.add(letter, ends, *bias, *_waveform(shape, groups[shape], fields, instance), own=True)
    elif not isinstance(level, Formula):
        instance.add(letter, ends, level, own=True)
    elif letter == "i":
        instance.drive("i", ends, level)
    else:  # a source of 0 V keeps the name, by which others read the current
        instance.add("v", (ends[0], inner := instance.inner_node()), 0.0, own=True)
        instance.drive("v", (inner, ends[1]), level)


def _groups(fields: Fields) -> dict[str, list[str]]:
    """Take the words after each of DC, AC and a waveform's name. Those that are too many are left."""
    most = {"dc": 1} | dict.fromkeys(_SMALL_SIGNAL, 2) | _WAVEFORMS
    groups: dict[str, list[str]] = {"dc": []}
    kind = "dc"
    for word in fields.take(len(fields.words)):
        if (name := "sin" if word == "sine" else word) in most:
            if groups.get(kind := name) or (name in _WAVEFORMS and groups.keys() & _WAVEFORMS):
                raise InputError(f"{word.upper()} gives the source a second value")
            groups[kind] = []
        elif len(groups[kind]) < most[kind] and not (kind in _SMALL_SIGNAL and word[0].isalpha()):
            groups[kind].append(word)
        else:
            fields.words.append(word)
    return groups


def _waveform(shape: str, arguments: list[str], fields: Fields, instance: Instance) -> list[str]:
    extras = [setting(key, instance.number(text)) for key in ("r", "td") if (text := fields.keyword(key))]
    values = [instance.number(word) for word in arguments]
    fields.finish()
    if len(values) < 2 or (shape == "pwl" and len(values) % 2):
        raise fields.incomplete()
    if shape == "pwl":
        for k in range(2, len(values), 2):
            values[k] += values[k - 2] * arguments[k].startswith("+")  # LTspice's time since the point before
    return [f"{shape}({' '.join(map(spelt, values))})", *extras]


def behavioural(fields: Fields, instance: Instance) -> None:
    nodes = instance.terminals(fields)
    factor, copies = drift_of(fields, instance).factor, instance.keyword(fields, "m", 1)
    for key in ("tripdv", "tripdt"):  # they only steer LTspice's time step
        fields.keyword(key)
    ends = with_parasitics(fields, instance, nodes, copies)
    if text := fields.keyword("v"):
        instance.drive("v", ends, factor * instance.value(text))
    elif text := fields.keyword("i"):
        instance.drive("i", ends, copies * factor * instance.value(text))
    elif text := fields.keyword("r"):
        instance.drive("i", ends, copies * across(*ends) / (factor * instance.value(text)))
    else:
        fields.finish()
        raise fields.incomplete()


def controlled(fields: Fields, instance: Instance) -> None:
    letter, nodes = fields.name[0], instance.terminals(fields)
    quantity = "v" if letter in "eh" else "i"
    factor = drift_of(fields, instance).factor * (instance.keyword(fields, "m", 1) if quantity == "i" else 1)
    ends = with_parasitics(fields, instance, nodes)
    if fields.words[:1] in (["vcvs"], ["vccs"], ["ccvs"], ["cccs"]):  # HSPICE names the kind again
        fields.take(1)
    if text := fields.keyword("value", "vol" if quantity == "v" else "cur"):
        instance.drive(quantity, ends, factor * instance.value(text))
    elif text := fields.keyword("lookup"):
        instance.drive(quantity, ends, factor * _lookup(text, instance, ends if quantity == "i" else ()))
    elif fields.words[:1] == ["poly"]:
        instance.drive(quantity, ends, factor * _polynomial(fields, instance))
    elif text := fields.keyword("table", "tbl"):
        points = [instance.value(word) for word in words(text)]
        curve = _table(_signal(_control(fields, instance)), points, ends if quantity == "i" else ())
        instance.drive(quantity, ends, factor * curve)
    else:
        if fields.keywords:
            fields.finish()
        control, gain = _control(fields, instance), factor * instance.value(fields.take(1)[0])
        if isinstance(gain, Formula):
            instance.drive(quantity, ends, gain * _signal(control))
        else:
            instance.add(letter, [*ends, *control], gain, own=True)


def _control(fields: Fields, instance: Instance) -> list[str]:
    """Take the two nodes of a controlling voltage, or the source that carries a controlling current."""
    return instance.terminals(fields) if fields.name[0] in "eg" else [instance.meter(fields.take(1)[0])]


def _signal(control: list[str]) -> Value:
    return across(*control) if len(control) == 2 else Formula(f"i({control[0]})")


def _lookup(text: str, instance: Instance, driven: Sequence[str]) -> Value:
    """PSpice's TABLE {input} = (x1, y1) (x2, y2), or all of it within brackets like the function."""
    if text.startswith("(") and first_value(text) == (text, []) and "," in text:
        return instance.value(f"table{text}")
    if text.startswith(("{", "'")):
        formula, *points = words(text)
    else:
        formula, points = first_value(text.replace(")=", ") "))
    return _table(instance.value(formula), [instance.value(word) for word in points], driven)


def _table(x: Value, points: Sequence[Value], driven: Sequence[str]) -> Value:
    """A table. One that draws current from a node that it senses, as Microchip's ideal diodes do, needs a slope.

    Such a diode turns on steeply and is level beyond its last point. There Newton's method finds no slope, and leaps
    from one end to the other however short the step. So it is shown the slope of the chord, by a factor that is 1 but
    for rounding: ngspice takes the derivative of `floor` to be 0.
    """
    curve, sensed = interpolated(x, points), re.fullmatch(r"v\(([^(),]+)(?:,([^(),]+))?\)", spelt(x))
    numbers = [point for point in points if not isinstance(point, Formula)]
    pairs = list(zip(numbers[::2], numbers[1::2], strict=True)) if len(numbers) == len(points) else []
    if not (sensed and {*sensed.groups()} & ({*driven} - {GROUND}) and (0, 0) in pairs and len(pairs) > 2):
        return curve
    for (end, current), (before, less), side in ((pairs[0], pairs[1], "<"), (pairs[-1], pairs[-2], ">")):
        if end and before and abs(current / end) > abs(less / before):
            fine = x * (_CHORD_STEPS / abs(end))
            curve *= chosen(related(x, side, end), fine / call("floor", fine), 1.0)
    return curve


def _polynomial(fields: Fields, instance: Instance) -> Value:
    size = number(fields.take(2)[1])
    if not size or size % 1 or not 0 < size <= len(fields.words):
        raise fields.incomplete()
    signals = [_signal(_control(fields, instance)) for _ in range(int(size))]
    coefficients = [instance.value(word) for word in fields.take(max(len(fields.words), 1))]
    if len(coefficients) > _MOST_TERMS:
        raise InputError(f"a polynomial may have up to {_MOST_TERMS} coefficients")
    if size == len(coefficients) == 1:  # a lone coefficient is a gain
        coefficients.insert(0, 0.0)
    products = chain.from_iterable(combinations_with_replacement(signals, degree) for degree in count())
    total: Value = 0.0
    for coefficient, product in zip(coefficients, products, strict=False):
        total += reduce(mul, product, coefficient)
    return total
