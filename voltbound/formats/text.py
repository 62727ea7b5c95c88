"""The one place where a file becomes text, and the helpers that all readers share."""

import codecs
import difflib
import gzip
import math
import re
import warnings
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from digital.errors import InputError, ModelWarning, located

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise source.error(f"the gzip data is damaged or cut short ({error})", None) from None
    except OSError as error:
        raise source.error(f"cannot read the file: {error.strerror}", None) from None
    text = _decode(data, source)
    if "\0" in text:
        raise source.error("this is not a text file", text.count("\n", 0, text.index("\0")) + 1)
    source.text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
    if not source.text.strip():
        raise source.error("the file is empty", 1)
    return source


def _decode(data: bytes, source: Source) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) >= 4 and (data[0:4:2] == b"\0\0") != (data[1:4:2] == b"\0\0"):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise source.error(f"the text is not valid {encoding}", line) from None
        source.note("the text is not UTF-8, so it is read as Windows-1252; only names depend on that", line)
        return data.decode("cp1252", errors="backslashreplace")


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
    spellings = {candidate.lower(): candidate for candidate in known}
    near = difflib.get_close_matches(name.lower(), spellings, n=1)
    return f"unknown {kind} {shortened(name)!r}" + (f"; did you mean {spellings[near[0]]!r}?" if near else "")


def shortened(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."
