"""The text that stands for a part in the code of a study, so that a stored study resumes.

The first release that read parts hashed its own translation. So a part that it read rightly is spelt here as it was
then, and this spelling must never change. It is only hashed, and never simulated. Any other part is known by its cards.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, combinations_with_replacement, count

from voltbound.formats.spice.cards import Card
from voltbound.formats.spice.scopes import Scope

_FUNCTIONS = {
    "limit": "(x,a,b) {max(min(x,max(a,b)),min(a,b))}",
    "if": "(c,a,b) {ternary_fcn(c,a,b)}",
    "pwr": "(x,a) {pow(abs(x),a)}",
    "pwrs": "(x,a) {sgn(x)*pow(abs(x),a)}",
    "stp": "(x) {u(x)}",
    "arctan": "(x) {atan(x)}",
}
_PASSIVES = {"res": "r", "cap": "c", "ind": "l"}
_SWITCHES = {"vswitch": ("von", "voff", "1"), "iswitch": ("ion", "ioff", "1e-3")}
_tokens = re.compile(r"\{[^{}]*\}|[^\s(),={}]+").findall
_PARAMETERS = re.compile(r"\s(?:params\s*:|\w+\s*=)")
# Forms that it misread. Rows that were stored for them are of another circuit, and must not be resumed.
_MISREAD = re.compile(
    r"^\.subckt .* gnd\b|^[rcl]\S* \S+ \S+ \d+(?:meg|[rkmunp])\d+$|^b[^{]*\blimit ?\("
    r"|^\.model \S+ (?:[vi]switch.*\b[vi][th] ?=|c?sw.*\b[vi]h ?= ?-|d\b.*\b(?:ron|roff|vfwd|vrev) ?=|.*\bpchan\b"
    r"|(?:cap|ind).*\b(?:vc|il)[12] ?= ?[0.]*[1-9{-]|(?!res|cap|ind|[vi]switch).*\bt_\w+ ?=)"
)
_DRIFT = re.compile(r"\btc[12e]? ?= ?(?:[0.]+,)?[0.]*[1-9{-]")


def identity(name: str, top: Scope, used: Sequence[Card], roles: Sequence[str]) -> str:
    """`used` are the cards that the part is made from, and `roles` what its pins are, if not the usual."""
    if not (roles or any(_MISREAD.search(card.text) for card in used)):
        with suppress(LookupError, ValueError, RecursionError):
            speller = _Speller(top)
            if is_subcircuit := name in top.subcircuits:
                speller.subcircuit(top.subcircuits[name])
                own = list(speller.written.values())
            else:
                own = [".model vb_junction " + speller.model_line(top.models[name]).split(None, 2)[2]]
            if speller.seen.issuperset(used if is_subcircuit else (c for c in used if c.text.startswith(".model"))):
                definitions = tuple(text.replace("µ", "u").replace("μ", "u") for text in (*speller.shared, *own))
                return f"PartModel(name={name!r}, is_subcircuit={is_subcircuit}, definitions={definitions!r})"
    return ascii((name, list(roles), [card.text for card in used]))


class _Speller:
    def __init__(self, top: Scope) -> None:
        cards = [card for card in top.cards if card.first in (".param", ".func")]
        self.shared = [f".func vb_{name}{rule}" for name, rule in _FUNCTIONS.items()]
        self.shared += [_plain(card.text) for card in cards]
        self.seen = set(cards)
        self.written: dict[Scope, str] = {}
        self._names: dict[Scope, str] = {}

    def subcircuit(self, scope: Scope) -> str:
        if scope in self._names or not scope.head:
            return self._names[scope]
        _, own, rest = scope.head.text.split(None, 2)
        name = f"{next(iter(self._names.values()))}_part{len(self._names)}" if self._names else own
        self._names[scope] = name
        models = {key: card for outer in reversed(scope.chain) for key, card in outer.models.items()}
        lines, used = [f".subckt {name} {rest}"], dict[str, Card]()
        for card in scope.cards:
            if card.first in (".param", ".func"):
                lines.append(_plain(card.text))
            elif card.first.startswith("."):
                continue
            elif card.first[0] == "x":
                *words, called = _tokens(head := _PARAMETERS.split(card.text)[0])
                inner = [outer.subcircuits[called] for outer in scope.chain if called in outer.subcircuits]
                lines.append(f"{' '.join(words)} {self.subcircuit(inner[0])}{_plain(card.text[len(head) :])}")
            else:
                named = {word: models[word] for word in _tokens(card.text)[3:] if word in models}
                used |= named
                lines.append(self._element(_plain(card.text), named))
            self.seen.add(card)
        self.seen.add(scope.head)
        kept = (card for card in used.values() if _model(card)[0] not in (*_PASSIVES, *_SWITCHES))
        self.written[scope] = "\n".join([*lines, *map(self.model_line, kept), ".ends"])
        return name

    def model_line(self, card: Card) -> str:
        self.seen.add(card)
        kind, given = _model(card)
        if re.search(r"[ (][a-z]\w* [-\d.{]", re.sub(r"\s(dev|lot).*", "", card.text.split(None, 2)[2])):
            raise ValueError  # it dropped a parameter that has no equals sign
        kept = (key for key in given if not re.fullmatch(r"t_\w+|mfg|type|iave|vpk", key))
        return f".model {_tokens(card.text)[1]} {kind}({' '.join(f'{key}={_plain(given[key])}' for key in kept)})"

    def _element(self, text: str, models: dict[str, Card]) -> str:
        words, letter = _tokens(text), text[0]
        if letter in "efgh":
            return _controlled_source(text, words)
        if letter not in "rclsw" or not (card := models.get(words[{"s": 5, "w": 4}.get(letter, 3)])):
            return text
        kind, given = _model(card)
        self.seen.add(card)
        if kind in _SWITCHES:
            return _switch(words, kind, given)
        if kind not in _PASSIVES:
            return text
        is_warmed = re.search(r"\bt_\w+ ?=", card.text) and _DRIFT.search(f"{text} {card.text}")
        if is_warmed or any(word[0].isalpha() and not word.startswith("tc") for word in words[5:]):
            raise ValueError  # it dropped these
        factor = _formula(given.get(_PASSIVES[kind], "1"))
        return f"{' '.join(words[:3])} {words[4] if factor == '(1)' else f'{{{factor}*{_formula(words[4])}}}'}"


def _model(card: Card) -> tuple[str, dict[str, str]]:
    text = re.sub(r"\s(dev|lot)\S*\s*=?\s*\S+%?", "", card.text)
    return _tokens(text)[2], dict(re.findall(r"(\w+)\s*=\s*(\{[^{}]*\}|[^\s(),]+)", text))


def _plain(text: str) -> str:
    if "{" not in text:
        return text
    text = re.sub(r"(?<![&|])([&|])(?![&|])", r"\1\1", re.sub(rf"\b({'|'.join(_FUNCTIONS)})\s*\(", r"vb_\1(", text))
    return re.sub(r"\btemp\b(?!\s*=)", "temper", text)


def _formula(word: str) -> str:
    return f"({word.strip('{}')})"


def _controlled_source(text: str, words: list[str]) -> str:
    name, plus, minus, form = words[:4]
    if form == "poly":
        size, of_voltages, rest = int(words[4]), name[0] in "eg", words[5:]
        controls = [f"v({rest[2 * k]},{rest[2 * k + 1]})" if of_voltages else f"i({rest[k]})" for k in range(size)]
        factors = rest[size * (1 + of_voltages) :]
        products = chain.from_iterable(combinations_with_replacement(controls, degree) for degree in count())
        terms = zip(["0"] * (size == len(factors) == 1) + factors, products, strict=False)
        value = "+".join("*".join([_formula(factor), *product]) for factor, product in terms)
    elif form == "value":
        value = text[text.index("value", len(name)) + 5 :].lstrip(" =").replace("{", "(").replace("}", ")")
    elif form == "table":
        xs, ys = ([word.strip("{}") for word in words[first::2]] for first in (5, 6))
        pairs = ",".join(chain.from_iterable(zip(xs, ys, strict=True)))
        value = f"pwl(max(min({_formula(words[4])},{xs[-1]}),{xs[0]}),{pairs})"
    else:
        return " ".join(words)
    if name[0] in "eh":
        return f"b{name} vb_{name} 0 v={{{value}}}\ne{name.removeprefix('e')} {plus} {minus} vb_{name} 0 1"
    return f"b{name} {plus} {minus} i={{{value}}}"


def _switch(words: list[str], kind: str, given: dict[str, str]) -> str:
    (name, plus, minus), (on, off, default) = words[:3], _SWITCHES[kind]
    control = f"v({words[3]},{words[4]})" if name[0] == "s" else f"i({words[3]})"
    given = {"ron": "1", "roff": "1e6", on: default, off: "0"} | given
    closed, opened, high, low = (_formula(given[key]) for key in ("ron", "roff", on, off))
    share = f"max(min(({control}-{low})/({high}-{low}),1),0)"
    siemens = f"exp(ln({opened}/{closed})*{share}*{share}*(3-2*{share}))/{opened}"
    return f"b{name} {plus} {minus} i={{v({plus},{minus})*{siemens}}}"
