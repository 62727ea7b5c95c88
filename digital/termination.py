"""Why a solve ends, and the exceptions that end one early from inside a method."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal, TypeAlias

Stop: TypeAlias = Literal["converged", "time_limit", "node_limit", "pass_limit", "interrupted", "stalled"]


class StoppedError(Exception):
    """Raised anywhere inside a method to end it early. `stop` gives the reason.

    A `cause` says why the method has stalled, if that is no matter of accuracy.
    """

    def __init__(self, stop: Stop, cause: str | None = None) -> None:
        self.stop, self.cause = stop, cause


class NoPointError(Exception):
    """Raised when bound tightening proves that the model is infeasible."""


@dataclass
class Faults:
    """What a machine said when it last left a relaxation without a reading."""

    last: str | None = None


_faults: ContextVar[Faults | None] = ContextVar("faults", default=None)


@contextmanager
def faults_noted() -> Iterator[Faults]:
    """Collect a machine's own words from whichever engines run in this block."""
    token = _faults.set(faults := Faults())
    try:
        yield faults
    finally:
        _faults.reset(token)


def note_fault(fault: Exception | str | None) -> None:
    if fault is not None and (faults := _faults.get()):
        faults.last = str(fault) or type(fault).__name__
