"""The wall clock of a solve, and its time limit."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from voltbound.numerics.checkpoints import OutOfTimeError, TimeLimit


class Clock(event.Listener):
    """Measures the wall time of a solve. It pauses while Numba compiles or loads a kernel, which counts as start-up.

    An `interruptible` clock takes Ctrl-C for the end of its time, and its owner must look at `interrupted`.
    """

    def __init__(self, limit: float = math.inf, interruptible: bool = False) -> None:
        self._limit = limit
        self.interruptible, self.interrupted = interruptible, False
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

    @property
    def overdue(self) -> bool:
        """Whether even work that has begun must end, at its next checkpoint."""
        return self.expired

    def interrupt(self) -> None:
        self._limit, self.interrupted = 0.0, True

    def enforced(self) -> "_Enforced":
        """A block that is left quietly at a checkpoint past the limit, or on Ctrl-C if the clock is interruptible.

        The clock has then expired, so the code that follows winds down with what it has.
        """
        return _Enforced(self)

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


class _Enforced(TimeLimit):
    def __init__(self, clock: Clock) -> None:
        super().__init__(lambda: clock.overdue)
        self._clock = clock

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        super().__exit__(kind, error, traceback)
        if isinstance(error, KeyboardInterrupt) and self._clock.interruptible:
            self._clock.interrupt()
            return True
        return isinstance(error, OutOfTimeError)
