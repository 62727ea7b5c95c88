"""Read a number strictly, and word the error for a name that does not exist."""

import difflib
import math
import re
from collections.abc import Iterable
from itertools import islice

from voltbound.digital.errors import InputError

_MOST_COMPARED = 200_000  # names; a longer search for the nearest would delay the error
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)


def number(text: str, finite: bool = True) -> float:
    """A number as Fortran or C writes it. Python's `float` alone would take `nan` and `1_0`."""
    if not _NUMBER.fullmatch(text):
        hint = " (use a decimal point)" if re.fullmatch(r"[+-]?\d*,\d+", text) else ""
        raise InputError(f"expected a number, found {shortened(text)!r}{hint}")
    value = float(text.lower().replace("d", "e"))
    if finite and math.isinf(value):
        raise InputError(f"expected a finite number, found {shortened(text)!r}")
    return value


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    spellings = {candidate.lower(): candidate for candidate in islice(known, _MOST_COMPARED)}
    near = difflib.get_close_matches(name.lower()[:200], spellings, n=1)
    return f"unknown {kind} {shortened(name)!r}" + (f"; did you mean {spellings[near[0]]!r}?" if near else "")


def shortened(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."
