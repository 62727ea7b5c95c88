"""Why a solve ends, and the exceptions that end one early from inside a method."""

from typing import Literal, TypeAlias

Stop: TypeAlias = Literal["converged", "time_limit", "node_limit", "interrupted", "stalled"]


class StoppedError(Exception):
    """Ends a method early, from however deep."""

    def __init__(self, stop: Stop) -> None:
        self.stop = stop


class NoPointError(Exception):
    """The bounds that the rows imply leave no point."""
