"""The host's end of a serial line: it sends a request, and repeats it until a sound reply comes."""

import logging
import os
import time
from contextlib import suppress
from typing import Protocol

from voltbound.analog.machine import MachineError
from voltbound.analog.serial.protocol import BAUD, LAST_NUMBER, LONGEST_LINE, PATIENCE, Line, parsed
from voltbound.numerics.checkpoints import checkpoint

_log = logging.getLogger(__name__)
_POLL = 0.02  # seconds for which one read may block
_GARBLED_TRIES = 8  # a garbled reply costs no wait, so it is given more tries than silence is


class BoardError(Exception):
    """The board cannot be reached, understood or trusted. Unlike after a MachineError, another pass would not help."""


class Port(Protocol):
    """What is needed of a `serial.Serial`."""

    @property
    def in_waiting(self) -> int: ...
    def read(self, size: int, /) -> bytes: ...
    def write(self, data: bytes, /) -> int | None: ...
    def close(self) -> None: ...


def open_port(path: str) -> Port:
    """Open a device. Raises BoardError if it cannot be had."""
    try:
        from serial import Serial
    except ImportError:
        raise BoardError('a serial port needs pySerial; in a clone of voltbound: pip install ".[serial]"') from None
    try:
        return Serial(path, BAUD, timeout=_POLL, write_timeout=PATIENCE[-1], exclusive=True)
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if isinstance(number, int) else "it is no serial device"
        is_taken = isinstance(error.__context__, BlockingIOError)
        raise BoardError(f"the port cannot be opened: {'another program has it' if is_taken else reason}") from None


class Link:
    """`seconds` is the wall time that has passed between requests and their replies."""

    def __init__(self, port: Port) -> None:
        self._port, self._received, self.seconds = port, b"", 0.0
        self._number = os.getpid() % LAST_NUMBER  # a late reply to the last client must not pass for ours

    def ask(self, word: str, *fields: object, wait: float = 0.0) -> tuple[str, ...]:
        """Return the fields of the reply. Raises MachineError if the board says that a run has failed."""
        self._number, began = self._number % LAST_NUMBER + 1, time.monotonic()
        try:
            reply = self._exchange(Line(self._number, word, tuple(map(str, fields))), wait)
        except OSError as error:
            raise BoardError(f"the port was lost: {error}") from None
        finally:
            self.seconds += time.monotonic() - began
        if reply.word == "FAIL" and word == "RUN":
            raise MachineError(" ".join(reply.fields) or "the run failed")
        if reply.word != "OK":
            raise BoardError(f"the board answered {word} with {' '.join([reply.word, *reply.fields])!r}")
        return reply.fields

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()

    def _exchange(self, request: Line, wait: float) -> Line:
        silences = garbled = 0
        while silences < len(PATIENCE) and garbled < _GARBLED_TRIES:
            if silences or garbled:
                _log.debug("The board gave no sound reply to %s, which is sent again", request.word)
            self._port.write(bytes(request))
            deadline = time.monotonic() + wait + PATIENCE[silences]
            while (raw := self._line(deadline)) is not None:
                if not (reply := parsed(raw)) or reply.number == 0:
                    garbled += 1
                    break
                if reply.number == request.number:  # any other is a late reply to an earlier request
                    return reply
            else:
                silences += 1
        if garbled or self._received:
            self._received = b""
            raise BoardError(f"the board is garbled: no reply to {request.word} had the right checksum")
        raise BoardError(f"the board is silent: {request.word} was sent {silences} times, with no reply")

    def _line(self, deadline: float) -> bytes | None:
        while time.monotonic() < deadline:
            checkpoint()
            if b"\n" in self._received or len(self._received) > LONGEST_LINE:
                line, _, self._received = self._received.partition(b"\n")
                return line
            self._received += self._port.read(max(self._port.in_waiting, 1))
        return None
