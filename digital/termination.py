"""Why a solve ends, and the exceptions that end one early from inside a method."""

from typing import Literal, TypeAlias

Stop: TypeAlias = Literal["converged", "time_limit", "node_limit", "interrupted", "stalled"]


class StoppedError(Exception):
    """Raised anywhere inside a method to end it early. `stop` gives the reason.

    A `cause` says why the method has stalled, if that is no matter of accuracy.
    """

    def __init__(self, stop: Stop, cause: str | None = None) -> None:
        self.stop, self.cause = stop, cause


class NoPointError(Exception):
    """Raised when bound tightening proves that the model is infeasible."""
