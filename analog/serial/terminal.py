"""A pseudo-terminal, which a client opens as it would a serial device."""

import os
import select
import tty
from collections.abc import Callable
from contextlib import suppress

from voltbound.analog.serial.protocol import LONGEST_LINE

_POLL = 0.05  # seconds between two looks at whether to stop


class PseudoTerminal:
    """It holds the client's end open too, so that it outlasts each client."""

    def __init__(self) -> None:
        self._own, self._clients = os.openpty()
        tty.setraw(self._clients)
        os.set_blocking(self._own, False)
        self.path = os.ttyname(self._clients)

    def serve(self, answer: Callable[[bytes], bytes], stopped: Callable[[], bool] = lambda: False) -> None:
        """Answer line after line."""
        received = b""
        while not stopped():
            if select.select([self._own], [], [], _POLL)[0]:
                with suppress(BlockingIOError):  # as on a wire, what nobody reads is lost
                    *lines, received = (received + os.read(self._own, 4096)).split(b"\n")
                    received = received[: LONGEST_LINE + 1]
                    for line in lines:
                        os.write(self._own, answer(line))

    def close(self) -> None:
        os.close(self._own)
        os.close(self._clients)
