"""Rewrite PSpice's own forms of elements as behavioural sources, which every build of ngspice takes as they are."""

import re
from collections.abc import Mapping
from itertools import chain, combinations_with_replacement, count
from typing import NamedTuple

from voltbound.formats.spice.cards import Card

# PSpice's functions that ngspice lacks, or gives another meaning.
FUNCTIONS = {
    "limit": "(x,a,b) {max(min(x,max(a,b)),min(a,b))}",
    "if": "(c,a,b) {ternary_fcn(c,a,b)}",
    "pwr": "(x,a) {pow(abs(x),a)}",
    "pwrs": "(x,a) {sgn(x)*pow(abs(x),a)}",
    "stp": "(x) {u(x)}",
    "arctan": "(x) {atan(x)}",
}
PASSIVE_MODELS = {"res": "r", "cap": "c", "ind": "l"}  # each with the parameter that multiplies the value
SWITCH_MODELS = {"vswitch": ("von", "voff", "1"), "iswitch": ("ion", "ioff", "1e-3")}  # with the default of the first
_TOKEN = re.compile(r"\{[^{}]*\}|[^\s(),={}]+")
_CALL = re.compile(rf"\b({'|'.join(FUNCTIONS)})\s*\(")
_MOST_TERMS = 1000  # of a polynomial


class DeviceModel(NamedTuple):
    """A `.model` card."""

    kind: str
    parameters: dict[str, str]


def tokens(text: str) -> list[str]:
    """The words and braced formulas of a card."""
    return _TOKEN.findall(text)


def device_model(text: str) -> DeviceModel:
    words = re.sub(r"\s(dev|lot)\S*\s*=?\s*\S+%?", "", text)  # tolerances for Monte Carlo runs
    return DeviceModel(tokens(words)[2], dict(re.findall(r"(\w+)\s*=\s*(\{[^{}]*\}|[^\s(),]+)", words)))


def with_plain_functions(text: str) -> str:
    text = re.sub(r"(?<![&|])([&|])(?![&|])", r"\1\1", _CALL.sub(r"vb_\1(", text)) if "{" in text else text
    return re.sub(r"\btemp\b(?!\s*=)", "temper", text) if "{" in text else text


def plain_element(card: Card, models: Mapping[str, DeviceModel]) -> str:
    """The element of a card in lower case, as ngspice reads it by default."""
    text = with_plain_functions(card.text.lower())
    words, letter = tokens(text), text[0]
    if letter in "eg" and (form := set(words[3:4]) & {"laplace", "freq", "chebyshev"}):
        raise card.error(
            f"the source {words[0]!r} is given as {form.pop().upper()}, which ngspice cannot follow in time"
        )
    try:
        if letter in "rcl" and (model := models.get(words[3])) and model.kind in PASSIVE_MODELS:
            factor = _formula(model.parameters.get(PASSIVE_MODELS[model.kind], "1"))
            return f"{' '.join(words[:3])} {words[4] if factor == '(1)' else f'{{{factor}*{_formula(words[4])}}}'}"
        if letter in "sw" and (model := models.get(words[5 if letter == "s" else 4])) and model.kind in SWITCH_MODELS:
            return _switch(words, model)
        if letter in "efgh":
            return _controlled_source(text, words)
    except (IndexError, ValueError):
        raise card.error(f"the element {words[0]!r} is incomplete") from None
    return text


def _formula(word: str) -> str:
    return f"({word.strip('{}')})"


def _controlled_source(text: str, words: list[str]) -> str:
    name, plus, minus, form = words[:4]
    if form == "poly":
        value = _polynomial(name[0] in "eg", int(words[4]), words[5:])
    elif form == "value":
        value = text[text.index("value", len(name)) + 5 :].lstrip(" =").replace("{", "(").replace("}", ")")
    elif form == "table":
        xs, ys = ([word.strip("{}") for word in words[first::2]] for first in (5, 6))
        pairs = ",".join(chain.from_iterable(zip(xs, ys, strict=True)))
        value = f"pwl(max(min({_formula(words[4])},{xs[-1]}),{xs[0]}),{pairs})"
    else:
        return " ".join(words)  # without the brackets around its controlling nodes
    if name[0] in "eh":  # others may measure the current through it by its own name
        return (
            f"b{name} vb_{name} 0 v={{{value}}}\n"
            + f"e{name[1:] if name[0] == 'e' else name} {plus} {minus} vb_{name} 0 1"
        )
    return f"b{name} {plus} {minus} i={{{value}}}"


def _polynomial(of_voltages: bool, size: int, words: list[str]) -> str:
    used = size * (1 + of_voltages)
    controls = [f"v({words[2 * k]},{words[2 * k + 1]})" if of_voltages else f"i({words[k]})" for k in range(size)]
    coefficients = words[used : used + _MOST_TERMS]
    if not (controls and coefficients):
        raise ValueError
    if size == len(coefficients) == 1:  # a lone coefficient is a gain
        coefficients = ["0", *coefficients]
    products = chain.from_iterable(combinations_with_replacement(controls, degree) for degree in count())
    terms = zip(coefficients, products, strict=False)
    return "+".join("*".join([_formula(factor), *product]) for factor, product in terms)


def _switch(words: list[str], model: DeviceModel) -> str:
    """PSpice's switch moves its resistance smoothly, on a log scale, between two values of its control."""
    name, plus, minus = words[:3]
    control, (on, off, default) = (
        f"v({words[3]},{words[4]})" if name[0] == "s" else f"i({words[3]})",
        SWITCH_MODELS[model.kind],
    )
    given = {"ron": "1", "roff": "1e6", on: default, off: "0"} | model.parameters
    closed, opened, high, low = (_formula(given[key]) for key in ("ron", "roff", on, off))
    share = f"max(min(({control}-{low})/({high}-{low}),1),0)"
    siemens = f"exp(ln({opened}/{closed})*{share}*{share}*(3-2*{share}))/{opened}"
    return f"b{name} {plus} {minus} i={{v({plus},{minus})*{siemens}}}"
