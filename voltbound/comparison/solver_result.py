"""The result of one run, in a form that all compared solvers share."""

from typing import Any, NamedTuple

from voltbound.digital.tolerances import FEASIBILITY


class UnsupportedError(Exception):
    """The solver does not take this kind of model."""


class SolverResult(NamedTuple):
    """The result of one run. The objective and bound are in the model's own sense, and include its constant."""

    status: str
    objective: float | None = None
    bound: float | None = None
    nodes: int | None = None
    seconds: float | None = None  # wall time
    modelled_seconds: float | None = None  # the time that the analog hardware would take
    note: str | None = None  # why there is no proof
    modelled_joules: float | None = None
    budget: dict[str, float] | None = None
    timing: str | None = None
    controller: str | None = None
    passes: int | None = None
    raw_error: float | None = None
    settling_time: float | None = None
    parts: int | None = None
    x: Any = None  # the last point, where its true error may be wanted


class Limits(NamedTuple):
    """When every solver of a comparison may stop."""

    gap: float  # relative and absolute
    seconds: float
    feasibility: float = FEASIBILITY
    iterations: int | None = None  # or passes; only while the error is traced
