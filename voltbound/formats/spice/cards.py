"""Split a SPICE library and the files that it includes into cards, without comments and commands."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from voltbound.digital.errors import InputError
from voltbound.formats.source import Source, load

_MOST_FILES, _DEEPEST = 200, 20  # that one library may include, and their nesting
_INCLUDE = re.compile(r"""\.(inc|incl|include|lib)\s+(?:"([^"]*)"|'([^']*)'|(\S+))(?:\s+(\S+))?\s*$""", re.IGNORECASE)
_COMMENT = re.compile(r";.*|(?:^|\s)(?:\$(?:\s.*|$)|//.*)")


class Card(NamedTuple):
    """One statement, with its continuation lines joined, and where it begins."""

    text: str
    source: Source
    line: int

    @property
    def first(self) -> str:
        return self.text.split()[0].lower()

    def error(self, cause: str) -> InputError:
        return self.source.error(cause, self.line)


class Library:
    """The `cards` of a file, with those of its includes in their places. `sources` are the files that were read."""

    def __init__(self, path: Path) -> None:
        self.sources: list[Source] = []
        self.cards = list(self._read(path, None, ()))

    def _read(self, path: Path, section: str | None, callers: tuple[tuple[str, str | None], ...]) -> Iterator[Card]:
        """A file's cards, or only those between `.lib section` and `.endl`."""
        self.sources.append(source := load(path))
        callers, inside = (*callers, (os.path.realpath(path), section)), None
        for card in _cards(source):
            named = _INCLUDE.match(card.text)
            name = named and (named[2] or named[3] or named[4] or "")
            is_library = bool(named and named[1].lower() == "lib")
            if card.first == ".endl":
                inside = None
            elif named and name and is_library and not named[5] and not re.search(r"[./\\]", name):
                inside = name.lower()
            elif section and inside != section:
                continue
            elif named and name:
                wanted, included = named[5].lower() if is_library and named[5] else None, _beside(path, name)
                if (os.path.realpath(included), wanted) in callers:
                    raise card.error(f"{name!r} includes itself")
                if len(self.sources) >= _MOST_FILES or len(callers) >= _DEEPEST:
                    raise card.error("too many files are included")
                if not is_file(included):
                    raise card.error(f"the included file {name!r} does not exist")
                yield from self._read(included, wanted, callers)
            else:
                yield card


def is_file(path: Path) -> bool:
    """Whether this is an ordinary file. A name that the system refuses is none."""
    return os.path.isfile(path)  # noqa: PTH113


def _beside(path: Path, name: str) -> Path:
    """The file that a library names. One written on Windows may differ in its slashes and its case."""
    wanted = path.parent / name.replace("\\", "/")
    with suppress(OSError, ValueError):
        if not is_file(wanted):
            return min(found for found in wanted.parent.iterdir() if found.name.lower() == wanted.name.lower())
    return wanted


def _cards(source: Source) -> list[Card]:
    cards: list[tuple[list[str], int]] = []
    in_control = False
    for number, line in enumerate(source.text.split("\n"), 1):
        line = line.strip()
        word = line.lower()
        if line.startswith("*#") or (word.startswith(".control") and not in_control):
            source.note("the commands here are ignored, since a model is only data", number, "commands")
        if in_control or word.startswith(".control"):
            in_control = not word.startswith(".endc")
        elif not line.startswith("*") and (line := _COMMENT.sub("", line).strip()):
            if line.startswith("+") and cards:
                cards[-1][0].append(line[1:])
            else:
                cards.append(([line], number))
    return [Card(" ".join(" ".join(parts).split()), source, number) for parts, number in cards]
