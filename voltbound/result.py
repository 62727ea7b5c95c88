"""What a solve returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from digital.verdict import Progress, Status, Stop
from voltbound.display import summary, summary_html

JSON_VERSION = 1
_APART = ("history", "_make_deck")


class Bounds(NamedTuple):
    """The best objective and the proven bound at one moment of a solve. Either may be None."""

    seconds: float
    nodes: int
    objective: float | None
    bound: float | None

    @property
    def gap(self) -> float | None:
        if self.objective is None or self.bound is None:
            return None
        return abs(self.objective - self.bound) / max(1.0, abs(self.objective))


@dataclass(frozen=True, kw_only=True)
class Result:
    """Values are in the model's own sense and units. docs/usage.md describes each field."""

    status: Status
    stop: Stop
    objective: float | None
    bound: float | None
    gap: float | None
    x: dict[str, float] | None = field(repr=False)
    duals: dict[str, float] | None = field(repr=False)
    reduced_costs: dict[str, float] | None = field(repr=False)
    engine: str
    engine_reason: str | None = field(repr=False)
    method: str
    network: str | None
    hardware: str | None
    seed: int | None = field(repr=False)
    passes: int
    modelled_seconds: float | None
    modelled_joules: float | None
    nodes: int
    iterations: int
    betas: dict[str, list[float | None]] | None = field(repr=False)
    seconds: float
    relaxations: dict[str, int]
    history: tuple[Bounds, ...] = field(repr=False)
    _make_deck: Callable[[], str] | None = field(repr=False, compare=False)

    @property
    def proven(self) -> bool:
        return self.status in ("optimal", "infeasible", "unbounded")

    @property
    def failed_deck(self) -> str | None:
        """A deck for `ngspice -b` of the last relaxation that did not settle, if there was one."""
        return self._make_deck() if self._make_deck else None

    def __str__(self) -> str:
        return summary(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return summary_html(self)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints: every field but the history and the deck."""
        return {"format_version": JSON_VERSION} | {key: value for key, value in vars(self).items() if key not in _APART}


def in_model_sense(progress: Progress, maximize: bool) -> Bounds:
    objective, bound = (
        float(-value if maximize else value) + 0.0 if math.isfinite(value) else None
        for value in (progress.objective, progress.bound)
    )
    return Bounds(progress.seconds, progress.nodes, objective, bound)
