"""The one place where a file becomes text, and the helpers that all readers share."""

import difflib
import math
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from digital.errors import InputError, ModelWarning, located
from voltbound.formats.decoding import decode, read_bytes

_BATCH, _MOST_COMPARED = 2**16, 200_000  # characters, and names
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)


@dataclass
class Source:
    """A model file's text. Warnings wait in `notes` until the whole file has been read."""

    path: str
    text: str
    notes: list[str] = field(default_factory=list)

    def error(self, cause: str, line: int | None) -> InputError:
        return InputError(cause, self.path, line)

    def note(self, text: str, line: int | None) -> None:
        self.notes.append(located(text, self.path, line))

    def issue_warnings(self) -> None:
        for note in self.notes:
            warnings.warn(note, ModelWarning, stacklevel=3)


def load(path: Path) -> Source:
    source = Source(str(path), "")
    try:
        text = decode(read_bytes(path), source.note)
    except InputError as error:
        raise source.error(error.cause, error.line) from None
    if "\0" in text:
        raise source.error("this is not a text file", text.count("\n", 0, text.index("\0")) + 1)
    source.text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
    if not source.text or source.text.isspace():
        raise source.error("the file is empty", 1)
    return source


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """One at a time, since a list of short lines takes many times the memory of their text."""
    start = line = 0
    while start <= len(text):
        end = text.find("\n", start + _BATCH) % (len(text) + 1)
        batch = text[start:end].split("\n")
        yield from enumerate(batch, line + 1)
        start, line = end + 1, line + len(batch)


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
