"""Split a SPICE library and the files that it includes into cards, without comments and commands."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from voltbound.digital.errors import InputError
from voltbound.formats.decoding import read_bytes
from voltbound.formats.source import Source, load

_MOST_FILES, _DEEPEST = 200, 20  # that one library may include, and their nesting
_INCLUDE = re.compile(r"""\.(inc|incl|include|lib)\s+(?:"([^"]*)"|'([^']*)'|(\S+))(?:\s+(\S+))?\s*$""", re.IGNORECASE)
_COMMENT = re.compile(r";.*|(?:^|\s)(?:\$(?:\s.*|$)|//.*)")
_ENCRYPTED = "the model is encrypted, so only its maker's simulator can read it; ask for one in plain text"
# LTspice and TINA encrypt a whole file. PSpice, SIMetrix and HSPICE encrypt the lines between two marks.
_ENCRYPTED_FILE = re.compile(rb"(?im)^[\s*]{0,9}(?:ltspice encrypted file|<binary file>|<encrypted library>)")
_CIPHER_START = re.compile(r"[*\s]*\$cdnencstart|\?@@--start encryption|\.prot\w*\s+(?:freelib|custom)")
_CIPHER_END = re.compile(r"[*\s]*\$cdnenc(?:finish|end)|\?@@--end encryption|\.unprot")
_HEADER_BYTES = 4096


@dataclass(frozen=True, eq=False)
class Card:
    """One statement in lower case, with its continuation lines joined, and where it begins.

    A card with a `fault` stands for text that could not be read. That matters only if the part in use needs it.
    """

    text: str
    source: Source
    line: int
    fault: InputError | None = None

    @cached_property
    def first(self) -> str:
        return self.text[:1] + re.split(r"[ (,]", self.text[1:], maxsplit=1)[0]

    def error(self, cause: str) -> InputError:
        return self.source.error(cause, self.line)

    def note(self, text: str, kind: str) -> None:
        """Warn once, however many instances use the card."""
        if not any(note.endswith(f"line {self.line}: {text}") for note in self.source.notes):
            self.source.note(text, self.line, kind)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this card's place to an error that has none yet."""
        try:
            yield
        except InputError as error:
            raise (error if error.path else self.error(error.cause)) from None
        except ArithmeticError:
            raise self.error("a value here is divided by zero, or is too large") from None
        except RecursionError:
            raise self.error("this is nested too deeply, or is defined by itself") from None


class Library:
    """The `cards` of a file, with those of its includes in their places. `sources` are the files that were read."""

    def __init__(self, path: Path) -> None:
        self.sources: list[Source] = []
        self.cards = list(self._read(path, None, ()))

    def _read(self, path: Path, section: str | None, callers: tuple[tuple[str, str | None], ...]) -> Iterator[Card]:
        """A file's cards, or only those between `.lib section` and `.endl`."""
        self.sources.append(source := _load(path))
        callers, inside, sections = (*callers, (os.path.realpath(path), section)), None, set()
        for text, line in _statements(source):
            card = Card(text.lower(), source, line, None if text else source.error(_ENCRYPTED, line))
            named = _INCLUDE.match(text)
            name = named and (named[2] or named[3] or named[4] or "")
            is_library = bool(named and named[1].lower() == "lib")
            if card.first == ".endl":
                inside = None
            elif named and name and is_library and not named[5] and not re.search(r"[./\\]", name):
                sections.add(inside := name.lower())
            elif section and inside != section:
                continue
            elif named and name:
                yield from self._included(card, name, named[5].lower() if is_library and named[5] else None, callers)
            else:
                yield card
        if section and section not in sections:
            raise InputError(f"{path.name!r} has no section {section!r}")

    def _included(
        self, card: Card, name: str, section: str | None, callers: tuple[tuple[str, str | None], ...]
    ) -> list[Card]:
        path = _beside(Path(card.source.path), name)
        try:
            with card.blamed():
                if (os.path.realpath(path), section) in callers:
                    raise InputError(f"{name!r} includes itself")
                if len(self.sources) >= _MOST_FILES or len(callers) >= _DEEPEST:
                    raise InputError("too many files are included")
                if not is_file(path):
                    raise InputError(f"the included file {name!r} does not exist")
                return list(self._read(path, section, callers))
        except InputError as fault:
            return [Card("", card.source, card.line, fault)]


def is_file(path: Path) -> bool:
    """Whether this is an ordinary file. A name that the system refuses is none."""
    return os.path.isfile(path)  # noqa: PTH113


def _beside(path: Path, name: str) -> Path:
    """The file that a library names. One written on Windows may differ in its slashes and its case."""
    wanted = path.parent / name.replace("\\", "/").replace("\0", "")
    with suppress(OSError, ValueError):
        if not is_file(wanted):
            return min(found for found in wanted.parent.iterdir() if found.name.lower() == wanted.name.lower())
    return wanted


def _load(path: Path) -> Source:
    data = b""
    with suppress(InputError):  # which `load` raises again, with the path
        data = read_bytes(path)
    header = data[:_HEADER_BYTES].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
    if found := _ENCRYPTED_FILE.search(header):
        raise InputError(_ENCRYPTED, str(path), header.count(b"\n", 0, found.end()) + 1)
    # LTspice writes its section and micro signs in Latin-1. They are too few for the code page to be guessed.
    signs = set(re.findall(rb"[^\x01-\x7f]", re.sub(rb"(?m)^[ \t]*\*.*|;.*", b"", data)))
    source = load(path)
    if signs and signs <= {b"\xa7", b"\xb5"}:
        return Source(source.path, re.sub(r"\r\n?", "\n", data.decode("latin-1")).rstrip("\x1a"))
    return source


def _statements(source: Source) -> list[tuple[str, int]]:
    """Each statement's text and first line. An encrypted passage has no text."""
    statements: list[tuple[list[str], int]] = []
    in_control = in_cipher = False
    for number, line in enumerate(source.text.split("\n"), 1):
        line = line.strip()
        word = line.lower()
        if in_cipher or _CIPHER_START.match(word):
            statements += [([], number)] * (not in_cipher)
            in_cipher = not _CIPHER_END.match(word)
            continue
        if line.startswith("*#") or (word.startswith(".control") and not in_control):
            source.note("the commands here are ignored, since a model is only data", number, "commands")
        if in_control or word.startswith(".control"):
            in_control = not word.startswith(".endc")
        elif not line.startswith("*") and (line := _COMMENT.sub("", line).strip()):
            if not (line.startswith("+") and statements):
                statements.append(([line], number))
            elif parts := statements[-1][0]:
                parts.append(line[1:])
    return [(" ".join(" ".join(parts).split()), number) for parts, number in statements]
