"""The letters and numbers of an `.nl` file: its first line, and its body in the text or the binary form."""

import math
import re
import struct
from typing import NamedTuple

from voltbound.digital.errors import InputError
from voltbound.parsing.words import number, shortened

_CUT_SHORT = "the file ends in the middle of a segment; it may be cut short"
_MAX_OPTIONS = 9  # as in AMPL's solver library
_WITH_VBTOL = 3  # as the second option, it announces a real number after the options


class Options(NamedTuple):
    """The numbers on the first line, which mean nothing to the solver but must be repeated in its answer."""

    values: list[int]
    vbtol: float | None


def read_options(line: str) -> Options:
    """Read a count and that many options. Those that the line leaves out are zero."""
    words = line.partition("#")[0].split()
    stream = TextStream(" ".join([*words, *["0"] * (_MAX_OPTIONS + 1)]), 1)
    if not 0 <= (count := stream.integer()) <= _MAX_OPTIONS:
        raise InputError(f"expected from 0 to {_MAX_OPTIONS} options, found {count}")
    values = [stream.integer() for _ in range(count)]
    return Options(values, stream.real() if values[1:2] == [_WITH_VBTOL] else None)


class TextStream:
    """Each line has a letter or a number, then perhaps more numbers, and then perhaps a comment."""

    def __init__(self, text: str, first_line: int) -> None:
        self._lines = enumerate(text.split("\n"), first_line)
        self._words: list[str] = []
        self.line: int | None = first_line

    def _advance(self) -> bool:
        for line, text in self._lines:
            if words := text.partition("#")[0].split():
                self.line, self._words = line, words[::-1]
                return True
        return False

    def letter(self, may_end: bool = False) -> str:
        """The first character of the next line, or nothing at an allowed end."""
        if not self._advance():
            if may_end:
                return ""
            raise InputError(_CUT_SHORT)
        first = self._words.pop()
        self._words += [first[1:]] * (len(first) > 1)
        return first[0]

    def name(self) -> str:
        if not (self._words or self._advance()):
            raise InputError(_CUT_SHORT)
        return self._words.pop()

    def integer(self) -> int:
        if not re.fullmatch(r"[+-]?[0-9]{1,18}", word := self.name()):
            raise InputError(f"expected a whole number, found {shortened(word)!r}")
        return int(word)

    short = integer

    def real(self) -> float:
        return number(self.name(), finite=False)


class BinaryStream:
    """Letters are bytes, and numbers are in the byte order of the machine that wrote them."""

    line: int | None = None

    def __init__(self, data: bytes, big_endian: bool) -> None:
        self._data, self._order, self.place = data, ">" if big_endian else "<", 0

    def _unpack(self, code: str) -> float:
        try:
            (value,) = struct.unpack_from(self._order + code, self._data, self.place)
        except struct.error:
            raise InputError(_CUT_SHORT) from None
        self.place += struct.calcsize(self._order + code)
        return value

    def letter(self, may_end: bool = False) -> str:
        return "" if may_end and self.place >= len(self._data) else chr(int(self._unpack("B")))

    def name(self) -> str:
        if not 0 <= (length := self.integer()) <= len(self._data) - self.place:
            raise InputError(_CUT_SHORT)
        self.place += length
        return self._data[self.place - length : self.place].decode(errors="replace")

    def integer(self) -> int:
        return int(self._unpack("i"))

    def short(self) -> int:
        return int(self._unpack("h"))

    def real(self) -> float:
        if math.isnan(value := self._unpack("d")):
            raise InputError("expected a number, found NaN")
        return value
