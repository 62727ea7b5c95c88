"""The lines of the serial protocol, which docs/guides/serial.md specifies."""

from binascii import crc_hqx
from typing import NamedTuple

NAME, VERSION = "voltbound", 1
BAUD = 115_200
# These keep every line within the buffer of a small microcontroller.
LONGEST_LINE, MOST_CODES, MOST_SWITCHES, MOST_BITS = 256, 16, 128, 32
LAST_NUMBER = 65_535  # of a request; 0 is kept for the reply to a line that could not be read
PATIENCE = (0.25, 0.5, 1.0, 2.0)  # the seconds for which each try of a request waits, besides the time of a run


class Line(NamedTuple):
    """A request or its reply. They have the same number."""

    number: int
    word: str
    fields: tuple[str, ...] = ()

    def __bytes__(self) -> bytes:
        text = " ".join([str(self.number), self.word, *self.fields]).encode("ascii", "replace")
        return text + b"*" + _checksum(text) + b"\n"


def parsed(raw: bytes) -> Line | None:
    """The line in these bytes, or None if it is garbled."""
    text, _, checksum = raw.strip(b"\r\n").rpartition(b"*")
    if len(raw) > LONGEST_LINE or checksum.upper() != _checksum(text) or not text.isascii():
        return None
    words = text.decode().split()
    return Line(int(words[0]), words[1], tuple(words[2:])) if len(words) > 1 and words[0].isdigit() else None


def _checksum(text: bytes) -> bytes:
    """CRC-16/CCITT-FALSE."""
    return b"%04X" % crc_hqx(text, 0xFFFF)
