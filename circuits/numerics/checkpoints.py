"""Points at which long work gives way to a time limit or to Ctrl-C, in Python and inside kernels alike."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from voltbound.circuits.numerics.kernels import inner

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


@type_callable(checkpoint)
def _checkpoint_type(_: Any) -> Any:
    return lambda: types.none


@lower_builtin(checkpoint)
def _compile_checkpoint(context: Any, builder: Any, *_: Any) -> Any:
    """Compile the call by name, so that it can be cached. Numba's `objmode` would compile again in every process."""
    python = context.get_python_api(builder)  # a kernel keeps the interpreter's lock, so it may call this
    function = python.unserialize(python.serialize_object(checkpoint))
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, function)):
        context.call_conv.return_exc(builder)
    result = python.call_function_objargs(function, [])
    python.decref(function)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
        context.call_conv.return_exc(builder)
    python.decref(result)
    return context.get_dummy_value()
