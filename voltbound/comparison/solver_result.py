"""What any solver in a comparison answers."""

from typing import NamedTuple


class UnsupportedError(Exception):
    """The solver does not take this kind of model."""


class SolverResult(NamedTuple):
    """In the model's own sense, with its constant."""

    status: str
    objective: float | None = None
    bound: float | None = None
    nodes: int | None = None
    seconds: float | None = None
    modelled_seconds: float | None = None
    note: str | None = None
