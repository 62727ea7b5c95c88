"""Points at which long work gives way to a time limit or to Ctrl-C, in Python and inside kernels alike."""

from collections.abc import Callable
from contextvars import ContextVar

from voltbound.numerics.kernels import inner, interpreted

# Some tens of milliseconds of a kernel's work: soon enough for a person, and seldom enough to cost nothing.
OPERATIONS_BETWEEN_CHECKPOINTS = 2e7
_expired: ContextVar[Callable[[], bool]] = ContextVar("expired", default=lambda: False)


class OutOfTimeError(Exception):
    """Raised at a checkpoint once the time has run out."""


class TimeLimit:
    """A context in which this thread's checkpoints ask `expired`. The innermost one counts."""

    def __init__(self, expired: Callable[[], bool]) -> None:
        self._expired = expired

    def __enter__(self) -> None:
        self._token = _expired.set(self._expired)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool | None:
        _expired.reset(self._token)
        return None


@interpreted
def checkpoint() -> None:
    """Raise OutOfTimeError if the time has run out.

    A kernel that calls this enters the interpreter, which then also runs its signal handlers. So either that error or
    KeyboardInterrupt can end the kernel here, and its arrays must be in a state that the caller can recover from.
    """
    if _expired.get()():
        raise OutOfTimeError


@inner
def paced(operations: float) -> float:
    """Pass a checkpoint if this many operations call for one, and return the count since the last.

    A loop in a kernel runs `spent = paced(spent + operations)`.
    """
    if operations < OPERATIONS_BETWEEN_CHECKPOINTS:
        return operations
    checkpoint()
    return 0.0
