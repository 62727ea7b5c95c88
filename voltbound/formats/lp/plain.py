"""Parse a long section of an LP file at once, which is many times quicker than token by token.

Each function returns None unless the whole section is linear and plainly written. The reader then takes its tokens,
and reports any error.
"""

import re
from itertools import compress
from typing import NamedTuple

import numpy as np

from voltbound.numerics.arrays import Floats, Indices
from voltbound.parsing.words import PLAIN_NUMBER, plain_numbers

_LIMIT = rf"[+-]?{PLAIN_NUMBER}|[+-](?i:inf(?:inity)?)"
_NAME = r"(?!(?i:inf|infinity|nan|free)\b)[A-Za-z_][\w.#]*+(?:\([\w.,]++\)|\[[\w.,]++\])?+"
# A label, a term, and then the right side if the term ends a row. Blanks part a number from what follows it.
_TERM = re.compile(
    rf"\s*+(?:({_NAME}):\s++)?+([+-]?+)\s*+(?:({PLAIN_NUMBER})\s++)?+({_NAME})"
    rf"(?:\s*+([<>]?=)\s*+([+-]?{PLAIN_NUMBER}) *+\n)?+|(.)",
    re.ASCII | re.DOTALL,
)
_BOUND = re.compile(
    rf" *+(?:({_LIMIT}) *+<= *+)?+({_NAME})(?: *+([<>]?=) *+({_LIMIT})| ++([Ff]ree))?+ *+\n|(.)",
    re.ASCII | re.DOTALL,
)


class Sums(NamedTuple):
    """The objective or the rows. The objective has no limits."""

    labels: list[str | None]
    limits: list[tuple[float, float]]
    rows: Indices  # of each term
    names: list[str]
    values: Floats


class Bounds(NamedTuple):
    """A variable for each line, and the bounds that the line gives it."""

    names: list[str]
    lower: list[float | None]
    upper: list[float | None]


def _columns(pattern: re.Pattern[str], text: str) -> list[list[str]] | None:
    """Each group's matches, or None if the last group had to catch anything. An unmatched group gives None."""
    parts, step = pattern.split(text), pattern.groups + 1
    return None if any(parts[step - 1 :: step]) else [parts[k::step] for k in range(1, step - 1)]


def parse_sums(text: str, are_rows: bool) -> Sums | None:
    if not (columns := _columns(_TERM, text if are_rows else text.rstrip())):
        return None
    labels, signs, numbers, names, comparisons, sides = columns
    ends, signed, labelled = (np.fromiter(map(bool, column), bool, len(names)) for column in (sides, signs, labels))
    begins = np.append(True, ends[:-1])
    if not (ends[-1] if are_rows else not ends.any()) or not (begins | (signed & ~labelled)).all():
        return None
    values = plain_numbers([number or "1" for number in numbers])
    right = plain_numbers(list(filter(None, sides)))
    labels = list(compress(labels, begins.tolist()))
    if values is None or right is None or len(set(filter(None, labels))) < labelled.sum():
        return None
    limits = [
        (-np.inf if comparison == "<=" else side, np.inf if comparison == ">=" else side)
        for comparison, side in zip(filter(None, comparisons), right, strict=True)
    ]
    negative = np.fromiter(map("-".__eq__, signs), bool, len(names))
    return Sums([*labels], limits, np.cumsum(begins) - 1, names, np.where(negative, -1.0, 1.0) * values)


def parse_bounds(text: str) -> Bounds | None:
    if not (columns := _columns(_BOUND, text)):
        return None
    bounds = Bounds(columns[1], [], [])
    for left, _, comparison, right, free in zip(*columns, strict=True):
        if (free or comparison in ("=", ">=")) if left else not (free or comparison):
            return None
        lower = "-inf" if free else right if comparison in ("=", ">=") else left
        upper = "inf" if free else right if comparison != ">=" else None
        bounds.lower.append(float(lower) if lower else None)
        bounds.upper.append(float(upper) if upper else None)
    return bounds
