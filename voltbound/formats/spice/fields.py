"""Split the text of a card into words and `key=value` pairs, and read SPICE's numbers."""

import math
import re
from itertools import accumulate

from voltbound.digital.errors import InputError
from voltbound.parsing.words import shortened

_POWERS = {"t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_MIL = 25.4e-6
_PREFIX, _UNIT = "meg|[tgkmuµμnpf]", "[a-zω]*"
_NUMBER = re.compile(rf"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[ed]([+-]?\d{{1,4}}))?(mil|{_PREFIX})?{_UNIT}", re.ASCII)
_INNER_PREFIX = re.compile(rf"([+-]?\d++)({_PREFIX}|r)(\d++){_UNIT}", re.ASCII)  # 1k9 and 4r7, as on a schematic
_WORD = re.compile(r"(?:\{\0*\}(?!\{)|[^\s(),={}])++(?:\{\0*\})?|\{\0*\}")
_KEY = re.compile(r"(?<![\w.])([a-z_]\w*+)\s*=(?!=)")


def number(word: str) -> float | None:
    """The value of a word such as 4.7uF or 1k9, or None if it is not a number."""
    if found := _NUMBER.fullmatch(word):
        value = float(f"{found[1]}e{int(found[2] or 0) + _POWERS.get(found[3], 0)}")
        value *= _MIL if found[3] == "mil" else 1
    elif found := _INNER_PREFIX.fullmatch(word):
        value = float(f"{found[1]}.{found[3]}e{_POWERS.get(found[2], 0)}")
    else:
        return None
    if math.isinf(value):
        raise InputError(f"{shortened(word)!r} is too large")
    return value


def words(text: str) -> list[str]:
    """The words and braced formulas of a text. Brackets and commas only separate them, as in every SPICE."""
    return [text[found.start() : found.end()] for found in _WORD.finditer(_masked(text))]


def pairs(text: str) -> tuple[str, list[tuple[str, str]]]:
    """The text before the first `key=`, and each key with all the text up to the next one."""
    keys = list(_KEY.finditer(_masked(text)))
    starts = [*(key.start() for key in keys), len(text)]
    values = (text[key.end() : end].strip(" ,") for key, end in zip(keys, starts[1:], strict=True))
    return text[: starts[0]], [(key[1], value) for key, value in zip(keys, values, strict=True)]


def first_value(text: str) -> tuple[str, list[str]]:
    """The value at the start of a text, with any brackets of its own, and the words after it."""
    masked = re.sub(r"^([\d.]+)\(", r"\1 ", _masked(text))  # as in LEVEL=2(...)
    depths = accumulate((letter == "(") - (letter == ")") for letter in masked)
    ends = (k for k, depth in enumerate(depths) if depth < 0 or (depth == 0 and masked[k] in " ,"))
    end = next(ends, len(text))
    return text[:end], words(text[end:])


def _masked(text: str) -> str:
    """The text with each formula in braces or quotes blanked out, so that a search does not look inside one."""
    text = re.sub(r"""(?<![\w'])(['"]).*?\1""", lambda found: "{" + "\0" * (len(found[0]) - 2) + "}", text)
    if "{" not in text and "}" not in text:
        return text
    letters, depth = [], 0
    for letter in text:
        depth -= letter == "}"
        if depth < 0:
            raise InputError("a } here has no {")
        letters.append("\0" if depth else letter)
        depth += letter == "{"
    if depth:
        raise InputError("a { here has no }")
    return "".join(letters)


class Fields:
    """An element's name, words and keywords. Its translator takes what it knows, and `finish` refuses the rest."""

    _FORMULAS = ("v", "i", "r", "c", "l", "q", "flux", "value", "vol", "cur")  # their values may hold spaces
    _LISTS = ("tc", "ic", "table", "tbl", "lookup")

    def __init__(self, text: str) -> None:
        # Noise is not simulated, and the other flag only steers LTspice's iterations.
        head, given = pairs(re.sub(r" (?:noiseless|nojacob)(?= |$)", "", text))
        self.name, *self.words = words(head) or [text]
        self.keywords: dict[str, str] = {}
        for key, value in given:
            if key in self.keywords:
                raise InputError(f"{key!r} is given twice")
            if key not in self._FORMULAS + self._LISTS or (key == "l" and text[0] != "l"):
                value, rest = first_value(value)
                self.words += rest
            self.keywords[key] = value

    def take(self, count: int) -> list[str]:
        if len(self.words) < count:
            raise self.incomplete()
        taken, self.words = self.words[:count], self.words[count:]
        return taken

    def flag(self, word: str) -> bool:
        present = word in self.words
        self.words = [other for other in self.words if other != word]
        return present

    def keyword(self, *spellings: str) -> str | None:
        return next((self.keywords.pop(key) for key in spellings if key in self.keywords), None)

    def incomplete(self) -> InputError:
        return InputError(f"the element {shortened(self.name)!r} is incomplete")

    def finish(self) -> None:
        for key in self.keywords:
            raise InputError(f"the parameter {shortened(key)!r} of {shortened(self.name)!r} is not supported")
        for word in self.words:
            raise InputError(f"{shortened(word)!r} is not understood in {shortened(self.name)!r}")
