"""Parse a long run of plain lines at once, which is many times quicker than line by line.

Each function returns None if any line is unusual or wrong. The reader then takes them singly, and reports the cause.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from voltbound.numerics.arrays import Floats, Indices
from voltbound.parsing.words import plain_numbers

_LONGEST = 2**16  # characters, so that the words of a run fit the processor's cache
_LINE_END = "\x01"  # a word that stands for one
_MARGIN = re.compile(r"\n[^ \t]")  # a heading, a comment, or a blank line
_ROWS = re.compile(r"(?:[ \t]++[ELG][ \t]++\S++[ \t]*+\n)++")
_BOUNDS = re.compile(r"(?:[ \t]++(?:UP|LO|FX)(?:[ \t]++\S++){3}[ \t]*+\n)++")


class Pairs(NamedTuple):
    """Lines of a name and one or two pairs of a row and a value. No name comes twice, nor a row under one name."""

    names: list[str]
    lines: list[int]  # where each name begins, counted from 0
    owners: Indices  # of each pair, as a place in `names`
    row_names: list[str]
    rows: Indices
    values: Floats


def end_of_run(text: str, start: int) -> int:
    """Where the indented lines from `start` on end, before any marker. It is `start` if there are none."""
    stop = found.start() + 1 if (found := _MARGIN.search(text, start - 1, start + _LONGEST)) else start + _LONGEST
    marker = text.find("'MARKER'", start, stop)
    return max(text.rfind("\n", start, stop if marker < 0 else marker) + 1, start)


def parse_rows(text: str) -> dict[str, str] | None:
    """The type of each constraint."""
    words = text.split()
    kinds = dict(zip(words[1::2], words[::2], strict=False))
    return kinds if 2 * len(kinds) == len(words) and _ROWS.fullmatch(text) else None


def parse_bounds(text: str, set_name: str) -> tuple[list[str], list[str], list[float]] | None:
    """The types, columns and values of finite bounds in this set."""
    words = text.split()
    values = plain_numbers(words[3::4]) if _BOUNDS.fullmatch(text) and set(words[1::4]) == {set_name} else None
    return None if values is None else (words[::4], words[2::4], values)


def parse_pairs(text: str, rows: Mapping[str, int]) -> Pairs | None:
    """`rows` gives each row a number of its own, of which only the objective's is negative."""
    if _LINE_END in text or ("'" in text and "'MARKER'" in text.upper()):
        return None
    words = np.array(text.replace("\n", f" {_LINE_END} ").split(), dtype=object)
    ends = np.flatnonzero(words == _LINE_END)
    starts = np.append(0, ends[:-1] + 1)
    if not ((long := ends - starts == 5) | (ends - starts == 3)).all():
        return None
    lines = np.arange(len(ends)).repeat(1 + long)
    places = starts[lines] + np.where(np.diff(lines, prepend=-1), 1, 3)
    row_names, heads = words[places].tolist(), words[starts]
    try:
        numbers = np.array(list(map(rows.__getitem__, row_names)), dtype=np.int64)
    except KeyError:
        return None
    opens = np.append(True, heads[1:] != heads[:-1])
    names, owners = heads[opens].tolist(), (np.cumsum(opens) - 1)[lines]
    values, cells = plain_numbers(words[places + 1].tolist()), np.sort(owners * (len(rows) + 1) + numbers)
    if values is None or len(set(names)) < len(names) or not np.diff(cells).all():
        return None
    return Pairs(names, np.flatnonzero(opens).tolist(), owners, row_names, numbers, np.array(values))
