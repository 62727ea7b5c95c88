"""Parse numbers strictly, find a name that is free, and compose the error message for an unknown one."""

import difflib
import math
import re
from collections.abc import Container, Iterable
from itertools import islice

from voltbound.digital.errors import InputError
from voltbound.digital.model.builder import NUMBER_TYPE

# The search for a similar name takes this many names and characters, since a longer one would delay the error.
_MAX_CANDIDATES = 200_000
_MAX_COMPARED_LENGTH = 200
# A message quotes at most this many characters, so that it stays readable.
_MAX_QUOTED_LENGTH = 60
KEPT_CHARACTERS = _MAX_QUOTED_LENGTH - len("...")
_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d+)(?:[eEdD][+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)
PLAIN_NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+"  # unsigned, and as `float` reads it


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def number(text: str, finite: bool = True) -> float:
    """Parse a number as Fortran or C writes it. Python's `float` alone would accept `nan` and `1_0`."""
    if not _NUMBER.fullmatch(text):
        hint = " (use a decimal point)" if re.fullmatch(r"[+-]?\d*,\d+", text) else ""
        raise InputError(f"expected a number, found {shortened(text)!r}{hint}")
    value = NUMBER_TYPE.get()(text.lower().replace("d", "e"))
    if finite and math.isinf(value):
        raise InputError(f"expected a finite number, found {shortened(text)!r}")
    return value


def plain_numbers(words: list[str]) -> list[float] | None:
    """Parse many finite numbers at once, or return None if any needs a closer look from `number`."""
    if NUMBER_TYPE.get() is not float:
        return None
    try:
        values, joined = list(map(float, words)), "".join(words)
    except ValueError:
        return None
    return values if joined.isascii() and "_" not in joined and math.isfinite(sum(values)) else None


def unused(name: str, taken: Container[str]) -> str:
    """The name, with as many underscores after it as make it new."""
    while name in taken:
        name += "_"
    return name


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Return the error message for an unknown name, with the most similar known name as a suggestion."""
    return f"unknown {kind} {shortened(name)!r}{suggestion(name, known)}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return the end of a message that offers the most similar known name, or nothing if none is similar."""
    spellings = {candidate.lower(): candidate for candidate in islice(known, _MAX_CANDIDATES)}
    near = difflib.get_close_matches(name.lower()[:_MAX_COMPARED_LENGTH], spellings, n=1)
    return f"; did you mean {spellings[near[0]]!r}?" if near else ""


def shortened(text: str) -> str:
    """Truncate text for quoting in a message."""
    return text if len(text) <= _MAX_QUOTED_LENGTH else text[:KEPT_CHARACTERS] + "..."
