"""Load a file as text, and attach its path and a line number to errors and warnings."""

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from voltbound.digital.errors import InputError, ModelWarning, located
from voltbound.formats.decoding import decode, read_bytes

# Characters that are split into lines at a time, which bounds the memory for the list.
_BATCH = 2**16
# A program that writes one doubtful line writes thousands, and so many warnings would hide all others.
_NOTES_OF_A_KIND = 5


@dataclass
class Source:
    """A model file's text. Warnings wait in `notes` until the whole file has been read."""

    path: str
    text: str
    notes: list[str] = field(default_factory=list)
    _counts: Counter[str] = field(default_factory=Counter, init=False, repr=False)

    def error(self, cause: str, line: int | None) -> InputError:
        return InputError(cause, self.path, line)

    def note(self, text: str, line: int | None, kind: str | None = None) -> None:
        """Record a warning about a line. Of those with the same `kind`, a plural noun, only the first few are kept."""
        if kind:
            self._counts[kind] += 1
            if self._counts[kind] > _NOTES_OF_A_KIND + 1:
                return
            if self._counts[kind] > _NOTES_OF_A_KIND:
                text = f"there are more {kind} from here on, which are not listed"
        self.notes.append(located(text, self.path, line))

    def issue_warnings(self) -> None:
        for note in self.notes:
            warnings.warn(note, ModelWarning, stacklevel=3)


def load(path: Path) -> Source:
    """Read and decode a text file, and normalise its line ends and no-break spaces."""
    source = Source(str(path), "")
    try:
        text = decode(read_bytes(path), source.note)
    except InputError as error:
        raise source.error(error.cause, error.line) from None
    if "\0" in text:
        raise source.error("this is not a text file", text.count("\n", 0, text.index("\0")) + 1)
    source.text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
    if "\n" not in source.text.rstrip():  # among ordinary line ends, these are more likely strays within a line
        source.text = source.text.replace("\x85", "\n").replace("\u2028", "\n")
    if not source.text or source.text.isspace():
        raise source.error("the file is empty", 1)
    return source


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each line with its number, from 1. A list of all lines would take many times the memory of the text."""
    start = line = 0
    while start <= len(text):
        end = text.find("\n", start + _BATCH) % (len(text) + 1)
        batch = text[start:end].split("\n")
        yield from enumerate(batch, line + 1)
        start, line = end + 1, line + len(batch)
