"""The wall clock of a solve, and its time limit."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


class Clock(event.Listener):
    """Measures the wall time of a solve. It pauses while Numba compiles or loads a kernel, which counts as start-up."""

    def __init__(self, limit: float = math.inf) -> None:
        self._limit = limit
        self._origin = time.monotonic()
        self._thread = threading.get_ident()
        self._pauses: list[float] = []

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._origin

    @property
    def deadline(self) -> float:
        """The time at which the limit expires, on the scale of `time.monotonic`."""
        return self._origin + self._limit

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self._origin + self._limit

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.on_start(None)
        try:
            yield
        finally:
            self.on_end(None)

    @contextmanager
    def excluding_compilation(self) -> Iterator[None]:
        with event.install_listener("numba:compiler_lock", self):
            yield

    def on_start(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            self._pauses.append(time.monotonic())

    def on_end(self, _: object) -> None:
        if threading.get_ident() == self._thread:
            began = self._pauses.pop()
            if not self._pauses:
                self._origin += time.monotonic() - began
