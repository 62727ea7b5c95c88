"""Why a solve ends, and the exceptions that end one early from inside a method."""

from typing import Literal, TypeAlias

Stop: TypeAlias = Literal["converged", "time_limit", "node_limit", "interrupted", "stalled"]


class StoppedError(Exception):
    """Raised anywhere inside a method to end it early. `stop` gives the reason."""

    def __init__(self, stop: Stop) -> None:
        self.stop = stop


class NoPointError(Exception):
    """Raised when bound tightening proves that the model is infeasible."""
